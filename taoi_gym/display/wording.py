"""How numbers and scenarios read in tables, pages and messages."""

import html
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from taoi_gym.scenario import Scenario


class Table(NamedTuple):
    """Text for the terminal, a page or a notebook. The columns in `numeric` align right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()


def as_html(table: Table, lead: str = "", notes: Sequence[str] = ()) -> str:
    """For a notebook. The classes keep it from typesetting what lies between dollar signs."""

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ("right" if i in table.numeric else "left" for i in range(len(cells)))
        parts = (
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    rows = row("th", table.header) + "".join(row("td", cells) for cells in table.rows)
    above, *below = (f"<p>{html.escape(text)}</p>" for text in (lead, *notes))
    classes = "tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}">{above}<table>{rows}</table>{"".join(below)}</div>'


def figures(kind: str, lines: Mapping[str, str]) -> Table:
    return Table(["", kind], list(lines.items()))


def plain(text: str) -> str:
    """A user's text without control characters."""
    return "".join(c if c.isprintable() else "?" for c in text)


def average(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}" if value < 1000 else f"{value:,.1f}"


def percent(share: float | None, digits: int = 3) -> str:
    return "-" if share is None else f"{share:z.{digits}%}"


def with_interval(mean: float, interval: tuple[float, float] | None) -> str:
    half = "?" if interval is None else f"{(interval[1] - interval[0]) / 2:.3f}"
    return f"{mean:,.3f} ± {half}"


def value(item: Any) -> str:
    if isinstance(item, list | tuple):
        return f"[{', '.join(map(value, item))}]"
    return f"{item:.4g}" if isinstance(item, float) and not 0.9999 < item < 1 else str(item)


def thresholds(ages: Sequence[int | None]) -> str:
    return ", ".join("never" if age is None else str(age) for age in ages)


def scenario(subject: Scenario) -> str:
    shown = subject.to_dict()
    if not subject.energy_price:
        del shown["energy_price"]
    return ", ".join(f"{name}={value(item)}" for name, item in shown.items())
