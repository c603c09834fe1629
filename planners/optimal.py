"""The exact optimum, with or without a duty-cycle limit.

Under a limit d, a policy has an average cost c and an excess u: its slots spent transmitting less
d times all its slots, per unit of duration. Both are linear in how often it takes each action in
each state. So the optimum mixes two policies on either side of u = 0 that both minimise
c + price·u at one price, the Lagrange multiplier of this constrained MDP.

In a scene with memory, tables come from the relaxed chain and are scored on the true one. The
relaxed minimum of c + price·u, at any price, is a lower bound on c for all policies with u ≤ 0.
"""

import warnings

import numpy as np

from planners.chains import cycles, iteration
from planners.chains.chain import Chain, build_chain
from planners.evaluation import figures
from planners.lagrangian import MAX_PRICES, Line, find_price
from planners.policies import Policy
from planners.solution import ConvergenceError, Solution
from taoi_gym import Scenario

_SLOW = 5e9
#: The search for a price ends at this share of the cost: for an exact optimum, and in a scene.
_EXACT, _CLOSE = 1e-12, 2e-5


class _Search:
    def __init__(self, scenario: Scenario) -> None:
        self.chain: Chain = build_chain(scenario)
        self.exact = not scenario.has_memory
        self.relaxed = self.chain if self.exact else build_chain(scenario, relaxed=True)
        self.ages, self.limit = scenario.max_age - scenario.packets + 1, scenario.duty_cycle or 1.0
        self.sweeps, self.bound = 0, 0.0
        self._last: np.ndarray | None = None
        if (work := self.ages * len(self.chain.outcome_slots)) > _SLOW:
            warnings.warn(
                f"each pass has {work:.0e} transitions, so solving may take many minutes; "
                "lower max_age, or count packets in larger units",
                stacklevel=4,
            )

    def best_at(self, price: float) -> tuple[np.ndarray, cycles.Totals]:
        """The relaxed chain's best table, and its totals there."""
        chain = self.relaxed.priced(price, self.limit) if price else self.relaxed
        fresh = self._last is None
        table = np.ones((self.ages, len(chain.prob))) if fresh else np.array(self._last)
        row, passes = iteration.optimise(chain, table)
        if not passes:
            raise ConvergenceError("policy iteration did not settle")
        self.sweeps += passes
        total = cycles.Totals(*row.tolist())
        if not self.exact:
            self.bound = max(self.bound, cycles.cost(chain, total) / cycles.duration(chain, total))
            self._last = table if table.any() else self._last  # which halves the next one's passes
        return table, total

    def candidate(self, table: np.ndarray) -> Line:
        """Its `policy` is the table, and its visits by [age, node] per unit of duration."""
        total, visits = cycles.long_run_visits(self.chain, self.chain.spread(table))
        if not self.exact:  # a policy cannot depend on the truth
            visits = visits[:, ::2] + visits[:, 1::2]
        duration = cycles.duration(self.chain, total)
        excess = (total.sending * (1 - self.limit) - total.waits * self.limit) / duration
        cost = cycles.cost(self.chain, total) / duration
        return Line(cost, excess, (table, visits / duration))

    def hardly_ever(self, at_cap: np.ndarray) -> Line:
        """A stand-in for never transmitting, which has no cycles and so cannot be mixed."""
        table = np.zeros((self.ages, len(at_cap)))
        table[-1] = at_cap * min(1e-9, 1e-3 * self.limit / self.chain.slots.max())
        return self.candidate(table)

    def within_limit(self, free: np.ndarray) -> tuple[np.ndarray, float]:
        """The best table that keeps the limit, and its price, given the best of all tables."""
        over = self.candidate(free)
        if over.excess <= 1e-12 * self.limit:
            return free, 0.0
        idle = self.hardly_ever(free[-1])

        def best(price: float) -> Line:
            table, _ = self.best_at(price)
            return self.candidate(table) if table.any() else idle

        tolerance = _EXACT if self.exact else _CLOSE
        price, _, over, under = find_price(best, over, idle, self.limit, tolerance)
        if not self.exact:
            return self._just_within(over, under), price
        # The two may still differ at ages too rare to matter; the closest pair does not.
        below, above = best(price * (1 - 1e-9)), best(price * (1 + 1e-9))
        if below.excess > 0 >= above.excess:
            over, under = below, above
        return _mix(over, under, under.excess / (under.excess - over.excess)), price

    def _just_within(self, over: Line, under: Line) -> np.ndarray:
        """With a hidden truth, `_mix` is only nearly linear, so false position finds its share."""
        (low, below), (high, above), kept = (0.0, under.excess), (1.0, over.excess), under.policy[0]
        aim = -_CLOSE * self.limit / 100
        for _ in range(MAX_PRICES if below < 2 * aim else 0):
            share = low + (high - low) * (aim - below) / (above - below)
            mixed = self.candidate(_mix(over, under, share))
            if mixed.excess > 0:
                high, above = share, mixed.excess
            else:
                low, below, kept = share, mixed.excess, mixed.policy[0]
                if below >= 2 * aim:
                    break
        return kept


def _mix(over: Line, under: Line, share: float) -> np.ndarray:
    """The one table whose visits are a mixture of the two, with `share` of the first."""
    (over_table, over_visits), (under_table, under_visits) = over.policy, under.policy
    if share < 1e-12:
        return under_table
    weight = share * over_visits
    weight = np.divide(weight, weight + (1 - share) * under_visits, where=weight > 0, out=weight)
    weight = weight.repeat(over_table.shape[1] // weight.shape[1], axis=1)
    table = under_table + weight * (over_table - under_table)
    return np.where(table < 1, table * (1 - 4e-16), table)  # rounding must not break the limit


def optimum(scenario: Scenario) -> Solution:
    """`solve`, with no warning about the cap or the bound."""
    search = _Search(scenario)
    (table, total), price = search.best_at(0.0), 0.0
    if search.limit < 1:
        table, price = search.within_limit(table)
    if search.limit < 1 or not search.exact:
        total = cycles.long_run(search.chain, search.chain.spread(table))
    found = figures(Policy(scenario, table.reshape(scenario.state_shape)), total)
    return Solution(
        **found,
        sweeps=search.sweeps,
        minimisations=search.sweeps * table.size,
        error_bound=0.0 if search.exact else max(found["average_cost"] - search.bound, 0.0),
        shadow_price=float(price),
    )


def lower_bounds(scenario: Scenario, limits: np.ndarray) -> np.ndarray:
    """For each duty cycle, a cost that no policy beats. A few prices serve all the limits."""
    search, bounds, price = _Search(scenario), np.zeros(len(limits)), 0.0
    search.limit = 0.0
    for _ in range(MAX_PRICES):
        _, total = search.best_at(price)
        chain, slots = search.relaxed, total.waits + total.sending
        duration = cycles.duration(chain, total)
        cost = cycles.cost(chain, total) / duration
        # The most slots that a unit of duration can have within each limit.
        slots_each = 1 if chain.per_slot else 1 / (1 - limits * (1 - 1 / chain.slots.max()))
        bounds = np.maximum(bounds, cost + price * (total.sending / duration - limits * slots_each))
        if total.sending / slots < limits.min():
            break
        price = 4 * price or cost / 4
    return bounds
