"""A learner's whole state in a file, from which it goes on exactly as it would have.

Stable-Baselines3's own files are pickles, so a run never reads its model.zip.
"""

import copy
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN

from agents.algorithms import EpsilonGreedyPolicy, LogBarrierPolicy
from agents.base import Learner
from taoi_gym.files import run_folder
from taoi_gym.files.storage import (
    Arrays,
    atomic,
    prefixed,
    read_arrays,
    reading,
    section,
    write_arrays,
)
from taoi_gym.files.torch_state import load_training, training_arrays

VERSION = run_folder.CHECKPOINT_VERSION
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def _replay(model: Any, rows: int) -> Arrays:
    return {name: getattr(model.replay_buffer, name)[:rows] for name in _REPLAY}


def save(learner: Learner, path: Path) -> None:
    model: Any = learner.model
    _, key, position, *_ = np.random.get_state()
    header = {
        "steps": learner.steps,
        "environment_steps": learner.envs.steps,
        "environment_generator": learner.envs.np_random.bit_generator.state,
        "numpy_position": position,
    }
    arrays: dict[str, Any] = {"numpy_key": key, "torch_generator": torch.get_rng_state().numpy()}
    arrays |= training_arrays(model.policy, model.policy.optimizer)
    arrays |= prefixed("learner", learner.snapshot())
    if isinstance(model, DQN):
        buffer: Any = model.replay_buffer
        header["replay"] = [buffer.pos, buffer.full]
        arrays |= prefixed("replay", _replay(model, buffer.size()))
    write_arrays(path, "checkpoint", header, arrays, VERSION)


def restore(learner: Learner, path: Path) -> None:
    header, arrays = read_arrays(path, "checkpoint", VERSION)
    model: Any = learner.model
    with reading(path, "checkpoint"):
        learner.vec_env.reset()
        learner.restore(section("learner", arrays))
        learner.go_on_from(header["steps"], header["environment_steps"])
        load_training(model.policy, model.policy.optimizer, arrays)
        if isinstance(model, DQN):
            buffer: Any = model.replay_buffer
            buffer.pos, buffer.full = header["replay"]
            for name, rows in _replay(model, buffer.size()).items():
                rows[:] = arrays[f"replay/{name}"]
        learner.envs.np_random.bit_generator.state = header["environment_generator"]
        np.random.set_state(("MT19937", arrays["numpy_key"], header["numpy_position"], 0, 0.0))
        torch.set_rng_state(torch.tensor(arrays["torch_generator"]))


def save_model(learner: Learner, path: Path) -> None:
    """For one device, the file names only Stable-Baselines3's own classes."""
    model = copy.copy(learner.model)
    if model.policy_class in (LogBarrierPolicy, EpsilonGreedyPolicy):
        model.policy_class = model.policy_aliases["MlpPolicy"]  # which has the same weights
    if isinstance(model, DQN):  # `load` derives both from `n_steps`, and warns if they are set
        model.replay_buffer_class, model.replay_buffer_kwargs = None, {}
    with atomic(path) as file:
        model.save(file)  # type: ignore[arg-type]
