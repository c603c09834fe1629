"""`solve` and `simulate`, which take one device or a fleet."""

import warnings
from typing import Any, overload

from planners.evaluation import CapWarning, warn_of_cap
from planners.fleet import simulation as fleet_simulation
from planners.fleet.callers import ready
from planners.fleet.solving import FleetSolution, solve_fleet
from planners.optimal import optimum
from planners.simulation import Simulation, sample, table_or_caller
from planners.solution import Solution, gap_problem
from taoi_gym import Fleet, Scenario
from taoi_gym.fleets.keywords import FleetSetup, any_setup


@overload
def solve(scenario: Scenario) -> Solution: ...
@overload
def solve(scenario: Fleet) -> FleetSolution: ...
def solve(scenario: Scenario | Fleet) -> Solution | FleetSolution:
    """The optimal policy of any scenario, exact up to rounding, in time linear in `max_age`.

    Where both actions are equally good, it waits. In a scene with memory the policy's figures are
    exact, and the optimum lies between its `average_cost` and `lower_bound`.

    A small `Fleet` gets its optimum, and a larger one the index policy, with simulated figures.
    """
    if isinstance(scenario, Fleet):
        found = solve_fleet(scenario)
        if found.cap_problem:
            warnings.warn(found.cap_problem, CapWarning, stacklevel=2)
        for failure in found.doubts:
            warnings.warn(failure, stacklevel=2)
        return found
    result = optimum(scenario)
    warn_of_cap(result)
    if problem := gap_problem(result):
        warnings.warn(problem, stacklevel=2)
    return result


def simulate(
    scenario: Scenario | Fleet,
    policy: Any,
    *,
    decisions: int | None = None,
    seed: int = 0,
    scaled: bool | None = None,
    transform: Any = None,
    memory: bool = False,
    **keywords: Any,
) -> Simulation:
    """Sample about `decisions` steps of `policy`: 2,000,000, or 200,000 if it has memory.

    `policy`, `scaled`, `transform` and `memory` are as for `evaluate`. A policy with memory gets
    each observation in order, with `state` and `episode_start` if it takes them.

    The steps form 32 independent runs, each after a warm-up, because steps within a run are too
    correlated to give an interval. `keywords` are the environment's, such as `images`. With
    `replay`, each run is the whole recording from its first row.

    For a `Fleet`, `decisions` counts slots, and the result also has `device_taoi`.
    """
    setup, how = any_setup(scenario, **keywords), {"scaled": scaled, "transform": transform}
    result: Simulation
    if isinstance(setup, FleetSetup):
        schedule = ready(setup.scenario, policy, **how)
        result = fleet_simulation.sample(setup, schedule, decisions, seed)
        problem = result.cap_problem
        for doubt in filter(None, [result.doubt, *getattr(schedule, "problems", ())]):
            warnings.warn(doubt, stacklevel=2)
    else:
        rule = table_or_caller(setup, policy, memory=memory, **how)
        result, problem, _ = sample(setup, rule, decisions, seed)
    if problem:
        warnings.warn(problem, CapWarning, stacklevel=2)
    return result
