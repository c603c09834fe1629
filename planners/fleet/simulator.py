"""Simulate a fleet. `planners/simulator.py` does the same for one device."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from planners.adapters.callers import unbound
from planners.adapters.choices import FleetCaller
from planners.fleet.schedules import Randomised, Ranking, RoundRobin, Schedule
from planners.simulation import FleetSimulation, long_enough, summarise
from planners.statistics import Runs
from taoi_gym import Fleet, InputError
from taoi_gym.compiling import compiled
from taoi_gym.errors import whole
from taoi_gym.fleets import sampling
from taoi_gym.fleets.fleet import age_factors
from taoi_gym.fleets.observations import Layout, lay_out, place, round_time
from taoi_gym.fleets.sampling import AGE, LINK, OLDEST, SENDING, SIGNAL, TOTALS, FleetTables
from taoi_gym.keywords import Setup
from taoi_gym.sampling.links import longest_step

RUNS = 16
#: Slots × devices of a simulation; and the slots for a policy that is called at every step.
WORK, SLOTS_IN_ORDER = 12_000_000, 50_000
#: A run first warms up for this many rounds of the fleet, and then lasts at least as long.
_ROUNDS = 8
#: A planner's policy that is not compiled takes up to this many runs side by side.
_SIDE_BY_SIDE = 256
_SLOW = 5e9


class Rule(NamedTuple):
    """A `Ranking` as `follow` reads it. With no priorities, it is `RoundRobin`."""

    layout: Layout
    priorities: np.ndarray
    claims: np.ndarray
    at_random: bool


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
    rule: Rule,
    state: np.ndarray,
    turn: int,
    slots: int,
    rng: np.random.Generator,
    changes: np.ndarray,
) -> int:
    """Simulate this many slots. `turn` is that of a round robin, which is returned as it ends. See
    `pass_slot` for `changes`."""
    layout, priorities, claims, at_random = rule
    scores, devices = np.empty(len(state)), np.empty(len(state), np.int64)
    free = tables.channels
    for device in range(len(state)):
        free -= state[device, SENDING] > 0
    for _ in range(slots):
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
            for device in range(len(state) if at_random else 0):
                scores[device] /= rng.standard_exponential()
            _begin_highest(tables, state, scores, devices, free, rng)
        while free and not len(priorities):
            if not state[turn, SENDING]:
                sampling.begin(tables, state, turn, rng.random())
                free -= 1
            turn = (turn + 1) % len(state)
        _, free = sampling.pass_slot(tables, state, rng, changes)
    return turn


def prepare(setup: Setup[Fleet], policy: Any, **how: Any) -> Schedule | FleetCaller:
    """A trained agent is read anew for another fleet. A planner's policy suits only its own."""
    if not isinstance(policy := unbound(policy), Schedule):
        return FleetCaller(setup, policy, **how)
    if policy.fleet != setup.scenario:
        if not hasattr(policy, "for_fleet"):
            raise InputError(f"the policy was planned for another fleet, {policy.fleet}")
        policy = policy.for_fleet(setup.scenario)
    return policy if type(policy).predict is Schedule.predict else FleetCaller(setup, policy)


def rule_of(policy: Schedule | FleetCaller) -> Rule | None:
    """For a policy that `follow` can follow."""
    if isinstance(policy, Ranking):
        return Rule(policy.layout, policy.priorities, policy.claims, isinstance(policy, Randomised))
    if isinstance(policy, RoundRobin):
        layout = lay_out(policy.fleet, [1] * len(policy.fleet.kinds))
        return Rule(layout, np.zeros(0), np.zeros(0), False)
    return None


def _mark_ages(tables: FleetTables, states: np.ndarray, changes: np.ndarray, sign: int) -> None:
    """Each device's present wait starts to count in `changes`, or with a sign of −1 stops."""
    ages = np.minimum(states[..., AGE] + np.maximum(states[..., SENDING] - 1, 0), tables.max_age)
    np.add.at(changes, (np.arange(len(states))[:, None], ages), sign * tables.weight)


def _run_policy(
    setup: Setup[Fleet],
    policy: Schedule | FleetCaller,
    runs: int,
    length: int,
    warm_up: int,
    rng: np.random.Generator,
) -> FleetSimulation:
    tables, warm_up, rule = setup.tables(), max(warm_up, length // _ROUNDS), rule_of(policy)
    states, slots = sampling.start(tables, runs, rng), np.zeros(runs, np.int64)
    changes = np.zeros((runs, tables.max_age.max() + 1))
    together = 1 if rule or isinstance(policy, FleetCaller) else runs
    for first in range(0, runs, together):
        group, memory = slice(first, first + together), None
        own, elapsed = states[group], slots[group]
        for count, counted in ((warm_up, sampling.UNCOUNTED), (length, changes[group])):
            own[..., TOTALS] = elapsed[:] = 0
            if counted.size:
                _mark_ages(tables, own, counted, 1)
            if rule:
                memory = follow(tables, rule, own[0], memory or 0, count, rng, counted[0])
                elapsed += count
            while elapsed.min() < count:
                actions, memory = policy.choose(own, memory)
                elapsed += sampling.act(tables, own, actions, rng, counted)[1]
    _mark_ages(tables, states, changes, -1)
    totals = states.transpose(2, 0, 1)[TOTALS]
    shown = min(
        tables.max_age.min(),
        states[..., OLDEST].max() + max(map(longest_step, setup.scenario.kinds)) + 1,
    )
    by_age = changes[:, :shown].cumsum(axis=1) / len(tables.kind)
    return summarise(setup, Runs._make([*totals, slots, slots, by_age, warm_up]))


def sample(
    setup: Setup[Fleet],
    policy: Schedule | FleetCaller,
    slots: int | None,
    seed: int | np.random.Generator,
    runs: int = RUNS,
) -> FleetSimulation:
    """At least `slots` slots, in independent runs."""
    fleet, size, is_compiled = setup.scenario, len(setup.scenario.devices), bool(rule_of(policy))
    rng = np.random.default_rng(
        seed if isinstance(seed, np.random.Generator) else whole("seed", seed, 0)
    )
    slowest = (
        round_time(fleet, [kind.target_prob for kind in fleet.kinds]) / age_factors(fleet).min()
    )
    warm_up = math.ceil(_ROUNDS * min(slowest, max(kind.max_age for kind in fleet.kinds)))
    may_grow = is_compiled and slots is None
    if isinstance(policy, FleetCaller):
        policy.rng = rng
    if slots is None:
        slots = SLOTS_IN_ORDER if isinstance(policy, FleetCaller) else WORK // size
        slots = slots if is_compiled else min(slots, _SIDE_BY_SIDE * _ROUNDS * warm_up)
    slots = whole("decisions", slots, runs, 10**12)
    if isinstance(policy, Schedule) and not is_compiled:
        runs = min(max(slots // (_ROUNDS * warm_up), runs), _SIDE_BY_SIDE)
    length = max(-(-slots // runs), warm_up)
    if (work := size * runs * (warm_up + length)) > _SLOW:
        warnings.warn(
            f"each simulation has {work:.0e} slots × devices, which takes minutes",
            stacklevel=3,
        )
    return long_enough(
        setup,
        lambda factor: _run_policy(setup, policy, runs, factor * length, factor * warm_up, rng),
        may_grow=may_grow,
    )
