"""A lower bound on a fleet's average TAoI.

Ask only that at most M channels are busy on average. At a price λ for each slot of transmitting,
a device of weight w then solves its own problem, with an average TAoI c and a duty cycle u, and

    (Σ (w·c + λ·u) − λ·M) / Σ w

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
    #: By kind, c + λ·u/w. From about this age on, a device gains by transmitting.
    costs: np.ndarray


def _alone(chain: Chain, ages: int, price: float) -> tuple[float, float]:
    """A device's c and u."""
    row, passes = iteration.optimise(chain.priced(price, 0), np.ones((ages, len(chain.prob))))
    if not passes:
        raise ConvergenceError("policy iteration did not settle")
    total = cycles.Totals(*row.tolist())
    slots = total.waits + total.sending
    return (total.wait_ages + total.sending_ages) / slots, total.sending / slots


@functools.lru_cache(maxsize=4)
def lower_bound(fleet: Fleet) -> Bound:
    size, weights = len(fleet.devices), np.array([kind.weight for kind in fleet.kinds])
    shares, limit = np.bincount(kind_of(fleet)) / size, fleet.channels / size
    chains = [(build_chain(kind), kind.state_shape[0]) for kind in fleet.kinds]
    weights /= (unit := weights[kind_of(fleet)].mean())

    def best_at(price: float) -> Line:
        alone = [_alone(*chain, price / w) for chain, w in zip(chains, weights, strict=True)]
        taoi, duty = np.transpose(alone)
        return Line(shares @ (weights * taoi), shares @ duty - limit, taoi + price / weights * duty)

    price, best = 0.0, best_at(0.0)
    if best.excess > _SETTLED:
        silent = Line(float(shares * weights @ [kind.max_age for kind in fleet.kinds]), -limit)
        price, best, *_ = find_price(best_at, best, silent, 0, _SETTLED)
    return Bound(float(best.cost + price * best.excess), float(price * unit), best.policy)
