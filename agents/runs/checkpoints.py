"""A learner's whole state in a file, from which it goes on exactly as it would have."""

from pathlib import Path
from typing import Any

import numpy as np

from agents import stepping
from agents.dqn import ADVANTAGE_SCALE, DQNLearner
from agents.learner import Learner
from agents.thresholds import ThresholdLearner
from taoi_gym.files.storage import Arrays, prefixed, read_arrays, reading, section, write_arrays
from taoi_gym.files.torch_state import load_module, module_arrays

VERSION = 2

_PARTS = [(layer, part) for layer in (0, 2, 4) for part in ("weight", "bias")]


def save(learner: Learner, path: Path) -> None:
    header, arrays = learner.state()
    header |= {"steps": learner.steps, "rng": learner.rng.bit_generator.state}
    arrays |= prefixed("module", module_arrays(learner.model))
    arrays |= prefixed("optimizer", learner.optimizer.arrays())
    write_arrays(path, "checkpoint", header, arrays, VERSION)


def restore(learner: Learner, path: Path) -> None:
    header, arrays = read_arrays(path, "checkpoint", VERSION)
    with reading(path, "checkpoint"):
        if header["format_version"] == 1 and isinstance(learner, ThresholdLearner):
            header, arrays = _from_version_1(learner, header, arrays)
        learner.steps, learner.rng.bit_generator.state = header["steps"], header["rng"]
        load_module(learner.model, section("module", arrays))
        moments = learner.optimizer.arrays()
        for name, array in section("optimizer", arrays).items():
            moments[name][...] = array
        learner.restore(header, arrays)


def _moments(arrays: Arrays, places: list[tuple[int, slice]]) -> Arrays:
    """For each new parameter, the place of an old one and the rows to take."""
    return {
        f"optimizer/{new}/{name}": array[rows] if array.ndim else array
        for new, (old, rows) in enumerate(places)
        for name, array in section(f"optimizer/{old}", arrays).items()
    }


def _ppo_from_version_1(arrays: Arrays) -> Arrays:
    new = _moments(arrays, [(old, slice(None)) for old in (0, 1, 2, 3, 8, 9, 4, 5, 6, 7, 10, 11)])
    for layer, part in _PARTS:
        for ours, body, head in (("actor", "policy", "action"), ("critic", "value", "value")):
            old = f"{head}_net" if layer == 4 else f"mlp_extractor.{body}_net.{layer}"
            new[f"module/{ours}.{layer}.{part}"] = arrays[f"module/{old}.{part}"]
    return new


def _dqn_from_version_1(learner: ThresholdLearner, arrays: Arrays) -> Arrays:
    """Its one network gave the value of waiting, and four times the advantage of transmitting."""
    rows = [slice(row, row + 1) for row in (0, 1)]
    new = _moments(
        arrays, [(old, row if old > 3 else slice(None)) for row in rows for old in range(6)]
    )
    for layer, part in _PARTS:
        value = advantage = old = arrays[f"module/q_net.q_net.{layer}.{part}"]
        if layer == 4:  # sinh keeps the advantage's sign, and so the greedy policy
            value, advantage = old[:1] + old[1:] / 8, old[1:] / 4 / ADVANTAGE_SCALE
        new[f"module/value.{layer}.{part}"] = value
        new[f"module/advantage.{layer}.{part}"] = advantage
    scenario, replay = learner.scenario, section("replay", arrays)
    for ours, theirs in (("before", "observations"), ("after", "next_observations")):
        age, signal, link = np.split(replay[theirs], [1, 1 + scenario.levels], axis=-1)
        ages = scenario.packets + np.expm1((age + 1) / 0.6).round()
        new[f"replay/{ours}"] = np.concatenate(
            [ages, signal.argmax(-1, keepdims=True), link > 0], -1
        )
    actions, waits = replay["actions"][..., 0], replay["waits"]
    slots = np.maximum(sending := actions * scenario.packets, 1) + waits
    duration = slots if scenario.objective == "per-slot" else 1 + waits
    totals = -replay["rewards"], duration, slots, sending, replay["dones"], 1 + waits
    return new | {"replay/actions": actions, "replay/totals": np.stack(totals, axis=-1)}


def _from_version_1(
    learner: ThresholdLearner, header: dict[str, Any], arrays: Arrays
) -> tuple[dict[str, Any], Arrays]:
    """Stable-Baselines3's networks, as they were stored. The learner's own first trials set ρ."""
    envs, frames = np.zeros_like(learner.practice.envs), learner.practice.tables.frames
    envs[:, : stepping.SIGNAL] = arrays["env"][: stepping.SIGNAL].T
    envs[:, stepping.SIGNAL] = frames.signals[envs[:, stepping.FRAME]]
    is_dqn = isinstance(learner, DQNLearner)
    new = _dqn_from_version_1(learner, arrays) if is_dqn else _ppo_from_version_1(arrays)
    header = {"steps": header["steps"], "rng": header["env_rng"], "centre": 0.0}
    return header, learner.state()[1] | new | {"envs": envs}
