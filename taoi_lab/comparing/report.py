"""A comparison as CSV, JSON, figures and a page."""

from collections.abc import Callable, Sequence
from pathlib import Path

from taoi_gym.files.storage import write_json
from taoi_gym.fleets.fleet import describe, size_in_words
from taoi_lab.comparing import charts
from taoi_lab.comparing.log_picture import log_picture
from taoi_lab.comparing.results import Comparison
from taoi_lab.reports.csv_files import Row, write_csv
from taoi_lab.reports.figures import Plot, publishing
from taoi_lab.reports.pages import Section, kinds_section, write_page

Publish = Callable[[Plot], bytes]


def summary(comparison: Comparison) -> tuple[str, Row]:
    """The name of the JSON format, and its content."""
    content: Row = {
        "scenario": comparison.setup.scenario.to_dict(),
        "policies": comparison.rows(),
        "lower_bound": comparison.best.lower_bound,
    }
    content |= {} if comparison.deadline is None else {"deadline": comparison.deadline}
    if comparison.setup.is_fleet:
        return "fleet-comparison", content | {"gap_reference": comparison.best.reference[0]}
    if comparison.deployment.slot is not None:
        content["slot_seconds"] = comparison.deployment.slot
    if (verdict := comparison.recommendation) is not None:
        content |= {"floor": comparison.floor, "hindsight": comparison.hindsight}
        content |= {"window": comparison.window, "recommendation_is_sure": verdict.sure}
        content |= {"recommended": verdict.choice, "recommendation": verdict.text}
    return "comparison", content


def _device_sections(comparison: Comparison, publish: Publish) -> list[Section]:
    scenario, sections = comparison.setup.scenario, []
    if comparison.recommendation is None:
        text = ["The start of a simulated run. Each transmission is shaded over its slots."]
        sections.append(Section("TAoI over time", text, None, [publish(charts.traces(comparison))]))
    text = ["What each policy without memory does in each state."]
    sections.append(Section("Policy maps", text, pictures=[publish(charts.maps(comparison))]))
    if scenario.energy_price or scenario.duty_cycle is not None:
        text = ["Transmitting less costs freshness. No policy lies below the curve."]
        picture = publish(charts.trade_off(comparison))
        sections.append(Section("TAoI against duty cycle", text, pictures=[picture]))
    return [*sections, Section("Scenario", [describe(scenario)])]


def _fleet_sections(comparison: Comparison, publish: Publish) -> list[Section]:
    text = (
        "The table has the mean of each kind of device. In a large fleet, most of the scatter "
        "within a kind is noise: devices.csv has each device's standard error."
    )
    rule = "A free channel goes to the highest Whittle index, if that is above the reserve price."
    return [
        kinds_section(comparison.setup.scenario),
        Section(
            "Each device's TAoI",
            [text],
            comparison.kinds_table(),
            [publish(charts.devices(comparison))],
        ),
        Section("The index policy", [rule], pictures=[publish(charts.indices(comparison))]),
    ]


def _sections(comparison: Comparison, publish: Publish, notes: Sequence[str]) -> list[Section]:
    system, reference = comparison.setup.scenario, comparison.best.reference[0]
    opening = [
        Section("", [comparison.headline()], pictures=[publish(charts.averages(comparison))])
    ]
    if (verdict := comparison.recommendation) is not None:
        table, picture = comparison.log_table(), publish(log_picture(comparison))
        opening.insert(0, Section("", [verdict.text], table, [picture], comparison.log_notes()))
        opening[1] = Section("In the model", opening[1].text, pictures=opening[1].pictures)
    text = f"Exact values are computed, not sampled. A gap is the excess over the {reference}. "
    if comparison.setup.is_fleet:
        text += f"TAoI is averaged by weight over the {size_in_words(system)}."
    else:
        text += "Thresholds are the first age that transmits, for each signal."
    title, notes = f"Average TAoI, {system.objective}", [*comparison.notes(), *notes]
    measures = Section(
        "Other measures",
        ["Plain AoI restarts with every frame that arrives. A peak is the TAoI before a success."],
        comparison.measures_table(),
        [publish(chart(comparison)) for chart in (charts.tails, charts.aoi_against_taoi)],
        comparison.measures_notes(),
    )
    rest = (_fleet_sections if comparison.setup.is_fleet else _device_sections)(comparison, publish)
    return [*opening, Section(title, [text], comparison.table(), notes=notes), measures, *rest]


def write_report(comparison: Comparison, folder: Path, notes: Sequence[str] = ()) -> None:
    system, (kind, content) = comparison.setup.scenario, summary(comparison)
    write_json(folder / "comparison.json", kind, content)
    shared = {"objective": system.objective}
    if comparison.setup.is_fleet:
        write_csv(folder / "devices.csv", charts.device_rows(comparison))
        shared = {"lower_bound": content["lower_bound"]}
    rows = [{k: v for k, v in row.items() if k != "device_taoi"} for row in content["policies"]]
    write_csv(folder / "comparison.csv", [row | shared for row in rows])
    with publishing(folder) as publish:
        sections = _sections(comparison, publish, notes)
    title = f"Policies beside the {comparison.best.reference[0]}"
    write_page(folder / "report.html", title, "", sections, figures=True)
