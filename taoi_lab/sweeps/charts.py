"""A sweep's curves and heat maps."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from taoi_gym.display import wording
from taoi_lab.reports.csv_files import Row
from taoi_lab.reports.figures import Plot, label, legend_below, log_axis, new_chart, styles
from taoi_lab.sweeps.table import Results, kind_of_figure, over_seeds, problem_of

#: An axis is logarithmic if its values span this factor.
_LOG_ABOVE = 20
_AXES = {"devices": "Number of devices", "channels": "Number of channels"}


def measures(results: Results, deadline: int | None) -> dict[str, str]:
    """By column, the label of its axis."""
    return {
        "average_cost": f"{results.measure} (slots)",
        "gap": f"Gap to the {results.reference} (%)",
        "average_aoi": "Average plain AoI (slots)",
        "peak_taoi": "Peak TAoI (slots)",
    } | ({} if deadline is None else {"violation": f"Share of time over {deadline:,} slots"})


def _point(results: Results, place: Row, policy: str, column: str) -> Row:
    """A row of a chart's data."""
    row = {name: place[name] for name in results.axes} | {"policy": policy}
    if not (rows := results.at(place, policy)):
        return row | dict.fromkeys((column, "low", "high", "kind", "problem"))
    mean, interval = over_seeds(rows, column)
    low, high = (None, None) if isinstance(interval, str) else interval
    kind = kind_of_figure(rows[0], column)
    problems = [*map(problem_of, rows), *(each.get(f"{column}_note") for each in rows)]
    problem = next(filter(None, problems), None)
    return row | {column: mean, "low": low, "high": high, "kind": kind, "problem": problem}


def _name(results: Results, objective: str, *parts: str) -> str:
    return "_".join([*parts, *[objective] * (len(results.objectives) > 1)])


def _title(axes: Axes, results: Results, fixed: Mapping[str, Any], *first: str) -> None:
    held = [f"{k}={wording.value(v)}" for k, v in fixed.items() if k in results.axes]
    axes.set_title(textwrap.fill(", ".join([*first, *held]), 45), loc="left")


def curves(results: Results, column: str, title: str, axis: str, objective: str) -> Plot:
    (figure, axes), xs, rows = new_chart(), results.axes[axis], []
    fixed, unit = results.middle(axis) | {"objective": objective}, 100 if column == "gap" else 1
    places = [fixed | {axis: x} for x in xs]
    for policy, look in styles(results.policies).items():
        rows += (own := [_point(results, place, policy, column) for place in places])
        mean, low, high = (
            unit * np.array([r[c] for r in own], float) for c in (column, "low", "high")
        )
        axes.plot(xs, mean, label=label(policy), markevery=-(-len(xs) // 12), **look)
        axes.fill_between(xs, low, high, color=look["color"], alpha=0.2, linewidth=0)
    if marked := [row for row in rows if row["problem"]]:
        points = [row[axis] for row in marked], [unit * row[column] for row in marked]
        axes.plot(*points, "o", ms=11, mfc="none", mec="black", mew=0.6, label="may be too low")
    if results.of_fleets and column == "average_cost":
        found = [
            [row for p in results.policies for row in results.at(place, p)] for place in places
        ]
        bounds = [each[0].get("lower_bound") if each else None for each in found]
        axes.plot(xs, np.array(bounds, float), color="#BBBBBB", lw=3, zorder=1, label="lower bound")
        rows += [
            {name: place[name] for name in results.axes}
            | {"policy": "lower bound", column: bound, "kind": "bound"}
            for place, bound in zip(places, bounds, strict=True)
        ]
    axes.set(xlabel=_AXES.get(axis, axis), ylabel=title)
    axes.locator_params("x", integer=isinstance(xs[0], int))
    values = [row[column] for row in rows if (row[column] or 0) > 0]
    positive = not any(row[column] is not None and row[column] <= 0 for row in rows)
    if log_y := positive and bool(values) and max(values) >= _LOG_ABOVE * min(values):
        log_axis(axes, "y")
    # With y alone logarithmic, growth in proportion to the devices would seem to level off.
    if xs[0] > 0 and xs[-1] >= (4 if log_y and axis == "devices" else _LOG_ABOVE) * xs[0]:
        log_axis(axes, "x")
    axes.grid(color="#E6E6E6", linewidth=0.5)
    _title(axes, results, fixed)
    legend_below(axes)
    what = "average_taoi" if title.startswith("Average TAoI") else column
    rows = [{what if key == column else key: value for key, value in row.items()} for row in rows]
    return Plot(_name(results, objective, what, "by", axis), figure, rows)


def heat_map(results: Results, policy: str, across: str, up: str, objective: str) -> Plot:
    """The best policy's average, and any other's gap."""
    fixed = results.middle(across, up) | {"objective": objective}
    (figure, axes), xs, ys = new_chart(2.6), results.axes[across], results.axes[up]
    column, unit = ("average_cost", 1) if policy in ("optimal", "index") else ("gap", 100)
    rows = [_point(results, fixed | {across: x, up: y}, policy, column) for y in ys for x in xs]
    values = unit * np.array([row[column] for row in rows], float).reshape(len(ys), len(xs))
    colours = "cividis" if unit == 1 else "YlOrBr"
    image = axes.imshow(values, origin="lower", aspect="auto", cmap=colours)
    for axis, ticks in ((axes.xaxis, xs), (axes.yaxis, ys)):
        every = -(-len(ticks) // 5)
        axis.set_ticks(range(0, len(ticks), every), [f"{tick:.3g}" for tick in ticks[::every]])
    axes.set(xlabel=_AXES.get(across, across), ylabel=_AXES.get(up, up))
    _title(axes, results, fixed, label(policy))
    figure.colorbar(image, label=measures(results, None)[column])
    for index in (index for index, row in enumerate(rows) if row["problem"]):
        axes.plot(index % len(xs), index // len(xs), "o", ms=4, mfc="white", mec="black")
        figure.supxlabel("A dot marks a value that may be too low", fontsize=8)
    place = str(results.policies.index(policy))
    return Plot(_name(results, objective, "map", place, policy, "by", across, up), figure, rows)
