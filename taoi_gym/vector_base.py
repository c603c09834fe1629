"""What the native vector environments share: Gymnasium's conventions for resets and actions."""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from taoi_gym.env_base import HasScenario
from taoi_gym.errors import InputError, whole
from taoi_gym.keywords import reset_options

Info = dict[str, np.ndarray]
Step = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]


class NativeVectorEnv(HasScenario, VectorEnv):
    def _make_spaces(self, num_envs: int, actions: Space, max_episode_steps: int | None) -> None:
        observations = self.view.space
        self.num_envs = whole("num_envs", num_envs, 1)
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)
        # As in gym.make, -1 is no limit.
        self.max_episode_steps = (
            None
            if max_episode_steps in (None, -1)
            else whole("max_episode_steps", max_episode_steps, 1)
        )
        self._steps = np.zeros(self.num_envs, np.int64)


def reset_mask(options: dict[str, Any] | None, num_envs: int, *, started: bool) -> np.ndarray:
    """Which environments a call of `reset` restarts."""
    mask = np.asarray(reset_options(options).get("reset_mask", True))
    if mask.dtype != bool or mask.shape not in ((), (num_envs,)):
        raise InputError(f"reset_mask must be {num_envs} booleans, not {mask!r:.80}")
    if not (started or mask.all()):
        raise InputError("the first reset must restart every environment; leave reset_mask out")
    return np.broadcast_to(mask, num_envs)


def binary_actions(actions: Any, num_envs: int) -> np.ndarray:
    array = np.asarray(actions)
    usable = array.shape == (num_envs,) and array.dtype.kind in "biu"
    if not usable or int(np.bitwise_or.reduce(array)) >> 1:
        raise InputError(
            f"actions must be {num_envs} integers, each 0 (wait) or 1 (transmit), not {actions!r}"
        )
    return np.ascontiguousarray(array, np.int64)


def with_mask(values: Info, mask: np.ndarray) -> Info:
    """An `info` in Gymnasium's form, where `_key` says which environments have `key`."""
    return values | {f"_{key}": mask for key in values}
