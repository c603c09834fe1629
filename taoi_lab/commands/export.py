"""taoi export"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from planners import Evaluation, Policy
from planners.adapters.tabulate import tabulate
from planners.evaluation import measure
from planners.optimal import optimum
from planners.solution import gap_problem
from taoi_gym import InputError, Scenario
from taoi_gym.errors import choice
from taoi_gym.scenario import fields_given, file_tables, with_file_tables
from taoi_lab.commands.flags import DeploymentFlags, SetupFlags, option
from taoi_lab.commands.terminal import say, stages
from taoi_lab.comparing import scoring
from taoi_lab.comparing.entries import origin_notes
from taoi_lab.device import code, exporting, words
from taoi_lab.device.deployment import window_for
from taoi_lab.our_agents import import_agents
from taoi_lab.scenario_files import ScenarioFile, with_deployment

_NAMES = (*scoring.DEPLOYED, *scoring.BUILT_IN)


@dataclass
class Flags(SetupFlags):
    deployment: DeploymentFlags
    out: Annotated[
        tuple[Path, ...],
        option("Files ending in .h, .py or .json", "FILE [FILE ...]", "policy.h policy.json"),
    ] = (Path("policy.h"), Path("policy.json"))
    policy: Annotated[
        str | None,
        option(
            f"One of {', '.join(_NAMES)}. A plan is always exported with safeguards, so optimal "
            "gives the guarded policy",
            "NAME",
            "optimal",
        ),
    ] = None
    agent: Annotated[Path | None, option("A trained agent's run, in place of --policy", "DIR")] = (
        None
    )
    prefix: Annotated[str, option("Start of every name in the header", default="taoi")] = "taoi"


def _plan(name: str, agent: Policy | None, scenario: Scenario) -> Policy:
    notes = origin_notes(agent, scenario)
    if agent is None and name in ("guarded", "optimal"):
        result: Evaluation = (best := optimum(scenario))
        notes += filter(None, [gap_problem(best)])
    else:
        result = measure(tabulate(scenario, agent or scoring.built_in(name, scenario)))
    for note in notes + scoring.result_notes(result, scenario.duty_cycle, result.keeps_limit):
        say(f"warning: {name}: {note}")
    return result.policy


def _with_agents_tables(file: ScenarioFile, agent: Policy) -> ScenarioFile:
    """What the scenario and the flags leave out comes from the agent's run."""
    tables = {**file_tables(agent.scenario), **({"fit": file.fit} if file.fit else {})}
    return with_deployment(with_file_tables(file.scenario, tables), file.deployment).with_radio()


def run(flags: Flags, command: str) -> None:
    if flags.policy is not None and flags.agent is not None:
        raise InputError("give --policy or --agent, not both")
    for path in flags.out:
        exporting.check_format(path)
    agent = import_agents().load(flags.agent) if flags.agent else None
    if agent and flags.scenario.source is None and not fields_given(flags.image):
        flags.scenario.source = str(flags.agent)
    file, setup = flags.file(), flags.setup()
    name = (
        flags.agent.resolve().name
        if flags.agent
        else choice("policy", flags.policy or "optimal", _NAMES)
    )
    file = replace(file, scenario=setup.scenario)
    if agent and flags.scenario.source != str(flags.agent):
        file = _with_agents_tables(file, agent)
    if agent:
        exporting.warn_if_tables_are_lost(agent, file)
    if setup.pool is not None:
        file = replace(file, fit={"score_edges": setup.pool.edges.tolist()})
    window_for(file.deployment, file.scenario)  # one that is too short is refused before a solve
    kind = name if name in scoring.DEPLOYED and not agent else "guarded"
    with stages("Planning") as stage:
        plan = _plan(name, agent, file.scenario) if kind == "guarded" else None
        exported = exporting.prepare(file, kind, plan, name, stage=stage)
    for path in flags.out:
        exporting.write(exported, path, flags.prefix)
    size = [code.size_note(exported.content)] * any(p.suffix.lower() != ".py" for p in flags.out)
    for note in [*words.unit_notes(file.deployment, file.scenario), *exported.about, *size]:
        say(note)
    for path in flags.out:
        say(f"Wrote {path}.")
