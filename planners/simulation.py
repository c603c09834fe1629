"""A policy's averages as the environment's own sampling rule produces them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from planners.adapters.callers import Caller
from planners.adapters.stepping import follow_in_order
from planners.adapters.tabulate import NoTable, table_of
from planners.evaluation import CAP_TOLERANCE
from planners.policies import Policy, with_belief
from taoi_gym.display import wording
from taoi_gym.display.sawtooth import Decision
from taoi_gym.errors import whole
from taoi_gym.keywords import Setup
from taoi_gym.sampling import loops

RUNS = 32
DECISIONS = 2_000_000
#: A policy with memory is called for every step, which takes a thousand times as long as a table.
DECISIONS_IN_ORDER = 200_000

_TRACE = 400
ENOUGH_SUCCESSES = 30 * RUNS

Interval = tuple[float, float]


@dataclass(frozen=True)
class Simulation:
    average_cost: float
    average_taoi: float
    #: The 95% confidence interval of `average_taoi`. None if too few successes support one, or if
    #: a recording makes the runs depend on each other.
    interval: Interval | None
    duty_cycle: float
    slots: int
    successes: int
    #: The first decisions of the first run.
    trace: tuple[Decision, ...] = field(repr=False)
    #: The same for `average_cost` and `duty_cycle`.
    cost_interval: Interval | None = None
    duty_cycle_interval: Interval | None = None
    #: Whether a recording gave the frames or the link.
    replayed: bool = False
    transmissions: int = 0

    def _repr_html_(self) -> str:
        lines = {"Average TAoI": wording.with_interval(self.average_taoi, self.interval)}
        if self.average_cost != self.average_taoi:
            cost = wording.with_interval(self.average_cost, self.cost_interval)
            lines["Average cost, with energy"] = cost
        lines["Duty cycle"] = wording.percent(self.duty_cycle, 2)
        lines["Slots, successes"] = f"{self.slots:,}, {self.successes:,}"
        kind = "Replayed" if self.replayed else "Simulated (95%)"
        return wording.as_html(wording.figures(kind, lines))


def ratio_error(amounts: np.ndarray, lengths: np.ndarray) -> Any:
    """The standard error of the ratio of two totals of each run, for each row of `amounts`."""
    rest = amounts - amounts.sum(axis=-1, keepdims=True) / lengths.sum() * lengths
    return rest.std(axis=-1, ddof=1) / lengths.mean() / np.sqrt(len(lengths))


def ratio_interval(amounts: np.ndarray, lengths: np.ndarray, successes: float = 0) -> Interval:
    """Student's interval for the ratio of two totals of each run."""
    from scipy.special import stdtrit

    runs, average = len(amounts), float(amounts.sum() / lengths.sum())
    half = float(stdtrit(runs - 1, 0.975) * ratio_error(amounts, lengths))
    if successes:  # runs can all end part-way through a cycle that is nearly periodic
        half += float(average * runs / successes)
    return average - half, average + half


def _summarise(setup: Setup, totals: np.ndarray, trace: np.ndarray) -> Simulation:
    cost, duration, slots, sending, successes, sends = totals.T
    ages = cost - setup.scenario.energy_price * sending
    average = float(ages.sum() / duration.sum())
    stuck = not sending.any() and average == setup.scenario.max_age
    constant = np.ptp(ages / duration) <= 1e-12 * average and (successes.all() or stuck)
    sure = setup.recording is None and (successes.sum() >= ENOUGH_SUCCESSES or constant)
    of_taoi, of_cost, of_duty = (
        ratio_interval(amounts, lengths, successes.sum()) if sure else None
        for amounts, lengths in ((ages, duration), (cost, duration), (sending, slots))
    )
    return Simulation(
        average_cost=float(cost.sum() / duration.sum()),
        average_taoi=average,
        interval=of_taoi,
        duty_cycle=float(sending.sum() / slots.sum()),
        slots=int(slots.sum()),
        successes=int(successes.sum()),
        trace=tuple(Decision(*row) for row in trace[:, : loops.SLOTS].astype(int).tolist()),
        cost_interval=of_cost,
        duty_cycle_interval=of_duty,
        replayed=setup.recording is not None,
        transmissions=int(sends.sum()),
    )


def table_or_caller(setup: Setup, policy: Any, **how: Any) -> Policy | Caller:
    """The policy as a table if it has one, and else as something to call in order."""
    caller = Caller(setup.scenario, policy, hide_belief=setup.hide_belief, **how)
    try:
        return table_of(caller)
    except NoTable:
        caller.memory = True
        return caller


class Compiled(Protocol):
    """A policy with memory and a compiled loop of its own, which is called as `loops.follow`."""

    @property
    def loop(self) -> Any: ...


class Sample(NamedTuple):
    run: Simulation
    #: How the cap distorts a policy with memory, which has no exact check of that.
    cap_problem: str | None
    #: If asked for, each run's steps, with the columns that `loops` names.
    traces: list[np.ndarray]


def sample(
    setup: Setup,
    policy: Policy | Caller | Compiled,
    decisions: int | None,
    seed: int,
    *,
    traced: bool = False,
) -> Sample:
    scenario, seed, in_order = setup.scenario, whole("seed", seed, 0), isinstance(policy, Caller)
    if decisions is None:
        decisions = DECISIONS_IN_ORDER if in_order else DECISIONS
    decisions = whole("decisions", decisions, RUNS, 10**12)
    runs, length = RUNS, -(-decisions // RUNS)
    warm_up = length // 10 + (min(scenario.max_age, length) if in_order else scenario.max_age)
    if setup.recording is not None:
        length, warm_up = setup.recording.slots, 0
        runs = min(max(decisions // length, 1), RUNS)
    rows = [length] * runs if traced else [_TRACE] + [0] * (runs - 1)
    traces, problem = [np.zeros((count, loops.TRACED)) for count in rows], None
    if isinstance(policy, Caller):
        totals, at_cap = follow_in_order(setup, policy, warm_up, length, seed, traces)
        if (share := at_cap / (runs * length)) > CAP_TOLERANCE:
            problem = (
                f"max_age={scenario.max_age} distorts the result: {share:.2%} of the decisions "
                "are at the cap"
            )
    else:
        follow: Any = loops.follow if isinstance(policy, Policy) else policy.loop
        rule = with_belief(policy.table) if isinstance(policy, Policy) else policy
        tables, rng = setup.tables(), np.random.default_rng(seed)
        totals = np.array(
            [follow(tables, tables.memory, rule, warm_up, length, rng, t) for t in traces]
        )
    traces = [trace[: np.count_nonzero(trace[:, loops.SLOTS])] for trace in traces]
    return Sample(_summarise(setup, totals, traces[0][:_TRACE]), problem, traces * traced)
