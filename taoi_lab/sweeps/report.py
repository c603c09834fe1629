"""A sweep's page: curves, heat maps, and intervals over seeds."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from planners.statistics import Interval, mean_interval
from taoi_gym.display import wording
from taoi_gym.display.wording import Table
from taoi_gym.fleets.fleet import SIZES
from taoi_lab.reports.csv_files import Row
from taoi_lab.reports.pages import Section, as_png, new_figure, style, write_page
from taoi_lab.sweeps.grid import Grid
from taoi_lab.sweeps.jobs import LEARNED
from taoi_lab.sweeps.running import Sweep, fields_of

_MAX_ROWS, _MAX_PAIRS = 200, 3


def _over_seeds(rows: Sequence[Row], column: str) -> tuple[float, Interval | str]:
    """The mean with its interval, or with the reason why it has none."""
    values, trained = [row[column] for row in rows], rows[0]["policy"] in LEARNED
    mean = float(np.mean(values))
    if not trained and rows[0].get("kind") != "simulated":
        return mean, "exact"
    if any(row.get("kind") == "simulated" and row["simulated_low"] is None for row in rows):
        return mean, "simulation too short"
    if isinstance(ends := mean_interval(values, skewed=trained), str):
        return mean, ends
    best = 0 if column == "gap" else rows[0]["average_cost"] / (1 + rows[0]["gap"])
    return mean, (max(ends[0], min(best, *values)), ends[1])


def _keep_limit(rows: Sequence[Row]) -> bool:
    return all(row.get("keeps_limit", True) for row in rows)


class _Results:
    """The rows that succeeded, by place in the grid and policy."""

    def __init__(self, grid: Grid, sweep: Sweep) -> None:
        self.grid = grid
        self.groups: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
        for row in sweep.rows:
            if not row["error"]:
                self.groups[self._key(grid.combinations[row["point"]], row["policy"])].append(row)
        self.policies = list(dict.fromkeys(key[-1] for key in self.groups))
        self.numeric = [name for name in grid.axes if name != "objective"]
        base = fields_of(grid.base)
        self.objectives = grid.values.get("objective", [base["objective"]])
        priced = any(grid.values.get("energy_price", [base["energy_price"]]))
        scenes = any("lower_bound" in row for row in sweep.rows)
        reference = "bound" if grid.of_fleets else "planner's policy" if scenes else "optimum"
        self.gap = f"Gap to the {reference} (%)"
        self.measure = "Average cost" if priced else "Average TAoI"

    def _key(self, place: Mapping[str, Any], policy: str) -> tuple[Any, ...]:
        return (*(place[name] for name in self.grid.axes), policy)

    def middle(self, *free: str) -> dict[str, Any]:
        return {
            n: v[(len(v) - 1) // 2]
            for n, v in self.grid.axes.items()
            if n in self.numeric and n not in free
        }

    def at(self, place: Mapping[str, Any], policy: str, column: str) -> tuple[float, float, float]:
        """NaN for a job that failed, or a policy that exceeds the duty cycle."""
        rows = self.groups.get(self._key(place, policy), [])
        if not (rows and _keep_limit(rows)):
            return (np.nan,) * 3
        mean, interval = _over_seeds(rows, column)
        return mean, *((mean, mean) if isinstance(interval, str) else interval)


def _title(objective: str, fixed: Mapping[str, Any]) -> str:
    return ", ".join([objective, *(f"{name}={wording.value(v)}" for name, v in fixed.items())])


def _curves(results: _Results, axis: str, objective: str) -> Figure:
    figure, fixed, xs = new_figure(9.2, 3.8), results.middle(axis), results.grid.axes[axis]
    charts = figure.subplots(1, 2)
    panels = (("average_cost", results.measure, 1), ("gap", results.gap, 100))
    for axes, (column, label, unit) in zip(charts, panels, strict=True):
        for index, policy in enumerate(results.policies):
            places = [fixed | {axis: x, "objective": objective} for x in xs]
            mean, low, high = unit * np.array([results.at(p, policy, column) for p in places]).T
            look = style(policy, index)
            axes.plot(xs, mean, label=policy, markevery=-(-len(xs) // 15), **look)
            axes.fill_between(xs, low, high, color=look["color"], alpha=0.2, linewidth=0)
        axes.set(xlabel=axis, ylabel=label)
        axes.locator_params("x", integer=isinstance(xs[0], int))
    if results.grid.of_fleets:
        bounds = np.array(
            [[results.at(p, n, "lower_bound")[0] for p in places] for n in results.policies]
        )
        charts[0].plot(
            xs, np.fmax.reduce(bounds), color="#BBBBBB", linewidth=4, zorder=1, label="lower bound"
        )
    figure.suptitle(_title(objective, fixed), fontsize=10)
    figure.legend(
        *charts[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    return figure


def _heat_maps(results: _Results, across: str, up: str, objective: str) -> Figure:
    fixed, xs, ys = results.middle(across, up), results.grid.axes[across], results.grid.axes[up]
    rows = -(-len(results.policies) // 2)
    figure = new_figure(9.2, 3.2 * rows + 0.3)
    for index, policy in enumerate(results.policies):
        column, unit = ("average_cost", 1) if policy in ("optimal", "index") else ("gap", 100)
        place = fixed | {"objective": objective}
        values = [
            [results.at(place | {across: x, up: y}, policy, column)[0] for x in xs] for y in ys
        ]
        axes = figure.add_subplot(rows, 2, index + 1)
        colours = "cividis" if unit == 1 else "YlOrBr"
        image = axes.imshow(unit * np.array(values), origin="lower", aspect="auto", cmap=colours)
        for axis, ticks in ((axes.xaxis, xs), (axes.yaxis, ys)):
            every = -(-len(ticks) // 6)
            axis.set_ticks(range(0, len(ticks), every), [f"{tick:.3g}" for tick in ticks[::every]])
        axes.set(xlabel=across, ylabel=up, title=policy)
        figure.colorbar(image, label=results.measure if unit == 1 else results.gap)
    figure.suptitle(_title(objective, fixed), fontsize=10)
    return figure


def _table(results: _Results) -> Table:
    rows = []
    for key, group in itertools.islice(results.groups.items(), _MAX_ROWS):
        gaps = [row["gap"] for row in group]
        mean, interval = _over_seeds(group, "gap")
        notes = ["over the duty cycle"] * (not _keep_limit(group))
        notes += ["the cap binds"] * any(row["cap_problem"] for row in group)
        if isinstance(interval, str):
            ends = interval if interval == "exact" else f"none: {interval}"
        else:
            ends = " to ".join(map(wording.percent, interval))
        rows.append(
            [
                *map(wording.value, key),
                str(len(group)),
                wording.average(float(np.mean([row["average_cost"] for row in group]))),
                wording.percent(mean),
                ends,
                wording.percent(max(gaps)),
                "; ".join(notes),
            ]
        )
    header = [
        *results.grid.axes,
        "Policy",
        "Runs",
        results.measure,
        "Mean gap",
        "95% interval",
        "Worst gap",
        "Notes",
    ]
    return Table(header, rows, range(len(header) - 6, len(header) - 1))


def write_report(path: Path, grid: Grid, sweep: Sweep, capacity: Table | None = None) -> None:
    results, sections = _Results(grid, sweep), []
    if failed := sweep.failed:
        rows = [[grid.describe(row), row["error"]] for row in failed[:_MAX_ROWS]]
        sections.append(
            Section(f"Failed jobs: {len(failed):,}", table=Table(["Job", "Cause"], rows))
        )
    if capacity is not None:
        rule = "A size counts if the whole 95% interval of its average TAoI is within the limit."
        sections.append(Section("How many devices can be served", [rule], capacity))
    if results.numeric and results.policies:
        curves = [_curves(results, axis, o) for axis in results.numeric for o in results.objectives]
        text = (
            f"{'Simulated' if grid.of_fleets else 'Exact'} values, with other axes held at their "
            "middle value. A band is the 95% interval of the mean over seeds, if there is one."
        ) + " Policies that exceed a duty cycle are left out." * (not grid.of_fleets)
        sections.append(Section("Curves", [text], pictures=[as_png(f) for f in curves]))
        if pairs := list(itertools.combinations(results.numeric, 2))[:_MAX_PAIRS]:
            maps = [_heat_maps(results, *pair, o) for pair in pairs for o in results.objectives]
            sections.append(Section("Heat maps", pictures=[as_png(f) for f in maps]))
    notes = [
        "An interval is of the mean gap over seeds, and for a trained agent of the median. A rare "
        "failure of training can raise the mean far above that, so also read the worst gap."
    ]
    if grid.of_fleets:
        notes.append(
            "Gaps are to the lower bound. All but an optimum is simulated; results.csv has the "
            "intervals."
        )
    if len(results.groups) > _MAX_ROWS:
        notes.append(
            f"These are the first {_MAX_ROWS} of {len(results.groups):,}; results.csv has all."
        )
    if capped := sum(bool(row.get("cap_problem")) for row in sweep.rows):
        notes.append(
            f"max_age distorts {capped:,} results; see the column cap_problem in results.csv."
        )
    sections.append(Section("Results", table=_table(results), notes=notes))
    first = next((row for row in sweep.rows if not row["error"]), {})
    names = dict.fromkeys(SIZES) | fields_of(grid.base) | grid.values
    fixed = {k: first[k] for k in names if k in first and k not in grid.axes}
    if "duty_cycle" in fixed:
        fixed["duty_cycle"] = first["duty_cycle_limit"]
    varied = ", ".join(grid.axes) or "nothing"
    lead = f"{len(grid.combinations):,} scenarios, varying {varied}. Fixed: "
    write_page(
        path,
        "Sweep",
        lead + ", ".join(f"{k}={wording.value(v)}" for k, v in fixed.items()),
        sections,
    )
