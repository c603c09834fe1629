"""A column of times as numbers."""

import contextlib
import datetime
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from dateutil import parser
from pyarrow import compute as pc

from taoi_lab.tables.table import TEXT, Column

_PARTS = (
    r"^(?P<date>.*?)(?:[ T_,]*(?P<clock>\d\d?:\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?(?P<zone>.*))?$"
)
_COMPACT = r"^(20\d\d)(0\d|1[012])([0-3]\d)[T_]?([012]\d)([0-5]\d)([0-5]\d)Z?$"
#: What a time or a date leaves out comes from this moment, in a leap year.
_DEFAULT = datetime.datetime(2000, 1, 1)
_DAY, _MOST_DISTINCT = 86_400, 50_000
#: By the end of a column's name, the seconds in its unit.
_UNITS = {r"(ms|millis|millis?econds)": 1e-3, r"(us|micros)": 1e-6, r"(s|secs?|seconds)": 1.0}


class Times(NamedTuple):
    #: NaN for an empty cell.
    values: np.ndarray
    #: Whether they are in seconds, and not in a unit that the file does not state.
    in_seconds: bool


def _each_distinct(text: Any, read: Callable[[str], float]) -> np.ndarray:
    """A log has few distinct dates and few distinct minutes, so dateutil reads each only once."""
    encoded = text.dictionary_encode().combine_chunks()
    if len(encoded.dictionary) > _MOST_DISTINCT:
        raise ValueError
    return np.array([*map(read, encoded.dictionary.to_pylist())])[encoded.indices.to_numpy()]


def _clock(text: str) -> float:
    time = parser.parse(text or "0:00", default=_DEFAULT)
    return (
        3600 * time.hour
        + 60 * time.minute
        - (time.utcoffset() or datetime.timedelta()).total_seconds()
    )


def _written(text: Any) -> np.ndarray:
    text = pc.replace_substring_regex(text, r"^(\d{4}):(\d\d):", r"\1-\2-")  # as EXIF has it
    found = pc.extract_regex(text, _PARTS)
    date, clock, second, zone = (pc.struct_field(found, n) for n in ("date", "clock", "s", "zone"))
    seconds = _each_distinct(pc.binary_join_element_wise(clock, zone, pa.scalar("", TEXT)), _clock)
    seconds = (
        seconds
        + pc.replace_substring(pc.utf8_lpad(second, 1, "0"), ",", ".").cast("double").to_numpy()
    )
    if not pc.max(pc.binary_length(date)).as_py():  # times of day alone serve only within one day
        if np.abs(np.diff(seconds)).max(initial=0) >= _DAY / 2:
            raise ValueError
        return seconds

    def days(day_first: bool) -> np.ndarray:
        def day(date: str) -> int:
            if not re.search(r"\w\W+\w", date):
                raise ValueError
            first = day_first and not date[:4].isdigit()
            return parser.parse(date, default=_DEFAULT, dayfirst=first).toordinal()

        return _each_distinct(date, day)

    # Of day first and month first, the wrong one scatters a log over more days.
    return _DAY * min(days(True), days(False), key=np.ptp) + seconds


def _unpacked(values: np.ndarray) -> np.ndarray:
    """Digits such as 105959 and then 110000 count to 60, if that makes their steps more even."""
    head = values[:1000]
    if not ((head % 100 < 60) & (head % 1 == 0)).all():
        return values
    sixties = values % 100 + 60 * (values // 100 % 100) + 3600 * (values // 10_000)
    return min(values, sixties, key=lambda each: len(np.unique(np.diff(each[:1000]))))


def _filled(text: Any, name: str) -> Times | None:
    if pc.all(pc.match_substring_regex(text[:100], _COMPACT)).as_py():
        text = pc.replace_substring_regex(text, _COMPACT, r"\1-\2-\3T\4:\5:\6")
    for kind in (pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
        with contextlib.suppress(pa.ArrowInvalid):
            text[:100].cast(kind)  # or a whole column would be tried in vain
            return Times(text.cast(kind).cast(pa.int64()).to_numpy() / 1e9, True)
    with contextlib.suppress(pa.ArrowInvalid):
        pc.replace_substring(text[:100], ",", ".").cast("double")
        values = pc.replace_substring(text, ",", ".").cast("double").to_numpy()
        values = np.where(np.abs(values) < 1e30, values, np.nan)
        units = [
            unit for unit in (1, 1e-3, 1e-6, 1e-9) if 1e9 < values[0] * unit < 4e9
        ]  # since 1970
        units += [u for end, u in _UNITS.items() if re.search(rf"(\b|_){end}\W*$", name.lower())]
        return Times(values * units[0], True) if units else Times(_unpacked(values), False)
    with contextlib.suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        return Times(_written(text), True)
    return None


def read_times(column: Column, dates: Column | None = None) -> Times | None:
    """None if these are not times. `dates` may complete times of day."""
    text, filled = column.text, column.filled
    if not filled.any():
        return None
    if dates is not None and re.match(r"\d\d?:\d\d", text[filled.argmax()].as_py()):
        text = pc.binary_join_element_wise(dates.text, text, pa.scalar(" ", TEXT))
    if (found := _filled(text.filter(filled), column.name)) is None:
        return None
    values = np.full(len(filled), np.nan)
    values[filled] = found.values
    return None if np.isnan(values).all() else Times(values, found.in_seconds)
