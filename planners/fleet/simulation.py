"""A fleet's averages as its environment's own sampling rule produces them."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba.extending import register_jitable

from planners.evaluation import CAP_TOLERANCE
from planners.fleet.callers import InOrder
from planners.fleet.schedules import Ranking, RoundRobin, Schedule
from planners.simulation import ENOUGH_SUCCESSES, Simulation, ratio_interval
from taoi_gym import Fleet
from taoi_gym.compiling import compiled
from taoi_gym.errors import whole
from taoi_gym.fleets import sampling
from taoi_gym.fleets.keywords import FleetSetup
from taoi_gym.fleets.observations import Layout, lay_out, place, round_time
from taoi_gym.fleets.sampling import AGE, LINK, SENDING, SIGNAL, TOTALS, FleetTables

RUNS = 16
#: Slots × devices of a simulation; and the slots for a policy that is called at every step.
WORK, SLOTS_IN_ORDER = 12_000_000, 50_000
#: A run first warms up for so many rounds of the fleet, and then lasts at least as long.
_ROUNDS = 8
#: A planner's policy that is not compiled plays up to so many runs side by side.
_SIDE_BY_SIDE = 256
_SLOW = 5e9


@dataclass(frozen=True, kw_only=True)
class FleetSimulation(Simulation):
    """Averages are over the devices too."""

    #: By device: its average TAoI, its share of slots spent sending, and its highest age.
    device_taoi: np.ndarray = field(repr=False)
    device_duty_cycle: np.ndarray = field(repr=False)
    device_oldest: np.ndarray = field(repr=False)
    cap_problem: str | None


@register_jitable
def _begin_highest(
    tables: FleetTables, state: np.ndarray, scores: np.ndarray, free: int, rng: np.random.Generator
) -> None:
    """Start the `free` devices with the highest scores above 0, in time linear in their number."""
    least = scores.max() if free == 1 else np.partition(scores, len(scores) - free)[-free]
    for ties in (False, True):
        for device, score in enumerate(scores):
            if free and score > 0 and (score == least if ties else score > least):
                sampling.begin(tables, state, device, rng.random())
                free -= 1


@compiled
def follow(
    tables: FleetTables,
    layout: Layout,
    priorities: np.ndarray,
    claims: np.ndarray,
    state: np.ndarray,
    warm_up: int,
    slots: int,
    rng: np.random.Generator,
) -> None:
    """Follow a `Ranking` or, with no priorities, `RoundRobin`. The totals omit the warm-up."""
    scores, free, turn = np.empty(len(state)), tables.channels, 0
    for slot in range(warm_up + slots):
        if slot == warm_up:
            state[:, TOTALS:] = 0
        if free and len(priorities):
            claimed = 0.0
            for device in range(len(state)):
                own = state[device, AGE], state[device, LINK], state[device, SIGNAL]
                where = place(layout, device, *own)
                claim = claims[where] if len(claims) else 0.0
                scores[device] = -np.inf if state[device, SENDING] else priorities[where] + claim
                claimed += claim
            for device in range(len(state) if len(claims) else 0):
                scores[device] -= claimed
            _begin_highest(tables, state, scores, free, rng)
        while free and not len(priorities):
            if not state[turn, SENDING]:
                sampling.begin(tables, state, turn, rng.random())
                free -= 1
            turn = (turn + 1) % len(state)
        _, free = sampling.pass_slot(tables, state, rng)


def _step_by_step(
    tables: FleetTables,
    choose: Callable[[np.ndarray, Any], tuple[np.ndarray, Any]],
    states: np.ndarray,
    lengths: tuple[int, int],
    rng: np.random.Generator,
) -> np.ndarray:
    """Play the environment's steps until each fleet has had the warm-up, and then the slots."""
    memory = None
    for length in lengths:
        states[..., TOTALS:], slots = 0, np.zeros(len(states), np.int64)
        while slots.min() < length:
            actions, memory = choose(states, memory)
            slots += sampling.act(tables, states, actions, rng)[1]
    return slots


def _summarise(states: np.ndarray, slots: np.ndarray) -> FleetSimulation:
    total, device_slots = states.sum(axis=0), slots * states.shape[1]
    ages, airtime = (states[..., c].sum(axis=1) for c in (sampling.AGES, sampling.AIRTIME))
    successes, at_cap = int(total[:, sampling.SUCCESSES].sum()), total[:, sampling.AT_CAP]
    of_taoi, of_duty = (
        ratio_interval(amounts, device_slots, successes) if successes >= ENOUGH_SUCCESSES else None
        for amounts in (ages, airtime)
    )
    average, problem = float(ages.sum() / device_slots.sum()), None
    if (share := at_cap.sum() / device_slots.sum()) > CAP_TOLERANCE:
        problem = (
            f"max_age makes the average too low: devices spend {share:.2%} of the slots at it, and "
            f"device {at_cap.argmax()} spends {at_cap.max() / slots.sum():.2%}; raise max_age"
        )
    return FleetSimulation(
        average_cost=average,
        average_taoi=average,
        interval=of_taoi,
        cost_interval=of_taoi,
        duty_cycle=float(airtime.sum() / device_slots.sum()),
        duty_cycle_interval=of_duty,
        slots=int(slots.sum()),
        successes=successes,
        transmissions=int(total[:, sampling.SENDS].sum()),
        trace=(),
        device_taoi=total[:, sampling.AGES] / slots.sum(),
        device_duty_cycle=total[:, sampling.AIRTIME] / slots.sum(),
        device_oldest=states[..., sampling.OLDEST].max(axis=0),
        cap_problem=problem,
    )


def warm_up_of(fleet: Fleet) -> int:
    return math.ceil(_ROUNDS * round_time(fleet, [kind.target_prob for kind in fleet.kinds]))


def sample(
    setup: FleetSetup,
    policy: Schedule | InOrder,
    slots: int | None,
    seed: int | np.random.Generator,
    runs: int = RUNS,
) -> FleetSimulation:
    """At least `slots` slots, in independent runs."""
    fleet, size, tables = setup.scenario, len(setup.scenario.devices), setup.tables()
    rng = (
        seed
        if isinstance(seed, np.random.Generator)
        else np.random.default_rng(whole("seed", seed, 0))
    )
    is_compiled, warm_up = (
        type(policy).choose in (Ranking.choose, RoundRobin.choose),
        warm_up_of(fleet),
    )
    if slots is None:
        slots = SLOTS_IN_ORDER if isinstance(policy, InOrder) else WORK // size
        slots = slots if is_compiled else min(slots, _SIDE_BY_SIDE * _ROUNDS * warm_up)
    slots = whole("decisions", slots, runs, 10**12)
    if isinstance(policy, Schedule) and not is_compiled:
        runs = min(max(slots // (_ROUNDS * warm_up), runs), _SIDE_BY_SIDE)
    length = max(-(-slots // runs), warm_up)
    if (work := size * runs * (warm_up + length)) > _SLOW:
        warnings.warn(
            f"each simulation has {work:.0e} slots of devices to play, which takes minutes",
            stacklevel=3,
        )
    states, lengths = sampling.start(tables, runs, rng), (warm_up, length)
    if is_compiled:
        none = lay_out(fleet, [1] * len(fleet.kinds)), np.zeros(0), np.zeros(0)
        layout, priorities, claims = (
            (policy.layout, policy.priorities, policy.claims)
            if isinstance(policy, Ranking)
            else none
        )
        for state in states:
            follow(tables, layout, priorities, claims, state, warm_up, length, rng)
        return _summarise(states, np.full(runs, length))
    groups = np.split(states, runs if isinstance(policy, InOrder) else 1)
    played = [_step_by_step(tables, policy.choose, group, lengths, rng) for group in groups]
    return _summarise(states, np.concatenate(played))
