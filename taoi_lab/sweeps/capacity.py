"""How many devices the channels can serve within a limit on the average TAoI."""

import itertools
from collections import defaultdict
from typing import Any

from taoi_gym.display import wording
from taoi_gym.display.wording import Table
from taoi_lab.reports.csv_files import Row
from taoi_lab.sweeps.grid import Grid
from taoi_lab.sweeps.running import Sweep

BOUND = "any (the bound)"


def _is_within(row: Row, limit: float) -> bool:
    """A simulated average must be so with its whole interval."""
    highest = row["average_taoi" if row["kind"] == "exact" else "simulated_high"]
    return highest is not None and highest <= limit and not row["cap_problem"]


def undecided(sweep: Sweep, limit: float) -> list[Row]:
    """The rows that seem within the limit, but have a binding cap or too short a simulation."""
    rows = [row for row in sweep.rows if not row["error"] and row["average_taoi"] <= limit]
    return [row for row in rows if row["notes"] and not _is_within(row, limit)]


def capacities(grid: Grid, sweep: Sweep, limit: float) -> list[Row]:
    """For each policy and each place on the other axes: the most `devices` up to which all sizes
    in the grid keep the limit, and the `next` size, which does not. Either may be None."""
    others, sizes = [name for name in grid.axes if name != "devices"], grid.axes["devices"]
    within: dict[tuple[Any, ...], dict[int, bool]] = defaultdict(dict)
    rows = [row for row in sweep.rows if not row["error"]]
    uncapped = {row["point"] for row in rows if not row["cap_problem"]}
    sure = all(row["point"] in uncapped or row["lower_bound"] > limit for row in rows)
    for row in rows:
        place, size = [grid.combinations[row["point"]][name] for name in others], row["devices"]
        if sure:  # a bound that the cap keeps low would promise room that is not there
            within[*place, BOUND][size] = row["lower_bound"] <= limit
        own = within[*place, row["policy"]]
        own[size] = own.get(size, True) and _is_within(row, limit)
    found = []
    for key, keeps in within.items():
        count = len([*itertools.takewhile(keeps.get, sizes)])
        ends = {"devices": [None, *sizes][count], "next": [*sizes, None][count]}
        found.append(dict(zip([*others, "policy"], key, strict=True)) | ends)
    return found


def capacity_table(found: list[Row], limit: float) -> Table:
    def words(most: int | None, over: int | None) -> str:
        if most is None or over is None:
            return f"fewer than {over:,}" if most is None else f"{most:,} or more"
        return f"{most:,}" if over == most + 1 else f"{most:,}, but not {over:,}"

    cells = [list(row.values()) for row in found]
    header = [*list(found[0])[:-3], "Policy", f"Devices within a TAoI of {limit:g}"]
    rows = [[*map(wording.value, row[:-2]), words(*row[-2:])] for row in cells]
    return Table(header, rows, [len(header) - 1])
