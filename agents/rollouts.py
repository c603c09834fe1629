"""Evaluation rollouts: a threshold policy's averages, as the environment's steps show them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agents.base import Counted
from agents.thresholds import transmit_probability
from planners.statistics import ratio_error
from taoi_gym.learning.bands import Bands

_TOTALS = ("cost", "duration", "transmit_slots", "slots", "success")
#: Decisions of each environment in the first round. Each further round has half as many again.
_FIRST_ROUND, _GROWTH = 8, 1.5
#: After a round, an episode that takes more decisions than this is cut short.
_LONGEST_EPISODE = 5000
#: A decision takes about as long as this many repeated steps.
_STEPS_PER_DECISION = 40


class Estimate(NamedTuple):
    """The error is a standard error, as a share of the duty cycle."""

    cost: float
    duty_cycle: float
    duty_error: float
    #: What the rollouts have taken so far, counted in repeated steps.
    work: float


def _estimate(totals: np.ndarray, work: float) -> Estimate:
    costs, durations, sending, slots, _ = totals
    duty_cycle = float(sending.sum() / slots.sum())
    error = float(ratio_error(sending, slots)) / (duty_cycle or 1)
    return Estimate(float(costs.sum() / durations.sum()), duty_cycle, error, work)


class Evaluator:
    def __init__(self, envs: Counted, bands: Bands, seed: int) -> None:
        self.envs, self.scenario = envs, bands.scenario
        self._rng = np.random.default_rng(seed)

    def _band_starts(self, thresholds: np.ndarray) -> list[int]:
        """Bands in which the policy is constant, so that repeating an action changes nothing. An
        age at which it randomises is a band of its own."""
        ages = np.r_[np.floor(thresholds), np.ceil(thresholds)]
        return ages[(ages >= self.scenario.packets) & (ages <= self.scenario.max_age)].tolist()

    def estimates(self, thresholds: np.ndarray) -> Iterator[Estimate]:
        """Ever more precise estimates. Each counts whole episodes only, since a part of one would
        bias it towards the young ages."""
        envs, rng, count = self.envs, self._rng, self.envs.num_envs
        options = {"bands": self._band_starts(thresholds)}
        _, info = envs.reset(seed=int(rng.integers(2**63)), options=options)
        totals, length, work = np.zeros((len(_TOTALS), count)), _FIRST_ROUND, 0.0
        # After a round, each environment counts on until its episode ends. What it does from then
        # on is set aside for the next round.
        later = totals.copy()
        while True:
            totals, later, counting = totals + later, 0 * later, np.ones(count, bool)
            for decision in range(length + _LONGEST_EPISODE):
                probs = transmit_probability(info["age"], thresholds[info["context"]])
                *_, info = envs.step(rng.random(count) < probs)
                step = np.array([info[name] for name in _TOTALS])
                totals, later = totals + step * counting, later + step * ~counting
                work += info["steps"].sum() + _STEPS_PER_DECISION * count
                if decision >= length:
                    counting &= ~info["success"]
                    if not counting.any():
                        break
            yield _estimate(totals, work)
            length = int(_GROWTH * (decision + 1))
