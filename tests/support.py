"""What several test files share."""

import json
import shutil
from pathlib import Path

import numpy as np
import peers
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from taoi_gym import Scenario

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
REFERENCE |= json.loads((DATA / "reference_beyond.json").read_text())
TINY = {"steps": 4096, "envs": 64, "rollout": 8, "batch_size": 256}
TINY_FLAGS = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in TINY.items())


def random_scenario(seed, *, mixed=False, retries=False, scene=False):
    """A small scenario whose cap often binds. With `mixed`, it has extensions too, and may
    have `retries`. With `scene`, it has memory."""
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
    if scene:
        share = min(scenario.target_prob, rng.uniform(0.1, 0.95))
        run = max(share / (1 - share), 1) * max(30 ** rng.uniform(-0.1, 1), 1)
        hold = np.clip(rng.uniform(-0.5, 1.05), 0, 1)
        scenario = scenario.replace(
            target_prob=share,
            target_run=None if hold and rng.random() < 0.15 else run,
            signal_hold=hold,
        )
    return scenario


def scenarios(*, mixed=False):
    return st.integers(0, 10**6).map(lambda seed: random_scenario(seed, mixed=mixed, retries=mixed))


def linear_program(scenario):
    """The optimum over how often each action is taken in each state, per unit of duration."""
    moves, costs, durations, slots = peers.chain(scenario)
    states, limit = costs.shape[1], scenario.duty_cycle or 1
    balance = sparse.hstack([move.T - sparse.identity(states) for move in moves])
    found = linprog(
        costs.ravel(),
        A_ub=[(slots * [[-limit], [1 - limit]]).ravel()],
        b_ub=[0],
        A_eq=sparse.vstack([balance, durations.reshape(1, -1)]),
        b_eq=[0] * states + [1],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    return found.fun


def copy_of_source(folder):
    """Another install, without compiled code."""
    for package in ("taoi_gym", "planners", "agents", "taoi_lab"):
        shutil.copytree(ROOT / package, folder / package, ignore=lambda *_: ["__pycache__"])
    return folder


def random_device(seed, ages=44):
    """Of all that a fleet covers, with a cap that often binds."""
    device = random_scenario(seed, mixed=True, retries=True)
    cap = min(device.max_age, device.packets + ages)
    return device.replace(objective="per-slot", energy_price=0, duty_cycle=None, max_age=cap)
