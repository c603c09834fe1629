"""A lower bound on a fleet's average TAoI.

Ask only that at most M channels are busy on average. At a price λ for each slot of transmitting,
each device then solves its own problem, with an average TAoI c and a duty cycle u, and

    (Σ (c + λ·u) − λ·M) / N

is a bound: the Lagrangian relaxation of this restless bandit. The best λ is found exactly.
"""

import functools
from typing import NamedTuple

import numpy as np

from planners.chains import cycles, iteration
from planners.chains.chain import Chain, build_chain
from planners.lagrangian import Line, find_price
from planners.solution import ConvergenceError
from taoi_gym import Fleet
from taoi_gym.fleets.fleet import kind_of

_SETTLED = 1e-12


class Bound(NamedTuple):
    value: float
    price: float
    #: By kind, c + λ·u. From about this age on, a device gains by transmitting.
    costs: np.ndarray


def _alone(chain: Chain, ages: int, price: float) -> tuple[float, float]:
    """A device's c and u."""
    row, passes = iteration.optimise(chain.priced(price, 0), np.ones((ages, len(chain.chance))))
    if not passes:
        raise ConvergenceError("policy iteration did not settle")
    total = cycles.Totals(*row.tolist())
    slots = total.waits + total.sending
    return (total.wait_ages + total.sending_ages) / slots, total.sending / slots


@functools.lru_cache(maxsize=4)
def lower_bound(fleet: Fleet) -> Bound:
    size = len(fleet.devices)
    shares, limit = np.bincount(kind_of(fleet)) / size, fleet.channels / size
    chains = [(build_chain(kind), kind.state_shape[0]) for kind in fleet.kinds]

    def best_at(price: float) -> Line:
        taoi, duty = np.array([_alone(*chain, price) for chain in chains]).T
        return Line(shares @ taoi, shares @ duty - limit, taoi + price * duty)

    price, best = 0.0, best_at(0.0)
    if best.excess > _SETTLED:
        silent = Line(float(shares @ [kind.max_age for kind in fleet.kinds]), -limit)
        price, best, *_ = find_price(best_at, best, silent, 0, _SETTLED)
    return Bound(float(best.cost + price * best.excess), float(price), best.policy)
