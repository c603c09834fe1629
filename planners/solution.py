"""What every planner returns."""

import math
from dataclasses import dataclass, field

import numpy as np

from planners.evaluation import Evaluation
from taoi_gym.display import wording

#: A gap to the bound above this share of the cost gets a warning.
WIDE_GAP = 0.01


class ConvergenceError(RuntimeError):
    """A planner reached its limit of sweeps before its tolerance."""


@dataclass(frozen=True, eq=False)
class Solution(Evaluation):
    """A planner's policy with its exact evaluation, and what finding it took."""

    #: Passes over the states. For the single threshold, evaluations of the closed form.
    sweeps: int
    #: Comparisons of the two actions in a state.
    minimisations: int
    #: `average_cost` is at most this far above the optimum. None for the single threshold.
    error_bound: float | None
    #: Under a `duty_cycle`, the price of a transmitting slot at which the limit is just kept.
    shadow_price: float = 0.0
    #: From RVI, the relative values of the uniformised chain by [age − packets, signal].
    relative_values: np.ndarray | None = field(default=None, repr=False)

    @property
    def lower_bound(self) -> float | None:
        """No policy averages less, whatever it remembers. `average_cost` for an exact optimum."""
        return None if self.error_bound is None else self.average_cost - self.error_bound

    @property
    def reference(self) -> tuple[str, float]:
        """The name and the value of what gaps refer to. A scene has no sure optimum."""
        name = "planner's policy" if self.policy.scenario.has_memory else "optimum"
        return name, self.average_cost

    def _lines(self) -> dict[str, str]:
        lines = super()._lines()
        if self.policy.scenario.has_memory and self.lower_bound:
            lines["Lower bound on any policy"] = above_bound(self.average_cost, self.lower_bound)
        return lines


def above_bound(average: float, bound: float) -> str:
    if average < bound and not math.isclose(average, bound):
        return f"{wording.average(bound)} (the simulation's noise puts this policy below it)"
    gap = wording.percent(average / bound - 1)
    return f"{wording.average(bound)} (this policy is {gap} above it)"


def gap_problem(result: Solution) -> str | None:
    if not result.lower_bound or (gap := result.average_cost / result.lower_bound - 1) <= WIDE_GAP:
        return None
    return (
        f"the policy's exact average is {gap:.1%} above the lower bound, so a better one may "
        "exist: the grid of beliefs is too coarse for so slow a scene. Fewer signal levels or "
        "longer slots narrow the gap"
    )
