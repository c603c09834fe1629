"""The wrappers behind `for_learning(env, repeat=True)`."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from taoi_gym.env_base import as_action
from taoi_gym.errors import InputError
from taoi_gym.learning.repeat import Episodes, checked_options
from taoi_gym.sampling.repeat import TOTALS
from taoi_gym.vector_base import Info, Step, binary_actions, reset_mask, with_mask
from taoi_gym.wrappers import SharesScenario

#: `gym.make` adds these, and they change nothing.
_CHECKERS = ("OrderEnforcing", "PassiveEnvChecker")
_RECORDERS = ("Monitor", "RecordEpisodeStatistics")
#: What `reset` reports in place of a step, so that every `info` has the same keys.
_NO_STEP = {key: np.zeros(1, {"cost": float, "success": bool}.get(key, int)) for key in TOTALS}


def _check_repeatable(env: Any) -> None:
    """The compiled loop steps the environment itself, so no wrapper inside sees a step."""
    base, why = env.unwrapped, "for_learning(env, repeat=True)"
    if base.setup.recording is not None or base.setup.hide_belief:
        raise InputError(f"{why} covers neither replay nor hide_belief; leave repeat out")
    if getattr(base, "max_episode_steps", None):
        raise InputError(f"{why} cannot keep max_episode_steps; there, horizon counts decisions")
    while env is not base:
        name, env = type(env).__name__, env.env
        if name in _RECORDERS:
            warnings.warn(f"a {name} inside {why} records nothing; put it outside", stacklevel=5)
        elif name not in _CHECKERS:
            raise InputError(f"{why} would bypass the {name} inside it; apply that afterwards")


class _Repeating(SharesScenario):
    def _prepare(self, env: Any, count: int) -> gym.Space:
        _check_repeatable(env)
        self.episodes = Episodes(env.unwrapped, count)
        self.metadata = env.metadata | {"render_modes": []}
        return self.episodes.bands.space

    @property
    def render_mode(self) -> None:
        return None

    def render(self) -> Any:
        raise InputError("repeated steps are not drawn; render the environment without repeat=True")


class ActionRepeat(_Repeating, gym.Wrapper, gym.utils.RecordConstructorArgs):  # type: ignore[misc]
    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._prepare(env, 1)
        self._started = False

    def _observe(self, state: np.ndarray, totals: Info) -> tuple[np.ndarray, dict[str, Any]]:
        self.unwrapped.state = state
        observations, info = self.episodes.observe(state)
        return observations[0], {key: value.item() for key, value in (info | totals).items()}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = checked_options(options or {}, self.scenario, 1)
        if seed is not None or not self._started:
            self.env.reset(seed=seed)
            self.episodes.forget()
        self._started = True
        state = self.unwrapped.state
        self.episodes.begin(state, np.ones(1, bool), options)
        return self._observe(state, _NO_STEP)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        actions = np.array([as_action(action, 1, "the integer 0 (wait) or 1 (transmit)")])
        if not self._started:
            raise gym.error.ResetNeeded("the episode has not started; call reset()")
        state = self.unwrapped.state
        *outcome, totals = self.episodes.step(state, actions, np.ones(1, bool))
        reward, terminated, truncated = (part.item() for part in outcome)
        observation, info = self._observe(state, totals)
        return observation, reward, terminated, truncated, info


class VectorActionRepeat(_Repeating, VectorWrapper):  # type: ignore[misc]
    """As in the native environment, the step after an episode's end starts the next one."""

    def __init__(self, env: VectorEnv) -> None:
        VectorWrapper.__init__(self, env)
        self.single_observation_space = self._prepare(env, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._started, self._ended = False, np.zeros(self.num_envs, bool)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, Info]:
        restart = seed is not None or not self._started
        chosen = reset_mask(options, self.num_envs, started=not restart)
        options = {key: value for key, value in (options or {}).items() if key != "reset_mask"}
        options = checked_options(options, self.scenario, self.num_envs)
        if restart:
            self.env.reset(seed=seed)
            self.episodes.forget()
        self._started, self._ended = True, self._ended & ~chosen
        state = self.unwrapped.state
        self.episodes.begin(state, chosen, options)
        observations, info = self.episodes.observe(state)
        return observations, with_mask(info, chosen.copy())

    def step(self, actions: Any) -> Step:
        array = binary_actions(actions, self.num_envs)
        if not self._started:
            raise gym.error.ResetNeeded("the episodes have not started; call reset()")
        state, stepped = self.unwrapped.state, ~self._ended
        rewards, terminated, truncated, totals = self.episodes.step(state, array, stepped)
        if not stepped.all():
            self.episodes.begin(state, self._ended, {})
        self._ended = terminated | truncated
        observations, info = self.episodes.observe(state)
        info = with_mask(info, np.ones_like(stepped)) | with_mask(totals, stepped)
        return observations, rewards, terminated, truncated, info


def repeating(env: Any) -> ActionRepeat | VectorActionRepeat:
    return VectorActionRepeat(env) if isinstance(env, VectorEnv) else ActionRepeat(env)
