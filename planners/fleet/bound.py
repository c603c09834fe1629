"""A lower bound on a fleet's average TAoI.

Ask only that at most M channels are busy on average. At a price λ for each slot of transmitting,
each device then solves its own problem, with an average TAoI c and a duty cycle u, and

    (Σ (c + λ·u) − λ·M) / N

is a bound. It is concave in λ, and made of lines. Intersecting a rising line with a falling one,
again and again, finds its top exactly.
"""

import functools
from typing import NamedTuple

import numpy as np

from planners.chains import cycles, iteration
from planners.chains.chain import Chain, build_chain
from planners.solution import ConvergenceError
from taoi_gym import Fleet
from taoi_gym.fleets.fleet import kind_of

_MAX_PRICES = 200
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
    price, rising = 0.0, None
    falling = shares @ [kind.max_age for kind in fleet.kinds], -limit  # nobody transmits
    for _ in range(_MAX_PRICES):
        taoi, duty = np.array([_alone(*chain, price) for chain in chains]).T
        line = shares @ taoi, shares @ duty - limit
        value, top = line[0] + price * line[1], falling[0] + price * falling[1]
        if line[1] <= _SETTLED if rising is None else value >= top - _SETTLED * falling[0]:
            return Bound(float(value), float(price), taoi + price * duty)
        rising, falling = (line, falling) if line[1] > 0 else (rising, line)
        assert rising is not None
        price = (falling[0] - rising[0]) / (rising[1] - falling[1])
    raise ConvergenceError("the search for the channels' price did not settle")
