"""Make an agent that knows nothing of durations aim at the right average."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from taoi_gym.errors import InputError
from taoi_gym.experience import Experience
from taoi_gym.fleets.fleet import Fleet
from taoi_gym.scenario import Scenario

_MIN_MEMORY, _MAX_MEMORY = 100, 50_000  # steps of one environment
_PRICE_RATE = 0.5  # in each length of the memory
_REWARD_GAIN = 3


class _Centring:
    """Rewards relative to the average of the steps seen so far, with a memory that lengthens."""

    def __init__(self, scenario: Scenario) -> None:
        self.restart(scenario)

    def restart(self, scenario: Scenario) -> None:
        self._scenario, self._steps = scenario, 0
        self._experience = Experience(scenario.energy_price, scenario.duty_cycle)

    def reward(self, scenario: Scenario, info: dict[str, Any], action: Any) -> Any:
        if scenario is not self._scenario:
            self.restart(scenario)
        cost, duration, slots = info["cost"], info["duration"], info["slots"]
        sending, seen = slots * np.asarray(action), self._experience
        self._steps += 1
        memory = min(max(self._steps / 5, _MIN_MEMORY), _MAX_MEMORY)
        seen.add(1 - 1 / memory, *(float(np.sum(x)) for x in (cost, duration, slots, sending)))
        if not seen.duration:  # only resets so far
            return np.zeros_like(cost)
        seen.adjust_price(_PRICE_RATE / memory)
        excess = seen.charge(cost, slots, sending) - seen.average * duration
        return -_REWARD_GAIN * excess / (seen.cost / seen.duration * seen.cycle)


class _SharesScenario:
    """The wrapper's `scenario` is the environment's own, to read and to set."""

    unwrapped: Any

    @property
    def scenario(self) -> Scenario:
        return self.unwrapped.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        self.unwrapped.scenario = scenario


class _ForLearning(_SharesScenario, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.observation_space = self.unwrapped.view.scaled_space
        self._centring = _Centring(self._system)

    @property
    def _system(self) -> Scenario:
        return self.scenario

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if seed is not None:
            self._centring.restart(self._system)
        observation, info = self.env.reset(seed=seed, options=options)
        return self.unwrapped.view.scale(observation), info

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = float(self._centring.reward(self._system, info, action))
        return self.unwrapped.view.scale(observation), reward, terminated, truncated, info


class _VectorForLearning(_SharesScenario, VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.single_observation_space = self.unwrapped.view.scaled_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._centring = _Centring(self.scenario)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        if seed is not None:
            self._centring.restart(self.scenario)
        observations, info = self.env.reset(seed=seed, options=options)
        return self.unwrapped.view.scale(observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, _, terminated, truncated, info = self.env.step(actions)
        rewards = self._centring.reward(self.scenario, info, actions)
        return self.unwrapped.view.scale(observations), rewards, terminated, truncated, info


class _FleetForLearning(_ForLearning):
    """A fleet has no price and no limit, so any of its devices can stand for it."""

    @property
    def _system(self) -> Scenario:
        return self.unwrapped.fleet.devices[0]


def _is_fleet(env: Any) -> bool:
    return isinstance(getattr(getattr(env, "unwrapped", None), "fleet", None), Fleet)


def _check_wrappable(env: Any) -> None:
    base = getattr(env, "unwrapped", None)
    if not (_is_fleet(env) or isinstance(getattr(base, "scenario", None), Scenario)):
        raise InputError(
            "for_learning takes TAoIMonitor-v0 from gym.make or the native gym.make_vec, or "
            "TAoIFleet-v0; inside any other vector environment, wrap each single one"
        )
    if env.observation_space != getattr(base, "observation_space", None):
        raise InputError(
            "for_learning needs raw observations; apply it once, before other wrappers"
        )


def for_learning(env: Any) -> Any:
    """Wrap a single or native vector environment for an unmodified agent from any library.

    Observations become a log-scaled age, a one-hot signal and any further parts. The reward becomes
    −(cost − ρ·duration), scaled to about 1, where ρ is the average cost of the agent's own recent
    steps. Under a `duty_cycle`, transmitting also gets a price that rises while the agent is over
    the limit. `info` is unchanged. A reset with a seed forgets the estimates, so a seed still
    repeats a whole run.

    The rewards of any steady policy sum to about 0, so their totals do not rank policies. To rank
    them, record the true rewards inside this wrapper, as in `for_learning(Monitor(env))`.
    """
    _check_wrappable(env)
    if _is_fleet(env):
        return _FleetForLearning(env)
    return _VectorForLearning(env) if isinstance(env, VectorEnv) else _ForLearning(env)
