"""The index policy: a free channel goes to the highest Whittle index, if that beats a reserve.

A transmission blocks its channel, so it can pay to stay idle for a better frame. The reserve is a
share of the bound's price, which short simulations choose.
"""

import functools
import math
import warnings

import numpy as np

from planners.fleet import simulator
from planners.fleet.bound import lower_bound
from planners.fleet.schedules import Ranking
from planners.fleet.whittle import EXACT_STATES, indexability_problem, indices_of
from taoi_gym import Fleet
from taoi_gym.keywords import Setup

_SHARES = np.linspace(0, 1.25, 11)
#: Slots × devices of each simulation that compares reserves, and a seed that no user's has.
_WORK, _SEED = 3_000_000, (0, 1)
#: Indices are found up to this multiple of the age at which a device's sending starts to pay.
_AGES = 16
_SLOW = 1e6


class IndexPolicy(Ranking):
    def __init__(self, fleet: Fleet, indices: list[np.ndarray], reserve: float) -> None:
        super().__init__(fleet, [table - reserve for table in indices])
        self.indices, self.reserve = indices, reserve
        #: For each kind of device that is not indexable, how it fails.
        self.problems: list[str] = []


@functools.lru_cache(maxsize=2)
def index_policy(fleet: Fleet) -> IndexPolicy:
    bound, setup = lower_bound(fleet), Setup(fleet)
    kinds = [
        kind.replace(max_age=min(kind.max_age, 2 ** math.ceil(math.log2(_AGES * cost))), weight=1)
        for kind, cost in zip(fleet.kinds, bound.costs, strict=True)
    ]
    states = np.array([math.prod(kind.state_shape) for kind in {*kinds}], float)
    if states.sum() > _SLOW:
        warnings.warn(
            f"the devices have {states.sum():,.0f} states to find indices for, which may take "
            "minutes",
            stacklevel=2,
        )
    coarse = bool(states @ states > EXACT_STATES**2)
    known = {kind: indices_of(kind, coarse) for kind in {*kinds}}
    found, share = [known[kind] for kind in kinds], 0.0
    indices = [each.values * kind.weight for each, kind in zip(found, fleet.kinds, strict=True)]
    if bound.price:
        slots = max(_WORK // len(fleet.devices), 2)
        averages = [
            simulator.sample(
                setup,
                IndexPolicy(fleet, indices, share * bound.price),
                slots,
                np.random.default_rng(_SEED),
                runs=2,
            ).average_taoi
            for share in _SHARES
        ]
        share = float(_SHARES[np.argmin(averages)])
    policy = IndexPolicy(fleet, indices, share * bound.price)
    for kind, shorter, each in zip(fleet.kinds, kinds, found, strict=True):
        if problem := indexability_problem(shorter, each):
            policy.problems.append(f"device {fleet.devices.index(kind)}: {problem}")
    return policy
