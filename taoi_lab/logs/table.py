"""Find a table's header and columns, and read them whole. No row is dropped but a blank one."""

import contextlib
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from taoi_gym import InputError
from taoi_gym.errors import spelled
from taoi_lab.logs import cells, rows
from taoi_lab.logs.rows import Numbered, Sheet

MAX_ROWS = 20_000_000


class Role(NamedTuple):
    """What a column is for. Its flag is --NAME-column."""

    name: str
    kind: Literal["flag", "score", "counter"]
    #: Usual names, in groups from the clearest down. Two columns in one group are ambiguous.
    names: tuple[str, ...]

    @property
    def argument(self) -> str:
        return spelled(f"{self.name}_column")


@dataclass(frozen=True)
class Columns:
    #: By role, the values and the name in the header.
    values: dict[str, np.ndarray]
    names: dict[str, str]
    row_numbers: np.ndarray


class _Layout(NamedTuple):
    sheet: Sheet
    header_row: int
    header: list[str]
    places: dict[Role, int]
    #: 1 where each row starts with a name that the header leaves out, as R writes tables.
    shift: int


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _find(role: Role, given: str | None, header: list[str]) -> list[int]:
    if given is not None:
        exact = [i for i, cell in enumerate(header) if cell.strip() == given]
        return exact or [i for i, cell in enumerate(header) if _key(cell) == _key(given) != ""]
    keys = [_key(re.sub(r"\s[(\[].*[)\]]\s*$", "", cell)) for cell in header]  # without a unit
    groups = ([i for i, key in enumerate(keys) if key in group.split()] for group in role.names)
    return next(filter(None, groups), [])


def _width(row: list[str]) -> int:
    """The number of cells, without empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def _match(
    needs: Sequence[Sequence[Role]], given: Mapping[str, str], header: list[str]
) -> dict[Role, list[int]]:
    """For each need, the first of its roles that the header has. A named column goes first."""
    found: dict[Role, list[int]] = {}
    for need in needs:
        for role in [role for role in need if role.name in given] or need:
            taken = {place for places in found.values() for place in places}
            if places := [p for p in _find(role, given.get(role.name), header) if p not in taken]:
                found[role] = places
                break
    return found


def _layout(
    path: Path, sheets: list[Sheet], needs: Sequence[Sequence[Role]], given: Mapping[str, str]
) -> _Layout:
    readings = []
    for sheet in sheets:
        head = rows.head(sheet)
        for index, (number, header) in enumerate(head[: rows.HEADER_WITHIN]):
            found, body = _match(needs, given, header), [row for _, row in head[index + 1 :]]
            if sheet.delimiter == " " and not all(abs(len(r) - len(header)) <= 1 for r in body):
                continue  # a sentence
            has_data = bool(body) and not _match(needs, given, body[0])  # or it is a title
            merit = (len(found), has_data, sheet.delimiter != " " and _width(header) > 1)
            readings.append((merit, sheet, number, header, found, body))
    if not readings:
        raise InputError(f"{path} is empty")
    merit, sheet, number, header, found, body = max(readings, key=lambda reading: reading[0])
    if len(found) < len(needs):
        missing = next(need for need in needs if not set(need) & found.keys())
        named = [repr(given[role.name]) for role in missing if role.name in given]
        wanted = f"column {named[0]}" if named else f"{' or '.join(r.name for r in missing)} column"
        raise InputError(
            f"{path} has no {wanted}: row {number} has {', '.join(map(repr, header))[:300]}. "
            "If that is the header, name the column with "
            f"{' or '.join(role.argument for role in missing)}"
        )
    if len(rivals := {r[1].name for r in readings if r[0] == merit}) > 1:
        raise InputError(f"{path} has such a table on several sheets {sorted(rivals)}; keep one")
    for role, places in found.items():
        if len(places) > 1:
            raise InputError(
                f"{path}, row {number}: {' and '.join(repr(header[p]) for p in places)} could each "
                f"be the {role.name} column; give one a name of its own with {role.argument}"
            )
    width = _width(header)
    # Decimal commas in a comma-separated file also add a cell, but then the first cells repeat.
    named_rows = (
        sheet.delimiter is not None
        and len({row[0] for row in body}) == len(body) > 2
        and all(_width(row) == len(header) + 1 for row in body)
    )
    places_by_role = {role: places[0] + named_rows for role, places in found.items()}
    return _Layout(sheet, number, header[:width], places_by_role, int(named_rows))


def _data_rows(path: Path, layout: _Layout) -> Iterator[Numbered]:
    width, header = len(layout.header) + layout.shift, layout.header
    with contextlib.closing(layout.sheet.rows()) as numbered:
        for number, row in numbered:
            if number <= layout.header_row or (
                not (row and row[0].strip("\x1a \xa0")) and rows.is_blank(row)
            ):
                continue
            if len(row) != width:
                if _width(row) > width or (len(row) < width and layout.sheet.delimiter):
                    raise InputError(
                        f"{path}, row {number}: {len(row)} cells where {width} are expected "
                        f"({', '.join(header)[:100]}). Check the row's separators; decimal commas "
                        "need semicolons or quotation marks"
                    )
                row += [""] * (width - len(row))
            yield number, row


def _read(path: Path, layout: _Layout, mark: str | None) -> Columns:
    delimiter = layout.sheet.delimiter
    scores = cells.Scores(mark, points_in_doubt=delimiter == ";")
    parsers: dict[str, tuple[Callable[[str], float], str]] = {
        "flag": (cells.flag, "b"),
        "score": (scores, "d"),
        "counter": (cells.counter, "q"),
    }
    stores: dict[Role, array] = {role: array(parsers[role.kind][1]) for role in layout.places}
    columns = [
        (place, parsers[role.kind][0], stores[role].append) for role, place in layout.places.items()
    ]
    numbers, doubted_row = array("I"), 0
    for number, row in _data_rows(path, layout):
        for place, parse, store in columns:
            try:
                store(parse(row[place]))
            except ValueError as error:
                name = layout.header[place - layout.shift]
                raise InputError(f"{path}, row {number}, column {name!r}: {error}") from None
        numbers.append(number)
        if scores.doubt and not doubted_row:
            doubted_row = number
        if len(numbers) > MAX_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows")
    if scores.doubt and scores.mark is None:
        raise InputError(
            f"{path}, row {doubted_row}: {scores.doubt[0]!r} may have decimals or thousands; "
            f"say which with {spelled('decimal', 'point')} or {spelled('decimal', 'comma')}"
        )
    if scores.doubt and scores.doubt[1] != scores.mark:  # the first guess was wrong
        return _read(path, layout, scores.mark)
    if not numbers:
        raise InputError(f"{path} has a header in row {layout.header_row} but no data below it")
    return Columns(
        {role.name: np.asarray(values) for role, values in stores.items()},
        {
            role.name: layout.header[place - layout.shift].strip()
            for role, place in layout.places.items()
        },
        np.asarray(numbers),
    )


def read_columns(
    path: Path, needs: Sequence[Sequence[Role]], given: Mapping[str, str], mark: str | None = None
) -> Columns:
    """Read one column for each need. `given` names columns by role; `mark` is for decimals."""
    for need in needs:
        if len(named := [role.argument for role in need if role.name in given]) > 1:
            raise InputError(f"give {' or '.join(named)}, not both")
    with rows.sheets(path) as sheets:
        layout = _layout(path, sheets, needs, given)
        if layout.sheet.delimiter is not None:
            rows.check_line_count(path, MAX_ROWS)
        return _read(path, layout, mark)
