"""Find the columns of a link's log, and read what each row says."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from taoi_gym import InputError
from taoi_lab.logs import formats, roles
from taoi_lab.logs.columns import Chooser, counts_up, merit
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
    Role,
)
from taoi_lab.logs.unrolling import LATE
from taoi_lab.tables.table import Column, Wanted

_OPTIONAL = DEVICE, ADDRESS, SESSION, GATEWAY, EVENT
#: How many of the columns that suit such a role are read.
_TRIED = 4


def wanted(given: Mapping[str, str]) -> Wanted:
    def keeps(name: str) -> bool:
        asked = any(roles.named(text, [name]) for text in given.values())
        suits = any(roles.rank(role, name) for role in (COUNTER, DELIVERED, LOST, TIME, *_OPTIONAL))
        return asked or suits or formats.is_telling(name)

    met = functools.partial(merit, [[DELIVERED, LOST, COUNTER]], given)
    return Wanted(met, keeps, lambda name: not roles.PAYLOAD.search(name))


@dataclass
class LinkColumns:
    rows: Rows
    #: By role. A log has a counter, a flag ("delivered" or "lost") or both.
    used: dict[str, Column]
    #: Each column that names a row's device, for picking one.
    aliases: list[Column]
    #: The rows that are uplinks or joins.
    kept: np.ndarray
    in_seconds: bool

    @property
    def lorawan(self) -> bool:
        return COUNTER.name in self.used and "fcnt" in roles.key(self.used[COUNTER.name].name)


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


def _flag_and_counter(chooser: Chooser) -> tuple[Role, int | None, int | None]:
    options = {
        COUNTER: chooser.by_values(COUNTER, counts_up),
        DELIVERED: chooser.by_values(DELIVERED),
    }
    steps = (
        np.diff([int(t) for t in chooser.values(n) if t.isdecimal()]) for n in options[COUNTER]
    )
    numbers_rows = len(options[DELIVERED]) == 1 and all((abs(each) <= 1).all() for each in steps)
    chooser.without_header(options | ({COUNTER: []} if numbers_rows else {}))
    if COUNTER.name in (given := chooser.given):
        if DELIVERED.name in given:
            raise InputError(f"give {DELIVERED.argument} or {COUNTER.argument}, not both")
        return DELIVERED, None, chooser.one(COUNTER)
    counters = chooser.all(COUNTER)
    # Beside LoRaWAN's counter, ACK is a bit of the header.
    lorawan = any("fcnt" in roles.key(chooser.name(place)) for place in counters)
    bits = [p for p, name in enumerate(chooser.table.names) if lorawan and roles.key(name) == "ack"]
    role = DELIVERED
    if DELIVERED.name not in given and (lost := chooser.one(LOST)) is not None:
        if all(chooser.is_vague(DELIVERED, chooser.name(p)) for p in chooser.all(DELIVERED)):
            return LOST, lost, next(iter(counters), None)
    if (flag := chooser.one(role, bits, or_unfit=not counters)) is not None:
        fitting = (
            p for p in counters if p != flag and COUNTER.fits(chooser.values(chooser.name(p)))
        )
        return role, flag, next(fitting, None)
    if (counter := chooser.one(COUNTER, or_unfit=True)) is None:
        raise chooser.lacks(options)
    return role, None, counter


def _owner(
    chooser: Chooser, role: Role, columns: list[Column], counters: np.ndarray
) -> Column | None:
    """The fullest of the columns that could say whose packet a row is."""
    named, numbered = role.name in chooser.given or chooser.known is not None, counters >= 0
    usable = [c for c in columns if named or len(c.distinct[1]) <= max(len(c.rows) * 0.8, 2)]
    if columns and not usable and len(counters) > LATE:
        chooser.table.warnings.append(
            f"nearly every row has its own {columns[0].name!r}, so that is not taken as the "
            f"{role.name}; {role.argument} insists on it"
        )
    fullest = max(usable, key=lambda c: (c.filled & (counters != JOIN)).sum(), default=None)
    if fullest is None or not fullest.filled.any():
        return None
    steps = np.diff(counters[numbered])[np.diff(fullest.distinct[0][numbered]) != 0]
    telling = len(steps) > (0 if role is DEVICE and not roles.rank(ADDRESS, fullest.name) else 2)
    if not named and telling and (np.abs(steps) <= LATE).mean() > 0.9:
        if max((steps > 0).mean(), (steps < 0).mean()) > 0.9:
            problem = (
                f": the counter runs on where {fullest.name!r} changes, so that may not be the"
            )
            raise chooser.ask(f"{problem} {role.name}", [(role, "none"), (role, fullest.name)])
    return fullest


def _named_kinds(
    chooser: Chooser, events: list[Column], counter: Column, devices: list[Column]
) -> np.ndarray:
    """What the columns of events say of each row, unless the counter contradicts them."""
    kinds = np.full(len(counter.rows), formats.UNKNOWN)
    for column in events:
        said = formats.kinds_by_word(column)
        other = (said >= formats.JOIN) & (said < formats.DAMAGED)
        if (other & counter.filled).any():
            rows = np.flatnonzero(counter.filled)
            order = (
                np.argsort(devices[0].distinct[0][rows], kind="stable") if devices else slice(None)
            )
            steps = np.diff(counter[counter.filled].counters()[order])
            around = steps[(other[rows][order][1:] | other[rows][order][:-1])] * np.sign(
                np.median(steps)
            )
            if len(around) and ((around >= 0) & (around <= LATE)).mean() > 0.9:
                chooser.table.warnings.append(
                    f"{column.name!r} calls some rows no uplinks, but the counter runs through "
                    "them. They count as uplinks; delete them if they are none"
                )
                said[other & counter.filled] = formats.UNKNOWN
        if (damaged := int((said == formats.DAMAGED).sum())) > max(0.1 * len(said), 1):
            chooser.table.warnings.append(
                f"{column.name!r} marks {damaged:,} packets as damaged, and they count as lost"
            )
        kinds = np.maximum(kinds, said)
    return kinds


def read_columns(chooser: Chooser) -> LinkColumns:
    table = chooser.table
    if known := formats.known_format(table.names):
        chooser.known = known.places
        table.notes.append(f"The records are in the format of {known.name}.")
    flag_role, flag, counter = _flag_and_counter(chooser)
    places = {role: chooser.all(role, [flag, counter])[:_TRIED] for role in _OPTIONAL}
    places[TIME] = chooser.time_places([flag, counter])
    telling = [place for _, found in (known.kinds if known else ()) for place in found]
    columns = table.columns([flag, counter, *telling, *(p for ps in places.values() for p in ps)])
    of = {role: [columns[place] for place in found] for role, found in places.items()}
    numbers = next(iter(columns.values())).rows
    nothing, counters = np.zeros(len(numbers), np.int8), np.full(len(numbers), NONE)
    kept = nothing == 0
    if counter is not None:
        column, bare = columns[counter], ~columns[counter].filled
        kinds = _named_kinds(chooser, of[EVENT], column, of[DEVICE])
        if known and known.kinds:
            kinds = formats.kinds_by_field(known, columns, bare)
        elif bare.any() and (ports := roles.named("fport", table.names)[:1]):
            kinds[table.columns(ports)[ports[0]].filled & (kinds < formats.JOIN)] = formats.UPLINK
        for kind, count in enumerate(np.bincount(kinds).tolist()):
            if kind in formats.REASONS:
                table.set_aside[formats.REASONS[kind]] += count
        kept, numbered = kinds <= formats.JOIN, (kinds < formats.JOIN) & ~bare
        counters = np.array([NONE, 0, PERHAPS_ZERO, JOIN, NONE])[
            np.minimum(kinds, formats.JOIN + 1)
        ]
        counters[numbered] = column[numbered].counters()
    clear = [column for column in of[DEVICE] if not chooser.is_vague(DEVICE, column.name)]
    device = None
    if chooser.given.get(DEVICE.name, "").casefold() != "none":
        device = _owner(chooser, DEVICE, clear or of[ADDRESS] or of[DEVICE], counters)
    addresses = [c for c in of[ADDRESS] if c is not device and SESSION.name not in chooser.given]
    session = _owner(chooser, SESSION, of[SESSION] + addresses, counters)
    gateway = next(iter(of[GATEWAY]), None)
    time, times = chooser.times(of[TIME]) or (None, (np.full(len(numbers), np.nan), False))
    used = {COUNTER: columns.get(counter), flag_role: columns.get(flag), DEVICE: device}  # type: ignore[arg-type]
    used |= {SESSION: session, GATEWAY: gateway, TIME: time}
    sessions, gateways = (nothing if c is None else codes_of(c)[0] for c in (session, gateway))
    return LinkColumns(
        Rows(numbers, counters, nothing == 0, times[0], sessions, gateways),
        {role.name: column for role, column in used.items() if column is not None},
        of[DEVICE] + of[ADDRESS],
        kept,
        times[1],
    )
