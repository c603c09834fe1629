"""The exact optimum of a small fleet, by modified policy iteration on its `Joint` problem.

With β an average and V a value for each state, the best option in a situation has the least

    Q = cost − β·slots + E[V'].

The optimum then differs from β by at most the largest |E[min Q] − V|. Between improvements, sweeps
add up the policy's cost C and slots T, which give β = ΔC/ΔT and V = C − β·T.

Ages are cut where the devices hardly ever are, which makes the average a little too low. The time
spent at a cut, times the cut age, stands for that error.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from planners.evaluation import Evaluation
from planners.fleet import joint, simulator
from planners.fleet.index import index_policy
from planners.fleet.joint import AIRTIME, AMOUNTS, AT_CAP, AT_CUT, COST, SLOTS, Joint, TooLarge
from planners.fleet.schedules import Ranking, Schedule
from planners.optimal import optimum
from planners.simulation import CAP_TOLERANCE
from taoi_gym import Fleet
from taoi_gym.fleets.fleet import kind_of, size_in_words, weights_of
from taoi_gym.fleets.sampling import AGE, LINK, SENDING, SIGNAL
from taoi_gym.keywords import Setup

#: As shares of the average: where the iteration ends, and what the cut ages may take from it.
_SETTLED, _CUT_OFF = 1e-7, 1e-4
#: A sweep moves only this share of the way, so that a periodic chain settles too.
_DAMPING = 0.8
_SWEEPS, _ROUNDS = 20, 1000
#: The first cut is this multiple of the highest age in a simulation of this many slots, and a cut
#: that proves too low grows by the same factor.
_ROOM, _SLOTS = 1.25, 1_000_000


class Optimum(NamedTuple):
    policy: Schedule
    average_taoi: float
    device_taoi: np.ndarray
    duty_cycle: float
    cap_problem: str | None

    @property
    def average_cost(self) -> float:
        return self.average_taoi

    @property
    def worst_device_taoi(self) -> float:
        return float(self.device_taoi.max())


class Lookup(Schedule):
    """For each situation, the devices to start. Ages beyond a cut act as at the cut."""

    def __init__(self, fleet: Fleet, cuts: list[int], starts: np.ndarray) -> None:
        super().__init__(fleet)
        devices, self._starts, self._cuts = fleet.devices, starts, np.array(cuts)
        self._packets, self._links, self._levels = np.array(
            [(device.packets, *device.state_shape[1:]) for device in devices]
        ).T
        self._bits, first = 1 << np.arange(len(devices)), 0
        #: By the bits of the busy devices.
        self._first = np.zeros(2 ** len(devices), int)
        self._strides = np.zeros((2 ** len(devices), len(devices)), int)
        for busy in joint.groups(range(len(devices)), fleet.channels - 1):
            shape, key = joint.situation_shape(devices, cuts, busy), self._bits[[*busy]].sum()
            self._first[key], first = first, first + math.prod(shape)
            self._strides[key] = [math.prod(shape[place + 1 :]) for place in range(len(shape))]

    def choose(self, states: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        """A device that began in this very slot is still free in the situation."""
        sending, ages = states[..., SENDING], self._cuts - self._packets + 1
        age = np.clip(states[..., AGE] - self._packets, 0, ages - 1)
        link = np.minimum(states[..., LINK], self._links - 1)
        own = ((np.maximum(sending - 2, 0) * ages + age) * self._links + link) * self._levels
        key = (sending > 1) @ self._bits
        situation = self._first[key] + ((own + states[..., SIGNAL]) * self._strides[key]).sum(1)
        wanted = (self._starts[situation, None] & self._bits > 0) & (sending == 0)
        return (wanted.argmax(axis=1) + 1) * wanted.any(axis=1), None


def _sweep(moves: sparse.csr_matrix, amounts: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Add some steps to `sums`, by [state, amount]. Returns what the last one added."""
    for _ in range(_SWEEPS):
        step = moves @ sums
        step += amounts
        step -= sums
        step *= _DAMPING
        sums += step
    sums -= sums[0].copy()
    return step


def _best(problem: Joint) -> tuple[np.ndarray, np.ndarray]:
    """The best option in each situation, and its long-run amounts for each slot."""
    options, (cost, slots) = problem.options, problem.amounts[:, [COST, SLOTS]].T.copy()
    shape, everywhere = problem.moves.shape[::-1], np.arange(len(options))
    sums, beta = np.zeros((shape[0], 2)), 0.0
    for _ in range(_ROUNDS):
        values = sums @ (1, -beta)
        action_values = cost - beta * slots + problem.moves @ values
        chosen = options[everywhere, action_values[options].argmin(axis=1)]
        policy = sparse.csr_matrix((problem.prob, (problem.state, chosen)), shape)
        moves = policy @ problem.moves
        if abs(policy @ action_values - values).max() <= _SETTLED * beta:
            break
        beta = np.divide(*_sweep(moves, np.c_[policy @ cost, policy @ slots], sums).sum(axis=0))
    else:
        raise TooLarge("its policy iteration does not settle in time")
    # Any state will do for a start, but for the long-run shares: that of the youngest ages.
    shares, amounts, back = np.eye(1, shape[0])[0], policy @ problem.amounts, moves.T.tocsr()
    for _ in range(_ROUNDS * _SWEEPS):
        shares += (step := _DAMPING * (back @ shares - shares))
        if abs(step).sum() < _SETTLED / _SWEEPS**2:
            break
    return chosen, shares @ amounts / (shares @ amounts[:, SLOTS])


def _apart(fleet: Fleet) -> Optimum:
    """With a channel for each device, each follows its own optimum."""
    best = [optimum(kind) for kind in fleet.kinds]
    taoi, duty = np.array([(b.average_taoi, b.duty_cycle) for b in best])[kind_of(fleet)].T
    policy = Ranking(fleet, [each.policy.table for each in best])
    problem = next(filter(None, map(Evaluation.cap_problem, best)), None)
    return Optimum(
        policy, float(np.mean(taoi * weights_of(fleet))), taoi, float(duty.mean()), problem
    )


def _together(fleet: Fleet) -> Optimum:
    devices, caps = fleet.devices, [device.max_age for device in fleet.devices]
    if len(devices) > joint.MOST_DEVICES:
        raise TooLarge(f"it has more than {joint.MOST_DEVICES} devices")
    reached = simulator.sample(Setup(fleet), index_policy(fleet), _SLOTS, 0).device_oldest
    while True:
        cuts = np.minimum(np.ceil(_ROOM * reached), caps).astype(int).tolist()
        problem = joint.build_joint(devices, cuts, fleet.channels)
        chosen, means = _best(problem)
        if means[AT_CUT] <= _CUT_OFF * means[COST]:
            break
        reached = np.array(cuts)
    capped = (
        f"max_age makes the average too low: devices spend {means[AT_CAP]:.2%} of the slots at it; "
        "raise max_age"
    )
    return Optimum(
        Lookup(fleet, cuts, problem.starts[chosen]),
        float(means[COST]),
        means[AMOUNTS:] * len(devices),
        float(means[AIRTIME]),
        capped if means[AT_CAP] > CAP_TOLERANCE else None,
    )


@functools.lru_cache(maxsize=1)
def fleet_optimum(fleet: Fleet) -> Optimum | str:
    """The optimum, or why it cannot be found."""
    try:
        return _apart(fleet) if fleet.channels >= len(fleet.devices) else _together(fleet)
    except TooLarge as error:
        return f"the fleet of {size_in_words(fleet)} is too large for the exact optimum: {error}"
