"""The worksheets of an .xlsx workbook."""

import contextlib
import functools
import warnings
import zipfile
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path

import openpyxl

from taoi_gym import InputError
from taoi_lab.tables.sheets import Numbered, Sheet
from taoi_lab.tables.table import check_rows, check_unpacked


@contextlib.contextmanager
def _errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            yield
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, LookupError, ValueError, TypeError, SyntaxError, OSError,
        EOFError, RuntimeError,
    ) as error:  # fmt: skip
        raise InputError(f"{path} is damaged or is not an .xlsx workbook ({error})") from None


def workbook_sheets(path: Path, source: Path, stack: contextlib.ExitStack) -> list[Sheet]:
    """A formula that was never computed has no value, and is given as its own text."""
    with _errors(path):
        with zipfile.ZipFile(source) as archive:
            check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        values, formulas = (
            openpyxl.load_workbook(stack.enter_context(source.open("rb")), True, data_only=computed)
            for computed in (True, False)
        )

    def rows(name: str) -> Generator[Numbered, None, None]:
        for book in (values, formulas):  # some programs state a wrong size, which cuts rows off
            book[name].reset_dimensions()
        written = enumerate(formulas[name].iter_rows(), 1)
        with _errors(path):
            for number, row in enumerate(values[name].iter_rows(), 1):
                check_rows(path, number)
                texts = ["" if cell.value is None else str(cell.value) for cell in row]
                # A formula whose computed value is empty has the type "str".
                if gaps := [i for i, c in enumerate(row) if c.value is None and c.data_type == "n"]:
                    twin = next(cells for place, cells in written if place == number)
                    for index in gaps:
                        if twin[index].data_type == "f":
                            texts[index] = f"={twin[index].value!s}".replace("==", "=", 1)
                yield number, texts

    return [Sheet(s.title, None, functools.partial(rows, s.title)) for s in values.worksheets]
