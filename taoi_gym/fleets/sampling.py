"""A fleet stepped slot by slot. Each device follows the one sampling rule of `sampling.step`.

A fleet's state has a row for each device. A transmission's outcome is drawn when it starts, and
takes effect when it ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from taoi_gym.compiling import compiled, kernel
from taoi_gym.fleets.fleet import Fleet, kind_of, usable_channels, weights_of
from taoi_gym.keywords import Setup
from taoi_gym.sampling import loops  # noqa: F401 (it makes the rule compile)
from taoi_gym.sampling.draws import joined
from taoi_gym.sampling.links import Steps
from taoi_gym.sampling.real_data import Pool
from taoi_gym.sampling.sources import Frames, frames_of
from taoi_gym.sampling.step import advance, draw, link_outcome
from taoi_gym.sampling.tables import ENDLESS, StepTables, build_tables

#: The columns of a state. The first four are what the scheduler knows: all as at the device's last
#: decision, and SENDING is 0 for a free device or else 1 + the slots that it has sent for.
AGE, SIGNAL, LINK, SENDING, FRAME, OUTCOME = range(6)
#: The next add up: the device's TAoI over the slots, its slots at the cap and spent sending, its
#: transmissions and successes, its highest age, its TAoI before each success, and its plain AoI.
AGES, AT_CAP, AIRTIME, SENDS, SUCCESSES, OLDEST, PEAKS, AOIS = range(6, 14)
TOTALS = slice(AGES, AOIS + 1)
#: The last is its plain AoI at its last decision.
AOI, COLUMNS = 14, 15
UNCOUNTED = np.zeros((1, 0))


class FleetTables(NamedTuple):
    #: Each kind of device has a row of `frames`, and two states of `link`.
    frames: Frames
    link: Steps
    #: By device.
    kind: np.ndarray
    packets: np.ndarray
    max_age: np.ndarray
    weight: np.ndarray
    channels: int


def _in_a_row(parts: Sequence[tuple]) -> tuple:
    draws, *by_outcome = zip(*parts, strict=True)
    return joined(draws), *map(np.concatenate, by_outcome)


def fleet_tables(fleet: Fleet, pool: Pool | None = None) -> FleetTables:
    each, kinds = [build_tables(kind, pool) for kind in fleet.kinds], kind_of(fleet)
    return FleetTables(
        Frames(*_in_a_row([tables.frames for tables in each])),
        Steps(*_in_a_row([tables.link for tables in each])),
        kinds,
        np.array([tables.packets for tables in each])[kinds],
        np.array([tables.max_age for tables in each])[kinds],
        weights_of(fleet),
        usable_channels(fleet),
    )


def _first_frames(setup: Setup[Fleet]) -> np.ndarray:
    """By device, where the frames of its kind start."""
    sizes = [len(frames_of(kind, setup.pool, None).targets) for kind in setup.scenario.kinds]
    return np.cumsum([0, *sizes])[kind_of(setup.scenario)]


def carry_over(old: Setup, before: FleetTables, new: Setup, states: np.ndarray) -> FleetTables:
    """The tables of `new`, into which `states` then point. A transmission that is under way ends as
    it was drawn, so its outcome is appended to them."""
    tables = new.tables()
    states[..., FRAME] += _first_frames(new) - _first_frames(old)
    drawn, places = np.unique(states[..., OUTCOME], return_inverse=True)
    states[..., OUTCOME] = len(tables.link.slots) + places.reshape(states.shape[:-1])
    columns = (
        np.append(a, b[drawn]) for a, b in zip(tables.link[1:], before.link[1:], strict=True)
    )
    return tables._replace(link=Steps(tables.link.draws, *columns))


@register_jitable(_nrt=False, forceinline=True)
def _own(tables: FleetTables, device: int) -> StepTables:
    """Only for callers that count no references either, or they would free the arrays."""
    packets, cap = tables.packets[device], tables.max_age[device]
    return StepTables(packets, cap, True, 0.0, tables.frames, None, tables.link, ENDLESS)


@register_jitable(_nrt=False, forceinline=True)
def _capture(tables: FleetTables, state: np.ndarray, device: int, uniform: float) -> None:
    state[device, FRAME] = frame = draw(tables.frames.draws, tables.kind[device], 0, uniform)
    state[device, SIGNAL] = tables.frames.signals[frame]


@register_jitable(_nrt=False, forceinline=True)
def _outcome(
    tables: FleetTables, state: np.ndarray, device: int, action: int, uniform: float
) -> int:
    link = 2 * tables.kind[device] + state[device, LINK]
    return link_outcome(_own(tables, device), link, action, 0, uniform)


@compiled
def start(tables: FleetTables, count: int, rng: np.random.Generator) -> np.ndarray:
    """The states of `count` fleets, in which each device is as just after a success."""
    states = np.zeros((count, len(tables.kind), COLUMNS), np.int64)
    for state in states:
        for device in range(len(state)):
            state[device, AGE] = state[device, AOI] = tables.packets[device]
            state[device, LINK] = 1
            _capture(tables, state, device, rng.random())
    return states


@register_jitable(_nrt=False, forceinline=True)
def begin(tables: FleetTables, state: np.ndarray, device: int, uniform: float) -> None:
    state[device, OUTCOME], state[device, SENDING] = _outcome(tables, state, device, 1, uniform), 1


@kernel
def pass_slot(
    tables: FleetTables, state: np.ndarray, rng: np.random.Generator, changes: np.ndarray
) -> tuple[float, int]:
    """Returns the weighted sum of the devices' TAoI in this slot, and the channels free after it.

    Unless `changes` is empty, a success adds the device's weight at the age where its next wait
    starts, and takes it off where the last ended. The running sum then counts the slots by age.
    """
    ages, free = 0.0, tables.channels
    for device in range(len(state)):
        age, sent, outcome = state[device, AGE], state[device, SENDING], state[device, OUTCOME]
        action, cap = min(sent, 1), tables.max_age[device]
        ages += (age + sent - action) * tables.weight[device]
        state[device, AGES] += age + sent - action
        state[device, AOIS] += state[device, AOI] + sent - action
        state[device, AT_CAP] += age == cap
        if not action:
            outcome = np.int64(_outcome(tables, state, device, 0, rng.random()))
        elif sent < tables.link.slots[outcome]:
            state[device, SENDING], free = sent + 1, free - 1
            continue
        state[device, AGE], state[device, LINK], slots, _, _, delivered, success = advance(
            _own(tables, device), age, state[device, FRAME], action, outcome
        )
        state[device, AOI] = min(state[device, AOI] * (1 - delivered) + slots, cap)
        if action:
            state[device, SENDING] = 0
            state[device, AIRTIME] += sent
            state[device, SENDS] += 1
            state[device, SUCCESSES] += success
            state[device, PEAKS] += success * (age + sent - 1)
            if success and len(changes):
                changes[min(age + sent, cap)] -= tables.weight[device]
                changes[state[device, AGE]] += tables.weight[device]
        state[device, OLDEST] = max(state[device, OLDEST], state[device, AGE])
        _capture(tables, state, device, rng.random())
    return ages, free


@compiled
def act(
    tables: FleetTables,
    states: np.ndarray,
    actions: np.ndarray,
    rng: np.random.Generator,
    changes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One step of TAoIFleet-v0 in each fleet. Returns its costs, and its slots. `changes` has a
    row for each fleet, as in `pass_slot`, or is `UNCOUNTED`."""
    costs, slots = np.zeros(len(states)), np.zeros(len(states), np.int64)
    for index in range(len(states)):
        state, device, free = states[index], actions[index] - 1, 0
        if device >= 0 and not state[device, SENDING]:
            begin(tables, state, device, rng.random())
            free = tables.channels
            for other in range(len(state)):
                free -= state[other, SENDING] > 0
        while not free:
            ages, free = pass_slot(tables, state, rng, changes[min(index, len(changes) - 1)])
            costs[index] += ages / len(state)
            slots[index] += 1
    return costs, slots
