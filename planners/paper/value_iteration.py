"""Relative value iteration on the uniformised chain, plain and as the paper's Algorithm 1.

A step of duration L becomes one of cost/L that moves with probability ε/L, and otherwise stays put.
A move that lands on its own state adds to staying: the paper's printed formula leaves that out.
ε < 1 keeps the chain aperiodic. After each sweep the smallest and the largest change of a value
enclose the optimal average, and iteration stops when they are within the tolerance.
"""

import warnings

import numpy as np

from planners.evaluation import CapWarning, measure, warn_of_cap
from planners.optimal import optimum
from planners.paper.model import PaperModel, paper_model, require_paper_model
from planners.policies import Policy
from planners.solution import ConvergenceError, Solution
from taoi_gym import InputError, Scenario
from taoi_gym.compiling import compiled
from taoi_gym.errors import positive, whole

EPSILON = 0.9
TOLERANCE = 1e-9
MAX_SWEEPS = 1_000_000


@compiled
def _iterate(
    model: PaperModel, ages: int, shortcut: bool, epsilon: float, tolerance: float, max_sweeps: int
) -> tuple[np.ndarray, np.ndarray, int, int, float, float]:
    """Returns the table, the values, sweeps, minimisations, and the last span and its tolerance."""
    table, values, mean = np.zeros((ages, 1, 2)), np.zeros((ages, 2)), np.zeros(ages)
    moves, send_extra = epsilon / model.duration, model.ramp / model.duration
    sweeps = minimisations = 0
    span, allowed = np.inf, tolerance
    while span >= allowed and sweeps < max_sweeps:
        largest = 0.0
        for age in range(ages):
            mean[age] = model.signal[0] * values[age, 0] + model.signal[1] * values[age, 1]
            largest = max(largest, abs(mean[age]))
        allowed = max(tolerance, 1e-14 * largest)  # no finer than rounding lets the values settle
        low, high, reference = np.inf, -np.inf, 0.0
        for signal in range(2):
            success, past_threshold = model.success[signal], False
            for age in range(ages):
                here, failed = values[age, signal], mean[min(age + model.packets, ages - 1)]
                change = send_extra + moves * (success * mean[0] + (1 - success) * failed - here)
                sends = True
                if not past_threshold:
                    minimisations += 1
                    wait = epsilon * (mean[min(age + 1, ages - 1)] - here)
                    sends = change < wait - allowed / 2
                    past_threshold = shortcut and sends
                    change = min(change, wait)
                change += age + model.packets
                low, high = min(low, change), max(high, change)
                if age == signal == 0:
                    reference = change
                table[age, 0, signal], values[age, signal] = sends, here + change - reference
        span, sweeps = high - low, sweeps + 1
    return table, values, sweeps, minimisations, span, allowed


def _run(
    scenario: Scenario, shortcut: bool, tolerance: float, max_sweeps: int, epsilon: float
) -> Solution:
    model, name = paper_model(scenario), "threshold RVI" if shortcut else "RVI"
    require_paper_model(scenario, name)
    if not 0 < positive("epsilon", epsilon) < 1:
        raise InputError(f"epsilon must lie strictly between 0 and 1, not {epsilon!r}")
    limits = positive("tolerance", tolerance), whole("max_sweeps", max_sweeps, 1, 2**62)
    table, values, sweeps, minimisations, span, allowed = _iterate(
        model, scenario.state_shape[0], shortcut, float(epsilon), *limits
    )
    if span >= allowed:
        raise ConvergenceError(
            f"{name} did not converge in {sweeps:,} sweeps: its bounds are {span:.3g} apart and "
            f"the tolerance is {tolerance:g}. Raise max_sweeps, or use the exact planner (solve)"
        )
    result = measure(Policy(scenario, table))
    bound = span + allowed / 2
    if shortcut:  # The span's lower end is the optimum's only if no skipped comparison mattered.
        if (loss := result.average_cost - optimum(scenario).average_cost) > bound:
            bound = loss
            warnings.warn(
                f"max_age={scenario.max_age} breaks the threshold shape, so threshold RVI ends "
                f"{loss:.4g} above the optimum; use the exact planner (solve) or raise max_age",
                CapWarning,
                stacklevel=3,
            )
    return Solution(
        **vars(result),
        sweeps=sweeps,
        minimisations=minimisations,
        error_bound=bound,
        relative_values=values,
    )


def rvi(
    scenario: Scenario,
    *,
    tolerance: float = TOLERANCE,
    max_sweeps: int = MAX_SWEEPS,
    epsilon: float = EPSILON,
) -> Solution:
    """Solve the paper's model by relative value iteration, comparing both actions in every state.

    Args:
        scenario: A device that uses none of the extensions.
        tolerance: It stops when the smallest and largest change in a sweep are this close.
        max_sweeps: After this many, it raises `ConvergenceError`.
        epsilon: The constant of the uniformisation, below 1.

    Returns:
        The policy with its exact average, and the work that it took.

    Example:
        >>> rvi(Scenario()).policy.thresholds
        (8, 4)
    """
    result = _run(scenario, False, tolerance, max_sweeps, epsilon)
    warn_of_cap(result)
    return result


def threshold_rvi(
    scenario: Scenario,
    *,
    tolerance: float = TOLERANCE,
    max_sweeps: int = MAX_SWEEPS,
    epsilon: float = EPSILON,
) -> Solution:
    """The paper's Algorithm 1: as `rvi`, but once an age transmits, so do all higher ages.

    It is optimal only where the cap does not bind. Elsewhere it warns, and `error_bound` grows.

    Args:
        scenario: A device that uses none of the extensions.
        tolerance: It stops when the smallest and largest change in a sweep are this close.
        max_sweeps: After this many, it raises `ConvergenceError`.
        epsilon: The constant of the uniformisation, below 1.

    Returns:
        The policy with its exact average, and the work that it took.

    Example:
        >>> threshold_rvi(Scenario()).minimisations < rvi(Scenario()).minimisations
        True
    """
    result = _run(scenario, True, tolerance, max_sweeps, epsilon)
    warn_of_cap(result)
    return result
