"""What several test files share."""

import json
import shutil
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from taoi_gym import Scenario

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
REFERENCE |= json.loads((DATA / "reference_beyond.json").read_text())
TINY = {"steps": 4096, "envs": 64, "rollout": 8, "batch_size": 256}
TINY_FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in TINY.items())


def random_scenario(seed, *, mixed=False, retries=False):
    """A small scenario whose cap often binds. With `mixed`, it has extensions too, and may
    have `retries`."""
    rng = np.random.default_rng(seed)
    packets = int(rng.integers(1, 6))
    fields = {
        "packets": packets,
        "max_age": packets + int(rng.integers(0, 45)),
        "objective": ("per-slot", "per-decision")[seed % 2],
        "target_prob": min(rng.uniform(0.15, 1.1), 1),
        "packet_success": min(rng.uniform(0.8, 1.1), 1),
        "false_positive": np.clip(rng.uniform(-0.1, 1.1), 0, 1),
        "false_negative": np.clip(rng.uniform(-0.1, 1.1), 0, 1),
    }
    scenario = Scenario(**fields)
    if mixed:
        absent, target = rng.dirichlet(np.ones(rng.integers(2, 5)), 2)
        extensions = [
            {"signal_if_absent": absent, "signal_if_target": target},
            {"energy_price": rng.uniform(0, 6)},
            {"duty_cycle": rng.uniform(0.1, 0.8)},
            {"link_fail": rng.uniform(0, 0.3), "link_recover": rng.uniform(0.1, 1)},
        ]
        for extension in extensions:
            scenario = scenario.replace(**extension) if rng.random() < 0.6 else scenario
    if retries and rng.random() < 0.7:
        scenario = scenario.replace(
            retries=rng.integers(6), packet_success=min(rng.uniform(0.5, 1.1), 1)
        )
    return scenario


def scenarios(*, mixed=False):
    return st.integers(0, 10**6).map(lambda seed: random_scenario(seed, mixed=mixed, retries=mixed))


def copy_of_source(folder):
    """Another install, without compiled code."""
    for package in ("taoi_gym", "planners", "agents", "taoi_lab"):
        shutil.copytree(ROOT / package, folder / package, ignore=lambda *_: ["__pycache__"])
    return folder
