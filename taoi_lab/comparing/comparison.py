"""Planners, baselines and agents beside the optimum, exactly and by simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from planners import Policy, simulator, systems
from planners.simulation import check_deadline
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
from taoi_lab.device.deployment import Deployment, check_packets, window_for
from taoi_lab.device.policies import Tuner
from taoi_lab.scenario_files import with_deployment

_DEPLOYED = {
    "cooldown": "a simple rule",
    "guarded": "the planner's policy with safeguards",
    "periodic": "the timer",
}


def _for_each(option: str, value: Any, policies: Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(value, Mapping):
        return {choice(f"policy in {option}:", name, policies): v for name, v in value.items()}
    return {name: value for name, policy in policies.items() if not isinstance(policy, Policy)}


def compare(
    scenario: Scenario | Fleet | None = None,
    policies: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    decisions: int | None = None,
    seed: int = 0,
    scaled: bool | Mapping[str, bool] | None = None,
    transform: Any = None,
    memory: bool | Mapping[str, bool] = False,
    deployment: Deployment | PathLike | None = None,
    deadline: int | None = None,
    **keywords: Any,
) -> Comparison:
    """Score the optimum, the baselines and your own policies on one device or one fleet.

    Args:
        scenario: A `Scenario` or a `Fleet`.
        policies: Your policies by name, each anything that `planners.simulate` takes. A list of
            names adds further built-in policies, such as "max-weight".
        decisions: The steps to simulate for each policy, or a fleet's slots.
        seed: That of the simulations.
        scaled: As for `planners.evaluate`. Give one value for all your policies but `Policy`
            tables, or a mapping from a policy's name to its own value.
        transform: The same.
        memory: The same.
        deployment: Real units, safeguards and an energy budget, or a scenario file that has them.
        deadline: The rows' `violation` is the share of slots in which TAoI exceeds this.
        **keywords: The environment's, such as `images`. A `replay` adds the three policies that can
            be deployed, and a recommendation.

    Returns:
        The figures. `rows()` gives them as dictionaries, and `save` writes the report.

    Example:
        >>> found = compare(Scenario(), {"mine": lambda observation: observation[0] >= 5})
        >>> [row["name"] for row in found.rows()][:2]
        ['optimal', 'single-threshold']
    """
    if isinstance(policies, list | tuple) and all(isinstance(name, str) for name in policies):
        policies = {name: name for name in policies}
    if not isinstance(policies := policies or {}, Mapping):
        raise InputError('policies must map names to policies, as in {"mine": policy}')
    setup = make_setup(scenario, **keywords)
    if setup.is_fleet and deployment is not None:
        raise InputError("a fleet does not cover a deployment, which is for one device")
    deployed, file = Deployment(), None
    if not setup.is_fleet:
        file = with_deployment(setup.scenario, deployment)
        check_packets(deployed := file.deployment, setup.scenario.packets)
        file = file.with_radio().priced()
        setup = replace(setup, scenario=file.scenario)
    system, recording = setup.scenario, setup.recording
    window = recording and window_for(deployed, system)
    deadline = None if deadline is None else check_deadline(system, deadline)
    asked = [
        choice("policy", p, scoring.policy_names(system))
        for p in policies.values()
        if isinstance(p, str)
    ]
    policies = {name: policy for name, policy in policies.items() if not isinstance(policy, str)}
    names = [*dict.fromkeys([*scoring.built_in_names(system), *asked])]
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
    if recording is None or window is None or file is None:
        return Comparison(setup, entries, best, deployed, notes, None, deadline)
    tuner = Tuner(file)
    for kind in scoring.DEPLOYED:
        name = f"built-in {kind}" if kind in policies else kind
        tuned = tuner.deployed(kind, best.policy)
        ready[name] = tuned.machine
        entry = score(name, tuned.machine, model, reference, decisions, seed)
        entries.append(replace(entry, deployed=kind))
        notes.append(" ".join([f"{name} is {_DEPLOYED[kind]}.", *words.describe(tuned, deployed)]))
    log = describe_log(recording, system)
    for place, entry in enumerate(entries):
        run, traces = simulator.run_policy(setup, ready[entry.name], decisions, seed, traced=True)
        on_log = measure_replay(run, traces, log, window.slots, system.max_age)
        entries[place] = replace(entry, on_log=on_log)
    return Comparison(setup, entries, best, deployed, notes, window.slots, deadline)
