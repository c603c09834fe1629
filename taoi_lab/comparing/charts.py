"""The charts of a comparison's report."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
    StrMethodFormatter,
)

from planners.optimal import lower_bounds, optimum
from taoi_gym.display import wording
from taoi_gym.display.sawtooth import Decision, before, draw_sawtooth
from taoi_lab.comparing.results import Comparison
from taoi_lab.reports.pages import new_figure, style

_MANY = 200


def _finish(axes: Axes, *logarithmic: str) -> None:
    """Put the legend beside the chart, and plain numbers on the axes named."""
    for axis in (getattr(axes, f"{name}axis") for name in logarithmic):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axis.set_minor_formatter(NullFormatter())
    for text in axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
        text.set_parse_math(False)


def traces(
    runs: Mapping[str, Sequence[Decision]], packets: int, slots: int, width: float = 9.2
) -> Figure:
    """The sawtooth of each run's first `slots` slots."""
    figure = new_figure(width, 0.6 + 1.55 * len(runs))
    charts = figure.subplots(len(runs), squeeze=False, sharex=True)[:, 0]
    for axes, (name, trace) in zip(charts, runs.items(), strict=True):
        draw_sawtooth(axes, *before(trace, slots))
        axes.set_title(name, loc="left", fontsize=10, parse_math=False)
        axes.label_outer()
    charts[0].set_xlim(-1, slots + packets)
    handles, labels = charts[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def trade_off(comparison: Comparison) -> Figure:
    scenario = comparison.setup.scenario
    free = scenario.replace(energy_price=0, duty_cycle=None)
    used = [duty for entry in comparison.entries if (duty := entry.best_known.duty_cycle) > 1e-6]
    lowest = min(*used, scenario.duty_cycle or 1, 0.2) / 2
    limits = np.geomspace(lowest, 1, 25 if np.prod(scenario.state_shape[:3]) < 200_000 else 8)
    if scenario.has_memory:
        best, label = lower_bounds(free, limits).tolist(), "lower bound within this duty cycle"
    else:
        best = [optimum(free.replace(duty_cycle=limit)).average_taoi for limit in limits]
        label = "lowest TAoI within this duty cycle"
    figure = new_figure(7.5, 4)
    axes = figure.subplots()
    axes.loglog(limits, best, color="#0072B2", label=label)
    for index, entry in enumerate(comparison.entries):
        look = style(entry.name, index)
        look.update(linestyle="none", markeredgewidth=1.5)
        point = max(entry.best_known.duty_cycle, lowest), entry.best_known.average_taoi
        kind = "" if entry.exact else " (simulated)"
        axes.plot(*point, label=f" {wording.plain(entry.name)}{kind}", **look)
    if scenario.duty_cycle is not None:
        axes.axvspan(scenario.duty_cycle, 1, color="#F2F2F2", zorder=0, label="over the limit")
    axes.set(xlabel="Duty cycle", ylabel=f"Average TAoI ({scenario.objective})")
    _finish(axes, "x", "y")
    axes.xaxis.set_major_formatter(
        PercentFormatter(1, decimals=int(lowest < 0.01) + int(lowest < 0.001))
    )
    return figure


def gaps(comparison: Comparison) -> Figure:
    rows, bound = comparison.rows(), comparison.best.lower_bound
    figure = new_figure(9.2, 1 + 0.35 * len(rows))
    axes = figure.subplots()
    bars = axes.barh(range(len(rows)), [row["average_taoi"] for row in rows], color="#8FC7EA")
    axes.bar_label(bars, [f"{row['gap_to_bound']:+z.1%}" for row in rows], padding=4)
    axes.set_yticks(range(len(rows)), [wording.plain(r["name"]) for r in rows], parse_math=False)
    axes.axvline(bound, color="black", linestyle="--", linewidth=1, label="lower bound")
    axes.set(xlabel="Average TAoI, and its gap to the bound", ylim=(len(rows) - 0.4, -0.6))
    axes.margins(x=0.15)
    _finish(axes)
    return figure


def devices(comparison: Comparison) -> Figure:
    figure, size = new_figure(9.2, 3.8), len(comparison.setup.scenario.devices)
    axes = figure.subplots()
    for index, entry in enumerate(comparison.entries):
        look = style(entry.name, index) | {"linestyle": "none", "markeredgewidth": 1.3}
        look |= {"marker": ".", "markersize": 2} if size > _MANY else {}
        axes.semilogy(entry.best_known.device_taoi, label=f" {wording.plain(entry.name)}", **look)
    axes.set(xlabel="Device", ylabel="Average TAoI", xlim=np.array([-0.5, size - 0.5]))
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    _finish(axes, "y")
    return figure
