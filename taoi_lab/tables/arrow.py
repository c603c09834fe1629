"""Parquet files and tables in memory, with each nested field under its dotted path."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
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
def _errors(path: Any) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError) as error:
        raise InputError(
            f"{path} is damaged, or is not Parquet or a table ({error!s:.200})"
        ) from None


def _inner(array: Any, step: Any) -> Any:
    if isinstance(step, str):
        return pc.struct_field(array, [step])
    long_enough = pc.greater(pc.list_value_length(array), step).fill_null(False)
    return pc.list_element(pc.if_else(long_enough, array, pa.scalar(None, array.type)), step)


def _routes(path: Any, array: Any, route: Route) -> Iterator[tuple[Route, Any]]:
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


def _text(path: Any, array: Any, copies: float) -> Any:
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


def _table(path: Any, rows: int, head: Any, batches: Callable[[list[str]], Any]) -> TextTable:
    """`head` has the first rows, and `batches` gives all the rows of some columns."""
    table.check_rows(path, rows)
    if not rows:
        raise InputError(f"{path} is empty")
    found = dict(item for name in head.column_names for item in _routes(path, head[name], (name,)))
    routes, names = list(found), [".".join(map(str, route)) for route in found]
    sample = {n: _text(path, found[r], 1).to_pylist() for n, r in zip(names, routes, strict=True)}

    def read(places: list[int]) -> Cells:
        columns, count = Growing(path, places), 0
        with _errors(path):
            for batch in batches(list({routes[place][0] for place in places})):
                texts = {}
                for place in places:
                    array = functools.reduce(_inner, routes[place][1:], batch[routes[place][0]])
                    texts[place] = _text(path, array, rows / max(len(batch), 1))
                columns.add(texts, np.arange(count, count := count + len(batch)) + 1)
        return columns.cells()

    return TextTable(path, names, read, sample)


def parquet_table(path: Any, source: Path, stack: contextlib.ExitStack) -> TextTable:
    with _errors(path):
        about = parquet.read_metadata(source)
        groups = map(about.row_group, range(about.num_row_groups))
        table.check_unpacked(path, sum(group.total_byte_size for group in groups))
        leaves = [about.schema.column(index).path for index in range(about.num_columns)]
        file = stack.enter_context(parquet.ParquetFile(source, read_dictionary=leaves))
        head = next(file.iter_batches(SAMPLE), None)
        return _table(path, about.num_rows, head, lambda names: file.iter_batches(columns=names))


def _as_column(values: Any) -> Any:
    """An array of two dimensions is a list in each row, unless that would hold one number."""
    if getattr(values, "ndim", 1) < 2:
        return values
    return np.ravel(values) if np.size(values) == len(values) else list(values)


def as_arrow(data: Any) -> Any:
    """From a DataFrame, an Arrow table, or a dictionary of arrays."""
    try:
        if isinstance(data, Mapping):
            data = {str(name): _as_column(values) for name, values in data.items()}
        return pa.table(data).combine_chunks()
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(
            "a log must be a path, a DataFrame, an Arrow table, or a dictionary of equally long "
            f"arrays that each hold one type ({error!s:.200})"
        ) from None


def memory_table(name: str, data: Any) -> TextTable:
    data = as_arrow(data)
    with _errors(name):
        head = next(iter(data.to_batches(SAMPLE)), None)
        return _table(name, len(data), head, lambda names: data.select(names).to_batches())
