"""Planners, baselines and agents beside the optimum, exactly and by simulation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from planners import Policy, playing, systems
from planners.solution import gap_problem
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import choice
from taoi_gym.files.storage import PathLike
from taoi_gym.keywords import make_setup
from taoi_lab.comparing import scoring
from taoi_lab.comparing.entries import origin_notes, score
from taoi_lab.comparing.replays import describe_log, measure_replay
from taoi_lab.comparing.results import Comparison
from taoi_lab.device import words
from taoi_lab.device.deployment import Deployment, check_packets, machine_for, window_for
from taoi_lab.scenario_files import deployment_file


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
) -> Comparison:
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
    setup = make_setup(scenario, **keywords)
    if setup.is_fleet and deployment is not None:
        raise InputError("a fleet does not cover a deployment, which is for one device")
    system, recording, deployed = (
        setup.scenario,
        setup.recording,
        deployment_file(deployment).deployment,
    )
    if deployed.packets:
        check_packets(deployed, system.packets)
    window = recording and window_for(deployed, system)
    names = scoring.built_in_names(system)
    if taken := {"optimal", *names} & {*policies}:
        raise InputError(f"the name {taken.pop()!r} belongs to a built-in policy; choose another")
    options = {"scaled": scaled, "transform": transform, "memory": memory}
    options = {key: _for_each(key, value, policies) for key, value in options.items()}
    theirs = {}
    for name, policy in policies.items():
        how = {key: values[name] for key, values in options.items() if name in values}
        try:
            theirs[name] = systems.prepare(setup, policy, **how)
        except InputError as error:
            raise InputError(f"{name} cannot run here: {error}") from None
    best = systems.solve_quietly(system)
    ready = {} if getattr(best, "no_optimum", None) else {"optimal": best.policy}
    ready |= {name: scoring.built_in(name, system) for name in names if name != "optimal"} | theirs
    model, reference = replace(setup, recording=None), best.reference[1]
    entries = [score(name, rule, model, reference, decisions, seed) for name, rule in ready.items()]
    for entry in entries:
        entry.notes[:0] = origin_notes(policies.get(entry.name), system)
        if entry.name == "optimal" and system.has_memory and (problem := gap_problem(best)):
            entry.notes.append(problem)
    # A fleet's optimum comes first, even if noise puts a simulated policy below it.
    entries.sort(
        key=lambda e: (not e.keeps_limit, setup.is_fleet and not e.exact, round(e.gap, 11))
    )
    notes = words.unit_notes(deployed, system)
    if recording is None or window is None:
        return Comparison(setup, entries, best, deployed, notes)
    for name, plan in zip(scoring.DEPLOYED, (best.policy, None), strict=True):
        name = f"built-in {name}" if name in policies else name
        machine = machine_for(deployed, system, plan)
        ready[name] = machine.machine
        entries.append(score(name, machine.machine, model, reference, decisions, seed))
        what = "the timer" if plan is None else "the planner's policy with safeguards"
        notes.append(" ".join([f"{name} is {what}.", *words.safeguards(machine, deployed)]))
    log = describe_log(recording, system)
    for place, entry in enumerate(entries):
        run, traces = playing.play(setup, ready[entry.name], decisions, seed, traced=True)
        on_log = measure_replay(run, traces, log, window.slots, system.max_age)
        entries[place] = replace(entry, on_log=on_log)
    return Comparison(setup, entries, best, deployed, notes, window.slots)
