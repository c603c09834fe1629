"""A fleet's comparison as CSV, JSON and a page."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from planners.fleet.charts import priority_curves
from taoi_gym.display import wording
from taoi_gym.files.storage import write_json
from taoi_gym.fleets.fleet import describe
from taoi_lab.comparing.fleets import FleetComparison
from taoi_lab.reports.csv_files import Row, write_csv
from taoi_lab.reports.pages import Section, as_png, new_figure, style, write_page

_MANY = 200


def summary(comparison: FleetComparison) -> Row:
    return {
        "scenario": comparison.setup.scenario.to_dict(),
        "policies": comparison.rows(),
        "lower_bound": comparison.best.lower_bound,
        "gap_reference": comparison.best.reference[0],
    }


def _gaps(comparison: FleetComparison) -> Figure:
    rows, bound = comparison.rows(), comparison.best.lower_bound
    figure = new_figure(9.2, 1 + 0.35 * len(rows))
    axes = figure.subplots()
    bars = axes.barh(range(len(rows)), [row["average_taoi"] for row in rows], color="#8FC7EA")
    axes.bar_label(bars, [f"{row['gap_to_bound']:+z.1%}" for row in rows], padding=4)
    axes.set_yticks(range(len(rows)), [wording.plain(r["name"]) for r in rows], parse_math=False)
    axes.axvline(bound, color="black", linestyle="--", linewidth=1, label="lower bound")
    axes.set(xlabel="Average TAoI, and its gap to the bound", ylim=(len(rows) - 0.4, -0.6))
    axes.margins(x=0.15)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _devices(comparison: FleetComparison) -> Figure:
    figure, size = new_figure(9.2, 3.8), len(comparison.setup.scenario.devices)
    axes = figure.subplots()
    for index, entry in enumerate(comparison.entries):
        look = style(entry.name, index) | {"linestyle": "none", "markeredgewidth": 1.3}
        look |= {"marker": ".", "markersize": 2} if size > _MANY else {}
        axes.semilogy(entry.best_known.device_taoi, label=f" {wording.plain(entry.name)}", **look)
    axes.set(xlabel="Device", ylabel="Average TAoI", xlim=np.array([-0.5, size - 0.5]))
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    for text in axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
        text.set_parse_math(False)
    return figure


def write_report(comparison: FleetComparison, folder: Path) -> None:
    rows, best, fleet = comparison.rows(), comparison.best, comparison.setup.scenario
    devices = [
        {
            "policy": row["name"],
            "device": device,
            "average_taoi": taoi,
            "standard_error": None
            if entry.exact or entry.simulation.doubt
            else float(entry.simulation.device_error[device]),
            "kind": row["kind"],
        }
        for entry, row in zip(comparison.entries, rows, strict=True)
        for device, taoi in enumerate(row.pop("device_taoi"))
    ]
    write_csv(folder / "comparison.csv", [row | {"lower_bound": best.lower_bound} for row in rows])
    write_csv(folder / "devices.csv", devices)
    write_json(folder / "comparison.json", "fleet-comparison", summary(comparison))
    sections = [
        Section(
            "Average TAoI",
            ["Per slot, and averaged over the devices. All but an optimum is simulated."],
            comparison.table(),
            [as_png(_gaps(comparison))],
            comparison.notes(),
        ),
        Section(
            "Each device's TAoI",
            [
                "The table has the mean of each kind of device. In a large fleet, most of the "
                "scatter within a kind is noise: devices.csv has each device's standard error."
            ],
            comparison.kinds_table(),
            [as_png(_devices(comparison))],
        ),
        Section(
            "The index policy",
            ["A free channel goes to the highest index, if that is above the reserve."],
            pictures=[as_png(priority_curves({"index": best.index}, best.average_taoi))],
        ),
    ]
    write_page(folder / "report.html", "A fleet's policies", describe(fleet), sections)
