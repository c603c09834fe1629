"""Simulate a fleet. `planners/playing.py` does the same for one device."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from planners.adapters.callers import unbound
from planners.adapters.choices import FleetCaller
from planners.fleet.schedules import Ranking, RoundRobin, Schedule
from planners.simulation import FleetSimulation, long_enough, summarise
from planners.statistics import Runs
from taoi_gym import Fleet, InputError
from taoi_gym.compiling import compiled
from taoi_gym.errors import whole
from taoi_gym.fleets import sampling
from taoi_gym.fleets.observations import Layout, lay_out, place, round_time
from taoi_gym.fleets.sampling import AGE, LINK, SENDING, SIGNAL, TOTALS, FleetTables
from taoi_gym.keywords import Setup

RUNS = 16
#: Slots × devices of a simulation; and the slots for a policy that is called at every step.
WORK, SLOTS_IN_ORDER = 12_000_000, 50_000
#: A run first warms up for so many rounds of the fleet, and then lasts at least as long.
_ROUNDS = 8
#: A planner's policy that is not compiled plays up to so many runs side by side.
_SIDE_BY_SIDE = 256
_SLOW = 5e9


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


def prepare(setup: Setup[Fleet], policy: Any, **how: Any) -> Schedule | FleetCaller:
    """A trained agent is read anew for another fleet. A planner's policy suits only its own."""
    if not isinstance(policy := unbound(policy), Schedule):
        return FleetCaller(setup, policy, **how)
    if policy.fleet != setup.scenario:
        if not hasattr(policy, "for_fleet"):
            raise InputError(f"the policy was planned for another fleet, {policy.fleet}")
        policy = policy.for_fleet(setup.scenario)
    return policy if type(policy).predict is Schedule.predict else FleetCaller(setup, policy)


def _rule(policy: Schedule | FleetCaller) -> tuple[Layout, np.ndarray, np.ndarray] | None:
    """What `follow` takes, for a policy that it can follow."""
    if isinstance(policy, Ranking):
        return policy.layout, policy.priorities, policy.claims
    if isinstance(policy, RoundRobin):
        return lay_out(policy.fleet, [1] * len(policy.fleet.kinds)), np.zeros(0), np.zeros(0)
    return None


def _play(
    setup: Setup[Fleet],
    policy: Schedule | FleetCaller,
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
        groups = np.split(states, runs if isinstance(policy, FleetCaller) else 1)
        played = [_step_by_step(tables, policy.choose, g, (warm_up, length), rng) for g in groups]
        slots = np.concatenate(played)
    totals = states.transpose(2, 0, 1)[TOTALS:]
    return summarise(setup, Runs._make([*totals, slots, slots, warm_up]))


def sample(
    setup: Setup[Fleet],
    policy: Schedule | FleetCaller,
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
        slots = SLOTS_IN_ORDER if isinstance(policy, FleetCaller) else WORK // size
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
    return long_enough(
        setup,
        lambda factor: _play(setup, policy, runs, factor * length, factor * warm_up, rng),
        may_grow=may_grow,
    )
