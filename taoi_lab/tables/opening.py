"""Tell a log's form from its content, whatever its name."""

import bz2
import contextlib
import gzip
import lzma
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from taoi_gym import InputError
from taoi_gym.files.decoding import check_file, open_text
from taoi_lab.tables import delimited, records, sheets, table
from taoi_lab.tables.table import TextTable, Wanted

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_BLOCK = 1 << 24

#: A reader's own form of text: from the path, the file with its text and its start, to any table.
OwnForm = Callable[[Path, Path, str], TextTable | None]


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _unpacked(path: Path, stack: contextlib.ExitStack) -> Path:
    """`path` itself, or a temporary file with what it packs."""
    library = next((v for mark, v in _PACKED.items() if _start(path).startswith(mark)), None)
    if library is None:
        return path
    plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), "log")
    with library.open(path) as packed, plain.open("wb") as file:
        while True:
            try:
                if not (block := packed.read(_BLOCK)):
                    return plain
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is damaged or cut short ({error})") from None
            table.check_unpacked(path, file.tell() + len(block))
            file.write(block)


def _check_line_count(path: Path, source: Path) -> None:
    """Refuse a text file with far too many lines, without parsing it first."""
    feeds = returns = 0
    with source.open("rb") as file:
        while block := file.read(_BLOCK):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            table.check_rows(path, max(feeds, returns) - sheets.HEADER_WITHIN)


def _table(path: Path, wanted: Wanted, own_form: OwnForm, stack: contextlib.ExitStack) -> TextTable:
    source = _unpacked(path, stack)
    mark = _start(source)[:4]
    if mark == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    if mark == b"PK\x03\x04":
        from taoi_lab.tables.workbook import workbook_sheets  # slow to import

        return sheets.find_table(path, workbook_sheets(path, source, stack), wanted)
    if mark == b"PAR1":
        from taoi_lab.tables.arrow import parquet_table

        return parquet_table(path, source, stack)
    with open_text(source) as file:
        start = file.read(delimited.MAX_LINE)
    if not records.is_json(start):
        _check_line_count(path, source)
    if (found := own_form(path, source, start)) is not None:
        return found
    if records.is_json(start):
        return records.json_table(path, source, start, wanted)
    return sheets.find_table(path, delimited.text_sheets(path, source), wanted)


@contextlib.contextmanager
def open_table(log: Any, name: str, wanted: Wanted, own_form: OwnForm) -> Iterator[TextTable]:
    """`log` is a path, or else a table in memory that messages call `name`."""
    if not isinstance(log, str | os.PathLike):
        from taoi_lab.tables.arrow import memory_table

        yield memory_table(name, log)
        return
    check_file(Path(log), table.MAX_BYTES)
    with contextlib.ExitStack() as stack:
        yield _table(Path(log), wanted, own_form, stack)
