"""What takes one device or a fleet, and leaves the rest to that system's own solver or sampler."""

import functools
import warnings
from typing import Any, overload

from planners import playing
from planners.evaluation import CapWarning, warn_of_cap
from planners.fleet import playing as fleet_playing
from planners.fleet.solving import FleetSolution, solve_fleet
from planners.optimal import optimum
from planners.simulation import FleetSimulation, Simulation
from planners.solution import Solution, gap_problem
from taoi_gym import Fleet, Scenario
from taoi_gym.keywords import Setup, make_setup


def solve_quietly(system: Scenario | Fleet) -> Any:
    """As `solve`, with no warning."""
    return solve_fleet(system) if isinstance(system, Fleet) else optimum(system)


#: For code that scores many policies, or one many times, on the same system.
best_known = functools.lru_cache(maxsize=1)(solve_quietly)


def prepare(setup: Setup, policy: Any, **how: Any) -> Any:
    """Anyone's policy in the form that `sample` takes. See `evaluate` for the arguments."""
    return (fleet_playing if setup.is_fleet else playing).prepare(setup, policy, **how)


def sample(setup: Setup, policy: Any, decisions: int | None, seed: int) -> Any:
    """As `simulate`, with no warning, for a policy from `prepare`."""
    return (fleet_playing if setup.is_fleet else playing).sample(setup, policy, decisions, seed)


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


@overload
def simulate(scenario: Fleet, policy: Any, **keywords: Any) -> FleetSimulation: ...
@overload
def simulate(scenario: Scenario, policy: Any, **keywords: Any) -> Simulation: ...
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

    If the simulation is too short for an interval, a warning and `no_interval` say why. Without
    `decisions`, a policy that needs no call for each step is first simulated for longer.

    For a `Fleet`, `decisions` counts slots, and the result also has `device_taoi`.
    """
    setup = make_setup(scenario, **keywords)
    rule = prepare(setup, policy, scaled=scaled, transform=transform, memory=memory)
    result = sample(setup, rule, decisions, seed)
    for problem in filter(None, [result.no_interval, *getattr(rule, "problems", ())]):
        warnings.warn(problem, stacklevel=2)
    if result.cap_problem:
        warnings.warn(result.cap_problem, CapWarning, stacklevel=2)
    return result
