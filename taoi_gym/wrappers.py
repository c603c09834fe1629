"""Wrappers for learning, so that an unmodified agent aims at the right average."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from taoi_gym.errors import InputError
from taoi_gym.fleets.fleet import Fleet
from taoi_gym.learning.experience import Experience
from taoi_gym.scenario import Scenario

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_MIN_MEMORY, _MAX_MEMORY = 100, 50_000  # steps of one environment
_MULTIPLIER_RATE = 0.5  # in each length of the memory
_REWARD_GAIN = 3


class _Centring:
    """Rewards relative to the average of the steps seen so far, with a memory that lengthens."""

    def __init__(self, scenario: Scenario | Fleet) -> None:
        self.restart(scenario)

    def restart(self, scenario: Scenario | Fleet) -> None:
        self._scenario, self._steps = scenario, 0
        self._experience = Experience(scenario.energy_price, scenario.duty_cycle)
        #: Fading totals of the costs as any reward wrapper leaves them, and of their sizes.
        self._given = self._size = 0.0

    def reward(self, scenario: Any, reward: Any, info: dict[str, Any], action: Any) -> Any:
        if scenario is not self._scenario:
            self.restart(scenario)
        given, duration, slots = 0.0 - reward, info["duration"], info["slots"]
        sending, seen = slots * np.asarray(action), self._experience
        self._steps += 1
        memory = min(max(self._steps / 5, _MIN_MEMORY), _MAX_MEMORY)
        amounts = given, abs(given), info["cost"], duration, slots, sending
        keep, (total, size, *totals) = 1 - 1 / memory, (float(np.asarray(a).sum()) for a in amounts)
        self._given, self._size = keep * self._given + total, keep * self._size + size
        seen.add(keep, *totals)
        if not seen.duration:  # only resets so far
            return np.zeros_like(given)
        seen.adjust_multiplier(_MULTIPLIER_RATE / memory)
        unit = self._size / seen.cost or 1  # of the given costs, in those of the environment
        average = seen.charge(self._given / unit, seen.slots, seen.sending) / seen.duration
        excess = seen.charge(given / unit, slots, sending) - average * duration
        return -_REWARD_GAIN * excess / (seen.cost / seen.duration * seen.cycle)


class SharesScenario:
    """The wrapper's `scenario` is the environment's own, to read and to set."""

    unwrapped: Any

    @property
    def scenario(self) -> Any:
        return self.unwrapped.scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        self.unwrapped.scenario = scenario


class _Centred(SharesScenario):
    """`for_learning` without `repeat`, for a single or a vector environment."""

    env: Any
    _centring: _Centring

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        if seed is not None:
            self._centring.restart(self.scenario)
        observation, info = self.env.reset(seed=seed, options=options)
        return self.unwrapped.view.scale(observation), info

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        reward = self._centring.reward(self.scenario, reward, info, action)
        reward = reward if observation.ndim > 1 else float(reward)
        return self.unwrapped.view.scale(observation), reward, terminated, truncated, info


class _ForLearning(_Centred, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.observation_space = self.unwrapped.view.scaled_space
        self._centring = _Centring(self.scenario)


class _VectorForLearning(_Centred, VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        VectorWrapper.__init__(self, env)
        self.single_observation_space = self.unwrapped.view.scaled_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._centring = _Centring(self.scenario)


def _check_wrappable(env: Any) -> None:
    base = getattr(env, "unwrapped", None)
    if not isinstance(getattr(base, "scenario", None), Scenario | Fleet):
        raise InputError(
            "for_learning takes TAoIMonitor-v0 or TAoIFleet-v0 from gym.make, or a native "
            "gym.make_vec of TAoIMonitor-v0 or TAoIFleetVector-v0; inside any other vector "
            "environment, wrap each single one"
        )
    if env.observation_space != getattr(base, "observation_space", None):
        raise InputError(
            "for_learning needs raw observations; apply it once, before other wrappers"
        )


def for_learning(env: Any, *, repeat: bool = False) -> Any:
    """Wrap a single or native vector environment for an unmodified agent from any library.

    The reward becomes −(cost − ρ·duration), scaled to about 1, where ρ is the average cost of the
    agent's own recent steps. Under a `duty_cycle`, transmitting also gets a Lagrange multiplier,
    which rises while the agent is over the limit. A reset with a seed forgets these estimates, so a
    seed still repeats a whole run. The rewards of any steady policy sum to about 0, so their totals
    do not rank policies.

    Args:
        env: An environment of one device or of a fleet, with its raw observations.
        repeat: If false, a step is one step of `env`. Observations become a log-scaled age, a
            one-hot signal and any further parts, and `info` is unchanged. The cost is minus the
            reward of `env`, so a reward wrapper inside it counts.

            If true, which is for one device and learns far better, ages are grouped into bands.
            The agent is asked once for each context (signal, link state and belief) that turns up
            in a band, and its action is repeated for that context until the band ends. A success
            terminates the episode. `info` sums `cost`, `duration`, `slots`, `transmit_slots` and
            `steps` over the repeated steps, and `reset` takes these options:

            - `exploring_starts`: the share of episodes, from now on, that start at a random age.
              A vector environment also takes a share for each environment.
            - `age`: the age at which this episode starts.
            - `bands`: the ages at which bands start from now on, or None for the usual ones.

    Returns:
        The wrapped environment. See docs/own-agent.md for its observations and rewards.

    Example:
        >>> env = for_learning(gym.make("TAoIMonitor-v0", energy_price=25), repeat=True)
        >>> observation, info = env.reset(seed=0, options={"exploring_starts": 0.9})
    """
    _check_wrappable(env)
    if repeat not in (False, True):
        raise InputError(f"repeat must be True or False, not {repeat!r}")
    if not repeat:
        return _VectorForLearning(env) if isinstance(env, VectorEnv) else _ForLearning(env)
    if env.unwrapped.setup.is_fleet:
        raise InputError("a fleet does not cover repeat, which is for one device; leave it out")
    from taoi_gym.learning.repeat_wrappers import repeating  # loads numba

    return repeating(env)


def to_sb3(envs: VectorEnv, *, info_keys: Sequence[str] | None = None) -> "VecEnv":
    """Present a vector environment to Stable-Baselines3, whose `VecEnv` differs from Gymnasium's.

    Args:
        envs: A vector environment from `gym.make_vec`, with or without `for_learning`.
        info_keys: The entries of `info` to copy into each environment's dictionary. The default is
            all of them, and `()` is the fastest.

    Returns:
        A `VecEnv`. Its seed, its reset options and its attributes hold for all the environments.

    Example:
        >>> envs = to_sb3(for_learning(gym.make_vec("TAoIMonitor-v0", 512), repeat=True))
        >>> envs.set_options({"exploring_starts": 0.9})
    """
    from taoi_gym.learning.sb3 import GymnasiumVecEnv  # loads torch

    return GymnasiumVecEnv(envs, info_keys)


#: Saved environment specs of a fleet name this class.
_FleetForLearning = _ForLearning
