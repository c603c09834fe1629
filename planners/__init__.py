"""Exact evaluation and optimal policies for a `taoi_gym.Scenario`."""

from planners.evaluation import CapWarning, Evaluation, evaluate
from planners.optimal import solve
from planners.paper.closed_form import single_threshold
from planners.paper.model import paper_model_policy
from planners.paper.value_iteration import rvi, threshold_rvi
from planners.policies import Policy, always_transmit, pre_identification
from planners.simulation import Simulation, simulate
from planners.solution import ConvergenceError, Solution

__all__ = [
    "CapWarning",
    "ConvergenceError",
    "Evaluation",
    "Policy",
    "Simulation",
    "Solution",
    "always_transmit",
    "evaluate",
    "paper_model_policy",
    "pre_identification",
    "rvi",
    "simulate",
    "single_threshold",
    "solve",
    "threshold_rvi",
]
