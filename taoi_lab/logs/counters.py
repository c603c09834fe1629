"""From one device's rows to whether each packet that it sent arrived."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from taoi_gym import InputError
from taoi_gym.errors import spelled
from taoi_lab.logs import unrolling as steps
from taoi_lab.logs.ordering import fill_forward, groups, in_order
from taoi_lab.logs.unrolling import LATE

MAX_PACKETS = 100_000_000

#: In place of a counter: an uplink's may be 0 and left out; a join; any other row without one.
PERHAPS_ZERO, JOIN, NONE = -1, -2, -3


class Packets(NamedTuple):
    delivered: np.ndarray
    #: The places in `delivered` that follow a restart, and so no known packet.
    breaks: np.ndarray
    #: The time from one packet to the next, or NaN.
    period: float = np.nan

    def part(self, rows: slice) -> "Packets":
        inside = (self.breaks > rows.start) & (self.breaks < rows.stop)
        return Packets(self.delivered[rows], self.breaks[inside] - rows.start, self.period)


class Rows(NamedTuple):
    """What a log says in each row. Sessions and gateways are codes, with -1 for none given."""

    numbers: np.ndarray
    counters: np.ndarray
    arrived: np.ndarray
    times: np.ndarray
    sessions: np.ndarray
    gateways: np.ndarray

    def at(self, chosen: np.ndarray) -> "Rows":
        """`chosen` is a mask, or rows without repeats."""
        whole = (
            chosen.all()
            if chosen.dtype == bool
            else (len(chosen) == len(self.numbers) and (np.diff(chosen) > 0).all())
        )
        return self if whole else Rows(*(values[chosen] for values in self))


@dataclass
class Findings:
    """What the counters of all devices showed."""

    counts: Counter[str] = field(default_factory=Counter)
    #: The rows' numbers, by what happens there; `guesses` are the places where that is a guess.
    remarks: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    guesses: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))


def _resolve_zeros(counters: np.ndarray) -> np.ndarray:
    """An uplink without a counter has 0 if a session starts there and the next counter is low."""
    if not (counters == PERHAPS_ZERO).any():
        return counters
    telling = (counters >= 0) | (counters == JOIN)
    after = fill_forward(counters[::-1], telling[::-1])[::-1]
    before = fill_forward(counters, telling)
    starts = (np.cumsum(telling) == 0) | (before == JOIN) | (before > after)
    zero = (counters == PERHAPS_ZERO) & starts & (after > 0) & (after <= LATE)
    return np.where(zero, 0, counters)


def _number_the_unheard(rows: Rows) -> Rows:
    """If rows without a counter fill its gaps exactly, all such rows are lost packets."""
    bare = rows.counters == NONE
    if not bare.any() or len(known := np.flatnonzero(rows.counters >= 0)) < 2:
        return rows
    gaps, between = np.diff(rows.counters[known]) - 1, np.diff(np.cumsum(bare)[known])
    rising = gaps >= 0
    if not (between[rising].any() and np.array_equal(gaps[rising], between[rising])):
        return rows
    place = np.cumsum(bare | (rows.counters >= 0))
    counters = fill_forward(rows.counters - place, rows.counters >= 0) + place
    lost = bare & (counters >= 0)
    return rows._replace(
        counters=np.where(lost, counters, rows.counters), arrived=rows.arrived & ~lost
    )


def by_session(rows: Rows, kept: np.ndarray) -> tuple[Rows, np.ndarray]:
    """The `kept` rows with each session's together, and where each session ends."""
    after_joins = np.searchsorted(np.flatnonzero(kept), np.flatnonzero(rows.counters == JOIN))
    rows = rows.at(kept)
    sessions = fill_forward(rows.sessions, rows.sessions >= 0)
    if sessions.min() < sessions.max():  # these know better than a join, which may have failed
        parts = groups(sessions)
        return rows.at(np.concatenate(parts)), np.cumsum([len(part) for part in parts])
    starts = np.unique(after_joins[(after_joins > 0) & (after_joins < len(sessions))])
    goes_on = np.isin(rows.counters[starts] - rows.counters[starts - 1], (0, 1))
    return rows, np.append(starts[~goes_on], len(sessions))


def _note(
    rows: Rows,
    kinds: np.ndarray,
    gaps: np.ndarray,
    pace: steps.Pace,
    width: steps.Width,
    findings: Findings,
) -> None:
    timed, silent = not np.isnan(pace.period), np.zeros(len(kinds), bool)
    unconfirmed = gaps > max(gaps.sum() / 2, len(gaps) / 4, 4 * LATE)
    if timed:
        unexplained = np.diff(rows.times, prepend=np.nan) / pace.period - gaps
        may_wrap = width.known or rows.counters.max() > width.values / 4
        silent = (kinds < steps.SESSION) & (unexplained > 0.9 * width.values) & may_wrap
        unconfirmed &= ~(np.abs(unexplained) < gaps / 2)
    runs_on = (kinds == steps.SESSION) & (np.diff(rows.counters, prepend=rows.counters[0]) > 1)
    runs_on &= np.roll(rows.counters, 1) > LATE
    unseen_top = not timed and width.values < 2**16 and rows.counters.max() < width.values - 1
    high, bits = rows.counters > LATE, spelled("counter_bits")
    remarks = {
        "the counter starts again, and no loss is counted there": (kinds == steps.RESET) & ~high,
        "an earlier counter is taken as a late or repeated packet": kinds == steps.BEHIND,
    }
    guesses = {
        "the counter falls, but not to near 0. That is taken as a restart, but may be another "
        "device, or packets that are listed twice": (kinds == steps.RESET) & high,
        "the counter does not fit those around it, and is left out": kinds == steps.STRAY,
        "the counter jumps too far to believe without times that show an outage, so no loss is "
        "counted there": kinds == steps.JUMP,
        "the counter skips more packets than there was time to send, as after a power cycle, so "
        f"no loss is counted there. If the times mislead, give {spelled('time_column', 'none')}": (
            kinds == steps.SKIP
        ),
        "the silence could hide whole turns of the counter, and none is counted as lost": silent,
        f"the counter's fall is taken as an outage across a wrap-around; if it restarted, give "
        f"a higher {bits}": (kinds == steps.GUESSED_WRAP) | ((kinds == steps.WRAPPED) & unseen_top),
        "the silence is as long as whole turns of the counter, which are counted as lost": (
            kinds == steps.HIDDEN_WRAP
        ),
        f"a session starts with the counter running on, and no loss is counted there. If sessions "
        f"are the logger's and not the device's, give {spelled('session_column', 'none')}": runs_on,
        "one gap holds most of the losses. It is counted as an outage, but no times show that it "
        "was not a restart": unconfirmed,
    }
    for found, into in ((remarks, findings.remarks), (guesses, findings.guesses)):
        for meaning, where in found.items():
            if where.any():
                into[meaning].append(rows.numbers[where])


def from_counters(
    rows: Rows, findings: Findings, bits: int | None = None, lorawan: bool = False
) -> Packets | None:
    """A gap is a loss. Nothing is known, or counted, across a restart. None without packets."""
    rows = rows.at(
        in_order(rows.counters, rows.times, rows.gateways if rows.gateways.any() else None)
    )
    rows = _number_the_unheard(rows._replace(counters=_resolve_zeros(rows.counters)))
    if (bare := (rows.counters < 0) & (rows.counters != JOIN)).any():
        findings.remarks["no counter"].append(rows.numbers[bare])
    if not (numbered := rows.counters >= 0).any():
        return None
    rows, ends = by_session(rows, numbered)
    pace = steps.find_pace(rows.counters, rows.times)
    width = steps.find_width(rows.counters, bits, lorawan, pace)
    places, kinds = steps.unroll(rows.counters, rows.times, ends, width, pace)
    starts = np.flatnonzero(kinds >= steps.SESSION)
    lowest, highest = np.minimum.reduceat(places, starts), np.maximum.reduceat(places, starts)
    lengths = highest - lowest + 1
    if findings.counts["sent"] + (sent := int(lengths.sum(dtype=float))) > MAX_PACKETS:
        raise InputError(f"the counters span {sent:,} packets, and the limit is {MAX_PACKETS:,}")
    breaks = np.cumsum(lengths) - lengths
    places += np.repeat(breaks - lowest, np.diff(starts, append=len(places)))
    heard = rows.arrived & (kinds != steps.STRAY)
    delivered = np.zeros(sent, bool)
    delivered[places[heard]] = True
    gaps = np.maximum(np.diff(np.maximum.accumulate(places), prepend=-1) - 1, 0)
    _note(rows, kinds, gaps, pace, width, findings)
    each = np.bincount(kinds, minlength=steps.SKIP + 1).tolist()
    findings.counts.update(
        rows=len(places),
        sent=sent,
        delivered=int(delivered.sum()),
        duplicates=int(heard.sum() - delivered.sum()),
        resets=each[steps.RESET] + len(ends) - 1,
        wraps=sum(each[steps.WRAPPED : steps.SESSION]),
        # Gateways hear a packet at once, and a device sends it again within seconds.
        slow_repeats=int(((np.diff(places) <= 0) & (np.diff(rows.times) > pace.period / 5)).sum()),
        strays=each[steps.STRAY],
        behind=each[steps.BEHIND],
        erratic=each[steps.STRAY]
        + each[steps.JUMP]
        + each[steps.SKIP]
        + int(((kinds == steps.RESET) & (rows.counters > 1)).sum()),
    )
    return Packets(delivered, breaks[1:], pace.period)


def from_flags(rows: Rows) -> Packets:
    """For a log with a row for each packet sent."""
    timed = rows.times[~np.isnan(rows.times)]
    if len(timed) > 2 and (np.diff(timed) <= 0).all() and timed[0] > timed[-1]:
        rows = rows.at(np.arange(len(rows.numbers))[::-1])
    rows, ends = by_session(rows, np.ones(len(rows.numbers), bool))
    return Packets(
        rows.arrived, ends[:-1], steps.find_pace(np.arange(len(rows.times)), rows.times).period
    )
