"""A link's log as the packets that each device sent, checked against all else in the file."""

import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from taoi_gym import InputError
from taoi_gym.display import wording
from taoi_gym.errors import spelled
from taoi_lab.logs import roles
from taoi_lab.logs.columns import Chooser, counts_up
from taoi_lab.logs.counters import JOIN, Findings, Packets, Rows, from_counters, from_flags
from taoi_lab.logs.link_columns import LinkColumns, codes_of, read_columns
from taoi_lab.logs.ordering import groups
from taoi_lab.logs.questions import Question
from taoi_lab.logs.roles import COUNTER, DELIVERED, DEVICE, LOST, TIME
from taoi_lab.tables import cells
from taoi_lab.tables.table import TextTable, listed

MAX_DEVICES = 100_000

#: Shares of the rows. Beyond the first in erratic steps, or the second in late packets, they are
#: not one counter. Beyond the third in repeats, they may be two devices'.
_ERRATIC, _BEHIND, _REPEATED = 0.1, 0.45, 0.05
_FEW = 4
_UNNAMED = "(not named)"


class NamesNoDevices(InputError):
    """A device was asked for in a log that does not say whose its packets are."""


@dataclass(frozen=True)
class LinkLog:
    #: By name, which is empty if the log names none.
    devices: dict[str, Packets]
    columns: dict[str, str]
    set_aside: dict[str, int]
    #: From one packet to the next, if the times tell.
    seconds: float | None
    notes: list[str]
    warnings: list[str]

    @property
    def pooled(self) -> Packets:
        """One device after another, with a break between them."""
        parts = list(self.devices.values())
        starts = np.cumsum([0, *(len(part.delivered) for part in parts[:-1])])
        breaks = [
            np.append(0, part.breaks) + start for part, start in zip(parts, starts, strict=True)
        ]
        return Packets(
            np.concatenate([part.delivered for part in parts]), np.concatenate(breaks)[1:]
        )


def _pick(table: TextTable, found: LinkColumns, device_id: str) -> np.ndarray:
    for column in found.aliases:
        codes, names = codes_of(column)
        for spelling in (str.casefold, lambda name: re.sub("[-: ]", "", name.casefold())):
            if spelling(device_id) in (spelled_so := list(map(spelling, names))):
                return codes == spelled_so.index(spelling(device_id))
    lacks = f"{table.path} has no device {device_id!r}"
    if (device := found.used.get(DEVICE.name)) is None:
        raise NamesNoDevices(f"{lacks}; name the devices' column with {DEVICE.argument}")
    raise InputError(f"{lacks}; it has {listed(codes_of(device)[1][:50])}")


def _each_device(
    table: TextTable, found: LinkColumns, read: Callable[[Rows], Packets | None]
) -> dict[str, Packets]:
    device = found.used.get(DEVICE.name)
    codes, names = codes_of(device) if device else (np.zeros(len(found.kept), np.int8), [""])
    rows, codes = found.rows.at(found.kept), codes[found.kept]
    if len(names) > MAX_DEVICES:
        raise InputError(f"{table.path} names over {MAX_DEVICES:,} devices, which is the limit")
    devices = {}
    for part in groups(codes) if len(codes) else ():
        try:
            packets = read(rows.at(part))
        except InputError as error:
            raise InputError(f"{table.path}: {error}") from None
        if packets is not None:
            devices[names[code] if (code := codes[part[0]]) >= 0 else _UNNAMED] = packets
    if not devices:
        raise InputError(f"{table.path}: no {table.unit} tells of an uplink")
    return devices


def _where(table: TextTable, parts: list[np.ndarray]) -> str:
    numbers = np.sort(np.concatenate(parts))
    more = f" and {len(numbers) - 3:,} more" if len(numbers) > 3 else ""
    return f"{table.unit} {', '.join(map(str, numbers[:3]))}{more}"


def _other_owners(table: TextTable, found: LinkColumns) -> list[str]:
    """Unused columns that part the first rows into a few sets, each with a counter that rises."""
    texts = table.sample.get(found.used[COUNTER.name].name, ())
    counters = {
        row: int(text) for row, text in enumerate(texts) if text.isdecimal() and len(text) < 16
    }
    used, names = {column.name for column in found.used.values()}, []
    for name, values in table.sample.items():
        sets: dict[str, list[int]] = {}
        for row, counter in counters.items():
            sets.setdefault(values[row], []).append(counter)
        steps = [b - a for part in sets.values() for a, b in itertools.pairwise(part)]
        steady = max(sum(step > 0 for step in steps), sum(step < 0 for step in steps))
        if name not in used and 2 <= len(sets) <= len(counters) / 3 and steady >= 0.95 * len(steps):
            names.append(name)
    return names


def _check_one_counter(chooser: Chooser, found: LinkColumns, findings: Findings) -> None:
    table, counts, name = chooser.table, findings.counts, found.used[COUNTER.name].name
    rows, repeats = counts["rows"], counts["duplicates"]
    erratic = counts["erratic"] > max(_FEW, _ERRATIC * rows)
    rough = erratic or counts["behind"] - repeats > max(_FEW, _BEHIND * rows)
    if not (rough or repeats + counts["behind"] + counts["erratic"] > _REPEATED * rows):
        return
    owners = _other_owners(table, found)
    advice = f"If they are several devices', name their column with {DEVICE.argument}"
    advice += f", perhaps {' or '.join(map(repr, owners[:3]))}" if owners else ""
    if rough or (rows > 4 * _FEW and counts["sent"] <= 2):
        raise chooser.ask(
            f": the rows of {name!r} do not look like one counter, since it "
            f"{'keeps falling or jumping' if rough else 'hardly changes'}. {advice}; if they are "
            f"out of order, their times with {TIME.argument}; or another column with "
            f"{COUNTER.argument}",
            [(DEVICE, owner) for owner in owners],
        )
    explained = found.used.keys() & {DEVICE.name, roles.GATEWAY.name}
    if not explained and (
        owners or table.unit == "line" or counts["slow_repeats"] > _REPEATED * rows
    ):
        table.warnings.append(
            f"{repeats + counts['behind']:,} of {rows:,} rows repeat a counter or fall behind it, "
            f"and count as one device's, heard by several gateways. {advice}"
        )


def _report(chooser: Chooser, found: LinkColumns, findings: Findings) -> None:
    table, counts, column = chooser.table, findings.counts, found.used[COUNTER.name]
    if bare := findings.remarks.pop("no counter", None):
        if table.unit != "record":
            if not found.lorawan:
                column[np.isin(column.rows, np.concatenate(bare))].counters()  # names the row
            table.warnings.append(f"{_where(table, bare)}: no counter, and no sign of what it is")
        table.set_aside["without a counter"] += sum(map(len, bare))
    table.set_aside["stray counters"] += counts["strays"]
    _check_one_counter(chooser, found, findings)
    lost = counts["sent"] - counts["delivered"]
    table.notes.append(
        f"Counters, in the whole log: {counts['rows']:,} rows, {counts['duplicates']:,} "
        f"duplicates, {counts['resets']:,} resets, {counts['wraps']:,} wrap-arounds, {lost:,} "
        "packets lost."
    )
    table.notes += [f"In {_where(table, rows)}, {text}." for text, rows in findings.remarks.items()]
    table.warnings += [
        f"in {_where(table, rows)}, {text}" for text, rows in findings.guesses.items()
    ]
    used = {column.name for column in found.used.values()}
    two_valued = [
        name
        for name, texts in table.sample.items()
        if name not in used and (len(set(texts)) == 2 or 0 < texts.count("") < len(texts))
    ]
    if not lost and table.unit == "line":
        table.warnings.append(
            "the counter never skips. If the log has a line for each packet sent, add a group "
            "(?P<delivered>...) to the pattern, which matches only where a packet arrived"
        )
    if not lost and two_valued and table.unit != "record":
        table.warnings.append(
            f"{column.name!r} never skips. If the log has a row for each packet sent, name the "
            f"column that says which arrived with {DELIVERED.argument}, perhaps "
            f"{listed(two_valued[:3])}"
        )


def _by_counter(
    table: TextTable, found: LinkColumns, bits: int | None
) -> tuple[dict[str, Packets], Findings]:
    findings = Findings()
    read = functools.partial(from_counters, findings=findings, bits=bits, lorawan=found.lorawan)
    return _each_device(table, found, read), findings


def _apply_flag(chooser: Chooser, found: LinkColumns, role: str, bits: int | None) -> None:
    """Drop the flag or the counter, which disagree on whether each packet sent has a row.

    Both stay if each gateway has its own row for a packet.
    """
    flag, counter, skipped = found.used[role], found.used.get(COUNTER.name), 0
    packets, named = found.kept & (found.rows.counters != JOIN), DELIVERED.name in chooser.given
    if counter is not None and not named:
        with contextlib.suppress(InputError):
            counts = _by_counter(chooser.table, found, bits)[1].counts
            skipped = counts["sent"] - counts["delivered"]
    lost = role == LOST.name or (named and bool(roles.rank(LOST, flag.name)))
    parser: Callable[[str], int] = cells.flag if lost else cells.outcome
    if named and not flag.filled.all() and chooser.table.unit == "line":
        parser = bool
    elif named and not flag.filled.all() and not DELIVERED.fits(chooser.values(flag.name)):
        parser = cells.measured
    found.rows.arrived[packets] = arrived = flag[packets].parse(parser, bool) != lost
    if counter is not None and arrived.all() and not named:
        del found.used[role]
        chooser.table.notes.append(f"{flag.name!r} never varies, so losses are the counter's gaps.")
    elif counter is not None and skipped:
        problem = (
            f": {counter.name!r} skips {skipped:,} packets that have no row, and {flag.name!r}"
        )
        options = [(COUNTER, counter.name), (DELIVERED, flag.name)]
        raise chooser.ask(f"{problem} marks others as lost; say which counts", options)
    elif not named and arrived.all():
        problem = f": {flag.name!r} never varies, so the log may list only the packets received"
        counters = [(COUNTER, name) for name in chooser.by_values(COUNTER, counts_up)]
        is_data = flag.name in chooser.values(flag.name)  # as in lines that all say "Received"
        raise chooser.ask(problem, counters + [(DELIVERED, flag.name)] * (not is_data))
    elif counter is not None and not np.ptp(found.rows.gateways):
        del found.used[COUNTER.name]


def _spacing(found: LinkColumns, devices: Mapping[str, Packets]) -> float | None:
    period = max(devices.values(), key=lambda packets: len(packets.delivered)).period
    return period if found.in_seconds and period > 0 else None


def read_link(chooser: Chooser, device_id: str | None, bits: int | None) -> LinkLog:
    table, found = chooser.table, read_columns(chooser)
    if device_id is not None:
        picked = _pick(table, found, str(device_id))
        table.set_aside["other devices"] += int(
            (found.kept & ~picked & (found.rows.counters != JOIN)).sum()
        )
        found.kept &= picked
    if bits is not None and (beyond := found.kept & (found.rows.counters >= 2**bits)).sum() > _FEW:
        raise found.used[COUNTER.name].error(
            int(beyond.argmax()), f"the counter does not fit {spelled('counter_bits', bits)}"
        )
    for role in found.used.keys() & {DELIVERED.name, LOST.name}:
        _apply_flag(chooser, found, role, bits)
    if COUNTER.name in found.used:
        devices, findings = _by_counter(table, found, bits)
        _report(chooser, found, findings)
    else:
        found.kept &= found.rows.counters != JOIN
        devices = _each_device(table, found, from_flags)
    device = found.used.get(DEVICE.name)
    if device and len(devices) > 1 and chooser.is_vague(DEVICE, device.name):
        table.warnings.append(
            f"each value of {device.name!r} is taken as a device with its own packets. If they are "
            f"gateways, give {spelled('device_column', 'none')}"
        )
    if _UNNAMED in devices and len(devices) > 1:
        table.warnings.append(
            "the rows that name no device count as one more. If they are acknowledgements or the "
            f"like, pick a device with {spelled('device_id')}"
        )
    sent, rows = sum(len(each.delivered) for each in devices.values()), len(found.kept)
    heard = sum(int(each.delivered.sum()) for each in devices.values())
    if sent <= len(devices) and device_id is None:
        raise Question(
            f"{table.path} seems to hold a single packet for each device, which is most likely a "
            f"misreading. Name its counter with {COUNTER.argument}, or give {spelled('pattern')}"
        )
    used = {role: column.name for role, column in found.used.items()}
    counts = sent, heard, sent - heard, int(found.rows.counters.clip(0).sum())
    return LinkLog(
        {wording.plain(name): packets for name, packets in devices.items()},
        used,
        dict(+table.set_aside),
        _spacing(found, devices),
        chooser.account(used, counts, rows),
        table.warnings,
    )
