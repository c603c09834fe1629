"""taoi compare"""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from planners.simulator import DECISIONS
from taoi_gym import InputError
from taoi_gym.display.console import command_line
from taoi_gym.errors import spelled
from taoi_gym.fleets.fleet import describe
from taoi_gym.scenario import fields_given
from taoi_lab.commands.flags import (
    Deadline,
    DeploymentFlags,
    Json,
    LogFlags,
    SystemFlags,
    option,
)
from taoi_lab.commands.terminal import print_json, print_table, say
from taoi_lab.comparing import own_policies, scoring
from taoi_lab.comparing.comparison import compare
from taoi_lab.fitting.replay import recording_for
from taoi_lab.logs.reading import Logs
from taoi_lab.our_agents import import_agents


@dataclass
class Flags(SystemFlags):
    replay: LogFlags
    deployment: DeploymentFlags
    agent: Annotated[
        list[list[Path]],
        tyro.conf.UseAppendAction,
        option(
            "A trained agent's run, or any Stable-Baselines3 .zip; repeatable. Opening a .zip runs "
            "the code in it, so give only files that you trust",
            "DIR|ZIP",
        ),
    ] = field(default_factory=list)
    policies: Annotated[
        list[str] | None,
        option(
            "Also score these: max-weight or randomised for a fleet, or FILE.py:FUNCTION, which "
            "builds your own policy from the scenario",
            "NAME [NAME ...]",
        ),
    ] = None
    deadline: Deadline = None
    out: Annotated[
        Path, option("Folder for the CSV, JSON and report", "DIR", "results/compare")
    ] = Path("results/compare")
    decisions: Annotated[
        int | None,
        option(
            "Steps to simulate for each policy, or a fleet's slots",
            default=f"{DECISIONS}, or by the fleet's size",
        ),
    ] = None
    seed: Annotated[int, option("Seed of the simulations", default=0)] = 0
    json: Json = False


def _is_model(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and not path.is_dir()


def _load(path: Path) -> Any:
    if not _is_model(path):
        return import_agents().load(path)
    from planners.adapters.sb3_files import load_model  # loads torch

    return load_model(path)


def _load_agents(paths: list[Path], built_in: Collection[str]) -> dict[str, Any]:
    """Each is named after its folder or file or, where that name is taken, its whole path."""
    zipped = {path: Path(f"{path}.zip") for path in paths}  # Stable-Baselines3 adds that ending
    paths = [*dict.fromkeys(z if z.is_file() and not p.exists() else p for p, z in zipped.items())]
    names = [path.stem if _is_model(path) else path.resolve().name for path in paths]
    reserved, agents = (*scoring.BUILT_IN, *scoring.DEPLOYED, *built_in), {}
    for name, path in zip(names, paths, strict=True):
        taken = names.count(name) > 1 or name in reserved
        agents[f"agent {path}" if taken else name] = _load(path.expanduser())
    return agents


def _export_command(flags: Flags, policy: str) -> str:
    """With the scenario, units and budget that the comparison had."""
    words = [] if flags.scenario.source is None else ["--scenario", flags.scenario.source]
    settings = flags.scenario.fields | fields_given(flags.deployment) | fields_given(flags.image)
    for name, value in settings.items():
        words.append(spelled(name))
        if value is not True:
            words += value if isinstance(value, list | tuple) else [value]
    return command_line("taoi", "export", *words, "--policy", policy, "--out", "policy.h")


def run(flags: Flags, command: str) -> None:
    from taoi_lab.comparing.report import summary, write_report  # loads matplotlib

    logs, recording, notes = fields_given(flags.replay), None, list[str]()
    if flags.replay.frames and flags.image.images is None:
        logs["targets"], flags.image.targets = flags.image.targets, None
    setup, paths = flags.setup(), [path for group in flags.agent for path in group]
    agents = _load_agents(paths, scoring.built_in_names(setup.scenario))
    if flags.replay.frames or flags.replay.link:
        recording, notes = recording_for(Logs(**logs), flags.file())
    named = flags.policies or []
    own = own_policies.load_all([text for text in named if own_policies.is_file_name(text)])
    agents |= {f" {name}": name for name in named if not own_policies.is_file_name(name)}
    with own_policies.seeded(flags.seed % 2**32), own_policies.reported(bool(own)):
        for name, function in own.items():
            if name in agents:
                raise InputError(f"two policies are named {name!r}; rename the function")
            agents[name] = own_policies.build(function, setup.scenario, flags.seed)
        comparison = compare(
            setup.scenario,
            agents,
            decisions=flags.decisions,
            seed=flags.seed,
            deadline=flags.deadline,
            images=setup.pool,
            replay=recording,
        )
    write_report(comparison, flags.out, notes)
    if flags.json:
        print_json(*summary(comparison))
    else:
        print(describe(setup.scenario))
        print_table(comparison.table())
        if flags.deadline is not None:
            print_table(comparison.measures_table())
            notes += comparison.measures_notes()
    for note in [*comparison.notes(), *notes]:
        say(note)
    if (verdict := comparison.recommendation) is not None:
        if not flags.json:
            print_table(comparison.log_table())
        for note in comparison.log_notes():
            say(note)
    say(f"Wrote {flags.out / 'report.html'}, with CSV, JSON and PDF figures beside it.")
    if verdict is not None:
        (say if flags.json else print)(f"\n{verdict.text}")
        say(f"Next: {_export_command(flags, verdict.choice)}")
