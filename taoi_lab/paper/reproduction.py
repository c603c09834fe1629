"""Make every figure, check every claim, and put them on one page."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from taoi_gym import InputError
from taoi_gym.display.wording import Table
from taoi_gym.files.storage import atomic
from taoi_gym.scenario import OBJECTIVES
from taoi_lab.paper import costs, experiments, figures, statements, theory
from taoi_lab.paper.experiments import Series
from taoi_lab.paper.results import OPTIMAL, POLICIES, Results
from taoi_lab.paper.verdicts import judge
from taoi_lab.reports.csv_files import Row, write_csv
from taoi_lab.reports.figures import as_png
from taoi_lab.reports.pages import Section, write_page

_DECISIONS = 300_000


def _save(out: Path, name: str, figure: Figure, rows: Sequence[Row]) -> bytes:
    picture = as_png(figure, dpi=300)
    figure.set_layout_engine("none")  # the layout is settled, and costs as much as the drawing
    with atomic(out / f"{name}.png") as file:
        file.write(picture)
    with atomic(out / f"{name}.pdf") as file:
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    write_csv(out / f"{name}.csv", rows)
    return picture


def _drawings(
    results: Results, networks: Series, objective: str
) -> Iterator[tuple[str, str, Figure, list[Row]]]:
    """Each figure's file name, title, drawing and data."""
    yield "evolution", "Evolution of TAoI", *figures.evolution(objective)
    rows = results.rows(experiments.STRUCTURE, objective)
    yield (
        "structure",
        "Structure of the optimal policy against p_A",
        figures.structure(objective, results),
        rows,
    )
    groups = {"networks": ("The four networks", [networks])}
    for series in (experiments.PACKETS, experiments.LINK, experiments.ERRORS, experiments.TARGETS):
        groups[series.name] = (f"TAoI against {series.variable}", [series])
    groups["single-error-rate"] = ("TAoI against p_A or p_B alone", experiments.PANELS)
    for name, (title, panels) in groups.items():
        rows = [row for series in panels for row in results.rows(series, objective)]
        yield name, title, figures.curves(panels, objective, results), rows


def _figure_sections(results: Results, networks: Series, out: Path) -> list[Section]:
    pictures: dict[str, list[bytes]] = {}
    with matplotlib.rc_context(figures.JOURNAL):  # type: ignore[arg-type]
        for objective in OBJECTIVES:
            for name, title, figure, rows in _drawings(results, networks, objective):
                pictures.setdefault(title, []).append(
                    _save(out, f"{name}-{objective}", figure, rows)
                )
    return [Section(title, pictures=both, paired=True) for title, both in pictures.items()]


def check_claims(results: Results) -> list[Row]:
    rows = []
    for claim in [*theory.CLAIMS, *statements.claims(results)]:
        row = {"source": claim.source, "claim": claim.statement}
        for objective in OBJECTIVES:
            row[objective], row[f"{objective} evidence"] = judge(claim.cases(objective))
        rows.append(row)
    return rows


def _claims_section(claims: list[Row]) -> Section:
    rows = [
        [
            row["source"],
            row["claim"],
            *(f"{row[o].upper()}. {row[f'{o} evidence']}" for o in OBJECTIVES),
        ]
        for row in claims
    ]
    text = (
        "Each verdict is computed from exact values: for Section V on the scenarios of its figures "
        "(with Table II's rates), and for Section IV on the structure figure's and on random "
        "ones. A counter-example refutes a claim as it is worded here; its absence is no proof."
    )
    return Section("Claims", [text], Table(["Source", "Claim", *OBJECTIVES], rows))


def reproduce(
    out: Path, *, agents: bool, steps: int | None, images: Path | None, weights: Path, **engine: Any
) -> Table:
    """Write everything into `out`, and return the verdicts. `engine` goes to the sweeps."""
    if steps is not None and not agents:
        raise InputError("--steps needs --agents")
    results, curves, networks = Results(), list(experiments.CURVES), experiments.NETWORKS
    if images is not None:
        curves.insert(0, networks := experiments.measured_networks(images, weights))
    results.add(curves, out, policies=POLICIES, decisions=_DECISIONS, **engine)
    results.add([experiments.STRUCTURE], out, policies=[OPTIMAL], **engine)
    if agents:
        drawn = [networks, *experiments.CURVES[1:]]
        results.add(drawn, out, sparse=True, policies=["ppo", "dqn"], steps=steps, **engine)
    claims, cost_rows = check_claims(results), costs.measure_costs()
    write_csv(out / "claims.csv", claims)
    write_csv(out / "costs.csv", cost_rows)
    cost_text = (
        "At T_u = 10, q = 0.8, p_u = 1, p_A = p_B = 0.3, a cap of 500 and a tolerance of 0.02. The "
        "paper's counts depend on an ε and a reference state that it does not give; ours use "
        "ε = 0.9 and (T_u, 0). Our times are of whole calls on this machine, with RVI compiled."
    )
    sections = [
        *_figure_sections(results, networks, out),
        Section("Cost of computing the policies", [cost_text], costs.cost_table(cost_rows)),
        _claims_section(claims),
    ]
    lead = (
        "Each figure shows both objectives. Per slot is the problem that Section IV states; "
        "per decision is what Lemma 5 computes, and what the paper's results follow."
    )
    write_page(out / "index.html", "The paper, reproduced", lead, sections)
    columns = ["source", "claim", *OBJECTIVES]
    return Table(["Source", "Claim", *OBJECTIVES], [[row[c] for c in columns] for row in claims])
