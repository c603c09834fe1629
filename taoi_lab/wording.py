"""How numbers and scenarios read in tables, pages and messages."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from taoi_gym import Scenario


class Table(NamedTuple):
    """Text for the terminal or a page. The columns in `numeric` align right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()


def plain(text: str) -> str:
    """A user's text without control characters."""
    return "".join(c if c.isprintable() else "?" for c in text)


def average(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}" if value < 1000 else f"{value:,.1f}"


def percent(share: float | None, digits: int = 3) -> str:
    return "-" if share is None else f"{share:z.{digits}%}"


def value(item: Any) -> str:
    if isinstance(item, list | tuple):
        return f"[{', '.join(map(value, item))}]"
    return f"{item:.4g}" if isinstance(item, float) else str(item)


def thresholds(ages: Sequence[int | None]) -> str:
    return ", ".join("never" if age is None else str(age) for age in ages)


def scenario(subject: Scenario) -> str:
    shown = subject.to_dict()
    if not subject.energy_price:
        del shown["energy_price"]
    return ", ".join(f"{name}={value(item)}" for name, item in shown.items())
