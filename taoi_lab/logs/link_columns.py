"""Find the columns of a link's log, and read what each row says."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from taoi_gym import InputError
from taoi_lab.logs import events, roles
from taoi_lab.logs.counters import JOIN, NONE, PERHAPS_ZERO, Rows
from taoi_lab.logs.roles import (
    ADDRESS,
    COUNTER,
    DELIVERED,
    DEVICE,
    EVENT,
    GATEWAY,
    LOST,
    SESSION,
    TIME,
)
from taoi_lab.logs.unrolling import LATE
from taoi_lab.tables import cells
from taoi_lab.tables.table import Column, TextTable, Wanted
from taoi_lab.tables.times import read_times

_ROLES = (COUNTER, DELIVERED, LOST, DEVICE, ADDRESS, SESSION, GATEWAY, TIME, EVENT)
#: How many of the columns that suit a role are read.
_TRIED = 4


def wanted(given: Mapping[str, str]) -> Wanted:
    def keeps(name: str) -> bool:
        asked = any(roles.named(text, [name]) for text in given.values())
        return (
            asked
            or events.is_telling(name, inner=False)
            or any(roles.rank(r, name) for r in _ROLES)
        )

    return Wanted([[DELIVERED, LOST, COUNTER]], given, keeps)


@dataclass
class LinkColumns:
    rows: Rows
    #: By role. A log has a counter, a flag ("delivered" or "lost") or both.
    used: dict[str, Column]
    #: Each column that names a row's device, for picking one.
    aliases: list[Column]
    #: The rows that are uplinks or joins.
    kept: np.ndarray

    @property
    def lorawan(self) -> bool:
        return COUNTER.name in self.used and "fcnt" in roles.key(self.used[COUNTER.name].name)


def _counts_up(texts: Sequence[str]) -> np.ndarray | None:
    """The sizes of the steps in these cells, if they could be a counter's."""
    if not all(text.isascii() and text.isdigit() and len(text) < 11 for text in texts):
        return None
    steps = np.diff([int(text) for text in texts])
    steps = steps[steps != 0] * (1 if (steps > 0).sum() >= (steps < 0).sum() else -1)
    plausible = len(steps) > 1 and (steps > 0).mean() >= 0.85 and np.median(steps) <= LATE
    return steps if plausible and steps[steps > 0].min() == 1 else None


def _by_content(table: TextTable) -> dict[str, str]:
    """Without a header: the one column that counts or, if it never skips, the one of flags."""
    counting = {k: s for k, texts in table.sample.items() if (s := _counts_up(texts)) is not None}
    flags = [
        name
        for name, texts in table.sample.items()
        if all(cells.is_flag(text, cells.outcome) for text in texts)
    ]
    if len(flags) == 1 and not any((steps > 1).any() for steps in counting.values()):
        role, name = DELIVERED, flags[0]
    elif len(counting) == 1:
        role, name = COUNTER, next(iter(counting))
    else:
        raise table.lacks(COUNTER, DELIVERED)
    table.warnings.append(
        f"{table.path} has no header, and column {name} is taken as the {role.name} column for "
        f"how it looks; {role.argument} takes a column's number"
    )
    return {role.name: name}


def _is_dated(texts: Sequence[str] | None) -> bool:
    return bool(texts) and all(re.match(r"\d{4}-\d\d-\d\d[T ]\d", text) for text in texts or ())


def _flag_place(table: TextTable, given: Mapping[str, str]) -> tuple[roles.Role, int | None]:
    """Beside a counter, a column with a flag's name must also hold flags."""
    if DELIVERED.name in given:
        return DELIVERED, table.find(DELIVERED, given)
    if COUNTER.name in given:
        return DELIVERED, None
    found = [(r, p) for r in (DELIVERED, LOST) for p in roles.candidates(r, table.names)]
    for role, place in sorted(found, key=lambda pair: roles.is_hint(pair[0], table.names[pair[1]])):
        name = table.names[place].strip()
        texts = [text for text in table.sample.get(name, ()) if text]
        looks = sum(cells.is_flag(text, cells.outcome) for text in texts) > len(texts) / 2
        if roles.is_aside(role, name):
            continue
        if looks or not roles.candidates(COUNTER, table.names):
            clear = role is DELIVERED and not roles.is_hint(role, name)
            return role, table.find(role, given) if clear else place
    return DELIVERED, None


def codes_of(column: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's code, the same for any letter case and -1 if empty, and each code's name."""
    codes, texts = column.distinct
    names: dict[str, str] = {}
    for text in (spellings := texts.to_pylist()):
        names.setdefault(text.casefold(), text)
    numbers = {key: number for number, key in enumerate(names)} | {"": -1}
    return np.array([numbers[t.casefold()] for t in spellings], np.int32)[codes], list(
        names.values()
    )


def _owner(
    table: TextTable, columns: list[Column], kept: np.ndarray, role: roles.Role, named: bool
) -> Column | None:
    """The fullest of the columns that could say whose packet a row is."""
    usable = [c for c in columns if named or len(c.distinct[1]) <= max(len(c.rows) * 0.8, 2)]
    if columns and not usable and len(columns[0].rows) > LATE and table.unit != "line":
        table.warnings.append(
            f"nearly every row has its own {columns[0].name!r}, so that is not taken as the "
            f"{role.name}; {role.argument} insists on it"
        )
    fullest = max(usable, key=lambda c: (c.filled & kept).sum(), default=None)
    return fullest if fullest is not None and fullest.filled.any() else None


def _times(
    table: TextTable, columns: list[Column], named: bool
) -> tuple[Column | None, np.ndarray | None]:
    dates = next((c.text for c in columns if roles.key(c.name) == "date"), None)
    for column in sorted(columns, key=lambda column: column.filled.mean() < 0.5):
        if (times := read_times(column.text, dates)) is not None:
            return column, times
    if columns and columns[0].filled.any():
        problem = f"the times in {columns[0].name!r} cannot be read; ISO 8601 and plain numbers can"
        if named:
            raise InputError(f"{table.path}: {problem}")
        table.warnings.append(f"{problem}. Without them, an outage may be taken for a restart")
    return None, None


def _counters(column: Column, found: events.Events, kept: np.ndarray) -> np.ndarray:
    if (numbered := kept & column.filled & ~found.joins).all():
        return column.counters()
    kinds = [found.zero, found.perhaps_zero, found.joins]
    counters = np.select(kinds, [0, PERHAPS_ZERO, JOIN], NONE)
    counters[numbered] = column[numbered].counters()
    return counters


def read_columns(table: TextTable, given: Mapping[str, str]) -> LinkColumns:
    if given.keys() >= {DELIVERED.name, COUNTER.name}:
        raise InputError(f"give {DELIVERED.argument} or {COUNTER.argument}, not both")
    if not (table.has_header or given.keys() & {COUNTER.name, DELIVERED.name}):
        given = {**given, **_by_content(table)}
    flag_role, flag = _flag_place(table, given)
    if flag is None:
        counter = table.find(COUNTER, given)
    else:
        counter = next(iter(table.find_all(COUNTER, given, [flag])), None)
    if flag is None and counter is None:
        raise table.lacks(DELIVERED, COUNTER)
    places = {
        role: table.find_all(role, given, [flag, counter])[:_TRIED]
        for role in (DEVICE, ADDRESS, SESSION, GATEWAY, TIME, EVENT)
    }
    if not (places[TIME] or TIME.name in given or table.unit != "row"):
        dated = (
            p for p, name in enumerate(table.names) if _is_dated(table.sample.get(name.strip()))
        )
        places[TIME] = list(dated)[:1]
    telling = [p for p, name in enumerate(table.names) if events.is_telling(name, inner=True)]
    columns = table.columns([flag, counter, *telling, *(p for ps in places.values() for p in ps)])
    of = {role: [columns[place] for place in found] for role, found in places.items()}
    numbers = next(iter(columns.values())).rows
    nothing = np.zeros(len(numbers), np.int8)
    kept, arrived, counters = nothing == 0, nothing == 0, np.full(len(numbers), NONE)
    used: dict[str, Column | None] = {}
    if counter is not None:
        address = of[ADDRESS][0].filled if of[ADDRESS] else ~kept
        found = events.classify(columns[counter], of[EVENT], [columns[p] for p in telling], address)
        for reason, rows in found.others.items():
            table.set_aside[reason] += int(rows.sum())
            kept &= ~rows | found.joins
        try:
            counters, used[COUNTER.name] = (
                _counters(columns[counter], found, kept),
                columns[counter],
            )
        except InputError:
            if flag is None or roles.is_hint(flag_role, columns[flag].name):
                raise
    if flag is not None:
        used[flag_role.name] = columns[flag]
    packets = kept & (counters != JOIN)
    clear = [c for c in of[DEVICE] if DEVICE.name in given or not roles.is_hint(DEVICE, c.name)]
    device = _owner(
        table, clear or of[ADDRESS] or of[DEVICE], packets, DEVICE, DEVICE.name in given
    )
    if given.get(DEVICE.name, "").casefold() == "none":
        device = None
    addresses = [column for column in of[ADDRESS] if column is not device]
    session = _owner(table, of[SESSION] + addresses, packets, SESSION, SESSION.name in given)
    gateway = next(iter(of[GATEWAY]), None)
    time, times = _times(table, of[TIME], TIME.name in given)
    used |= {DEVICE.name: device, SESSION.name: session, GATEWAY.name: gateway, TIME.name: time}
    sessions, gateways = (nothing if c is None else codes_of(c)[0] for c in (session, gateway))
    times = np.full(len(numbers), np.nan) if times is None else times
    return LinkColumns(
        Rows(numbers, counters, arrived, times, sessions, gateways),
        {role: column for role, column in used.items() if column is not None},
        of[DEVICE] + of[ADDRESS],
        kept,
    )
