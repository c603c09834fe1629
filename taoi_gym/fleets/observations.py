"""What a fleet's scheduler sees, and how the devices' states are numbered in its tables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from taoi_gym.errors import InputError
from taoi_gym.fleets.fleet import Fleet, kind_of, usable_channels
from taoi_gym.fleets.sampling import AGE, LINK, SENDING, SIGNAL
from taoi_gym.observations import View
from taoi_gym.sampling.links import longest_step
from taoi_gym.scenario import Scenario
from taoi_gym.transmissions import sending

#: Of each device, in the order of a state's first columns.
PARTS = ("age", "signal", "link", "sending")


def observe(states: np.ndarray) -> np.ndarray:
    seen = states[..., : len(PARTS)].astype(np.float32)
    seen[..., AGE] += np.maximum(seen[..., SENDING] - 1, 0)
    return seen.reshape(*states.shape[:-2], -1)


def states_of(observations: np.ndarray) -> np.ndarray:
    """Undo `observe`, as far as it shows a state: by [..., device, part]."""
    states = observations.astype(np.int64).reshape(*observations.shape[:-1], -1, len(PARTS))
    states[..., AGE] -= np.maximum(states[..., SENDING] - 1, 0)
    return states


def masks(states: np.ndarray) -> np.ndarray:
    """By action, whether it may be taken."""
    allowed = np.ones((*states.shape[:-2], states.shape[-2] + 1), bool)
    allowed[..., 1:] = states[..., SENDING] == 0
    return allowed


class FleetView:
    """What a scheduler sees, with the attributes of a `View`."""

    ages = slice(AGE, None, len(PARTS))

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        highest = [
            (kind.max_age + longest_step(kind), kind.levels - 1, 1, longest_step(kind))
            for kind in fleet.kinds
        ]
        self._highest = np.array(highest, np.float32)[kind_of(fleet)]
        self.space = Box(0, self._highest.ravel(), dtype=np.float32)

    @property
    def form(self) -> object:
        bursty = [device.bursty for device in self.fleet.devices]
        return self.fleet.channels, self._highest.tolist(), bursty

    def check(self, observations: ArrayLike) -> np.ndarray:
        seen = np.asarray(observations, float)
        if seen.shape[-1:] != self.space.shape:
            raise InputError(
                f"this policy observes [{', '.join(PARTS)}] for each of {len(self._highest):,} "
                f"devices, but got an array of shape {seen.shape}"
            )
        seen = seen.reshape(*seen.shape[:-1], -1, len(PARTS))
        highest = np.c_[np.full(len(self._highest), 2**53), self._highest[:, 1:]]
        if not ((seen >= 0) & (seen <= highest) & (seen == np.floor(seen))).all():
            raise InputError(
                "this policy observes the whole numbers of its own fleet, without for_learning"
            )
        return np.asarray(observations)

    @cached_property
    def scaled_space(self) -> Box:
        return Box(-8, 8, self.scale(self.space.low).shape, np.float32)

    def scale(self, observations: np.ndarray) -> np.ndarray:
        """Inputs for a neural network: for each device those of its own environment, and then the
        share of its longest transmission that it has begun."""
        batch, parts, first = observations.shape[:-1], [], 0
        seen = observations.reshape(*batch, -1, len(PARTS))
        for device, count in self.fleet.groups:
            own, first = seen[..., first : first + count, :], first + count
            inputs = View(device).scale(own[..., : 2 + device.bursty])
            begun = own[..., SENDING:] / longest_step(device)
            parts.append(np.concatenate([inputs, begun], axis=-1).reshape(*batch, -1))
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def looks_scaled(self, inputs: np.ndarray) -> bool:
        views = [View(device) for device in self.fleet.devices]
        ends = np.cumsum([view.scaled_space.shape[0] + 1 for view in views])
        parts = zip(views, np.split(np.asarray(inputs), ends[:-1], axis=1), strict=True)
        return all(view.looks_scaled(part[:, :-1]) for view, part in parts)


class Layout(NamedTuple):
    """One table for all kinds of device in a row, each by [age, link, signal] with both states of
    the link. All is by device, and ages beyond its table count as the nearest one in it."""

    first: np.ndarray
    youngest: np.ndarray
    oldest: np.ndarray
    levels: np.ndarray


def lay_out(fleet: Fleet, ages: Sequence[int]) -> Layout:
    """For tables with this many ages for each kind."""
    packets, levels = np.array([(kind.packets, kind.levels) for kind in fleet.kinds]).T
    sizes, kinds = 2 * levels * ages, kind_of(fleet)
    parts = sizes.cumsum() - sizes, packets, packets + ages - 1, levels
    return Layout(*(part[kinds] for part in parts))


@register_jitable(forceinline=True)
def place(layout: Layout, device: Any, age: Any, link: Any, signal: Any) -> Any:
    youngest = layout.youngest[device]
    row = np.maximum(np.minimum(age, layout.oldest[device]), youngest) - youngest
    return layout.first[device] + (2 * row + link) * layout.levels[device] + signal


def places(layout: Layout, states: np.ndarray) -> np.ndarray:
    """By [..., device]."""
    return place(layout, slice(None), states[..., AGE], states[..., LINK], states[..., SIGNAL])


def attempt(device: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """By the link's state: a transmission's mean slots, and the probability that the frame
    arrives."""
    outcomes = [np.array(sending(device, state if device.bursty else 1)).T for state in (0, 1)]
    slots, arrives = np.array([law[1:3] @ law[0] for law in outcomes]).T
    return slots, arrives


def round_time(fleet: Fleet, targets: Sequence[float]) -> float:
    """About the slots until every device has had a success, if each kind's frames show the target
    with such a probability. It follows from the devices' fields, with no planning."""
    needs = []
    for kind, target in zip(fleet.kinds, targets, strict=True):
        slots, arrives = attempt(kind)
        needs.append(min(slots[1] / (arrives.max() * target), kind.max_age))
    shared = np.bincount(kind_of(fleet)) @ needs / usable_channels(fleet)
    return float(min(max(shared, *needs), max(kind.max_age for kind in fleet.kinds)))
