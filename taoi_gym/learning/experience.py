"""What a learner can tell about its long-run averages from its own steps."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Amount = TypeVar("Amount", float, np.ndarray)

_MAX_SHARE = 1.25


@dataclass
class Experience:
    """Fading totals of recent steps, and the Lagrange multiplier of a duty cycle.

    With `average` as ρ, the reward −(cost − ρ·duration) turns the lowest cost per duration into
    the highest total reward. Under a limit, each slot spent transmitting costs `multiplier`, and
    every slot earns back `multiplier · limit`, so a policy that just keeps the limit pays nothing.
    """

    energy_price: float
    limit: float | None
    #: The multiplier, as a share of the highest that makes sense. At best TAoI falls like 1/duty
    #: cycle, so a slot of transmitting is worth at most about TAoI/limit.
    multiplier_share: float = 0.5
    cost: float = 0.0
    duration: float = 0.0
    slots: float = 0.0
    sending: float = 0.0

    def add(self, keep: float, cost: float, duration: float, slots: float, sending: float) -> None:
        """Fade the totals to the share `keep`, then add to them."""
        self.cost = keep * self.cost + cost
        self.duration = keep * self.duration + duration
        self.slots = keep * self.slots + slots
        self.sending = keep * self.sending + sending

    def adjust_multiplier(self, rate: float) -> None:
        """Dual ascent: raise it while the duty cycle is over the limit, and else lower it."""
        if self.limit is not None:
            excess = math.log(min(max(self.duty_cycle / self.limit, 0.5), 2))
            self.multiplier_share = min(max(self.multiplier_share + rate * excess, 0.0), _MAX_SHARE)

    @property
    def multiplier(self) -> float:
        if self.limit is None:
            return 0.0
        # Under the limit TAoI is higher than it need be, which must not raise the multiplier.
        return (
            self.multiplier_share * self.cycle / self.limit * min(self.duty_cycle / self.limit, 1)
        )

    def charge(self, cost: Amount, slots: Amount, sending: Amount) -> Amount:
        return cost + self.multiplier * (sending - (self.limit or 0) * slots)

    @property
    def average(self) -> float:
        """The average of `charge` per unit of duration."""
        return self.charge(self.cost, self.slots, self.sending) / self.duration

    @property
    def average_taoi(self) -> float:
        return (self.cost - self.energy_price * self.sending) / self.duration

    @property
    def duty_cycle(self) -> float:
        return self.sending / self.slots

    @property
    def cycle(self) -> float:
        """Roughly the duration from one success to the next, and finite even without successes."""
        return self.average_taoi * self.duration / self.slots
