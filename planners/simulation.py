"""A policy's averages as the environment's own sampling rule produces them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planners.tabulate import tabulate
from taoi_gym import Scenario
from taoi_gym.errors import whole
from taoi_gym.sawtooth import Decision
from taoi_gym.task import make_task

RUNS = 32
DECISIONS = 2_000_000

_TRACE = 400
_ENOUGH_SUCCESSES = 30 * RUNS


@dataclass(frozen=True)
class Simulation:
    average_cost: float
    average_taoi: float
    #: The 95% confidence interval of `average_taoi`. None if too few successes support one, or if
    #: a recording makes the runs depend on each other.
    interval: tuple[float, float] | None
    duty_cycle: float
    slots: int
    successes: int
    #: The first decisions of the first run.
    trace: tuple[Decision, ...] = field(repr=False)


def simulate(
    scenario: Scenario,
    policy: Any,
    *,
    decisions: int = DECISIONS,
    seed: int = 0,
    scaled: bool | None = None,
    **keywords: Any,
) -> Simulation:
    """Sample about `decisions` steps of `policy`, which is anything that `evaluate` takes.

    The steps form 32 independent runs, each after a warm-up, because steps within a run are too
    correlated to give an interval. `keywords` are the environment's, such as `images`. With
    `replay`, each run is the whole recording from its first row.
    """
    from scipy.special import stdtrit

    from taoi_gym.compiled import follow

    task = make_task(scenario, **keywords)
    scenario, world = task.scenario, task.world()
    table = tabulate(scenario, policy, scaled=scaled).table
    length = -(-whole("decisions", decisions, RUNS, 10**12) // RUNS)
    runs, warm_up = RUNS, length // 10 + scenario.max_age
    if task.recording is not None:
        length, warm_up = task.recording.slots, 0
        runs = min(max(decisions // length, 1), RUNS)
    rng = np.random.default_rng(whole("seed", seed, 0))
    trace = np.full((_TRACE, len(Decision._fields)), -1)
    totals = [
        follow(world, table, warm_up, length, rng, trace[: None if run == 0 else 0])
        for run in range(runs)
    ]
    cost, duration, slots, sending, successes = np.array(totals).T
    ages = cost - scenario.energy_price * sending
    average = float(ages.sum() / duration.sum())
    interval = None
    residuals = ages - average * duration
    constant = np.ptp(ages / duration) <= 1e-12 * average and (successes.all() or not sending.any())
    if task.recording is None and (successes.sum() >= _ENOUGH_SUCCESSES or constant):
        error = residuals.std(ddof=1) / duration.mean() / np.sqrt(runs)
        half = float(stdtrit(runs - 1, 0.975) * error)
        if successes.any():  # runs can all end part-way through a cycle that is nearly periodic
            half += float(average * runs / successes.sum())
        interval = (average - half, average + half)
    return Simulation(
        average_cost=float(cost.sum() / duration.sum()),
        average_taoi=average,
        interval=interval,
        duty_cycle=float(sending.sum() / slots.sum()),
        slots=int(slots.sum()),
        successes=int(successes.sum()),
        trace=tuple(Decision(*row) for row in trace.tolist() if row[0] >= 0),
    )
