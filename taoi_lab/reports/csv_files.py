"""Tables for people and spreadsheets."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from taoi_gym.files.storage import FORMAT_VERSION, write_text

Row = dict[str, Any]


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return " ".join("never" if item is None else str(item) for item in value)
    if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """One column for each key that any row has, and the format version last."""
    rows = list(rows)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*map(_cell, columns), "format_version"])
    writer.writerows([*(_cell(row.get(key)) for key in columns), FORMAT_VERSION] for row in rows)
    write_text(path, text.getvalue())
