"""What every planner returns."""

from dataclasses import dataclass, field

import numpy as np

from planners.evaluation import Evaluation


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
