"""taoi fit"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from taoi_gym import InputError
from taoi_gym.display import wording
from taoi_gym.scenario import fields_given
from taoi_lab.commands.flags import DeploymentFlags, Json, LogFlags, ScenarioFlags, option
from taoi_lab.commands.terminal import print_json, print_table, say, stages
from taoi_lab.device import words
from taoi_lab.fitting.fitting import estimate
from taoi_lab.fitting.result import HEADING
from taoi_lab.logs.reading import Logs


@dataclass
class Flags:
    logs: LogFlags
    scenario: ScenarioFlags
    deployment: DeploymentFlags
    targets: Annotated[
        list[str] | None,
        option("Classes that are targets, if labels name classes", "CLASS [CLASS ...]"),
    ] = None
    out: Annotated[Path | None, option("TOML file to write the scenario to", "FILE")] = None
    signal_levels: Annotated[int | None, option("Bin the scores into this many levels")] = None
    cutoff: Annotated[
        float | None,
        option(
            "Lowest score that counts as a detection",
            default="0.5, or on another scale where the error rates sum to the least",
        ),
    ] = None
    independent: Annotated[bool, option("Fit frames as independent even if they come in runs")] = (
        False
    )
    overwrite: Annotated[bool, option("Replace --out even if fit did not write it")] = False
    json: Json = False


def _check_out(flags: Flags) -> None:
    if flags.out is not None and flags.out.is_file():
        if any(
            log and log.exists() and log.samefile(flags.out)
            for log in (flags.logs.frames, flags.logs.link)
        ):
            raise InputError(f"--out {flags.out} is one of the logs; choose another name")
        with flags.out.open("rb") as file:
            first_line = file.readline(200)
        if first_line and HEADING.encode() not in first_line and not flags.overwrite:
            raise InputError(
                f"{flags.out} exists and fit did not write it; add --overwrite to replace it"
            )


def run(flags: Flags, command: str) -> None:
    _check_out(flags)
    if flags.independent and flags.scenario.fields.keys() & {"target_run", "signal_hold"}:
        raise InputError(
            "--independent fits no memory, so leave --target-run and --signal-hold out"
        )
    base = flags.scenario.read(flags.deployment, refitting=True)
    logs = Logs(**fields_given(flags.logs), targets=flags.targets)
    options = flags.signal_levels, flags.cutoff, flags.independent
    with stages("Reading the logs and checking the fit"):
        result = estimate(logs, base.scenario, *options, base.deployment, flags.scenario.fields)
    result.notes += words.unit_notes(base.deployment, result.scenario)
    if flags.out is not None:
        result.save(flags.out)
    for note in result.notes:
        say(note)
    if flags.json:
        estimates = {name: e.to_dict() for name, e in result.estimates.items()}
        about = {
            "notes": result.notes,
            "warnings": result.warnings,
            "link": result.link,
            "slot_seconds": base.deployment.slot,
            "score_edges": result.reading.get("score_edges"),
            "predicted_cost": result.predicted_cost,
            "replayed_cost": result.replayed_cost,
        }
        print_json("fit", {"scenario": result.scenario.to_dict(), "estimates": estimates} | about)
    else:
        print(wording.scenario(result.scenario))
        print_table(result.table())
        predicted, replayed = map(wording.average, (result.predicted_cost, result.replayed_cost))
        print(
            f"Cost of the optimal policy: {predicted} predicted, {replayed} replayed on these rows."
        )
    for text in result.warnings:
        say(f"warning: {text}")
    say("Add --out FILE to save the scenario." if flags.out is None else f"Wrote {flags.out}.")
