"""The rows of a text table or a workbook, streamed as lists of text."""

import contextlib
import csv
import functools
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from taoi_gym import InputError
from taoi_gym.decoding import check_file, open_text

MAX_BYTES = 2_000_000_000
MAX_LINE = 100_000
HEADER_WITHIN = 50

_DELIMITERS = "\t;,| "

#: A row's number as an editor or a spreadsheet shows it, and its cells.
Numbered = tuple[int, list[str]]


class Sheet(NamedTuple):
    """One reading of a file: a worksheet, or the text split at one delimiter."""

    name: str
    delimiter: str | None
    rows: Callable[[], Generator[Numbered, None, None]]


def _lines(path: Path, file: IO[str]) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), 1):
        if "\0" in line:
            raise InputError(f"{path}, row {number}: binary data; save the table as CSV or .xlsx")
        if len(line) == MAX_LINE:
            raise InputError(f"{path}, row {number}: longer than {MAX_LINE:,} characters")
        yield line


def _text_rows(path: Path, delimiter: str) -> Generator[Numbered, None, None]:
    with open_text(path) as file:
        lines = _lines(path, file)
        if delimiter == " ":
            lines = (line.strip() for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        start = 1
        try:
            for cells in reader:
                yield start, cells
                start = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{path}, row {start}: a quotation mark is misplaced ({error})"
            ) from None


@contextlib.contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            yield
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        ValueError,
        SyntaxError,
        OSError,
        EOFError,
    ) as error:
        raise InputError(f"{path} is damaged or is not an .xlsx workbook ({error})") from None


def _workbook_sheets(path: Path, stack: contextlib.ExitStack) -> list[Sheet]:
    import openpyxl

    with _workbook_errors(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES:,} bytes")
        book = openpyxl.load_workbook(
            stack.enter_context(path.open("rb")), read_only=True, data_only=True
        )

    def rows(name: str) -> Generator[Numbered, None, None]:
        book[name].reset_dimensions()  # some programs state a wrong size, which would cut rows off
        with _workbook_errors(path):
            for number, cells in enumerate(book[name].iter_rows(values_only=True), 1):
                yield number, ["" if cell is None else str(cell) for cell in cells]

    return [Sheet(s.title, None, functools.partial(rows, s.title)) for s in book.worksheets]


@contextlib.contextmanager
def sheets(path: Path) -> Iterator[list[Sheet]]:
    """Every way in which the file might hold a table."""
    check_file(path, MAX_BYTES)
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    with contextlib.ExitStack() as stack:
        if start == b"PK\x03\x04":
            yield _workbook_sheets(path, stack)
        else:
            yield [Sheet("", d, functools.partial(_text_rows, path, d)) for d in _DELIMITERS]


def head(sheet: Sheet) -> list[Numbered]:
    """The first rows that are not blank, as far as this reading of the file makes sense."""
    found: list[Numbered] = []
    with contextlib.closing(sheet.rows()) as rows:
        filled = (row for row in rows if not is_blank(row[1]))
        try:
            for row in itertools.islice(filled, 2 * HEADER_WITHIN):
                found.append(row)
        except InputError as error:
            if "quotation mark" not in str(error):
                raise
    return found


def is_blank(cells: list[str]) -> bool:
    return not re.search(r"[^\s\x1a\ufeff]", "".join(cells))


def check_line_count(path: Path, limit: int) -> None:
    """Refuse a text file with far too many lines, without parsing it first."""
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(1 << 24):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            if max(feeds, returns) > limit + HEADER_WITHIN:
                raise InputError(f"{path} has more than the limit of {limit:,} rows")
