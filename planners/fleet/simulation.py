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
from planners.simulation import ENOUGH_SUCCESSES, Simulation, ratio_error, ratio_interval
from taoi_gym import Fleet
from taoi_gym.compiling import compiled
from taoi_gym.errors import spelled, whole
from taoi_gym.fleets import sampling
from taoi_gym.fleets.fleet import kind_means, kind_of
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
#: A simulation of the default length that leaves doubt is repeated so many times as long, while
#: its slots × devices stay within this.
_LONGER, _MOST_WORK = 4, 3e8
#: There is doubt if the warm-up holds fewer mean cycles of some device than this, if one cycle
#: makes up more than this share of the average, or if outages that do so come fewer times than
#: this.
_CYCLES, _SHARE, _OUTAGES = 3, 0.05, 300
#: The chance that noise alone makes some device stand out from its kind.
_FALSE_ALARM = 0.001


@dataclass(frozen=True, kw_only=True)
class FleetSimulation(Simulation):
    """Averages are over the devices too."""

    #: By device: its average TAoI, its share of slots spent sending, and its highest age.
    device_taoi: np.ndarray = field(repr=False)
    device_duty_cycle: np.ndarray = field(repr=False)
    device_oldest: np.ndarray = field(repr=False)
    #: The standard error of each of `device_taoi`, and the highest that is not mere noise.
    device_error: np.ndarray = field(repr=False)
    worst_device_taoi: float
    cap_problem: str | None
    #: Why the simulation was too short to trust, if it was. It then has no intervals.
    doubt: str | None


@register_jitable
def _begin_highest(
    tables: FleetTables,
    state: np.ndarray,
    scores: np.ndarray,
    devices: np.ndarray,
    free: int,
    rng: np.random.Generator,
) -> None:
    """Start the `free` devices with the highest scores above 0, in time linear in their number.
    It overwrites `scores`, and `devices` is room to work in."""
    count = 0
    for device, score in enumerate(scores):  # to the front, without a branch
        devices[count], scores[count] = device, score
        count += score > 0
    least, scores = 0.0, scores[:count]
    if count >= free:
        least = scores.max() if free == 1 else np.partition(scores, count - free)[-free]
    for ties in (False, True):
        for device, score in zip(devices, scores):  # noqa: B905
            if free and (score == least if ties else score > least):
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
    scores, devices = np.empty(len(state)), np.empty(len(state), np.int64)
    free, turn = tables.channels - int(np.count_nonzero(state[:, SENDING])), 0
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
            _begin_highest(tables, state, scores, devices, free, rng)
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


def _doubt(fleet: Fleet, states: np.ndarray, slots: int, warm_up: int) -> str | None:
    """A device that stays at its cap leaves no doubt, and gets another warning."""
    total, oldest = states.sum(axis=0), states[..., sampling.OLDEST].max()
    successes, ages = total[:, sampling.SUCCESSES], total[:, sampling.AGES].sum()
    slow = (successes * warm_up < _CYCLES * slots) & (2 * total[:, sampling.AT_CAP] < slots)
    if slow.any():
        device = np.flatnonzero(slow)[successes[slow].argmin()]
        return f"device {device} had only {successes[device]:,} successes"
    for kind, count in zip(fleet.kinds, np.bincount(kind_of(fleet)), strict=True):
        if kind.link_fail and kind.link_recover:
            outages = count * slots / (1 / kind.link_fail + 1 / kind.link_recover)
            if outages < _OUTAGES and outages / kind.link_recover**2 > _SHARE * ages:
                return f"it holds only about {outages:.2g} long outages of a link"
    if oldest**2 / 2 > _SHARE * ages:
        return f"one wait of {oldest:,} slots makes up much of the average"
    if successes.sum() < ENOUGH_SUCCESSES:
        return f"it had only {successes.sum():,} successes"
    return None


def _worst(fleet: Fleet, taoi: np.ndarray, errors: np.ndarray, runs: int) -> float:
    """The highest of many noisy averages is far too high. So a device counts with the mean of its
    kind, unless it stands out from that."""
    from scipy.special import stdtrit

    usual = kind_means(fleet, taoi)[kind_of(fleet)]
    stands_out = taoi - usual > stdtrit(runs - 1, 1 - _FALSE_ALARM / len(taoi)) * errors
    return float(np.where(stands_out, taoi, usual).max())


def _summarise(
    fleet: Fleet, states: np.ndarray, slots: np.ndarray, doubt: str | None
) -> FleetSimulation:
    total, device_slots = states.sum(axis=0), slots * states.shape[1]
    own = total[:, sampling.AGES] / slots.sum()
    errors = ratio_error(states[..., sampling.AGES].T, slots)
    ages, airtime = (states[..., c].sum(axis=1) for c in (sampling.AGES, sampling.AIRTIME))
    successes, at_cap = int(total[:, sampling.SUCCESSES].sum()), total[:, sampling.AT_CAP]
    of_taoi, of_duty = (
        None if doubt else ratio_interval(amounts, device_slots, successes)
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
        device_taoi=own,
        device_error=errors,
        worst_device_taoi=_worst(fleet, own, errors, len(slots)),
        device_duty_cycle=total[:, sampling.AIRTIME] / slots.sum(),
        device_oldest=states[..., sampling.OLDEST].max(axis=0),
        cap_problem=problem,
        doubt=doubt
        and (
            "the simulation is too short for this policy, and its average may be far too low: "
            f"{doubt}. "
            f"Unless the policy starves a device, more {spelled('decisions')} help"
        ),
    )


def _rule(policy: Schedule | InOrder) -> tuple[Layout, np.ndarray, np.ndarray] | None:
    """What `follow` takes, for a policy that it can follow."""
    if isinstance(policy, Ranking):
        return policy.layout, policy.priorities, policy.claims
    if isinstance(policy, RoundRobin):
        return lay_out(policy.fleet, [1] * len(policy.fleet.kinds)), np.zeros(0), np.zeros(0)
    return None


def _play(
    setup: FleetSetup,
    policy: Schedule | InOrder,
    runs: int,
    length: int,
    warm_up: int,
    rng: np.random.Generator,
) -> FleetSimulation:
    tables, warm_up = setup.tables(), max(warm_up, length // _ROUNDS)
    states, slots = sampling.start(tables, runs, rng), np.full(runs, length)
    if rule := _rule(policy):
        for state in states:
            follow(tables, *rule, state, warm_up, length, rng)
    else:
        groups, lengths = (
            np.split(states, runs if isinstance(policy, InOrder) else 1),
            (warm_up, length),
        )
        slots = np.concatenate(
            [_step_by_step(tables, policy.choose, g, lengths, rng) for g in groups]
        )
    fleet = setup.scenario
    return _summarise(fleet, states, slots, _doubt(fleet, states, slots.sum(), warm_up))


def sample(
    setup: FleetSetup,
    policy: Schedule | InOrder,
    slots: int | None,
    seed: int | np.random.Generator,
    runs: int = RUNS,
) -> FleetSimulation:
    """At least `slots` slots, in independent runs."""
    fleet, size, is_compiled = setup.scenario, len(setup.scenario.devices), bool(_rule(policy))
    rng = np.random.default_rng(
        seed if isinstance(seed, np.random.Generator) else whole("seed", seed, 0)
    )
    warm_up = math.ceil(_ROUNDS * round_time(fleet, [kind.target_prob for kind in fleet.kinds]))
    may_grow = is_compiled and slots is None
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
    run = _play(setup, policy, runs, length, warm_up, rng)
    while may_grow and run.doubt and _LONGER * size * run.slots <= _MOST_WORK:
        length, warm_up = _LONGER * length, _LONGER * warm_up
        run = _play(setup, policy, runs, length, warm_up, rng)
    return run
