"""What takes one device or a fleet, and leaves the rest to that system's own solver or sampler."""

import functools
import warnings
from typing import Any, overload

from planners import simulator
from planners.evaluation import CapWarning, warn_of_cap
from planners.fleet import simulator as fleet_simulator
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
    return (fleet_simulator if setup.is_fleet else simulator).prepare(setup, policy, **how)


def sample(setup: Setup, policy: Any, decisions: int | None, seed: int) -> Any:
    """As `simulate`, with no warning, for a policy from `prepare`."""
    return (fleet_simulator if setup.is_fleet else simulator).sample(setup, policy, decisions, seed)


@overload
def solve(scenario: Scenario) -> Solution: ...
@overload
def solve(scenario: Fleet) -> FleetSolution: ...
def solve(scenario: Scenario | Fleet) -> Solution | FleetSolution:
    """Find the optimal policy of a device, or the best known policy of a fleet.

    For one device, the result is exact up to rounding, and takes time linear in `max_age`. Where
    both actions are equally good, the policy waits. In a scene with memory the policy's figures are
    exact, and the optimum lies between its `average_cost` and its `lower_bound`.

    Args:
        scenario: A `Scenario` or a `Fleet`.

    Returns:
        A `Solution`, or for a fleet a `FleetSolution`. A small fleet gets its optimum, and a larger
        one the index policy, with simulated figures.

    Example:
        >>> best = solve(Scenario())
        >>> round(best.average_taoi, 4), best.policy.thresholds
        (10.1148, (8, 4))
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
    """Estimate a policy's averages from 32 independent runs, or at least 16 for a fleet.

    If the simulation is too short for an interval, a warning and `no_interval` say why.

    Args:
        scenario: A `Scenario` or a `Fleet`.
        policy: As for `evaluate`, but it may have memory. It then gets each observation in order,
            with `state` and `episode_start` if it takes them.
        decisions: The steps of all runs together, or a fleet's slots. The default for one device is
            2,000,000, or more if a table needs that for an interval, and 200,000 with memory.
        seed: The same seed gives the same result.
        scaled: As for `evaluate`.
        transform: As for `evaluate`.
        memory: Whether the policy's decision depends on earlier steps.
        **keywords: The environment's, such as `images`. With `replay`, each run is the whole
            recording.

    Returns:
        A `Simulation`, or for a fleet a `FleetSimulation`.

    Example:
        >>> low, high = simulate(Scenario(), lambda observation: 1).interval
        >>> low < 10.1733 < high
        True
    """
    setup = make_setup(scenario, **keywords)
    rule = prepare(setup, policy, scaled=scaled, transform=transform, memory=memory)
    result = sample(setup, rule, decisions, seed)
    for problem in filter(None, [result.no_interval, *getattr(rule, "problems", ())]):
        warnings.warn(problem, stacklevel=2)
    if result.cap_problem:
        warnings.warn(result.cap_problem, CapWarning, stacklevel=2)
    return result
