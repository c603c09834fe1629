"""taoi sweep"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from taoi_gym import InputError
from taoi_gym.errors import positive
from taoi_gym.scenario import fields_given
from taoi_lab.commands.flags import (
    CHANNELS_HELP,
    DEVICES_HELP,
    SEVERAL,
    Deadline,
    ImageFlags,
    Json,
    ScenarioSource,
    Scheduler,
    Workers,
    option,
    scenario_groups,
)
from taoi_lab.commands.terminal import print_json, print_table, progress_bar, say
from taoi_lab.sweeps.capacity import capacities, capacity_table, undecided
from taoi_lab.sweeps.grid import AXES, Grid, read_sweep_file
from taoi_lab.sweeps.jobs import POLICIES
from taoi_lab.sweeps.running import sweep
from taoi_lab.sweeps.table import describe_job

if TYPE_CHECKING:
    PaperAxes = Any
    ExtensionAxes = Any
else:
    PaperAxes, ExtensionAxes = scenario_groups(several=AXES)
    PaperAxes.__doc__ = (
        "The paper's model. Several values, or FIRST:LAST:COUNT, make any field an axis."
    )

_FAILURES_SHOWN = 5


@dataclass
class FleetAxes:
    """Many devices on shared channels."""

    devices: Annotated[list[str] | None, option(DEVICES_HELP, SEVERAL)] = None
    channels: Annotated[list[str] | None, option(CHANNELS_HELP, SEVERAL, 1)] = None
    taoi_limit: Annotated[
        float | None, option("Say how many --devices keep the average TAoI within this")
    ] = None


@dataclass
class Flags:
    grid: PaperAxes
    extension: ExtensionAxes
    fleet: FleetAxes
    image: ImageFlags
    config: Annotated[
        Path | None, option("A TOML file of the sweep. Other flags override it", "FILE")
    ] = None
    scenario: ScenarioSource = None
    policies: Annotated[
        list[str] | None,
        option(
            f"Any of {', '.join(POLICIES)}; or FILE.py:FUNCTION, which builds your own policy "
            "from each scenario",
            "NAME [NAME ...]",
            "those of compare",
        ),
    ] = None
    seeds: Annotated[list[int] | None, option("Seeds of training and simulation", default=0)] = None
    steps: Annotated[int | None, option("Decisions to train each agent on")] = None
    decisions: Annotated[
        int | None, option("Also simulate this many steps, or a fleet's slots")
    ] = None
    deadline: Deadline = None
    out: Annotated[Path, option("Folder for results and the report", "DIR", "results/sweep")] = (
        Path("results/sweep")
    )
    workers: Workers = None
    scheduler: Scheduler = None
    json: Json = False


def run(flags: Flags, command: str) -> int:
    from taoi_lab.sweeps.report import cap_warning, write_report  # loads matplotlib

    settings = {} if flags.config is None else read_sweep_file(flags.config)
    settings |= {
        k: v
        for k, v in fields_given(flags).items()
        if k in ("scenario", "policies", "seeds", "steps", "decisions", "deadline")
    }
    fields = (
        settings.pop("grid", {})
        | fields_given(flags.grid)
        | fields_given(flags.extension)
        | fields_given(flags.fleet)
    )
    limit = fields.pop("taoi_limit", settings.pop("taoi_limit", None))
    grid = Grid.parse(settings.pop("scenario", None), fields)
    if limit is not None and positive("taoi_limit", limit) and "devices" not in grid.axes:
        raise InputError("--taoi-limit needs several --devices to choose from, such as 1:20:20")
    images = settings.pop("images", {}) | fields_given(flags.image)
    with progress_bar("Jobs") as progress:
        result = sweep(
            grid.points(images),
            flags.out,
            workers=flags.workers,
            scheduler=flags.scheduler,
            progress=progress,
            **settings,
        )
    served = [] if limit is None else capacities(grid, result, limit)
    table = capacity_table(served, limit) if served else None
    write_report(result, flags.out, table)
    counts = {"ran": result.ran, "reused": result.reused, "failed": len(result.failed)}
    if flags.json:
        about = {"rows": len(result.rows), "out": str(flags.out)}
        print_json("sweep", counts | about | ({"capacity": served} if served else {}))
    else:
        print("{ran:,} jobs ran, {reused:,} were already done, {failed:,} failed.".format(**counts))
        if table:
            print_table(table)
    if served and (unsure := undecided(result, limit)):
        say(
            f"warning: {len(unsure):,} results count as over the limit, though they may not be, "
            f"such as {describe_job(unsure[0], result.rows)}: {unsure[0]['notes']}"
        )
    if warning := cap_warning(result.rows):
        say(f"warning: {warning}")
    notes = {row["notes"]: row for row in result.rows[::-1] if row.get("kind") == "simulated"}
    for note in [n for n in notes if n and n != notes[n]["cap_problem"]][::-1][:_FAILURES_SHOWN]:
        say(f"note: {describe_job(notes[note], result.rows)}: {note}")
    if rare := [row for row in result.rows if row.get("violation_note")]:
        say(f"note: {describe_job(rare[0], result.rows)}: {rare[0]['violation_note']}")
    for row in result.failed[:_FAILURES_SHOWN]:
        say(f"failed: {describe_job(row, result.rows)}: {row['error']}")
    if len(result.failed) > _FAILURES_SHOWN:
        say("The column error of results.csv has the other failures.")
    say(
        f"Wrote {flags.out / 'results.csv'} and {flags.out / 'report.html'}, with PDF figures "
        "beside them."
    )
    return 1 if result.failed else 0
