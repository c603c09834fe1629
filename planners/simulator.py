"""Simulate one device. `fleet/simulator.py` does the same for a fleet."""

from typing import Any, Protocol

import numpy as np

from planners import statistics
from planners.adapters.probabilities import DeviceCaller
from planners.adapters.stepping import follow_in_order
from planners.adapters.tabulate import NoTable, table_of
from planners.evaluation import measure
from planners.policies import Policy, with_belief
from planners.simulation import Simulation, long_enough, summarise
from taoi_gym import Scenario
from taoi_gym.display.sawtooth import decision
from taoi_gym.errors import whole
from taoi_gym.keywords import Setup
from taoi_gym.sampling import loops
from taoi_gym.sampling.links import longest_step

RUNS = 32
DECISIONS = 2_000_000
#: A policy with memory is called for every step, which takes a thousand times as long as a table.
DECISIONS_IN_ORDER = 200_000
_TRACE = 400


class Compiled(Protocol):
    """A policy with memory and a compiled loop of its own, which is called as `loops.follow`."""

    @property
    def loop(self) -> Any: ...


Rule = Policy | DeviceCaller | Compiled


def prepare(setup: Setup[Scenario], policy: Any, **how: Any) -> Policy | DeviceCaller:
    """The policy as a table if it has one, and else as something to call in order."""
    caller = DeviceCaller(setup, policy, **how)
    try:
        return table_of(caller)
    except NoTable:
        caller.memory = True
        return caller


def _known_waits(policy: Rule, slots: float) -> list[statistics.Waits]:
    """A table that transmits less at some higher age can have long waits that no run meets."""
    if not (isinstance(policy, Policy) and (policy.table[1:] < policy.table[:-1]).any()):
        return []
    scenario = policy.scenario.replace(objective="per-slot")
    shares = measure(Policy(scenario, policy.table)).age_distribution
    return [statistics.rare_waits(shares, slots, scenario.max_age)]


def run_policy(
    setup: Setup[Scenario], policy: Rule, decisions: int | None, seed: int, *, traced: bool = False
) -> tuple[Simulation, list[np.ndarray]]:
    """Also returns each run's steps if `traced`, with the columns that `loops` names."""
    scenario, seed = setup.scenario, whole("seed", seed, 0)
    in_order = isinstance(policy, DeviceCaller)
    if decisions is None:
        decisions = DECISIONS_IN_ORDER if in_order else DECISIONS
    decisions = whole("decisions", decisions, RUNS, 10**12)
    runs, length = RUNS, -(-decisions // RUNS)
    warm_up = length // 10 + (min(scenario.max_age, length) if in_order else scenario.max_age)
    if setup.recording is not None:
        length, warm_up = setup.recording.slots, 0
        runs = min(max(decisions // length, 1), RUNS)
    rows = [length] * runs if traced else [_TRACE] + [0] * (runs - 1)
    traces = [np.zeros((count, loops.TRACED)) for count in rows]
    totals = np.zeros((runs, loops.BY_AGE + scenario.max_age + 1))
    if isinstance(policy, DeviceCaller):
        follow_in_order(setup, policy, warm_up, length, seed, traces, totals)
    else:
        follow: Any = loops.follow if isinstance(policy, Policy) else policy.loop
        rule = with_belief(policy.table) if isinstance(policy, Policy) else policy
        tables, rng = setup.tables(), np.random.default_rng(seed)
        for trace, row in zip(traces, totals, strict=True):
            follow(tables, tables.memory, rule, warm_up, length, rng, trace, row)
    cost, duration, slots, sending, successes, sends, at_cap, oldest, peaks, aois, asleep = (
        totals.T[: loops.AOI]
    )
    own = (
        cost - scenario.energy_price * sending,
        at_cap,
        sending,
        sends,
        successes,
        oldest,
        peaks,
        aois,
    )
    shown = min(int(oldest.max()) + longest_step(scenario) + 1, scenario.max_age)
    by_age = totals[:, loops.BY_AGE : loops.BY_AGE + shown].cumsum(axis=1)
    found = statistics.Runs._make(
        [
            *np.array(own)[..., None],
            duration.copy(),
            slots.copy(),
            by_age,
            warm_up * slots.mean() / length,
        ]
    )
    traces = [trace[: np.count_nonzero(trace[:, loops.SLOTS])] for trace in traces]
    steps = traces[0][:_TRACE, [*range(loops.SLOTS), loops.DELIVERED]].astype(int).tolist()
    first = tuple(decision(*row) for row in steps)
    known = [] if setup.recording else _known_waits(policy, slots.sum())
    return summarise(setup, found, *known, trace=first, slots_asleep=int(np.sum(asleep))), traces


def sample(setup: Setup[Scenario], policy: Rule, decisions: int | None, seed: int) -> Simulation:
    def lengthened(factor: int) -> Simulation:
        return run_policy(setup, policy, decisions if factor == 1 else factor * DECISIONS, seed)[0]

    may_grow = decisions is None and not isinstance(policy, DeviceCaller)
    return long_enough(setup, lengthened, may_grow=may_grow)
