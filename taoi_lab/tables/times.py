"""A column of times as numbers. Only their order and the ratios of their differences are used, so
plain numbers may be in any unit."""

import contextlib
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc

from taoi_lab.tables.table import TEXT, mask

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY, _MONTH = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?", "[a-z]{3,9}"
_DATE = rf"{_WEEKDAY}(?P<a>\d+|{_MONTH})[-/. ] ?(?P<b>\d+|{_MONTH}),?[-/. ] ?(?P<c>\d{{1,4}})"
_CLOCK = r"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)? ?(?:[a-z]{3,5})?"
_WRITTEN = rf"^(?:{_DATE}(?:,? +|t|_|$))?(?:{_CLOCK}{_ZONE})?$"
_COMPACT = r"^(20\d\d)(0\d|1[012])([0-3]\d)[T_]?([012]\d)([0-5]\d)([0-5]\d)Z?$"
_DAY = 86_400


def _numbers(text: Any) -> np.ndarray:
    """Months' names count as their numbers, and nothing as 0."""
    encoded = text.dictionary_encode().combine_chunks()
    values = [
        (_MONTHS.index(t[:3]) + 1 if t[:3] in _MONTHS else np.nan)
        if t.isalpha()
        else float(t.replace(",", ".") or 0)
        for t in encoded.dictionary.to_pylist()
    ]
    return np.array(values)[encoded.indices.to_numpy()]


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray | None:
    if not ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (year < 3000)).all():
        return None
    months = (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1
    return months.astype(int).astype("M8[M]").astype("M8[D]").astype(int) + day


def _written(text: Any) -> np.ndarray | None:
    found = pc.extract_regex(pc.utf8_lower(text), _WRITTEN)
    if found.null_count:
        return None
    a, b, c, hour, minute, second, zone_hour, zone_minute = (
        _numbers(pc.struct_field(found, name))
        for name in ("a", "b", "c", "h", "m", "s", "zh", "zm")
    )
    am, pm, west = (
        mask(pc.equal(pc.struct_field(found, name), value))
        for name, value in (("half", "am"), ("half", "pm"), ("sign", "-"))
    )
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    zone = np.where(west, -60, 60) * (60 * zone_hour + zone_minute)
    seconds = 3600 * hour + 60 * minute + second - zone
    if not c.any():  # times of day alone serve only within one day
        return seconds if np.abs(np.diff(seconds)).max(initial=0) < _DAY / 2 else None
    # Of day first and month first, the wrong one scatters a log over more days.
    orders = [(a, b, c)] if a.min() > 31 else [(c, b, a), (c, a, b)]
    readings = [days for order in orders if (days := _days(*order)) is not None]
    return _DAY * min(readings, key=np.ptp) + seconds if readings else None


def _filled(text: Any) -> np.ndarray | None:
    if pc.all(pc.match_substring_regex(text[:100], _COMPACT)).as_py():
        text = pc.replace_substring_regex(text, _COMPACT, r"\1-\2-\3T\4:\5:\6")
    for kind in (pa.float64(), pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
        with contextlib.suppress(pa.ArrowInvalid):
            text[:100].cast(kind)  # or a whole column would be tried in vain
            values = text.cast(kind)
            return (
                values.to_numpy()
                if kind == pa.float64()
                else values.cast(pa.int64()).to_numpy() / 1e9
            )
    with contextlib.suppress(pa.ArrowInvalid):
        return pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy()
    return _written(text)


def read_times(text: Any, dates: Any = None) -> np.ndarray | None:
    """NaN for an empty cell, and None if these are not times. `dates` may complete times of day."""
    if not (filled := mask(pc.not_equal(text, ""))).any():
        return None
    if (
        dates is not None
        and pc.match_substring_regex(text[filled.argmax()], r"^\d\d?:\d\d").as_py()
    ):
        text = pc.binary_join_element_wise(dates, text, pa.scalar(" ", TEXT))
    if (values := _filled(text.filter(filled))) is None:
        return None
    times = np.full(len(filled), np.nan)
    times[filled] = np.where(np.abs(values) < 1e30, values, np.nan)
    return times
