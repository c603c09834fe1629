"""A comparison as CSV, JSON and a page."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from planners.charts import policy_maps
from planners.optimal import lower_bounds, optimum
from planners.solution import reference_name
from taoi_gym.display import wording
from taoi_gym.display.sawtooth import Decision, before, draw_sawtooth
from taoi_gym.files.storage import write_json
from taoi_lab.comparing.log_picture import log_picture
from taoi_lab.comparing.results import Comparison
from taoi_lab.reports.csv_files import Row, write_csv
from taoi_lab.reports.pages import Section, as_png, new_figure, style, write_page


def summary(comparison: Comparison) -> Row:
    scenario, best = comparison.setup.scenario.to_dict(), comparison.best
    content: Row = {
        "scenario": scenario,
        "policies": comparison.rows(),
        "lower_bound": best and best.lower_bound,
    }
    if comparison.deployment.slot is not None:
        content["slot_seconds"] = comparison.deployment.slot
    if (verdict := comparison.recommendation) is not None:
        content |= {"floor": comparison.floor, "window": comparison.window}
        content |= {"recommended": verdict.choice, "recommendation": verdict.text}
    return content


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


def _trade_off(comparison: Comparison) -> Figure:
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
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_formatter(
        PercentFormatter(1, decimals=int(lowest < 0.01) + int(lowest < 0.001))
    )
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    for text in axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
        text.set_parse_math(False)
    return figure


def _run(comparison: Comparison, usual_age: float) -> Section:
    if comparison.recommendation is not None:
        table, picture = comparison.log_table(), as_png(log_picture(comparison))
        return Section("Replayed on the log", [], table, [picture], comparison.log_notes())
    runs = {wording.plain(entry.name): entry.simulation.trace for entry in comparison.entries}
    slots = min(int(15 * usual_age), *(trace[-1].slot + 1 for trace in runs.values()))
    picture = as_png(traces(runs, comparison.setup.scenario.packets, slots))
    return Section("TAoI trace", ["The start of a simulated run."], pictures=[picture])


def write_report(comparison: Comparison, folder: Path, notes: Sequence[str] = ()) -> None:
    scenario, entries = comparison.setup.scenario, comparison.entries
    write_csv(
        folder / "comparison.csv",
        [row | {"objective": scenario.objective} for row in comparison.rows()],
    )
    write_json(folder / "comparison.json", "comparison", summary(comparison))
    exact = {wording.plain(entry.name): entry.exact for entry in entries if entry.exact}
    maps = policy_maps({name: result.policy for name, result in exact.items()})
    reference = reference_name(scenario)
    sections = [
        Section(
            f"Average TAoI, {scenario.objective}",
            [
                "Exact values are computed, not sampled, and the gap is their excess over the "
                f"{reference}. Thresholds are the first age that transmits, for each signal."
            ],
            comparison.table(),
            notes=[*comparison.notes(), *notes],
        ),
        _run(comparison, exact["optimal"].taoi_per_slot),
        Section(
            "Policy maps",
            ["What each policy without memory does in each state."],
            pictures=[as_png(maps)],
        ),
    ]
    if scenario.energy_price or scenario.duty_cycle is not None:
        text = ["Transmitting less costs freshness. No policy lies below the curve."]
        sections.append(
            Section("TAoI against duty cycle", text, pictures=[as_png(_trade_off(comparison))])
        )
    if (verdict := comparison.recommendation) is not None:
        sections.append(Section("Recommendation", [verdict.text]))
    write_page(
        folder / "report.html",
        f"Policies beside the {reference}",
        wording.scenario(scenario),
        sections,
    )
