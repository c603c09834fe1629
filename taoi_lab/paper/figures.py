"""The paper's figures, sized for a journal's column and readable in grey."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from planners import simulate, solve
from taoi_gym import Scenario
from taoi_gym.display.sawtooth import before, draw_sawtooth
from taoi_lab.paper import experiments
from taoi_lab.paper.experiments import Series
from taoi_lab.paper.results import OPTIMAL, POLICIES, Results
from taoi_lab.reports.csv_files import Row
from taoi_lab.reports.figures import new_figure, styles

#: Embedded TrueType fonts, as publishers ask.
JOURNAL = {"pdf.fonttype": 42, "font.size": 9, "axes.titlesize": 9, "legend.fontsize": 8}

_EVOLUTION_SLOTS = 45
_OUTCOMES = ("wait", "transmit, fails", "transmit, succeeds")
_LOG_ABOVE = 15  # ratio of the highest value to the lowest


def _title(axes: Axes, text: str) -> None:
    axes.set_title(re.sub(r"\b(\w_\w|q)\b", r"$\1$", text), loc="left")


def _log_scale(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _draw_curves(axes: Axes, series: Series, objective: str, results: Results) -> dict[str, Line2D]:
    """Exact values as lines, simulated ones as markers. Returns what the legend needs."""
    rows, legend = results.rows(series, objective), {}
    for policy in dict.fromkeys(row["policy"] for row in rows):
        own, look = results.rows(series, objective, policy), styles([policy])[policy]
        xs, exact = [row["x"] for row in own], [row["average_taoi"] for row in own]
        if policy in POLICIES:
            (line,) = axes.plot(xs, exact, **look)
            line.set_marker("_" if len(xs) == 1 else "none")
            look["markeredgecolor"] = "#00517F" if policy == OPTIMAL else look["color"]
            legend[policy] = Line2D([], [], **look)
            look["linestyle"] = "none"
            axes.plot(xs, [row["simulated"] for row in own], zorder=3, **look)
        else:
            look["linestyle"] = "none"
            legend[f"{policy.upper()} (exact)"] = axes.plot(xs, exact, zorder=4, **look)[0]
    values = [row["average_taoi"] for row in rows]
    if max(values) > _LOG_ABOVE * min(values):
        _log_scale(axes)
    axes.set(xlabel=series.label, ylabel=f"Average TAoI ({objective})")
    axes.grid(color="#E6E6E6", linewidth=0.5)
    return legend


def curves(panels: Sequence[Series], objective: str, results: Results) -> Figure:
    """One series in one column, or four in two rows."""
    side = 1 if len(panels) == 1 else 2
    figure = new_figure(*((4.2, 3.7) if side == 1 else (7.2, 6)))
    for index, series in enumerate(panels):
        axes = figure.add_subplot(side, side, index + 1)
        legend = _draw_curves(axes, series, objective, results)
        _title(axes, f"({'abcd'[index]}) " * (side > 1) + series.caption)
    figure.legend(
        legend.values(),
        legend,
        loc="outside lower center",
        ncols=2 * side,
        frameon=False,
        handlelength=3.2,
        title="Lines: exact. Markers: simulated.",
        title_fontsize=8,
    )
    return figure


def structure(objective: str, results: Results) -> Figure:
    series, figure = experiments.STRUCTURE, new_figure(4.2, 3.7)
    axes, rows = figure.subplots(), results.rows(experiments.STRUCTURE, objective, OPTIMAL)
    ages = np.array([row["thresholds"] for row in rows], dtype=float)  # "never" becomes NaN
    ticks = np.unique(np.geomspace(np.nanmin(ages), np.nanmax(ages), 6).round()).tolist()
    labels, never = [f"{tick:g}" for tick in ticks], np.nanmax(ages) * 1.4
    if np.isnan(ages).any():
        ticks, labels = [*ticks, never], [*labels, "never"]
    looks: tuple[dict, dict] = (
        {"color": "#C24E00", "marker": "s", "markersize": 7},
        {"color": "black", "marker": "x", "linestyle": ":"},
    )
    for signal, look in enumerate(looks):
        heights = np.nan_to_num(ages[:, signal], nan=never)
        axes.plot(series.xs, heights, markerfacecolor="none", label=f"signal {signal}", **look)
    axes.axvline(0.7, color="#999999", linewidth=0.8, linestyle="--", label="$1 - p_A = p_B$")
    _log_scale(axes)
    axes.set_yticks(ticks, labels)
    axes.set(xlabel=series.label, ylabel=f"First age that transmits ({objective})")
    _title(axes, series.caption)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def evolution(objective: str) -> tuple[Figure, list[Row]]:
    """A run of the optimal policy, and its decisions."""
    scenario = Scenario(**experiments.EVOLUTION).replace(objective=objective)
    run = simulate(scenario, solve(scenario).policy, decisions=3200)
    trace, end = before(run.trace, _EVOLUTION_SLOTS)
    figure = new_figure(4.2, 2.9)
    axes = figure.subplots()
    draw_sawtooth(axes, trace, end)
    _title(axes, f"T_u = {scenario.packets}, optimal policy ({objective})")
    figure.legend(
        loc="outside lower center", ncols=3, frameon=False, columnspacing=0.8, handletextpad=0.2
    )
    return figure, [step._asdict() | {"outcome": _OUTCOMES[step.outcome]} for step in trace]
