"""Planners, baselines and agents beside the optimum, exactly and by simulation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from planners import Evaluation, Policy
from planners.adapters.callers import Caller
from planners.evaluation import measure
from planners.optimal import optimum
from planners.simulation import sample, table_or_caller
from planners.solution import gap_problem
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import choice
from taoi_gym.files.storage import PathLike
from taoi_gym.fleets.keywords import FleetSetup, any_setup
from taoi_gym.keywords import Setup
from taoi_lab.comparing import scoring
from taoi_lab.comparing.fleets import compare_fleet
from taoi_lab.comparing.replays import describe_log, measure_replay
from taoi_lab.comparing.results import Comparison, Entry
from taoi_lab.device import words
from taoi_lab.device.deployment import (
    Deployment,
    check_packets,
    machine_for,
    window_for,
)
from taoi_lab.device.machine import Machine
from taoi_lab.scenario_files import deployment_file


def _score(
    name: str,
    policy: Policy | Caller | Machine,
    setup: Setup,
    best: Evaluation,
    decisions: int | None,
    seed: int,
) -> Entry:
    """On the model."""
    run, cap_problem, _ = sample(replace(setup, recording=None), policy, decisions, seed)
    notes = []
    if run.interval is None:
        notes.append(f"the simulation had {run.successes:,} successes, too few for an interval")
    if isinstance(policy, Policy):
        exact = best if policy is best.policy else measure(policy)
        notes = scoring.result_notes(exact) + notes
        return Entry(name, exact, scoring.gap(exact, best), run, None, notes, exact.keeps_limit)
    limit, keeps_limit = setup.scenario.duty_cycle or 1, True
    if isinstance(policy, Caller):
        why = "is not shown the belief" if policy.hide_belief else "has memory or draws at random"
        notes.insert(0, f"it {why}, so all its figures are simulated")
        keeps_limit = (run.duty_cycle_interval or [run.duty_cycle])[0] <= limit
    if not keeps_limit:
        notes.append(scoring.over_limit(run.duty_cycle, limit))
    if cap_problem:
        notes.append(cap_problem)
    gap, *ends = (c / best.average_cost - 1 for c in (run.average_cost, *(run.cost_interval or ())))
    return Entry(
        name, None, gap, run, None, notes, keeps_limit, (ends[0], ends[1]) if ends else None
    )


def _for_each(option: str, value: Any, policies: Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(value, Mapping):
        return {choice(f"policy in {option}:", name, policies): v for name, v in value.items()}
    return {name: value for name, policy in policies.items() if not isinstance(policy, Policy)}


def compare(
    scenario: Scenario | Fleet | None = None,
    policies: Mapping[str, Any] | None = None,
    *,
    decisions: int | None = None,
    seed: int = 0,
    scaled: bool | Mapping[str, bool] | None = None,
    transform: Any = None,
    memory: bool | Mapping[str, bool] = False,
    deployment: Deployment | PathLike | None = None,
    **keywords: Any,
) -> Comparison | Any:
    """Score the built-in policies and `policies`, which are anything that `simulate` takes.

    `scaled`, `transform` and `memory` are as for `evaluate`. Each is one value for all `policies`
    but `Policy` tables, or a mapping from a policy's name to its own value. `keywords` are the
    environment's, such as `images` or `replay`.

    A replay adds the guarded policy and the timer, and ends in a recommendation. `deployment` sets
    their safeguards, and the length of a slot.

    A `Fleet` has policies of its own, and `decisions` then counts slots.
    """
    if not isinstance(policies := policies or {}, Mapping):
        raise InputError('policies must map names to policies, as in {"mine": policy}')
    setup = any_setup(scenario, **keywords)
    options = {"scaled": scaled, "transform": transform}
    options |= {} if isinstance(setup, FleetSetup) else {"memory": memory}
    options = {key: _for_each(key, value, policies) for key, value in options.items()}

    def how(name: str) -> dict[str, Any]:
        return {key: values[name] for key, values in options.items() if name in values}

    if isinstance(setup, FleetSetup):
        if deployment is not None:
            raise InputError("a fleet does not cover a deployment, which is for one device")
        return compare_fleet(setup, policies, decisions, seed, how)
    scenario, recording, deployment = (
        setup.scenario,
        setup.recording,
        deployment_file(deployment).deployment,
    )
    check_packets(deployment, scenario.packets)
    window = None if recording is None else window_for(deployment, scenario)
    best = optimum(scenario)
    given = {
        name: best.policy if name == "optimal" else scoring.built_in(name, scenario)
        for name in scoring.built_in_names(scenario)
    }
    scoring.check_names(given, policies)
    given |= policies
    ready: dict[str, Policy | Caller | Machine] = {}
    for name, policy in given.items():
        with scoring.naming(name):
            ready[name] = table_or_caller(setup, policy, **how(name))
    entries = [_score(name, policy, setup, best, decisions, seed) for name, policy in ready.items()]
    for entry in entries:
        entry.notes[:0] = scoring.origin_notes(given[entry.name], scenario)
        if entry.name == "optimal" and (problem := gap_problem(best)):
            entry.notes.append(problem)
    entries.sort(key=lambda entry: (not entry.keeps_limit, round(entry.gap, 11)))
    notes = words.unit_notes(deployment, scenario)
    if recording is None or window is None:
        return Comparison(setup, entries, best, deployment, notes)
    for name, plan in zip(scoring.DEPLOYED, (best.policy, None), strict=True):
        name = f"built-in {name}" if name in policies else name
        machine = machine_for(deployment, scenario, plan)
        ready[name] = machine.machine
        entries.append(_score(name, machine.machine, setup, best, decisions, seed))
        what = "the timer" if plan is None else "the planner's policy with safeguards"
        notes.append(" ".join([f"{name} is {what}.", *words.safeguards(machine, deployment)]))
    log = describe_log(recording, scenario)
    for place, entry in enumerate(entries):
        run, _, traces = sample(setup, ready[entry.name], decisions, seed, traced=True)
        on_log = measure_replay(run, traces, log, window.slots, scenario.max_age)
        entries[place] = replace(entry, replay=run, on_log=on_log)
    return Comparison(setup, entries, best, deployment, notes, window.slots)
