"""The native vector environment as a Stable-Baselines3 `VecEnv`, arranged for learning."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from taoi_gym.experience import Experience
from taoi_gym.keywords import Setup
from taoi_gym.observations import unscale_age
from taoi_gym.sampling import loops
from taoi_gym.sampling.tables import ENDLESS
from taoi_gym.vector_env import TAoIMonitorVectorEnv

_SCOUT_SHARE = 16


class TrainingEnv(VecEnv):
    """Endless environments with scaled observations, in which each success ends a return.

    The first sixteenth are scouts: after a success they restart at a log-uniform age, so that the
    agent also learns the ages that a good policy hardly reaches. Only the environments from
    `first_measured` on count towards `experience`.
    """

    def __init__(self, setup: Setup, count: int, first_measured: int = 0) -> None:
        self.scenario = scenario = setup.scenario
        self.core = TAoIMonitorVectorEnv(count, scenario, images=setup.pool, horizon=ENDLESS)
        self.scouts = count // _SCOUT_SHARE
        self.first_measured = max(first_measured, self.scouts)
        self.experience = Experience(scenario.energy_price, scenario.duty_cycle)
        #: ρ stays below this. A learner that is stuck at the cap would measure ρ = max_age, at
        #: which waiting there is free, and so never try to leave.
        self.ceiling = float(scenario.max_age)
        self._totals = np.zeros(4)
        self._slots: list[np.ndarray] = []
        #: By [step, environment], the slots of the steps that `digest` last folded in.
        self.slots = np.zeros((0, count), np.int64)
        self._actions = np.zeros(count, np.int64)
        super().__init__(count, setup.view.scaled_space, self.core.single_action_space)

    def _observe(self, observations: np.ndarray, renewed: np.ndarray) -> np.ndarray:
        scouts = np.flatnonzero(renewed[: self.scouts])
        span = np.log([self.scenario.packets, self.scenario.max_age + 1])
        ages = np.exp(self.core.np_random.uniform(span[0], span[1], len(scouts))).astype(int)
        ages = ages.clip(self.scenario.packets, self.scenario.max_age)
        self.core.state[loops.AGE, scouts] = observations[scouts, 0] = ages
        return self.core.view.scale(observations)

    def reset(self) -> np.ndarray:
        observations, _ = self.core.reset(seed=self._seeds[0])
        self._reset_seeds()
        return self._observe(observations, np.ones(self.num_envs, bool))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, _, _, info = self.core.step(self._actions)
        amounts = info["cost"], info["duration"], info["slots"], info["slots"] * self._actions
        self._totals += [amount[self.first_measured :].sum() for amount in amounts]
        self._slots.append(info["slots"])
        done = info["success"]
        return self._observe(observations, done), rewards, done, [{}] * self.num_envs

    def digest(self, keep: float, price_rate: float) -> None:
        """Fold the steps since the last call into `experience`."""
        self.experience.add(keep, *self._totals.tolist())
        self.experience.adjust_price(price_rate)
        self._totals[:] = 0
        self.slots, self._slots = np.array(self._slots), []

    def centre(
        self, rewards: np.ndarray, sending: np.ndarray, waits: np.ndarray | int = 0
    ) -> np.ndarray:
        """From −cost to −(cost − ρ·duration), for a step and then `waits` waits.

        `sending` is the slots of the step if it transmits, and else 0.
        """
        seen, slots = self.experience, np.maximum(sending, 1) + waits
        duration = slots if self.scenario.objective == "per-slot" else 1 + waits
        # A burst over the duty cycle may raise ρ only so far: its price would swamp the ages.
        rho = min(
            seen.average, 1.5 * seen.cost / seen.duration, seen.charge(self.ceiling, 1.0, 0.0)
        )
        return rho * duration - seen.charge(-rewards, slots, sending)

    def unit(self, observations: np.ndarray) -> np.ndarray:
        """The size of a state's value, in which the networks express it.

        Values grow with the age. Without this, the scouts' errors would drown out all others.
        """
        seen = self.experience
        ages = unscale_age(self.scenario, observations)
        return 2 * (ages + seen.cost / seen.duration) * seen.cycle

    def close(self) -> None:
        self.core.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.core, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("the environments share one core, so none can be set alone")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("the environments share one core, so none can be called alone")

    def env_is_wrapped(
        self, wrapper_class: type, indices: Sequence[int] | Any = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
