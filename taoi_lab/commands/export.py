"""taoi export"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from planners.adapters.tabulate import tabulate
from planners.evaluation import measure
from taoi_gym import InputError
from taoi_gym.errors import choice
from taoi_lab.commands.flags import SetupFlags, given, option
from taoi_lab.commands.terminal import say
from taoi_lab.comparing import scoring
from taoi_lab.device.exporting import export
from taoi_lab.our_agents import import_agents


@dataclass
class Flags(SetupFlags):
    out: Annotated[
        tuple[Path, ...],
        option("Files ending in .h or .json", "FILE [FILE ...]", "policy.h policy.json"),
    ] = (Path("policy.h"), Path("policy.json"))
    policy: Annotated[
        str | None, option(f"One of {', '.join(scoring.BUILT_IN)}", "NAME", "optimal")
    ] = None
    agent: Annotated[Path | None, option("A trained agent's run, in place of --policy", "DIR")] = (
        None
    )
    prefix: Annotated[str, option("Start of every name in the header", default="taoi")] = "taoi"


def run(flags: Flags, command: str) -> None:
    if flags.policy is not None and flags.agent is not None:
        raise InputError("give --policy or --agent, not both")
    agent = flags.agent and import_agents().load(flags.agent)
    if agent and flags.scenario.source is None and not given(flags.image):
        flags.scenario.source = str(flags.agent)
    setup = flags.setup()
    name = (
        flags.agent.resolve().name
        if flags.agent
        else choice("policy", flags.policy or "optimal", scoring.BUILT_IN)
    )
    policy = tabulate(setup.scenario, agent or scoring.built_in(name, setup.scenario))
    edges = (
        flags.scenario.read().fit.get("score_edges", [])
        if setup.pool is None
        else setup.pool.edges.tolist()
    )
    for note in scoring.origin_notes(agent, setup.scenario) + scoring.result_notes(measure(policy)):
        say(f"warning: {name}: {note}")
    for path in flags.out:
        export(policy, path, name=name, prefix=flags.prefix, score_edges=edges)
        say(f"Wrote {path}.")
