"""Text tables. Arrow reads them by blocks, and a block with anything unusual is read row by row."""

import csv
import functools
import io
import itertools
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from pyarrow import compute as pc

from taoi_gym import InputError
from taoi_gym.files.decoding import open_text
from taoi_lab.tables.sheets import TOTALS, Heading, MisplacedQuote, Numbered, Sheet
from taoi_lab.tables.table import TEXT, Growing

MAX_LINE = 100_000

_DELIMITERS = "\t;,| "
_BLOCK = 1 << 22


def lines_of(file: IO[str]) -> Iterator[str]:
    return iter(lambda: file.readline(MAX_LINE), "")


def plain_lines(file: IO[str]) -> Iterator[str]:
    """Without line ends, and with the spaces of text that was pasted from a page made plain."""
    return (line.rstrip().replace("\xa0", " ") for line in lines_of(file))


class _Rows:
    """Splits lines into cells, and counts the lines that it has taken."""

    def __init__(self, path: Path, lines: Iterable[str], delimiter: str, before: int = 0) -> None:
        self._path, self._lines, self._delimiter, self.taken = path, lines, delimiter, before

    def _checked(self) -> Iterator[str]:
        for line in self._lines:
            self.taken += 1
            if "\0" in line or len(line) >= MAX_LINE:
                cause = "binary data; save the table as CSV, JSON, Parquet or .xlsx"
                cause = cause if "\0" in line else f"longer than {MAX_LINE:,} characters"
                raise InputError(f"{self._path}, row {self.taken}: {cause}")
            yield line.strip() if self._delimiter == " " else line

    def until(self, last: float) -> Iterator[Numbered]:
        """The rows that start no later than line `last`."""
        reader = csv.reader(
            self._checked(), delimiter=self._delimiter, skipinitialspace=True, strict=True
        )
        while (start := self.taken + 1) <= last:
            try:
                if (row := next(reader, None)) is None:
                    return
            except csv.Error as error:
                raise MisplacedQuote(
                    f"{self._path}, row {start}: a quotation mark is misplaced ({error})"
                ) from None
            yield start, row


def _all_rows(path: Path, source: Path, delimiter: str) -> Generator[Numbered, None, None]:
    with open_text(source) as file:
        yield from _Rows(path, lines_of(file), delimiter).until(np.inf)


def _regular(
    block: str, lines: int, heading: Heading, places: Sequence[int]
) -> dict[int, Any] | None:
    """Some columns of a block in which each line is one whole row of data, or else None."""
    data, delimiter = block.encode(), str(heading.delimiter)
    # A line of the longest length would fill one of these stretches.
    stretches = range(0, len(block), half := MAX_LINE // 2)
    if "\0" in block or any(block.find("\n", start, start + half) < 0 for start in stretches):
        return None
    spaced = [' "', *(("  ", "\n ", " \n") if delimiter == " " else ())]
    if block[0] in " \ufeff" or (" " in block and any(text in block for text in spaced)):
        return None
    if block[block.rfind("\n", 0, -1) + 1 :].count('"') % 2 or TOTALS.search(block[-500:]):
        return None
    first, width = block[: block.index("\n")], heading.shift + len(heading.names)
    extra = int(first.endswith(delimiter) and first.count(delimiter) == width)
    chosen = [str(place + heading.shift) for place in places] + [str(width)] * extra
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(width + extra)))),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(chosen, TEXT), include_columns=chosen
            ),
        )
    except pa.ArrowInvalid:
        return None
    texts = table.columns
    if len(table) != lines or (extra and pc.any(pc.not_equal(texts.pop(), "")).as_py()):
        return None
    # Blank rows and repeats of the header are for the slow way.
    blank = np.arange(lines)
    for text in texts:
        cells = text if len(blank) == lines else text.take(blank)
        blank = blank[pc.binary_length(pc.utf8_trim(cells, " \t\xa0\x1a\ufeff")).to_numpy() == 0]
    if len(blank):
        return None
    if heading.has_header and pc.index(texts[0], heading.names[places[0]]).as_py() >= 0:
        return None
    return dict(zip(places, texts, strict=True))


def _add_data(source: Path, heading: Heading, places: Sequence[int], into: Growing) -> None:
    delimiter = str(heading.delimiter)
    with open_text(source) as file:
        above = _Rows(heading.path, lines_of(file), delimiter)
        heading.add_rows(above.until(heading.start - 1), places, into)
        taken = above.taken
        while block := file.read(_BLOCK) + file.readline(MAX_LINE):
            block += "\n" * (not block.endswith("\n"))
            last = taken + block.count("\n")
            if (texts := _regular(block, last - taken, heading, places)) is not None:
                into.add(texts, np.arange(taken, last) + 1)
                taken = last
            else:  # a quoted cell may go on beyond the block
                lines = itertools.chain(io.StringIO(block), lines_of(file))
                rows = _Rows(heading.path, lines, delimiter, taken)
                heading.add_rows(rows.until(last), places, into)
                taken = rows.taken


def text_sheets(path: Path, source: Path) -> list[Sheet]:
    """`source` holds the text of the file that the user knows as `path`."""
    add_data = functools.partial(_add_data, source)
    return [
        Sheet("", d, functools.partial(_all_rows, path, source, d), add_data) for d in _DELIMITERS
    ]
