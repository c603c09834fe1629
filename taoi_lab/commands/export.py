"""taoi export"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from planners import Evaluation, Policy
from planners.adapters.tabulate import tabulate
from planners.evaluation import measure
from planners.optimal import optimum
from planners.solution import gap_problem
from taoi_gym import InputError, Scenario
from taoi_gym.errors import choice
from taoi_lab.commands.flags import DeploymentFlags, SetupFlags, given, option
from taoi_lab.commands.terminal import say
from taoi_lab.comparing import scoring
from taoi_lab.comparing.entries import origin_notes
from taoi_lab.device import exporting, words
from taoi_lab.device.deployment import window_for
from taoi_lab.our_agents import import_agents

_NAMES = (*scoring.DEPLOYED, *scoring.BUILT_IN)


@dataclass
class Flags(SetupFlags):
    deployment: DeploymentFlags
    out: Annotated[
        tuple[Path, ...],
        option("Files ending in .h or .json", "FILE [FILE ...]", "policy.h policy.json"),
    ] = (Path("policy.h"), Path("policy.json"))
    policy: Annotated[
        str | None,
        option(
            f"One of {', '.join(_NAMES)}. Every plan gets the safeguards, so guarded and optimal "
            "are the same",
            "NAME",
            "optimal",
        ),
    ] = None
    agent: Annotated[Path | None, option("A trained agent's run, in place of --policy", "DIR")] = (
        None
    )
    prefix: Annotated[str, option("Start of every name in the header", default="taoi")] = "taoi"


def _plan(name: str, agent: Policy | None, scenario: Scenario) -> Policy | None:
    """None for the timer."""
    if agent is None and name == "periodic":
        return None
    notes = origin_notes(agent, scenario)
    if agent is None and name in ("guarded", "optimal"):
        result: Evaluation = (best := optimum(scenario))
        notes += filter(None, [gap_problem(best)])
    else:
        result = measure(tabulate(scenario, agent or scoring.built_in(name, scenario)))
    for note in notes + scoring.result_notes(result, scenario.duty_cycle, result.keeps_limit):
        say(f"warning: {name}: {note}")
    return result.policy


def run(flags: Flags, command: str) -> None:
    if flags.policy is not None and flags.agent is not None:
        raise InputError("give --policy or --agent, not both")
    for path in flags.out:
        exporting.check_format(path)
    agent = import_agents().load(flags.agent) if flags.agent else None
    if agent and flags.scenario.source is None and not given(flags.image):
        flags.scenario.source = str(flags.agent)
    file, setup = flags.file(), flags.setup()
    name = (
        flags.agent.resolve().name
        if flags.agent
        else choice("policy", flags.policy or "optimal", _NAMES)
    )
    scenario = setup.scenario
    edges = file.fit.get("score_edges", []) if setup.pool is None else setup.pool.edges.tolist()
    window_for(file.deployment, scenario)  # one that is too short is refused before a long solve
    exported = exporting.prepare(
        scenario, _plan(name, agent, scenario), name, edges, file.deployment
    )
    for path in flags.out:
        exporting.write(exported, path, flags.prefix)
    for note in [*words.unit_notes(file.deployment, scenario), *exported.about]:
        say(note)
    for path in flags.out:
        say(f"Wrote {path}.")
