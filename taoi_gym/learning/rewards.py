"""Rewards under action repeat, where an episode runs from one success to the next.

With ρ the average cost of recent steps, a step earns −(cost − ρ·duration). A higher return to the
next success then means a lower average. Under a duty cycle, `Experience` adds a Lagrange multiplier
to the cost of transmitting.

A slot of waiting earns b − age, where the break-even age b is ρ unless there is a duty cycle. Those
earnings dwarf the differences between actions, so potential-based shaping (Ng, Harada and Russell,
1999) withholds them until the success. That changes neither the best policy nor the return from age
`packets`, and it leaves the values of all young ages near 0.
"""

import math
from typing import Any

import numpy as np

from taoi_gym.learning.experience import Experience
from taoi_gym.scenario import Scenario
from taoi_gym.vector_base import Info

#: ρ averages over the last tenth of all decisions, but at least and at most this many.
_MIN_MEMORY, _MAX_MEMORY = 300, 40_000
#: The step size of the multiplier, for each length of that memory.
_MULTIPLIER_RATE = 0.3
#: The break-even age is at most this share of the cap, or waiting at the cap would cost nothing.
_BELOW_CAP = 0.6
#: Above this multiple of the break-even age, rewards are scaled down in proportion to the age.
#: Exploring starts near a high cap would otherwise swamp all other steps. Per decision, the scaling
#: hides the age that a failed transmission adds, so it starts where fewer episodes get.
_SCALED_ABOVE = {"per-slot": 3, "per-decision": 6}
_LOWEST = -5
#: This keeps most errors under 1, beyond which the Huber loss of a DQN stops estimating a mean.
_GAIN = 0.3


class CycleRewards:
    def __init__(self, scenario: Scenario) -> None:
        self._packets, self._cap = scenario.packets, scenario.max_age
        self._scaled_above = _SCALED_ABOVE[scenario.objective]
        self._seen, self._decisions = Experience(scenario.energy_price, scenario.duty_cycle), 0

    @property
    def multiplier(self) -> float:
        return self._seen.multiplier if self._seen.duration else 0.0

    @property
    def _rebate(self) -> float:
        return self.multiplier * (self._seen.limit or 0)

    @property
    def break_even(self) -> float:
        if not self._seen.duration:
            return float(self._packets)
        return min(self._seen.average + self._rebate, _BELOW_CAP * self._cap)

    def record(self, totals: Info, counted: np.ndarray) -> None:
        """Update the estimates from the steps that are `counted`."""
        self._decisions += len(counted)
        if counted.any():
            memory = min(max(self._decisions / 10, _MIN_MEMORY), _MAX_MEMORY)
            keep = math.exp(-len(counted) / memory)
            names = "cost", "duration", "slots", "transmit_slots"
            self._seen.add(keep, *(float(totals[name] @ counted) for name in names))
            self._seen.adjust_multiplier(_MULTIPLIER_RATE * (1 - keep))

    def _potential(self, ages: Any) -> Any:
        """What waiting from each age until the break-even age earns."""
        waits = np.maximum(self.break_even - ages, 0)
        return waits * (waits + 1) / 2

    def of_steps(self, totals: Info, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The rewards of steps that lead from the ages `before` to the ages `after`."""
        seen, break_even = self._seen, self.break_even
        if not seen.duration:  # only exploring starts so far
            return np.zeros(len(before))
        cost = seen.charge(totals["cost"], totals["slots"], totals["transmit_slots"])
        rewards = (break_even - self._rebate) * totals["duration"] - cost
        rewards += self._potential(np.where(totals["success"], self._packets, after))
        rewards -= self._potential(before)
        # The unit is about the cost of a cycle. Per decision, a policy that seldom waits has short
        # cycles; the second term keeps its values from growing so large that waiting never ends.
        unit = max(break_even**2 * seen.duration / seen.slots, 2 * self._potential(self._packets))
        rewards *= np.minimum(self._scaled_above * break_even / before, 1) / unit
        return _GAIN * np.maximum(rewards, _LOWEST)

    def snapshot(self) -> np.ndarray:
        seen = self._seen
        totals = seen.cost, seen.duration, seen.slots, seen.sending
        return np.array([self._decisions, seen.multiplier_share, *totals])

    def restore(self, snapshot: np.ndarray) -> None:
        self._decisions, self._seen.multiplier_share, *totals = snapshot.tolist()
        self._seen.add(0, *totals)
