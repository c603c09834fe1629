"""A sweep's results.csv, its figures and its page."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from taoi_gym import Fleet
from taoi_gym.display import wording
from taoi_gym.display.wording import Table
from taoi_lab.reports.csv_files import Row, write_csv
from taoi_lab.reports.figures import Plot, publishing
from taoi_lab.reports.pages import Section, kinds_section, write_page
from taoi_lab.sweeps import charts
from taoi_lab.sweeps.table import COLUMNS, Results, describe_job, keep_limit, over_seeds

if TYPE_CHECKING:
    from taoi_lab.sweeps.running import Sweep

_MAX_ROWS, _MAX_PAIRS = 1000, 3


def _ends(ends: Sequence[float], percent: bool) -> str:
    return " to ".join(wording.percent(end) if percent else f"{end:,.3f}" for end in ends)


def _means_table(results: Results) -> Table:
    rows = []
    for key, group in itertools.islice(results.groups.items(), _MAX_ROWS):
        mean, interval = over_seeds(group, "gap")
        notes = ["over the duty cycle"] * (not keep_limit(group))
        notes += ["the cap binds"] * any(row["cap_problem"] for row in group)
        notes += ["a device never succeeded"] * any(row["peak_taoi"] is None for row in group)
        if isinstance(interval, str):
            interval = interval if interval == "exact" else f"none: {interval}"
        rows.append(
            [
                *map(wording.value, key),
                str(len(group)),
                wording.average(over_seeds(group, "average_cost").mean),
                wording.percent(mean),
                interval if isinstance(interval, str) else _ends(interval, True),
                wording.percent(max(row["gap"] for row in group)),
                "; ".join(notes),
            ]
        )
    figures = ["Runs", results.measure, "Mean gap", "95% interval", "Worst gap"]
    header = [*results.axes, "Policy", *figures, "Notes"]
    return Table(header, rows, range(len(header) - 6, len(header) - 1))


def _cell(row: Row, column: str) -> str:
    if (value := row.get(column)) is None:
        return "-"
    percent, ends = column == "violation", [row.get(f"{column}_{end}") for end in ("low", "high")]
    text = _ends([value], percent)
    return text if ends[0] is None else f"{text} ({_ends(ends, percent)})"  # type: ignore[arg-type]


def _runs_table(results: Results, deadline: int | None) -> Table:
    """Each row of results.csv, with each interval that it has."""
    titles = {"simulated": "Simulated TAoI", "average_aoi": "Plain AoI", "peak_taoi": "Peak TAoI"}
    titles |= {"violation": f"Time over {deadline} slots"}
    titles = {k: v for k, v in titles.items() if any(k in row for row in results.rows)}
    keys = [*results.axes, "policy", "seed"]
    rows = [
        ["" if row[key] is None else wording.value(row[key]) for key in keys]
        + [_cell(row, column) for column in titles]
        + [row["measures_kind"], "; ".join(filter(None, map(row.get, ("notes", "violation_note"))))]
        for row in results.rows[:_MAX_ROWS]
    ]
    header = [*results.axes, "Policy", "Seed", *titles.values(), "Kind", "Notes"]
    return Table(header, rows, range(len(keys), len(keys) + len(titles)))


def _scenario(results: Results, sweep: "Sweep") -> list[Section]:
    first, points = results.points[0], results.points
    names = [name for name in COLUMNS if any(name in point for point in points)]
    fixed = [name for name in names if all(p.get(name) == first.get(name) for p in points)]
    text = [f"{name} takes the values {wording.value(v):.300}." for name, v in results.axes.items()]
    if along := [name for name in names if name not in fixed and name not in results.axes]:
        text.append(f"{', '.join(along)} also vary; results.csv has their values.")
    text.append(f"Fixed: {', '.join(f'{name}={wording.value(first[name])}' for name in fixed)}.")
    if not (fleets := [system for system in sweep._systems if isinstance(system, Fleet)]):
        return [Section("Scenario", text)]
    largest = max(fleets, key=lambda fleet: len(fleet.devices))
    return [Section("Scenario", text), kinds_section(largest, "The largest fleet")]


def _charts(
    results: Results, deadline: int | None, publish: Callable[[Plot], bytes]
) -> list[Section]:
    def curves(titles: list[tuple[str, str]]) -> list[bytes]:
        places = itertools.product(results.numeric, results.objectives, titles)
        return [
            publish(charts.curves(results, c, title, axis, o)) for axis, o, (c, title) in places
        ]

    if not results.numeric:
        return []
    text = "Other axes are held at their middle value. " * (len(results.numeric) > 1)
    text += "A band is a 95% interval: over the seeds, or of the one simulation. "
    text += "Exact values have none."
    text += " Policies that exceed a duty cycle are left out." * (not results.of_fleets)
    titles = [*charts.measures(results, deadline).items()]
    sections = [Section(results.measure, [text], pictures=curves(titles[:2]))]
    sections.append(Section("Other measures", pictures=curves(titles[2:])))
    pairs = list(itertools.combinations(results.numeric, 2))[:_MAX_PAIRS]
    places = itertools.product(pairs, results.objectives, results.policies)
    maps = [publish(charts.heat_map(results, policy, x, y, o)) for (x, y), o, policy in places]
    return sections + [Section("Heat maps", pictures=maps)] * bool(maps)


def cap_warning(rows: Sequence[Row]) -> str | None:
    if not (capped := [row for row in rows if row.get("cap_problem")]):
        return None
    return (
        f"max_age distorts {len(capped):,} of {len(rows):,} results, such as that of "
        f"{describe_job(capped[0], rows)}: {capped[0]['cap_problem']}. The column cap_problem of "
        "results.csv marks them all"
    )


def write_report(sweep: "Sweep", folder: Path, capacity: Table | None = None) -> None:
    write_csv(folder / "results.csv", sweep.rows)
    results, sections = Results(sweep.rows), []
    if failed := sweep.failed:
        rows = [[describe_job(row, sweep.rows), row["error"]] for row in failed[:200]]
        sections.append(
            Section(f"Failed jobs: {len(failed):,}", table=Table(["Job", "Cause"], rows))
        )
    if warning := cap_warning(sweep.rows):
        sections.append(Section("The cap binds", [f"{warning}."]))
    if capacity is not None:
        rule = "A size counts if the whole 95% interval of its average TAoI is within the limit."
        sections.append(Section("How many devices can be served", [rule], capacity))
    with publishing(folder) as publish:
        sections += _charts(results, sweep._deadline, publish)
    if results.rows:
        cut = [f"A table ends after {_MAX_ROWS:,} rows; results.csv has them all."]
        cut *= len(results.rows) > _MAX_ROWS
        notes = [
            f"Gaps are to the {results.reference}. With several seeds, an interval is of the mean "
            "gap, and for a trained agent of the median. A rare failure of training can raise the "
            "mean far above that, so also read the worst gap."
        ]
        runs = _runs_table(results, sweep._deadline)
        sections += [
            *_scenario(results, sweep),
            Section("Results", table=_means_table(results), notes=notes),
            Section("Each run", ["A simulated figure has its 95% interval."], runs, notes=cut),
        ]
    lead = f"{len(results.points):,} scenarios, varying {', '.join(results.axes) or 'nothing'}."
    write_page(folder / "report.html", "Sweep", lead, sections, figures=bool(results.numeric))
