"""taoi sweep"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from taoi_gym import Scenario
from taoi_lab.commands.flags import (
    ImageFlags,
    Json,
    ScenarioSource,
    Scheduler,
    Workers,
    given,
    option,
    optional_flags,
)
from taoi_lab.commands.terminal import print_json, progress_bar, say
from taoi_lab.reports.csv_files import write_csv
from taoi_lab.sweeps.grid import AXES, Grid, read_sweep_file
from taoi_lab.sweeps.jobs import POLICIES
from taoi_lab.sweeps.running import sweep

if TYPE_CHECKING:
    Axes = Any
else:
    Axes = optional_flags(Scenario, several=AXES)
    Axes.__doc__ = "Several values, or FIRST:LAST:COUNT, make a field an axis of the grid."

_FAILURES_SHOWN = 5


@dataclass
class Flags:
    grid: Axes
    image: ImageFlags
    config: Annotated[
        Path | None, option("A TOML file of the sweep. Flags win over it", "FILE")
    ] = None
    scenario: ScenarioSource = None
    policies: Annotated[
        list[str] | None,
        option(f"Any of {', '.join(POLICIES)}", "NAME [NAME ...]", "those of compare"),
    ] = None
    seeds: Annotated[list[int] | None, option("Seeds of training and simulation", default=0)] = None
    steps: Annotated[int | None, option("Decisions to train each agent on")] = None
    decisions: Annotated[int | None, option("Also simulate this many steps")] = None
    out: Annotated[Path, option("Folder for results and the report", "DIR", "results/sweep")] = (
        Path("results/sweep")
    )
    workers: Workers = None
    scheduler: Scheduler = None
    json: Json = False


def run(flags: Flags, command: str) -> int:
    from taoi_lab.sweeps.report import write_report  # loads matplotlib

    settings = {} if flags.config is None else read_sweep_file(flags.config)
    settings |= {
        k: v
        for k, v in given(flags).items()
        if k in ("scenario", "policies", "seeds", "steps", "decisions")
    }
    grid = Grid.parse(settings.pop("scenario", None), settings.pop("grid", {}) | given(flags.grid))
    images = settings.pop("images", {}) | given(flags.image)
    with progress_bar("Jobs") as progress:
        result = sweep(
            grid.points(images),
            flags.out,
            workers=flags.workers,
            scheduler=flags.scheduler,
            progress=progress,
            **settings,
        )
    write_csv(flags.out / "results.csv", result.rows)
    write_report(flags.out / "report.html", grid, result)
    counts = {"ran": result.ran, "reused": result.reused, "failed": len(result.failed)}
    if flags.json:
        print_json("sweep", counts | {"rows": len(result.rows), "out": str(flags.out)})
    else:
        print("{ran:,} jobs ran, {reused:,} were already done, {failed:,} failed.".format(**counts))
    for row in result.failed[:_FAILURES_SHOWN]:
        say(f"failed: {grid.describe(row)}: {row['error']}")
    say(f"Wrote {flags.out / 'results.csv'} and {flags.out / 'report.html'}.")
    return 1 if result.failed else 0
