"""The built-in policies by name, and a policy's scores as one row of a table."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import planners
from planners import Evaluation, Policy, Simulation, Solution
from planners.optimal import optimum
from planners.policies import heeds_belief
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.display import wording
from taoi_gym.errors import spelled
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


#: The state machines, which join a comparison on a log.
DEPLOYED = ("guarded", "periodic")


def built_in_names(scenario: Scenario) -> list[str]:
    """The policies worth comparing: beyond the paper's model, its choice replaces its algorithm."""
    left_out = {"single-threshold" if scenario.extensions else "paper-model"}
    left_out |= set() if scenario.has_memory else {"independent"}
    return [name for name in BUILT_IN if name not in left_out]


def built_in(name: str, scenario: Scenario) -> Policy:
    """The named policy. It gives no warning about the cap, since its row says so."""
    with warnings.catch_warnings(action="ignore", category=planners.CapWarning):
        return BUILT_IN[name](scenario)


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


def thresholds(policy: Policy) -> str:
    if policy.scenario.has_memory and heeds_belief(policy.table):
        return "by belief"
    up, down = wording.thresholds(policy.thresholds), policy.thresholds_link_down
    if down is None or down == policy.thresholds:
        return up
    return f"{up} (down: {wording.thresholds(down)})"


def bound_note(best: Solution) -> str:
    """For a scene with memory, whose planner gives no exact optimum."""
    bound = best.lower_bound or best.average_cost
    return (
        f'"optimal" is the planner\'s policy, with an exact cost of '
        f"{wording.average(best.average_cost)}. The lower bound is {wording.average(bound)}, "
        f"which is {wording.percent(1 - bound / best.average_cost)} less: no policy beats that, "
        "whatever it remembers. Gaps are to the planner's policy."
    )


def gap(result: Evaluation, best: Evaluation) -> float:
    share = result.average_cost / best.average_cost - 1
    return 0.0 if abs(share) < 1e-13 else share


def simulated_columns(run: Simulation) -> Row:
    low, high = run.interval or (None, None)
    return {"simulated": run.average_taoi, "simulated_low": low, "simulated_high": high}


def footnotes(entries: Iterable[Any]) -> list[str]:
    return [f"* {wording.plain(e.name)}: {'; '.join(e.notes)}." for e in entries if e.notes]


def check_names(built_in: Iterable[str], given: Iterable[str]) -> None:
    if taken := {*built_in} & {*given}:
        raise InputError(f"the name {taken.pop()!r} belongs to a built-in policy; choose another")


@contextmanager
def naming(policy: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{policy} cannot run here: {error}") from None


def origin_notes(policy: Any, scenario: Scenario | Fleet) -> list[str]:
    notes = []
    if isinstance(policy, Policy) and policy.scenario != scenario:
        theirs, ours = policy.scenario.to_dict(), scenario.to_dict()
        changes = [
            f"{key}={wording.value(theirs.get(key))}, not {wording.value(ours.get(key))}"
            for key in ours | theirs
            if theirs.get(key) != ours.get(key)
        ]
        notes.append(f"trained on another scenario ({'; '.join(changes)})")
    if hasattr(policy, "record") and not getattr(policy, "finished", True):
        notes.append(
            f"training stopped at step {policy.steps:,}, and {spelled('resume', True)} finishes it"
        )
    return notes


def over_limit(duty_cycle: float, limit: float) -> str:
    return f"transmits in {duty_cycle:.3%} of slots, over the limit of {limit:.3%}"


def result_notes(exact: Evaluation) -> list[str]:
    notes = []
    if not exact.keeps_limit:
        notes.append(over_limit(exact.duty_cycle, exact.policy.scenario.duty_cycle or 1))
    if problem := exact.cap_problem():
        notes.append(problem)
    return notes
