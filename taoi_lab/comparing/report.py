"""A comparison as CSV, JSON and a page."""

from collections.abc import Sequence
from pathlib import Path

from planners.charts import policy_maps
from planners.fleet.charts import priority_curves
from taoi_gym.display import wording
from taoi_gym.files.storage import write_json
from taoi_gym.fleets.fleet import describe
from taoi_lab.comparing import charts
from taoi_lab.comparing.log_picture import log_picture
from taoi_lab.comparing.results import Comparison
from taoi_lab.reports.csv_files import Row, write_csv
from taoi_lab.reports.pages import Section, as_png, write_page


def summary(comparison: Comparison) -> tuple[str, Row]:
    """The name of the JSON format, and its content."""
    content: Row = {
        "scenario": comparison.setup.scenario.to_dict(),
        "policies": comparison.rows(),
        "lower_bound": comparison.best.lower_bound,
    }
    if comparison.setup.is_fleet:
        return "fleet-comparison", content | {"gap_reference": comparison.best.reference[0]}
    if comparison.deployment.slot is not None:
        content["slot_seconds"] = comparison.deployment.slot
    if (verdict := comparison.recommendation) is not None:
        content |= {"floor": comparison.floor, "hindsight": comparison.hindsight}
        content |= {"window": comparison.window, "recommendation_is_sure": verdict.sure}
        content |= {"recommended": verdict.choice, "recommendation": verdict.text}
    return "comparison", content


def _run(comparison: Comparison, usual_age: float) -> Section:
    if comparison.recommendation is not None:
        table, picture = comparison.log_table(), as_png(log_picture(comparison))
        return Section("Replayed on the log", [], table, [picture], comparison.log_notes())
    runs = {wording.plain(entry.name): entry.simulation.trace for entry in comparison.entries}
    slots = min(int(15 * usual_age), *(trace[-1].slot + 1 for trace in runs.values()))
    picture = as_png(charts.traces(runs, comparison.setup.scenario.packets, slots))
    return Section("TAoI trace", ["The start of a simulated run."], pictures=[picture])


def _device_sections(comparison: Comparison) -> list[Section]:
    scenario = comparison.setup.scenario
    maps = policy_maps(
        {wording.plain(e.name): e.exact.policy for e in comparison.entries if e.exact}
    )
    text = ["What each policy without memory does in each state."]
    sections = [
        _run(comparison, comparison.best.taoi_per_slot),
        Section("Policy maps", text, pictures=[as_png(maps)]),
    ]
    if scenario.energy_price or scenario.duty_cycle is not None:
        text = ["Transmitting less costs freshness. No policy lies below the curve."]
        picture = as_png(charts.trade_off(comparison))
        sections.append(Section("TAoI against duty cycle", text, pictures=[picture]))
    if (verdict := comparison.recommendation) is not None:
        sections.append(Section("Recommendation", [verdict.text]))
    return sections


def _fleet_sections(comparison: Comparison) -> list[Section]:
    best = comparison.best
    return [
        Section(
            "Each device's TAoI",
            [
                "The table has the mean of each kind of device. In a large fleet, most of the "
                "scatter within a kind is noise: devices.csv has each device's standard error."
            ],
            comparison.kinds_table(),
            [as_png(charts.devices(comparison))],
        ),
        Section(
            "The index policy",
            ["A free channel goes to the highest index, if that is above the reserve."],
            pictures=[as_png(priority_curves({"index": best.index}, best.average_taoi))],
        ),
    ]


def _device_rows(comparison: Comparison) -> list[Row]:
    return [
        {
            "policy": entry.name,
            "device": device,
            "average_taoi": taoi,
            "standard_error": entry.gap_interval and float(entry.simulation.device_error[device]),
            "kind": "exact" if entry.exact else "simulated",
        }
        for entry in comparison.entries
        for device, taoi in enumerate(entry.best_known.device_taoi.tolist())
    ]


def write_report(comparison: Comparison, folder: Path, notes: Sequence[str] = ()) -> None:
    system, (kind, content) = comparison.setup.scenario, summary(comparison)
    write_json(folder / "comparison.json", kind, content)
    rows, reference = content["policies"], comparison.best.reference[0]
    text = f"Exact values are computed, not sampled. A gap is the excess over the {reference}. "
    if comparison.setup.is_fleet:
        write_csv(folder / "devices.csv", _device_rows(comparison))
        rows = [{k: v for k, v in row.items() if k != "device_taoi"} for row in rows]
        shared, pictures = (
            {"lower_bound": content["lower_bound"]},
            [as_png(charts.gaps(comparison))],
        )
        text += "TAoI is averaged over the devices."
        sections = _fleet_sections(comparison)
    else:
        shared, pictures = {"objective": system.objective}, []
        text += "Thresholds are the first age that transmits, for each signal."
        sections = _device_sections(comparison)
    write_csv(folder / "comparison.csv", [row | shared for row in rows])
    title, notes = f"Average TAoI, {system.objective}", [*comparison.notes(), *notes]
    sections.insert(0, Section(title, [text], comparison.table(), pictures, notes))
    write_page(
        folder / "report.html", f"Policies beside the {reference}", describe(system), sections
    )
