"""The paper's two comparisons of computing cost."""

import functools
import timeit
from collections.abc import Callable

import planners
from taoi_gym import Scenario
from taoi_gym.display.wording import Table
from taoi_gym.scenario import OBJECTIVES
from taoi_lab.paper.experiments import COST_SETTING
from taoi_lab.reports.csv_files import Row

_TOLERANCE = 0.02
_PAPER = {
    "RVI": ("68,000", "-"),
    "threshold RVI": ("19,056", "384.482"),
    "single-threshold search": ("-", "1.334"),
}


def measure_costs() -> list[Row]:
    """Each time is the best of five whole calls, which include the exact evaluation."""
    methods: dict[str, Callable[[Scenario], planners.Solution]] = {
        "RVI": functools.partial(planners.rvi, tolerance=_TOLERANCE),
        "threshold RVI": functools.partial(planners.threshold_rvi, tolerance=_TOLERANCE),
        "single-threshold search": planners.single_threshold,
        "exact planner (solve)": planners.solve,
    }
    rows = []
    for objective in OBJECTIVES:
        scenario = Scenario(objective=objective, **COST_SETTING)
        for name, method in methods.items():
            call = functools.partial(method, scenario)
            result, seconds = call(), min(timeit.repeat(call, number=1, repeat=5))
            counts = {
                key: getattr(result, key) for key in ("sweeps", "minimisations", "average_taoi")
            }
            rows.append(
                {"objective": objective, "method": name, **counts, "milliseconds": 1000 * seconds}
            )
    return rows


def cost_table(rows: list[Row]) -> Table:
    plain = {row["objective"]: row["minimisations"] for row in rows if row["method"] == "RVI"}
    body = []
    for row in rows:
        count, (their_count, their_time) = (
            row["minimisations"],
            _PAPER.get(row["method"], ("-", "-")),
        )
        ours = f"{count:,} ({count / plain[row['objective']]:.1%})" if count else "-"
        cells = [
            ours,
            their_count,
            f"{row['milliseconds']:.2f}",
            their_time,
            f"{row['average_taoi']:.4f}",
        ]
        body.append([row["objective"], row["method"], *cells])
    header = [
        "Objective",
        "Method",
        "Minimisations (of RVI's)",
        "In the paper",
        "Time (ms)",
        "In the paper",
        "TAoI",
    ]
    return Table(header, body, range(2, 7))
