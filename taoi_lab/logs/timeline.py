"""From the rows of a frames log to one frame for each slot, by its times or its frame numbers.

Rows that share a time are merged, unless their labels differ or the clock is coarse. Where the
spacing depends on the label, the shorter usual step is the slot.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from taoi_gym import InputError
from taoi_gym.errors import spelled
from taoi_lab.logs.ordering import mostly_falls
from taoi_lab.tables.table import Column, TextTable

MAX_SLOTS = 20_000_000
#: A step is a break, which ends a sequence, if it is this many times as long as the median step
#: after a target, or as nine in ten after no target.
_BREAK = 10
#: Rows are evenly spaced if all but this share of their steps are within half of the median.
_UNEVEN = 0.01
#: The spacing depends on the label if the mean steps after each label differ by this factor.
_DEPENDS = 1.5
#: A fall by this many usual steps, into times that were already covered, starts a new sequence.
_RESTART = 16


class Clock(NamedTuple):
    name: str
    values: np.ndarray
    in_seconds: bool


class Rows(NamedTuple):
    #: 1 for a target, 0 for none, and −1 where the label is missing.
    truth: np.ndarray
    scores: np.ndarray
    #: Whether each row but the first follows the one before it in the same sequence.
    follows: np.ndarray


class Spacing(NamedTuple):
    #: The seconds of a slot and of a row, as the user gave them.
    slot: float | None = None
    row: float | None = None
    #: The step that a fit took as one slot, in the unit of the clock.
    step: float | None = None


def _restarts(codes: np.ndarray, clock: Clock) -> np.ndarray | None:
    """Codes that also part the stretches which cover the same times, if the clock starts again."""
    order = np.argsort(codes, kind="stable")
    values, same = clock.values[order], np.diff(codes[order]) == 0
    steps = np.diff(values)
    back = same & (steps < -_RESTART * np.median(steps[steps > 0] if (steps > 0).any() else 0))
    starts = np.append(0, np.flatnonzero(back | ~same) + 1)
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    overlaps = back[starts[1:] - 1] & (high[1:] >= low[:-1])
    apart = np.diff(np.sort(values))  # rows that interleave exactly were sorted by something else
    if (
        not overlaps.any()
        or 0 < apart.max() < 3 * apart.min()
        or (same & (steps < 0)).mean() > 0.05
    ):
        return None
    return np.append(0, np.cumsum(back | ~same))[np.argsort(order)]


def arrange(
    table: TextTable,
    count: int,
    parting: Sequence[Column],
    clock: Clock | None,
    part: Callable[[int], slice],
) -> tuple[slice | np.ndarray, np.ndarray]:
    """The rows of `part` in order, with each sequence's together, and whether each follows."""
    if not parting and clock is None:
        return (chosen := part(count)), np.ones(chosen.stop - chosen.start - 1, bool)
    codes, rows = np.zeros(count, np.int64), np.arange(count)
    for column in parting:
        both = codes * len(column.distinct[1]) + column.distinct[0]
        codes = pa.array(both).dictionary_encode().indices.to_numpy().astype(np.int64)
    if clock is not None:
        if mostly_falls(clock.values):
            rows = rows[::-1]
            table.notes.append("The frames are listed newest first, and are read from the end.")
        order = rows[np.argsort(codes[rows], kind="stable")]
        if ((np.diff(clock.values[order]) < 0) & (np.diff(codes[order]) == 0)).any():
            if (
                parted := _restarts(codes[rows], clock._replace(values=clock.values[rows]))
            ) is None:
                rows = rows[np.argsort(clock.values[rows], kind="stable")]
                table.warnings.append(
                    f"the rows were out of order, and are sorted by {clock.name!r}"
                )
            else:
                codes[rows] = parted
                table.warnings.append(
                    f"{clock.name!r} starts again, which is taken as a new sequence"
                )
    rows = rows[part(count)]
    _, first, codes = np.unique(codes[rows], return_index=True, return_inverse=True)
    order = np.argsort(first[codes], kind="stable")
    return rows[order], np.diff(codes[order]) == 0


def merge_frames(
    table: TextTable, rows: Rows, key: Clock, *, numbered: bool
) -> tuple[Rows, np.ndarray]:
    """A frame's rows, such as its detection boxes, count as one with the highest score. Also
    returns the first row of each frame."""
    same = rows.follows & (np.diff(key.values) == 0)
    firsts = np.flatnonzero(np.append(True, ~same))
    sizes = np.diff(firsts, append=len(rows.truth))
    # Rows with one time are different frames if their labels differ, or if the clock is coarse.
    if not same.any():
        return rows, firsts
    steady = np.ptp(key.values - np.linspace(key.values[0], key.values[-1], len(key.values)))
    tick = np.diff(key.values[firsts]).min(initial=np.inf)
    coarse = steady < 1.5 * tick or (np.mean(sizes > 1) > 0.9 and np.std(sizes) < 0.6)
    if not numbered and (coarse or (same & (np.diff(rows.truth) != 0)).any()):
        return rows, np.arange(len(rows.truth))
    table.warnings.append(
        f"{len(rows.truth):,} rows are merged into {len(firsts):,} frames by {key.name!r}, each "
        f"with its highest score. If they are several cameras', give {spelled('sequence_column')}; "
        f"if each row is a frame, {spelled('time_column', 'none')}"
    )
    truth, scores = (np.maximum.reduceat(values, firsts) for values in rows[:2])
    return Rows(truth, scores, rows.follows[firsts[1:] - 1]), firsts


def _without_ties(times: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """Frames that a coarse clock gives one time are spread over its tick."""
    steps = np.diff(times)
    if not (tied := follows & (steps == 0)).any() or not (moved := follows & (steps > 0)).any():
        return times
    firsts = np.flatnonzero(np.append(True, ~tied))
    sizes = np.diff(firsts, append=len(times))
    within = np.arange(len(times)) - firsts.repeat(sizes)
    return times + steps[moved].min() * within / sizes.repeat(sizes)


def _steps(
    table: TextTable, rows: Rows, clock: Clock, trusted: bool
) -> tuple[np.ndarray, np.ndarray | None, float]:
    """Whether each row follows without a break, its length if lengths are uneven, and the usual.
    If the user's own spacing is `trusted`, only one that depends on the label overrules it."""
    steps, before = np.diff(_without_ties(clock.values, rows.follows)), rows.truth[:-1] > 0
    if len(inside := steps[rows.follows]) < 3 or not inside.min() > 0:
        return rows.follows, None, np.nan
    by_label = [steps[rows.follows & (before == label)] for label in (False, True)]
    by_label = [each if len(each) >= 3 else inside for each in by_label]
    longest = _BREAK * np.array([np.quantile(by_label[0], 0.9), np.median(by_label[1])])
    raw = np.diff(clock.values)
    tick = raw[rows.follows & (raw > 0)].min()
    follows = rows.follows & ((steps <= longest[before.astype(int)]) | (raw < 1.5 * tick))
    if breaks := int((rows.follows & ~follows).sum()):
        table.notes.append(f"{breaks:,} long breaks in {clock.name!r} each end a sequence.")
    pieces, covered = (~follows).sum() + 1, steps[follows].sum() / steps.clip(0).sum()
    if covered < 0.75 and 10 <= pieces >= len(steps) / 100:
        table.warnings.append(
            f"the rows cover only {covered:.1%} of the log's time, in {pieces:,} short stretches. "
            "If motion triggers the camera, the time between them had no target, and the fit's "
            "TAoI is far too low. Add a row without a target after each stretch, and every few "
            "minutes"
        )
    usual = float(np.median(steps[follows]))
    if np.mean(np.abs(steps[follows] / usual - 1) >= 0.5) <= _UNEVEN:
        return follows, None, usual
    if raw[follows].max() <= raw[follows].min() + 1.01 * tick and (raw[follows] == 0).any():
        return follows, None, float(raw[follows].mean())  # the clock is coarser than the frames
    kept = [each[each <= most] for each, most in zip(by_label, longest, strict=True)]
    absent, target = (float(each.mean()) for each in kept)
    problem = f"the rows are unevenly spaced in {clock.name!r}"
    if max(absent, target) > _DEPENDS * min(absent, target):
        usual = min(float(np.median(each)) for each in kept)
        problem = (
            f"the spacing of {clock.name!r} depends on the label, as with a motion sensor: the "
            f"mean step is {target:.4g} after a target and {absent:.4g} after none"
        )
    elif trusted:
        return follows, None, usual
    table.warnings.append(
        f"{problem}. Each row is taken to hold until the next; to take each as one slot, give "
        f"{spelled('time_column', 'none')}"
    )
    return follows, np.append(np.where(follows, steps, usual), usual), usual


def to_slots(
    table: TextTable, rows: Rows, clock: Clock | None, spacing: Spacing
) -> tuple[Rows, Spacing]:
    """Each slot gets the latest frame at its start. Also returns the spacing that results."""
    slot, seconds, step = spacing
    if seconds is not None and slot is None:
        raise InputError(
            f"{spelled('frame_seconds')} needs the length of a slot: give "
            f"{spelled('slot_seconds')}, or {spelled('spreading_factor')} and "
            f"{spelled('frame_bytes')}"
        )
    follows, lengths, usual = (
        (rows.follows, None, np.nan) if clock is None else _steps(table, rows, clock, bool(seconds))
    )
    if clock is not None and clock.in_seconds and seconds is None and usual > 0:
        seconds = slot if slot and abs(usual / slot - 1) < 0.1 else step or usual
    # The usual step is `seconds` long, and is one slot unless both lengths are known.
    step, count = step or usual, len(rows.truth)
    slots_each = seconds / slot if seconds and slot else 1.0
    result = Spacing(slot or seconds, seconds, None if lengths is None else step)
    if lengths is None and np.isclose(slots_each, 1, rtol=1e-9):
        how = f"of {slot or seconds:.6g} s" if slot or seconds else ""
        advice = f"; if they were logged at another rate, give {spelled('frame_seconds')}"
        table.notes += [
            f"Each row of the frames is taken as one slot {how}{advice * (not seconds)}."
        ] * bool(how)
        return rows._replace(follows=follows), result
    ends = np.arange(1, count + 1) if lengths is None else np.cumsum(lengths / step)
    if (total := ends[-1] * slots_each) > MAX_SLOTS:
        raise InputError(
            f"{count:,} frames fill {total:,.0f} slots, and the limit is {MAX_SLOTS:,}; give a "
            f"longer {spelled('slot_seconds')}, or a {spelled('part')}"
        )
    taken = np.arange(count).repeat(
        np.diff(np.ceil(ends * slots_each - 1e-7), prepend=0).astype(int)
    )
    effect = (
        "A frame is repeated, as if the classifier saw nothing new until the next"
        if len(taken) > count
        else "Those between are left out, with any visit that falls between two slots"
    )
    length = f" of {result.slot:.6g} s" if result.slot else ""
    table.notes.append(f"{count:,} frames are resampled to {len(taken):,} slots{length}. {effect}.")
    sequences = np.append(0, np.cumsum(~follows))[taken]
    return Rows(rows.truth[taken], rows.scores[taken], np.diff(sequences) == 0), result
