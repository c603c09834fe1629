"""Exact evaluation and optimal policies for a `taoi_gym.Scenario`, and planners for a `Fleet`."""

from planners.evaluation import CapWarning, Evaluation, evaluate
from planners.fleet.schedules import Schedule
from planners.fleet.solving import FleetSolution, fleet_policy
from planners.fleet.whittle import whittle_indices
from planners.paper.closed_form import single_threshold
from planners.paper.model import paper_model_policy
from planners.paper.value_iteration import rvi, threshold_rvi
from planners.policies import Policy, always_transmit, pre_identification
from planners.simulation import FleetSimulation, Simulation
from planners.solution import ConvergenceError, Solution
from planners.systems import simulate, solve

__all__ = [
    "CapWarning",
    "ConvergenceError",
    "Evaluation",
    "FleetSimulation",
    "FleetSolution",
    "Policy",
    "Schedule",
    "Simulation",
    "Solution",
    "always_transmit",
    "evaluate",
    "fleet_policy",
    "paper_model_policy",
    "pre_identification",
    "rvi",
    "simulate",
    "single_threshold",
    "solve",
    "threshold_rvi",
    "whittle_indices",
]
