"""A Gymnasium vector environment as a `VecEnv` of Stable-Baselines3. Importing this loads torch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from taoi_gym.errors import InputError, choice

_TRUNCATED = "TimeLimit.truncated"


class GymnasiumVecEnv(VecEnv):
    """See `to_sb3`.

    Stable-Baselines3 expects an episode to restart in the step that ends it, which this does
    through Gymnasium's `reset_mask`. Seeds, options and attributes hold for all the environments.
    """

    def __init__(self, envs: VectorEnv, info_keys: Sequence[str] | None) -> None:
        if not isinstance(envs, VectorEnv):
            raise InputError(
                f"to_sb3 takes a vector environment from gym.make_vec, not {envs!r:.80}; "
                "Stable-Baselines3 takes a single environment as it is"
            )
        if envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            raise InputError("to_sb3 restarts episodes itself; leave autoreset_mode at its default")
        self.vector_env, self._info_keys = envs, info_keys
        self._unchecked = info_keys or ()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def _split(self, info: dict[str, Any], keys: Sequence[str] | None) -> list[dict[str, Any]]:
        """From an array for each of `keys`, or for all, to a dictionary for each environment."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if key[0] != "_" if keys is None else key in keys:
                if isinstance(values, dict):
                    values = self._split(values, None)
                elif values.ndim == 1:
                    values = values.tolist()
                for i in np.flatnonzero(info.get(f"_{key}", np.ones(self.num_envs))).tolist():
                    infos[i][key] = values[i]
        return infos

    def reset(self) -> np.ndarray:
        if any(self._options) and any(each is not self._options[0] for each in self._options):
            raise InputError("set_options takes one dictionary for all the environments")
        options = self._options[0] or None
        observations, info = self.vector_env.reset(seed=self._seeds[0], options=options)
        self.reset_infos = self._split(info, self._info_keys)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        last, rewards, terminated, truncated, info = self.vector_env.step(self._actions)
        if self._unchecked:  # on the first step; `episode` comes only when one ends
            usual = [key for key in info if key[0] != "_"]
            for key in set(self._unchecked) - {"episode"}:
                choice("entry of info", key, usual)
            self._unchecked = ()
        observations, dones = last, terminated | truncated
        infos = self._split(info, self._info_keys)
        if dones.any():
            timed_out = (truncated & ~terminated)[dones].tolist()
            ends = zip(np.flatnonzero(dones).tolist(), last[dones], timed_out, strict=True)
            for i, observation, cut in ends:
                infos[i]["terminal_observation"], infos[i][_TRUNCATED] = observation, cut
            observations, _ = self.vector_env.reset(options={"reset_mask": dones.copy()})
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.vector_env.close()

    def _owner(self, name: str) -> Any:
        """The outermost wrapper that has the attribute, or else the environment itself."""
        env: Any = self.vector_env
        while not hasattr(env, name) and hasattr(env, "env"):
            env = env.env
        return env

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError(f"the environments share {attr_name}; set it for all of them")
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """The method runs once. If it returns a row for each environment, each gets its own."""
        result = getattr(self._owner(method_name), method_name)(*arguments, **keywords)
        by_row = isinstance(result, np.ndarray | tuple) and len(result) == self.num_envs
        return [result[i] if by_row else result for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.env_method("render")
