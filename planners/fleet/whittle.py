"""Whittle indices: for each state of a device, the highest price at which it transmits.

For a fixed policy, what sending gains over waiting is linear in the price λ of a slot:

    gain(s, λ) = g(s) + λ·slope(s).

At a low enough λ, always sending is best. A policy stays the best until the first λ at which some
state's gain changes sign, and then only that state's action changes. So one pass over the ages for
each change follows the optimal policy through all prices. The device is **indexable** if no state
ever goes back from waiting to sending. The last change is to silence at the cap.
"""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

from planners.chains import cycles, elimination, iteration
from planners.chains.chain import Chain, build_chain
from planners.solution import ConvergenceError
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.compiling import compiled, kernel
from taoi_gym.scenario import check_scenario

#: Beyond this many states, changes within this share of the price are made in one pass.
EXACT_STATES, _COARSE = 10_000, 0.01
#: Otherwise only those that are equal but for rounding. A slope this small is rounding, too.
_TIE = 1e-11
#: It gives up after this many changes for each state.
_CHANGES_EACH = 4
#: Gains are worked out anew after this many passes, before rounding adds up.
_AFRESH = 16


class Indices(NamedTuple):
    """By [age − packets, link, signal]."""

    values: np.ndarray
    #: The lowest price at which the state went back to sending. Infinite if it never did.
    returns_at: np.ndarray


@kernel
def _crossings(
    actions: np.ndarray, gains: np.ndarray, expensive: np.ndarray, apart: float, rises: np.ndarray
) -> float:
    """Fill `rises` with the rise in price at which each action stops being the best, and return the
    least. `expensive` are the gains at a price that is higher by `apart`."""
    least = np.inf
    for state in range(len(actions)):
        change = expensive[state] - gains[state]
        turns = change * (1 - 2 * actions[state]) > _TIE * apart
        rises[state] = -gains[state] / change * apart if turns else np.inf
        least = min(least, rises[state])
    return least


@compiled
def _follow_prices(
    free: Chain, expensive: Chain, ages: int, together: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """The fields of `Indices`, and the passes that it took: −1 if it did not end."""
    shape, values = (ages, len(free.prob)), np.empty((ages, free.nodes))
    table, gains, later_gains = np.ones(shape), np.empty(shape), np.empty(shape)
    actions, now, later = table.reshape(-1), gains.reshape(-1), later_gains.reshape(-1)
    indices, returns_at = np.empty(table.size), np.full(table.size, np.inf)
    rises, price, gains_at = np.empty(table.size), -np.inf, 0.0
    for passes in range(_CHANGES_EACH * table.size + 1):
        flows = cycles.at_cap(free, table[-1])
        if not elimination.can_leave(flows):
            for state in range(table.size):
                indices[state] = price if actions[state] else indices[state]
            return indices, returns_at, passes
        totals, onward = cycles.from_each_entry(free, table, flows, values)
        # At the very price of a change, both policies have the same gains, which saves this pass.
        if passes % _AFRESH == 0 or together > _TIE:
            iteration.fill_gains(free, table, flows, totals, onward, values, gains)
            gains_at = 0.0
        iteration.fill_gains(expensive, table, flows, totals, onward, values, later_gains)
        apart = expensive.send_price - gains_at
        price = max(gains_at + _crossings(actions, now, later, apart, rises), price)
        margin, share = together * (abs(price) + 1), (price - gains_at) / apart
        for state in range(table.size):
            now[state] += share * (later[state] - now[state])
            crossing = gains_at + rises[state]
            if crossing <= price + margin:
                if actions[state]:
                    indices[state] = crossing
                elif crossing > indices[state] + 2 * margin:
                    returns_at[state] = min(returns_at[state], crossing)
                actions[state] = 1 - actions[state]
        gains_at = price
    return indices, returns_at, -1


@functools.lru_cache(maxsize=16)
def indices_of(device: Scenario, coarse: bool = False) -> Indices:
    chain, shape = build_chain(device), device.state_shape
    together = _COARSE if coarse or math.prod(shape) > EXACT_STATES else _TIE
    expensive = chain.priced(4.0 * device.max_age**2, 0)  # above every index
    *found, passes = _follow_prices(chain, expensive, shape[0], together)
    if passes < 0:
        raise ConvergenceError("following the optimal policy through the prices did not end")
    if not passes:
        raise InputError(
            "this link has a fixed period, with which always sending never succeeds, so the device "
            "has no indices; lower link_fail or link_recover below 1"
        )
    return Indices(*(part.reshape(shape) for part in found))


def indexability_problem(device: Scenario, found: Indices) -> str | None:
    if not (returning := np.argwhere(np.isfinite(found.returns_at))).size:
        return None
    return (
        f"the device is not indexable: in {len(returning):,} states, from age "
        f"{returning[0, 0] + device.packets:,} on, it waits at one price and transmits at a higher "
        f"one, from {found.returns_at.min():.4g} up. Each has the highest such price as its index"
    )


def whittle_indices(scenario: Scenario) -> np.ndarray:
    """Compute each state's Whittle index: the highest price of a slot at which it transmits.

    Indices scale with the device's `weight`. They are exact up to 10,000 states, and within about
    1% beyond. A warning says if the device is not indexable.

    Args:
        scenario: The device.

    Returns:
        The indices by [age − packets, link, signal].

    Example:
        >>> sure = Scenario(packets=1, target_prob=1, packet_success=1, max_age=50)
        >>> whittle_indices(sure)[:4, 0, 1].round(6).tolist()
        [1.0, 3.0, 6.0, 10.0]
    """
    check_scenario(scenario)
    Fleet([scenario])  # refuses what a fleet does not cover
    found = indices_of(scenario)
    if problem := indexability_problem(scenario, found):
        warnings.warn(problem, stacklevel=2)
    return found.values * scenario.weight
