"""What an agent knows of its long-run averages, from trial runs of its own policies.

Any policy's average is at least the best one's. So ρ, the lowest average that a trial has shown,
can only fall towards the optimum, and a spell of bad policy cannot drag it along. Under a duty
cycle d, a slot of transmitting costs a price λ and every slot earns back λ·d. Each trial is then a
line in λ, and λ is where the lowest of the lines is highest.
"""

from typing import NamedTuple

import numpy as np

from agents import stepping
from agents.stepping import COST, DURATION, SENDING, SLOTS, SUCCESSES
from planners.simulation import ratio_error
from taoi_gym.keywords import Setup

#: A trial has so many parts, whose spread gives its error.
_PARTS = 16
#: Steps of a trial during training, and of each first one.
_STEPS, _FIRST_STEPS = 300_000, 100_000
#: A trial counts with its cost raised by so many standard errors, or the luckiest would set ρ.
_CAUTION = 1.5
#: Fewer successes than this make no average.
_FEW = 2 * _PARTS
#: The age at which waiting stops paying stays below this share of the cap, where it would be free.
_BELOW_CAP = 0.9
#: The prices to choose from, as shares of TAoI/d, which is about the highest that makes sense.
_PRICES = np.append(0, np.geomspace(1e-3, 10, 400))


class Trial(NamedTuple):
    """All but the last are per unit of duration."""

    cost: float
    cost_error: float
    slots: float
    sending: float
    #: The relative standard error of the duty cycle.
    duty_error: float
    successes: float

    @property
    def duty_cycle(self) -> float:
        return self.sending / self.slots


class Trials:
    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        self.scenario, self._tables, self._rng = setup.scenario, setup.tables(), rng
        self._forget = stepping.slots_to_forget(self.scenario)
        self._limit = self.scenario.duty_cycle or 1.0
        #: It starts with never transmitting, which averages the cap.
        self.known = [Trial(self.scenario.max_age, 0, 1, 0, 0, 0)]
        #: The thresholds of each, by [link, signal, belief].
        self.tried = [np.full((*self.scenario.state_shape, 1)[1:4], np.inf)]
        self.settle()

    def run(self, thresholds: np.ndarray, steps: int) -> Trial:
        tables = self._tables
        parts = stepping.trial(
            tables, tables.memory, self._forget, thresholds, steps // _PARTS, _PARTS, self._rng
        ).T
        total = parts.sum(axis=1)
        cost, slots, sending = (total[[COST, SLOTS, SENDING]] / total[DURATION]).tolist()
        duty_error = ratio_error(parts[SENDING], parts[SLOTS]) * slots / sending if sending else 0.0
        cost_error = ratio_error(parts[COST], parts[DURATION])
        return Trial(cost, cost_error, slots, sending, duty_error, float(total[SUCCESSES]))

    def try_timers(self) -> None:
        """Policies that ignore the signal give ρ, λ and the scale of the ages a start."""
        low, high = self.scenario.packets, self.scenario.max_age
        for age in low * 2.0 ** np.arange(int(np.log2(high / low)) + 1):
            self.try_policy(np.full_like(self.tried[0], age), _FIRST_STEPS)

    def try_policy(self, thresholds: np.ndarray, steps: int = _STEPS) -> None:
        if (trial := self.run(thresholds, steps)).successes >= _FEW:
            self.known.append(trial)
            self.tried.append(thresholds)
            self.settle()

    def settle(self) -> None:
        """Set ρ and λ from all that is known."""
        cost, error, slots, sending, *_ = np.transpose(self.known)
        cost, excess = cost + _CAUTION * error, sending - self._limit * slots
        prices = _PRICES * cost[excess <= 0].min() / self._limit * (self._limit < 1)
        lines = cost + prices[:, None] * excess
        highest = lines.min(axis=1).argmax()
        #: `order` has the places in `known`, from the best on.
        self.price, self.order = float(prices[highest]), lines[highest].argsort(kind="stable")
        rebate = self.price * self._limit
        #: The age from which a wait costs more than ρ.
        self.break_even = min(lines[highest].min() + rebate, _BELOW_CAP * self.scenario.max_age)
        self.average = self.break_even - rebate
        #: Slots for each unit of duration.
        self.pace = self.known[self.order[0]].slots

    def leaders(self) -> list[np.ndarray]:
        """The different thresholds that were tried, from the best on."""
        return [*{self.tried[place].tobytes(): self.tried[place] for place in self.order}.values()]

    def rewards(self, totals: np.ndarray) -> np.ndarray:
        """−(cost − ρ·duration), for the totals of steps along the last axis."""
        excess = totals[..., SENDING] - self._limit * totals[..., SLOTS]
        return self.average * totals[..., DURATION] - totals[..., COST] - self.price * excess

    def units(self, ages: np.ndarray) -> np.ndarray:
        """The size of a state's value, in which the networks express it: about the cost of a slot
        times the duration of a cycle."""
        return 2 * (ages + self.break_even) * self.break_even / self.pace
