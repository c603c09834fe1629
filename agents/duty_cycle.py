"""Scale a policy's thresholds until evaluation rollouts show that it just keeps a duty cycle.

A Lagrange multiplier brings a learned policy near the limit, but never exactly onto it. The secant
method finds the factor, on the logarithms of the factor and of the duty cycle.
"""

import math

import numpy as np

from agents.rollouts import Evaluator

#: The duty cycle stays this many standard errors under the limit.
_MARGIN = 4
#: Rollouts go on until this relative standard error, or for this much work, in repeated steps.
_PRECISION, _MOST_WORK = 7e-4, 1.5e8
#: Far from the limit, they stop once the distance is this many standard errors.
_CLEAR = 8
#: Thresholds shrink by this factor at most, to use up a budget.
_LEAST_FACTOR = 0.25
_ITERATIONS = 25


def _scaled(thresholds: np.ndarray, factor: float, cap: int) -> np.ndarray:
    """Beyond the cap, the policy transmits at the cap with a probability that waits as long."""
    ages = thresholds * factor
    return np.where(ages > cap, cap + 1 - 1 / (1 + np.maximum(ages - cap, 0)), ages)


def _excess(evaluator: Evaluator, thresholds: np.ndarray, limit: float) -> tuple[float, float]:
    """The logarithm of the duty cycle over the limit, and its standard error."""
    for estimate in evaluator.estimates(thresholds):
        excess, error = math.log(max(estimate.duty_cycle / limit, 1e-9)), estimate.duty_error
        if error < max(abs(excess) / _CLEAR, _PRECISION) or estimate.work > _MOST_WORK:
            break
    return excess, max(error, _PRECISION / 2)


def fit_to_limit(
    evaluator: Evaluator, thresholds: np.ndarray, limit: float, *, binding: bool
) -> np.ndarray:
    """Unless the limit is `binding`, thresholds that keep it stay as they are."""
    cap, safe = evaluator.scenario.max_age, np.full_like(thresholds, np.inf)
    if np.isinf(thresholds).all():
        return thresholds
    lowest = math.log(_LEAST_FACTOR) if binding else 0.0
    position, slope, last = 0.0, 1.0, None
    for _ in range(_ITERATIONS):
        candidate = _scaled(thresholds, math.exp(position), cap)
        excess, error = _excess(evaluator, candidate, limit)
        miss = excess + _MARGIN * error
        if (
            last is not None
            and abs(moved := position - last[0]) * slope > math.hypot(error, last[2]) * 4
        ):
            slope = max((last[1] - excess) / moved, slope / 4)
        if miss <= 0:
            safe = candidate
        step = min(max(miss / slope, -1, lowest - position), 1)
        if abs(miss) <= _MARGIN * error or step == 0:
            # So short a last step needs no check. A step towards the limit is halved, to be safe.
            return _scaled(thresholds, math.exp(position + max(step, step / 2)), cap)
        last, position = (position, excess, error), position + step
    return safe
