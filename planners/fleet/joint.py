"""A small fleet as one semi-Markov decision problem, built from its devices' own tables.

A **state** is a moment at which a channel is free, before the fresh signals: the age and link of
each free device, and for each busy one also its signal and the slots that it has sent for. With the
free devices' signals it is a **situation**. An **option** starts some of them, and lasts until a
channel is free again. The devices move independently, so each matrix is a Kronecker product.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from planners.chains.links import LOST, WAITED, link_of
from planners.chains.sources import fresh_frames
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.fleets.fleet import weights_of
from taoi_gym.sampling.links import longest_step

#: What an option adds up. The slots of the devices at a cut age count with that age, and each
#: device's own TAoI follows these.
COST, SLOTS, AIRTIME, AT_CUT, AT_CAP = range(AMOUNTS := 5)

MOST_DEVICES = 6
#: Of situations × options; of that times the highest age, which the sweeps needed grow with; and
#: of the transitions.
_MOST_OPTIONS, _MOST_WORK, _MOST_MOVES = 16e6, 1.5e9, 40e6

Group = tuple[int, ...]


class TooLarge(InputError):
    """The exact optimum is out of reach."""


class Device(NamedTuple):
    """Over one slot. A free device is at [age, link], and a sending one at [slots sent for, age,
    link, signal], whose first `ready` places are those in which it starts."""

    wait: sparse.csr_matrix
    go_on: sparse.csr_matrix
    end: sparse.csr_matrix
    #: By [place, amount].
    free: np.ndarray
    sending: np.ndarray
    signals: np.ndarray
    ready: int
    #: As a multiple of the fleet's mean weight.
    weight: float


class Joint(NamedTuple):
    #: By [option, state], and by [option, amount].
    moves: sparse.csr_matrix
    amounts: np.ndarray
    #: By situation: its state, its probability there, and its options, of which the first starts
    #: none.
    state: np.ndarray
    prob: np.ndarray
    options: np.ndarray
    #: By option, a bit for each device that it starts.
    starts: np.ndarray


def _device(scenario: Scenario, cut: int, weight: float) -> Device:
    link, frames = link_of(scenario), fresh_frames(scenario)
    ages, links = np.arange(scenario.packets, cut + 1), link.prob.shape[1]
    by_length = np.zeros((3, links, longest_step(scenario), links))
    for place, slots in enumerate(link.slots):
        by_length[:, :, slots - 1] += link.prob[:, :, place]
    lasts = by_length[LOST:].sum(axis=(0, 3))[:, ::-1].cumsum(axis=1)[:, ::-1]  # by [link, slots]
    target = frames.target[0][:, None]
    ends: list[sparse.csr_matrix] = []

    def to_ages(new: np.ndarray) -> sparse.csr_matrix:
        return sparse.identity(len(ages), format="csr")[np.minimum(new, cut) - ages[0]]

    for sent in range(lasts.shape[1]):
        still = lasts[:, sent, None, None]
        lost, arrived = by_length[LOST:, :, sent, None] / np.where(still > 0, still, 1)
        # A place that cannot be reached must still lead somewhere.
        fails = lost + arrived * (1 - target) + (still == 0) / links
        onward = (
            (ages + sent + 1, fails),
            (np.maximum(0 * ages + sent + 1, ages[0]), arrived * target),
        )
        ends.append(sum(sparse.kron(to_ages(a), c.reshape(-1, links), "csr") for a, c in onward))
    end = sparse.vstack(ends, "csr")
    end.eliminate_zeros()
    ready = ends[0].shape[0]
    hazard = np.divide(lasts[:, 1:], lasts[:, :-1], where=lasts[:, :-1] > 0, out=0 * lasts[:, 1:])
    shape = lasts.shape[1] - 1, len(ages), links, scenario.levels
    stays = np.broadcast_to(hazard.T[:, None, :, None], shape).ravel()
    rows = np.flatnonzero(stays)
    go_on = sparse.csr_matrix((stays[rows], (rows, rows + ready)), (end.shape[0],) * 2)
    each = np.zeros((len(ages), AMOUNTS))
    each[:, COST] = ages
    each[-1, AT_CAP if cut == scenario.max_age else AT_CUT] = (
        1 if cut == scenario.max_age else cut * weight
    )
    sending = np.tile(each.repeat(ready // len(ages), axis=0), (lasts.shape[1], 1))
    sending[:, COST] += np.arange(len(sending)) // ready
    sending[:, AIRTIME] = 1
    wait = sparse.kron(to_ages(ages + 1), by_length[WAITED, :, 0], "csr")
    return Device(
        wait, go_on, end, each.repeat(links, axis=0), sending, frames.prob[0], ready, weight
    )


def groups(members: Sequence[int], most: int) -> list[Group]:
    return [group for size in range(most + 1) for group in itertools.combinations(members, size)]


def situation_shape(devices: Sequence[Scenario], cuts: Sequence[int], busy: Group) -> list[int]:
    return [
        (cut - device.packets + 1)
        * math.prod(device.state_shape[1:])
        * (longest_step(device) - 1 if place in busy else 1)
        for place, (device, cut) in enumerate(zip(devices, cuts, strict=True))
    ]


def check_size(devices: Sequence[Scenario], cuts: Sequence[int], channels: int) -> None:
    everyone = range(len(devices))
    situations = sum(
        math.prod(situation_shape(devices, cuts, busy)) for busy in groups(everyone, channels - 1)
    )
    options = situations * len(groups(everyone, channels))
    if options > min(_MOST_OPTIONS, _MOST_WORK / max(cuts)):
        raise TooLarge(
            f"it has {situations:.0e} states or more, at the ages that its devices reach"
        )


def _numbered(parts: Sequence[np.ndarray], sizes: Sequence[int]) -> np.ndarray:
    """Each combination of one place from every part, as a place in their product."""
    return np.ravel_multi_index(np.ix_(*parts), sizes).ravel()


def _slots_of(
    devices: Sequence[Device], busy: Group, started: Group, full: bool
) -> Iterator[list[sparse.csr_matrix]]:
    """For each slot of an option, where each device is if the option lasts that long."""
    here = [
        sparse.identity(len(device.sending), format="csr")[
            slice(device.ready, None) if place in busy else slice(device.ready)
        ]
        if place in busy + started
        else sparse.identity(len(device.free), format="csr")
        for place, device in enumerate(devices)
    ]
    while all(part.nnz for part in here):
        yield here
        if not full:
            return
        here = [
            part @ (device.go_on if place in busy + started else device.wait)
            for place, (part, device) in enumerate(zip(here, devices, strict=True))
        ]


class _Builder:
    def __init__(self, devices: Sequence[Device], channels: int) -> None:
        self._devices, self._channels, self._moves = devices, channels, 0
        #: For each group that can be busy while a channel is free, the shape of its states.
        self.shapes = {
            busy: shape
            for busy in groups(range(len(devices)), channels - 1)
            if all(shape := self.sizes(busy, ()))
        }

    def sizes(self, busy: Group, started: Group) -> list[int]:
        return [
            len(d.sending) - d.ready if i in busy else d.ready if i in started else len(d.free)
            for i, d in enumerate(self._devices)
        ]

    def _add_moves(self, blocks: dict, here: list, active: Group, ending: Group) -> None:
        parts = [
            part @ (d.end if i in ending else d.go_on[:, d.ready :] if i in active else d.wait)
            for i, (part, d) in enumerate(zip(here, self._devices, strict=True))
        ]
        if count := math.prod(part.nnz for part in parts):
            self._moves += count
            if self._moves > _MOST_MOVES:
                raise TooLarge(f"it has over {_MOST_MOVES:.0e} transitions")
            product = functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), parts)
            blocks[tuple(sorted({*active} - {*ending}))] += product

    def option(self, busy: Group, started: Group) -> tuple[sparse.csr_matrix, np.ndarray]:
        """Its rows of `moves` and of `amounts`."""
        active, sizes, count = busy + started, self.sizes(busy, started), len(self._devices)
        full, rows = len(active) == self._channels, math.prod(sizes)
        blocks = {k: sparse.csr_matrix((rows, math.prod(v))) for k, v in self.shapes.items()}
        amounts = np.zeros((AMOUNTS + count, *sizes))
        for here in _slots_of(self._devices, busy, started, full):
            alive = [np.ravel(part.sum(axis=1)) for part in here]
            amounts[SLOTS] += functools.reduce(np.multiply.outer, alive)
            for place, (part, device) in enumerate(zip(here, self._devices, strict=True)):
                own = part @ (device.sending if place in active else device.free) / count
                for amount in np.flatnonzero(own.any(axis=0)):
                    factors = [*alive[:place], own[:, amount], *alive[place + 1 :]]
                    total = amounts[AMOUNTS + place if amount == COST else amount]
                    total += functools.reduce(np.multiply.outer, factors)
            for ending in groups(active, len(active))[full:]:
                self._add_moves(blocks, here, active, ending)
        amounts[COST] = sum(
            d.weight * own for d, own in zip(self._devices, amounts[AMOUNTS:], strict=True)
        )
        return sparse.hstack([*blocks.values()], "csr"), amounts.reshape(-1, rows).T


def build_joint(scenarios: Sequence[Scenario], cuts: Sequence[int], channels: int) -> Joint:
    """With each device's age capped at its cut. Situations count by `groups`, and then as in
    `situation_shape`."""
    check_size(scenarios, cuts, channels)
    weights = weights_of(Fleet(scenarios))
    devices = [_device(*each) for each in zip(scenarios, cuts, weights, strict=True)]
    builder, everyone = _Builder(devices, channels), range(len(devices))
    moves, amounts, starts, state, prob, options = ([] for _ in range(6))  # type: ignore[var-annotated]
    states = rows = 0
    for busy, shape in builder.shapes.items():
        seen, own = [np.arange(size) for size in situation_shape(scenarios, cuts, busy)], []
        for started in groups([i for i in everyone if i not in busy], channels - len(busy)):
            kept = [
                seen[i] // (1 if i in busy + started else len(devices[i].signals)) for i in everyone
            ]
            own.append(rows + _numbered(kept, builder.sizes(busy, started)))
            if not started:
                state.append(own[0] - rows + states)
            move, amount = builder.option(busy, started)
            moves.append(move)
            amounts.append(amount)
            starts.append(np.full(len(amount), sum(1 << i for i in started), np.uint8))
            rows += len(amount)
        odds = [np.resize(1.0 if i in busy else devices[i].signals, len(seen[i])) for i in everyone]
        prob.append(functools.reduce(np.multiply.outer, odds).ravel())
        options.append(np.stack(own + own[:1] * (len(groups(everyone, channels)) - len(own)), 1))
        states += math.prod(shape)
    by_row = map(np.concatenate, (amounts, state, prob, options, starts))
    return Joint(sparse.vstack(moves, "csr"), *by_row)
