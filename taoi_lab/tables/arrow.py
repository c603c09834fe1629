"""Parquet files, with each nested field under its dotted path."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc
from pyarrow import parquet

from taoi_gym import InputError
from taoi_lab.tables import table
from taoi_lab.tables.table import (
    MAX_COLUMNS,
    MAX_DEPTH,
    PRESENT,
    SAMPLE,
    TEXT,
    Cells,
    Growing,
    TextTable,
)

#: The steps from a row to one of its fields: names, and places in lists.
Route = tuple[Any, ...]

_LISTS = pa.ListType | pa.LargeListType | pa.FixedSizeListType


@contextlib.contextmanager
def _errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError) as error:
        raise InputError(f"{path} is damaged or is not Parquet ({error!s:.200})") from None


def _inner(array: Any, step: Any) -> Any:
    if isinstance(step, str):
        return pc.struct_field(array, [step])
    long_enough = pc.greater(pc.list_value_length(array), step).fill_null(False)
    return pc.list_element(pc.if_else(long_enough, array, pa.scalar(None, array.type)), step)


def _routes(path: Path, array: Any, route: Route) -> Iterator[tuple[Route, Any]]:
    if len(route) > MAX_DEPTH:
        raise InputError(f"{path} is nested deeper than the limit of {MAX_DEPTH}")
    yield route, array
    steps: Any = ()
    if isinstance(array.type, pa.StructType):
        steps = [field.name for field in array.type]
    elif isinstance(array.type, _LISTS) and not pa.types.is_nested(array.type.value_type):
        steps = range(min(pc.max(pc.list_value_length(array)).as_py() or 0, MAX_COLUMNS))
    for step in steps:
        yield from _routes(path, _inner(array, step), (*route, step))


def _text(path: Path, array: Any, copies: float) -> Any:
    """`copies` is how many times as many rows the whole file has."""
    if pa.types.is_nested(array.type):
        return pc.if_else(array.is_valid(), PRESENT, "").cast(TEXT)
    if isinstance(array.type, pa.DictionaryType):  # a few bytes can stand for many long texts
        lengths = pc.binary_length(_text(path, array.dictionary, 1)).take(array.indices)
        table.check_unpacked(path, int(copies * (pc.sum(lengths).as_py() or 0)))
        array = array.dictionary_decode()
    if pa.types.is_timestamp(array.type):
        array = array.cast(pa.timestamp(array.type.unit))  # in UTC, which needs no zone's rules
    elif pa.types.is_floating(array.type):  # pandas keeps missing counters as NaN
        array = pc.if_else(pc.is_nan(array.cast(pa.float64())), None, array)
    try:
        return array.cast(TEXT).fill_null("")
    except pa.ArrowInvalid:  # bytes, such as an address
        return pa.array([(value or b"").hex() for value in array.to_pylist()], TEXT)


def parquet_table(path: Path, source: Path, stack: contextlib.ExitStack) -> TextTable:
    with _errors(path):
        about = parquet.read_metadata(source)
        table.check_rows(path, about.num_rows)
        groups = map(about.row_group, range(about.num_row_groups))
        table.check_unpacked(path, sum(group.total_byte_size for group in groups))
        leaves = [about.schema.column(index).path for index in range(about.num_columns)]
        file = stack.enter_context(parquet.ParquetFile(source, read_dictionary=leaves))
        if (head := next(file.iter_batches(SAMPLE), None)) is None:
            raise InputError(f"{path} is empty")
        found = dict(
            item for name in head.column_names for item in _routes(path, head[name], (name,))
        )
        routes, names = list(found), [".".join(map(str, route)) for route in found]
        sample = {
            n: _text(path, found[r], 1).to_pylist() for n, r in zip(names, routes, strict=True)
        }

    def read(places: list[int]) -> Cells:
        columns, count = Growing(path, places), 0
        with _errors(path):
            for batch in file.iter_batches(columns=list({routes[place][0] for place in places})):
                texts = {}
                for place in places:
                    array = batch[routes[place][0]]
                    for step in routes[place][1:]:
                        array = _inner(array, step)
                    texts[place] = _text(path, array, about.num_rows / max(len(batch), 1))
                columns.add(texts, np.arange(count, count := count + len(batch)) + 1)
        return columns.cells()

    return TextTable(path, names, read, sample)
