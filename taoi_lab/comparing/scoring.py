"""The built-in policies by name, and a policy's scores as one row of a table."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import planners
from planners import Evaluation, Policy, Simulation, Solution
from planners.fleet.solving import POLICIES as FLEET_POLICIES
from planners.optimal import optimum
from planners.policies import heeds_belief
from planners.simulation import measure_intervals
from taoi_gym import Fleet, Scenario
from taoi_gym.display import wording
from taoi_gym.scenario import without_memory
from taoi_lab.reports.csv_files import Row


def plan_without_memory(scenario: Scenario) -> Policy:
    """The optimum of someone who takes the frames to be independent."""
    return Policy(scenario, optimum(without_memory(scenario)).policy.table)


BUILT_IN: dict[str, Callable[[Scenario], Policy]] = {
    "optimal": lambda scenario: optimum(scenario).policy,
    "single-threshold": lambda scenario: planners.single_threshold(scenario).policy,
    "independent": plan_without_memory,
    "paper-model": planners.paper_model_policy,
    "always": planners.always_transmit,
    "pre-identification": planners.pre_identification,
}


BASELINES = BUILT_IN.keys() - {"optimal"}
#: The state machines, which join a comparison on a log.
DEPLOYED = ("cooldown", "guarded", "periodic")
#: Ages count as reached if they take this share of the time.
_REACHED = 1e-4


def built_in_names(system: Scenario | Fleet) -> list[str]:
    """The policies to compare. Beyond the paper's model, its choice replaces its algorithm. A
    fleet's optimum may be out of reach, and is left out. Two baselines come only with weights."""
    if isinstance(system, Fleet):
        weighted = any(kind.weight != 1 for kind in system.kinds)
        left_out = {"optimal", *(() if weighted else ("max-weight", "randomised"))}
        return [name for name in FLEET_POLICIES if name not in left_out]
    left_out = {"single-threshold" if system.extensions else "paper-model"}
    left_out |= set() if system.has_memory else {"independent"}
    return [name for name in BUILT_IN if name not in left_out]


def built_in(name: str, system: Scenario | Fleet) -> Any:
    """The named policy. It gives no warning about the cap, since its row says so."""
    makers: Any = FLEET_POLICIES if isinstance(system, Fleet) else BUILT_IN
    with warnings.catch_warnings(action="ignore", category=planners.CapWarning):
        return makers[name](system)


EXACT_COLUMNS = (
    "average_cost", "average_taoi", "taoi_per_slot", "taoi_per_decision", "duty_cycle",
    "success_rate", "keeps_limit",
)  # fmt: skip


def exact_columns(result: Evaluation) -> Row:
    columns: Row = {name: getattr(result, name) for name in EXACT_COLUMNS}
    columns["thresholds"] = list(result.policy.thresholds)
    if (down := result.policy.thresholds_link_down) is not None:
        columns["thresholds_link_down"] = list(down)
    if result.policy.scenario.has_memory:
        columns["heeds_belief"] = heeds_belief(result.policy.table)
    return columns | {"randomised": result.policy.randomised, "cap_problem": result.cap_problem()}


def thresholds(result: Evaluation) -> str:
    """With a remark if the policy, at ages that it does reach, is not a threshold rule."""
    policy = result.policy
    if policy.scenario.has_memory and heeds_belief(policy.table):
        return "by belief"
    up, down = wording.thresholds(policy.thresholds), policy.thresholds_link_down
    text = up if down in (None, policy.thresholds) else f"{up} (down: {wording.thresholds(down)})"
    falls = policy.scenario.packets + np.nonzero(np.diff(policy.table, axis=0) < 0)[0]
    if falls.size and result.violation(int(falls[0])) > _REACHED:
        text += f"; may wait again from {falls[0] + 1}"
    return text


def bound_note(best: Solution) -> str:
    """For a scene with memory, whose planner gives no exact optimum."""
    bound = best.lower_bound or best.average_cost
    return (
        f'"optimal" is the planner\'s policy, with an exact cost of '
        f"{wording.average(best.average_cost)}. The lower bound is {wording.average(bound)}, "
        f"which is {wording.percent(1 - bound / best.average_cost)} less: no policy beats that, "
        "whatever it remembers. Gaps are to the planner's policy."
    )


def gap(cost: float, reference: float) -> float:
    share = cost / reference - 1
    return 0.0 if abs(share) < 1e-13 else share


def simulated_columns(run: Simulation) -> Row:
    low, high = run.interval or (None, None)
    return {"simulated": run.average_taoi, "simulated_low": low, "simulated_high": high}


def measure_columns(result: Evaluation | Simulation, deadline: int | None) -> Row:
    """Plain AoI, peak TAoI and any violation. A simulated one has the ends of its interval."""
    values = {"average_aoi": result.average_aoi, "peak_taoi": result.peak_taoi}
    values |= {} if deadline is None else {"violation": result.violation(deadline)}
    if isinstance(result, Evaluation):
        return values | {"measures_kind": "exact"}
    columns, intervals = Row(), measure_intervals(result, deadline)
    for name, value in values.items():
        low, high = ends if isinstance(ends := intervals.get(name), tuple) else (None, None)
        columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
    if isinstance(reason := intervals.get("violation"), str):
        columns["violation_note"] = reason
    return columns | {"measures_kind": "simulated"}


def policy_names(system: Scenario | Fleet) -> list[str]:
    """All the built-in policies that can be asked for."""
    return [*(FLEET_POLICIES if isinstance(system, Fleet) else BUILT_IN)]


def result_notes(result: Any, limit: float | None, keeps_limit: bool) -> list[str]:
    """For exact or simulated figures."""
    over = f"transmits in {result.duty_cycle:.3%} of slots, over the limit of {limit or 1:.3%}"
    return [note for note in (not keeps_limit and over, cap_problem(result)) if note]


def cap_problem(result: Any) -> str | None:
    return result.cap_problem() if isinstance(result, Evaluation) else result.cap_problem
