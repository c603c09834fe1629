"""The exact optimum, with or without a duty-cycle limit.

Under a limit d, a policy has an average cost c and an excess u: its slots spent transmitting less
d times all its slots, per unit of duration. Both are linear in how often it takes each action in
each state. So the optimum mixes two policies on either side of u = 0 that both minimise
c + price·u at one price, and intersecting their lines in the price finds that price exactly.
"""

import warnings
from typing import NamedTuple

import numpy as np

from planners.chains import cycles, iteration
from planners.chains.chain import Chain, build_chain
from planners.evaluation import figures, warn_of_cap
from planners.policies import Policy
from planners.solution import ConvergenceError, Solution
from taoi_gym import Scenario

_MAX_PRICES = 200
_SLOW = 5e9


class _Candidate(NamedTuple):
    table: np.ndarray
    visits: np.ndarray  # by [age, node], per unit of duration
    cost: float
    excess: float


class _Search:
    def __init__(self, scenario: Scenario) -> None:
        self.chain: Chain = build_chain(scenario)
        self.ages, self.limit = scenario.max_age - scenario.packets + 1, scenario.duty_cycle or 1.0
        self.sweeps = 0
        if (work := self.ages * len(self.chain.outcome_slots)) > _SLOW:
            warnings.warn(
                f"each pass has {work:.0e} outcomes to weigh, so solving may take many minutes; "
                "lower max_age, or count packets in larger units",
                stacklevel=4,
            )

    def best_at(self, price: float) -> tuple[np.ndarray, cycles.Totals]:
        chain = self.chain.priced(price, self.limit) if price else self.chain
        table, total, passes = iteration.optimise(chain, self.ages)
        if not passes:
            raise ConvergenceError("policy iteration did not settle")
        self.sweeps += passes
        return table, cycles.Totals(*total.tolist())

    def candidate(self, table: np.ndarray) -> _Candidate:
        total, visits = cycles.long_run_visits(self.chain, table)
        duration = cycles.duration(self.chain, total)
        excess = (total.sending * (1 - self.limit) - total.waits * self.limit) / duration
        return _Candidate(
            table, visits / duration, cycles.cost(self.chain, total) / duration, excess
        )

    def hardly_ever(self, at_cap: np.ndarray) -> _Candidate:
        """A stand-in for never transmitting, which has no cycles and so cannot be mixed."""
        table = np.zeros((self.ages, len(at_cap)))
        table[-1] = at_cap * min(1e-9, 1e-3 * self.limit / self.chain.slots.max())
        return self.candidate(table)

    def within_limit(self, free: np.ndarray) -> tuple[np.ndarray, float]:
        """The best table that keeps the limit, and its price, given the best of all tables."""
        over = self.candidate(free)
        if over.excess <= 1e-12 * self.limit:
            return free, 0.0
        under = idle = self.hardly_ever(free[-1])

        def best(price: float) -> _Candidate:
            table, _ = self.best_at(price)
            return self.candidate(table) if table.any() else idle

        for _ in range(_MAX_PRICES):
            price = max((under.cost - over.cost) / (over.excess - under.excess), 0.0)
            line = over.cost + price * over.excess
            found = best(price)
            if found.cost + price * found.excess >= line - 1e-12 * (
                under.cost + price * self.limit
            ):
                # The two may still differ at ages too rare to matter; the closest pair does not.
                below, above = best(price * (1 - 1e-9)), best(price * (1 + 1e-9))
                if below.excess > 0 >= above.excess:
                    over, under = below, above
                return _mix(over, under), price
            over, under = (found, under) if found.excess > 0 else (over, found)
        raise ConvergenceError("the search for the duty cycle's price did not settle")


def _mix(over: _Candidate, under: _Candidate) -> np.ndarray:
    """The one table whose visits are the mixture of the two with no excess."""
    share = under.excess / (under.excess - over.excess)
    if share < 1e-12:
        return under.table
    weight = share * over.visits
    weight = np.divide(weight, weight + (1 - share) * under.visits, where=weight > 0, out=weight)
    weight = weight.repeat(over.table.shape[1] // weight.shape[1], axis=1)
    table = under.table + weight * (over.table - under.table)
    return np.where(table < 1, table * (1 - 4e-16), table)  # rounding must not break the limit


def optimum(scenario: Scenario) -> Solution:
    """`solve`, with no warning about the cap."""
    search = _Search(scenario)
    (table, total), price = search.best_at(0.0), 0.0
    if search.limit < 1:
        table, price = search.within_limit(table)
        total = cycles.long_run(search.chain, table)
    return Solution(
        **figures(Policy(scenario, table.reshape(scenario.state_shape)), total),
        sweeps=search.sweeps,
        minimisations=search.sweeps * table.size,
        error_bound=0.0,
        shadow_price=float(price),
    )


def solve(scenario: Scenario) -> Solution:
    """The optimal policy of any scenario, exact up to rounding, in time linear in `max_age`.

    Where both actions are equally good, it waits.
    """
    result = optimum(scenario)
    warn_of_cap(result)
    return result
