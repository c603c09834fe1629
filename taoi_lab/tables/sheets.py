"""Find the table in a sheet of rows: its header, if any, and the rows below. None is dropped but a
blank one, a repeat of the header, or totals at the end."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from taoi_gym import InputError
from taoi_lab.tables import cells
from taoi_lab.tables.table import SAMPLE, TEXT, Cells, Growing, TextTable, Wanted

HEADER_WITHIN = 50

_BLANK_ROWS = 10_000
_BLOCK = 50_000
_FILLED = re.compile(r"[^\s\x1a\ufeff]")
TOTALS = re.compile(r"(?i)\b(grand )?(totals?|sum|summe|gesamt|average|mean)\b(\W.{0,40})?")
_NUMBER = re.compile(r"\s*[-+]?(\d+([.,]\d+)?([eE][-+]?\d+)?|0x[\da-fA-F]+)\s*")

#: A row's number as an editor or a spreadsheet shows it, and its cells.
Numbered = tuple[int, list[str]]


class MisplacedQuote(InputError):
    """Perhaps only because the text was split at the wrong delimiter."""


@dataclass(frozen=True)
class Heading:
    path: Path
    delimiter: str | None
    #: The number of the first row of data.
    start: int
    names: list[str]
    #: 1 where each row starts with a name that the header leaves out, as R writes tables.
    shift: int
    has_header: bool
    repeated_headers: set[int] = field(default_factory=set)
    #: By number, the rows with a cell such as "Total".
    totals: dict[int, list[str]] = field(default_factory=dict)

    def add_rows(self, rows: Iterable[Numbered], places: Sequence[int], into: Growing) -> None:
        """Row by row, which is slow, but knows each row's number and what is wrong with it."""
        data = self._data(rows)
        while block := list(itertools.islice(data, _BLOCK)):
            texts = {p: pa.array([row[p + self.shift] for _, row in block], TEXT) for p in places}
            into.add(texts, [number for number, _ in block])

    def _data(self, rows: Iterable[Numbered]) -> Iterator[Numbered]:
        width = len(self.names) + self.shift
        for number, row in rows:
            if number < self.start or not _FILLED.search("".join(row)):
                continue
            if self.has_header and row[: len(self.names)] == self.names:
                self.repeated_headers.add(number)
                continue
            if TOTALS.search(" ".join(row)) and any(TOTALS.fullmatch(c.strip()) for c in row):
                self.totals[number] = row
            if len(row) != width:
                if _width(row) > width or (len(row) < width and self.delimiter):
                    raise InputError(
                        f"{self.path}, row {number}: {len(row)} cells where {width} are expected "
                        f"({', '.join(self.names)[:100]}). Check the row's separators; decimal "
                        "commas need semicolons or quotation marks"
                    )
                row += [""] * (width - len(row))
            yield number, row


class Sheet(NamedTuple):
    """One reading of a file: a worksheet, or the text split at one delimiter."""

    name: str
    delimiter: str | None
    rows: Callable[[], Generator[Numbered, None, None]]
    #: Adds the data in some columns, if there is a faster way than through `rows`.
    add_data: Callable[[Heading, Sequence[int], Growing], None] | None = None


class _Reading(NamedTuple):
    merit: tuple[int, bool, bool]
    sheet: Sheet
    number: int
    header: list[str]
    body: list[list[str]]


def _width(row: list[str]) -> int:
    """The number of cells, without empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def _head(sheet: Sheet) -> list[Numbered]:
    """The first rows that are not blank, as far as this reading of the file makes sense."""
    found: list[Numbered] = []
    with contextlib.closing(sheet.rows()) as rows, contextlib.suppress(MisplacedQuote):
        filled = (r for r in itertools.islice(rows, _BLANK_ROWS) if _FILLED.search("".join(r[1])))
        for row in itertools.islice(filled, SAMPLE):
            found.append(row)
    return found


def _without_header(heads: list[tuple[Sheet, list[Numbered]]]) -> _Reading | None:
    """The widest reading whose first row has a number in each column of numbers, if any has."""
    readings = []
    for sheet, head in heads:
        head = list(itertools.dropwhile(lambda row: row[1][0].startswith("#"), head))
        rows = [row[: _width(row)] for _, row in head]
        if len(rows) < 2 or len(set(map(len, rows))) > 1:
            continue
        numeric = [[bool(_NUMBER.fullmatch(cell)) for cell in c] for c in zip(*rows, strict=True)]
        firsts = [column[0] for column in numeric if any(column)]
        if firsts and all(firsts):
            names = [str(place + 1) for place in range(len(numeric))]
            # A comma between digits may be a decimal one, so any other clean split goes first.
            clean = all(map(all, numeric)) and len(names) > 1
            merit = (clean and sheet.delimiter != ",") * len(rows[0]) * 2 + len(firsts), True, True
            readings.append(_Reading(merit, sheet, head[0][0] - 1, names, rows))
    return max(readings, key=lambda reading: reading.merit, default=None)


def _with_header(path: Path, heads: list[tuple[Sheet, list[Numbered]]], wanted: Wanted) -> _Reading:
    readings = []
    for sheet, head in heads:
        met = [wanted.met(row) for _, row in head[: HEADER_WITHIN + 1]]
        for index, (number, header) in enumerate(head[:HEADER_WITHIN]):
            body = [row for _, row in head[index + 1 :]]
            if header[0] == "#" and body and len(header) == len(body[0]) + 1:  # as NumPy writes it
                header = header[1:]
            if sheet.delimiter == " " and not all(abs(len(r) - len(header)) <= 1 for r in body):
                continue  # a sentence
            # The row below a title is the header; the row below a header may hold "ok" or "y".
            has_data = bool(body) and (not met[index + 1] or any(map(_NUMBER.fullmatch, body[0])))
            count = met[index] * (
                index == 0 or not any(map(_NUMBER.fullmatch, header)) or not any(met[:index])
            )
            merit = (count, has_data, sheet.delimiter != " " and _width(header) > 1)
            readings.append(_Reading(merit, sheet, number, header, body))
    if not readings:
        raise InputError(f"{path} is empty")
    best = max(readings, key=lambda reading: reading.merit)
    rivals = {reading.sheet.name for reading in readings if reading.merit == best.merit}
    if best.merit[0] and len(rivals) > 1:
        raise InputError(f"{path} has such a table on several sheets {sorted(rivals)}; keep one")
    return best


def find_table(path: Path, sheets: Sequence[Sheet], wanted: Wanted) -> TextTable:
    heads = [(sheet, _head(sheet)) for sheet in sheets]
    reading, bare = _with_header(path, heads, wanted), _without_header(heads)
    # A row of data can pass for a header by a word such as "true", or a number that was asked for.
    names = [
        cell
        for cell in reading.header
        if not (cells.parses(cells.flag, cell) or _NUMBER.fullmatch(cell))
    ]
    repeated = {cell for row in reading.body for cell in row}
    if has_header := bare is None or wanted.met([n for n in names if n not in repeated]) > 0:
        bare = None
    _, sheet, number, header, body = bare or reading
    # Decimal commas in a comma-separated file also add a cell, but then the first cells repeat.
    shift = int(
        sheet.delimiter is not None
        and len({row[0] for row in body}) == len(body) > 2
        and all(_width(row) == len(header) + 1 for row in body)
    )
    heading = Heading(
        path, sheet.delimiter, number + 1, header[: _width(header)], shift, has_header
    )
    set_aside, stated = Counter[str](), list[int]()

    def read(places: list[int]) -> Cells:
        columns = Growing(path, places)
        if sheet.add_data is not None:
            sheet.add_data(heading, places, columns)
        else:
            with contextlib.closing(sheet.rows()) as rows:
                heading.add_rows(rows, places, columns)
        set_aside["repeats of the header"] = len(heading.repeated_headers)
        (texts, numbers), count = columns.cells(), len(heading.totals)
        if 0 < count < len(numbers) / 2 and set(numbers[-count:]) == heading.totals.keys():
            set_aside["totals"] = count
            stated[:] = [
                int(c) for c in heading.totals[numbers[-count]] if re.fullmatch(r"[0-9]{1,15}", c)
            ]
            return {place: text[:-count] for place, text in texts.items()}, numbers[:-count]
        return texts, numbers

    body = body[:-1] if len(body) > 1 and any(map(TOTALS.fullmatch, body[-1])) else body
    sample = {
        name.strip(): ["".join(row[place + shift :][:1]).strip() for row in body]
        for place, name in enumerate(heading.names)
    }
    return TextTable(
        path,
        heading.names,
        read,
        sample,
        has_header,
        points_ambiguous=sheet.delimiter == ";",
        set_aside=set_aside,
        stated=stated,
    )
