"""The environments in which an agent practises, arranged so that its choices show their worth.

Where cycles are long, sending now or a slot later differs by a thousandth of a state's value, which
no network resolves. So an action holds for a **span** of slots in proportion to the age: whenever
the same context recurs, it gets the same action. Other contexts follow the agent's greedy policy.

A success ends a return, and the environment starts again at a random age and signal. So a rare
signal is met as often as a common one, and so are the ages that a poor policy would never reach.
"""

import numpy as np

from agents import stepping
from agents.stepping import AGE, BELIEF, LINK, SIGNAL, SUCCESSES
from agents.trials import Trials
from taoi_gym.keywords import Setup
from taoi_gym.observations import states_as_observations

#: A span is this share of the age, and this of the slots that a success takes once it is wanted.
OF_AGE, OF_SEARCH = 0.15, 0.3


class Practice:
    def __init__(self, setup: Setup, count: int, trials: Trials, rng: np.random.Generator) -> None:
        self.scenario, self.tables, self._rng = setup.scenario, setup.tables(), rng
        self._trials = trials
        self._forget = stepping.slots_to_forget(self.scenario)
        self.envs = stepping.start(self.tables, self.tables.memory, count, rng)
        #: See `stepping.play`. One wait at the start of a span keeps the count above 0.
        self.lateness = np.tile([0.0, 1.0], (*self.scenario.state_shape[1:3], 1))

    def observe(self) -> np.ndarray:
        scenario, envs = self.scenario, self.envs.T
        place = (
            envs[AGE] - scenario.packets,
            envs[LINK] * scenario.bursty,
            envs[SIGNAL],
            envs[BELIEF],
        )
        shape = scenario.state_shape
        return states_as_observations(scenario, np.ravel_multi_index(place[: len(shape)], shape))

    def _spans(self, ages: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """An optimal policy starts to transmit about one search for a success before the break-even
        age. Per decision, a wait is a larger share of a cycle, and so needs a shorter span."""
        search = max(self._trials.break_even - float(thresholds.min()), 0)
        return 1 + ((OF_AGE * ages + OF_SEARCH * search) / self._trials.pace).astype(np.int64)

    def restart(self, chosen: np.ndarray) -> None:
        scenario, tables, rng = self.scenario, self.tables, self._rng
        # Per decision, the frame's own slots count as one, and cycles lie closer to `packets`.
        spread = self._trials.break_even - scenario.packets * (1 - 1 / self._trials.pace)
        ages = scenario.packets + rng.exponential(max(spread, 1), len(chosen)).astype(np.int64)
        wanted = rng.integers((1 - scenario.bursty, 0), (2, scenario.levels), (len(chosen), 2))
        ages = np.minimum(ages, scenario.max_age)
        stepping.restart(tables, tables.memory, self.envs, chosen, ages, wanted, rng)

    def step(self, actions: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """Returns each environment's totals over its span."""
        tables, lengths = self.tables, self._spans(self.envs[:, AGE], thresholds)
        totals = stepping.play(
            tables,
            tables.memory,
            self._forget,
            thresholds,
            self.envs,
            actions,
            lengths,
            self.lateness,
            self._rng,
        )
        self.restart(np.flatnonzero(totals[:, SUCCESSES]))
        return totals

    def meant_ages(self, ages: np.ndarray) -> np.ndarray:
        """A choice stands for the mean age at which it holds. `ages` are the thresholds of choices,
        by [link, signal, belief]."""
        inside = (ages > self.scenario.packets) & np.isfinite(ages)
        lengths = self._spans(np.where(inside, ages, 0), ages)
        return ages + inside * (lengths - 1) * self.lateness[..., :1] / self.lateness[..., 1:]
