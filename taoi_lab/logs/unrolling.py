"""What each step of one device's packet counter means: a loss, a wrap-around or a restart.

- A step ahead by more than 1 is a loss. It is a restart instead if sending those packets would have
  taken over twice the time, or, without times, if it exceeds `MAX_GAP`.
- A step from near the top to near 0 is a wrap-around, unless it came too soon.
- The same counter, or one up to `LATE` behind, is a duplicate or a late packet. It is a restart if
  such rows come a full period apart, or, without times, if it is 0 or 1.
- Any other fall is a restart, unless its duration fits an outage across wrap-arounds. Without
  times, a fall that lands well above 0 and within a quarter of the range is such an outage, with a
  warning.
- Up to three rows out of sequence are stray packets, and are set aside.

If a device does not send at a steady period, its times are used only to check steps ahead.
"""

import functools
from typing import NamedTuple

import numpy as np

from taoi_gym.compiling import compiled

WIDTHS = (8, 12, 16, 32)

#: A counter at most this far behind the highest so far may be a late or repeated packet.
LATE = 16
#: A longer jump ahead is an outage only if the times say so (LoRaWAN's MAX_FCNT_GAP).
MAX_GAP = 16_384
#: How many rows in a row may be strays, and how far to look for the end of a run of late ones.
_STRAYS, _AHEAD = 3, 64
#: A device is periodic if this share of its intervals is within a quarter of the median.
_STEADY = 0.8
#: This many intervals in a row make a period of their own.
_SUSTAINED = 4
#: How far a period may drift over an outage.
_DRIFT = 0.02

NEW, BEHIND, STRAY, WRAPPED, GUESSED_WRAP, HIDDEN_WRAP, SESSION, RESET, JUMP, SKIP = range(10)


class Pace(NamedTuple):
    """The time from one packet to the next. NaN where the log does not tell."""

    period: float = np.nan
    shortest: float = np.nan
    #: The times' resolution, if that is too coarse to tell all packets apart.
    tick: float = 0.0
    steady: bool = False


class Width(NamedTuple):
    #: The number of values that the counter takes.
    values: int
    #: Whether the user gave it or a wrap-around shows it, and it is not just the least that fits.
    known: bool


def find_pace(counters: np.ndarray, times: np.ndarray) -> Pace:
    if np.isnan(times).all():
        return Pace()
    first = (np.diff(counters, prepend=-1) != 0) & ~np.isnan(times)
    counters, times = counters[first], times[first]
    moved = np.diff(times, prepend=-np.inf) != 0
    steps, spans = np.diff(counters[moved]), np.diff(times[moved])
    usable = (steps > 0) & (spans > 0)
    if usable.sum() < 4 or (spans < 0).mean() > 0.1:
        return Pace()
    steps, spans = steps[usable], spans[usable]
    shortest, usual = np.quantile(spans / steps, [0.05, 0.5], method="higher")
    near = np.abs(spans / steps - usual) <= usual / 4
    steady = bool(near.mean() >= _STEADY)
    period = spans[near].sum() / steps[near].sum() if steady else np.mean(spans / steps)
    tick = 0.0 if moved.mean() > 0.9 else float(spans.min())
    # A device may change its period, as a tracker does when it moves.
    sustained = functools.reduce(np.maximum, (np.roll(spans / steps, k) for k in range(_SUSTAINED)))
    shortest = min(usual if steady else shortest, sustained.min())
    return Pace(float(period), float(shortest), tick, steady)


def find_width(counters: np.ndarray, bits: int | None, lorawan: bool, pace: Pace) -> Width:
    if bits is not None:
        return Width(2**bits, True)
    steps = np.diff(counters)
    attended = counters[1:][(steps > 0) & (steps <= LATE)]  # a stray must not set the width
    top = attended.max() if len(attended) else counters.max()
    values = next((2**b for b in WIDTHS[2 * lorawan :] if top < 2**b), 2**62)
    wraps = (steps + values > 0) & (steps + values <= min(LATE, values - 1))
    before = counters[:-1][wraps]
    if not pace.steady and values < 2**16 and len(before) > 1 and before.min() == top < values - 1:
        return Width(2**16, False)  # runs of one length, which each end just short of the top
    return Width(values, bool(wraps.any()))


@compiled
def _step(before: int, after: int, values: int, wrapped: bool) -> int:
    """How far a counter moved, taking a short way across the wrap-around."""
    step, wide = after - before, values >= 2**16
    if max(before, after) < values and values - abs(step) <= (1000 if wide else LATE):
        if step < 0:
            return step + values
        if wide or wrapped:
            return step - values
    return step


@compiled
def _timed_step(step: int, landing: int, due: float, width: Width, slack: float) -> int:
    """The step with as many wrap-arounds as `due` periods account for, or 0 if none fits."""
    ahead = step % width.values
    laps = max(round((due - ahead) / width.values), 0) if due < 2.0**53 else 0
    # A restart lands on 0 or 1, and a pause goes on by 1. Those must fit closely to count.
    usual = landing <= 1 or 0 <= step <= 1
    slack += 1.5 + min(due * _DRIFT / (10 if usual else 1), width.values / (256 if usual else 16))
    if laps and not (width.known or (step < 0 and landing > LATE)):
        return 0
    total = ahead + laps * width.values
    return total if abs(total - due) <= slack else 0


@compiled
def _resumes(
    counters: np.ndarray, row: int, end: int, top: int, values: int, wrapped: bool
) -> bool:
    """Whether the next few rows go on from `top`, as if this one were not there."""
    step = _step(top, counters[row], values, wrapped)
    for later in range(row + 1, min(row + 1 + _STRAYS, end)):
        onward = _step(top, counters[later], values, wrapped)
        if step > 0 and 0 <= onward < step - LATE:
            return True
        reach = MAX_GAP if later == row + 1 else LATE if step < -LATE else -1
        if step < 0 and 0 <= onward <= reach:
            return True
    return False


@compiled
def _takes_time(
    counters: np.ndarray, times: np.ndarray, row: int, end: int, top: int, since: float, pace: Pace
) -> bool:
    """Whether the rows behind `top` have periods of their own, which late packets would not."""
    later = row
    while later + 1 < min(row + _AHEAD, end) and counters[later] <= top:
        later += 1
    elapsed = (times[later] - since - pace.tick) / pace.period
    if counters[later] > top:
        return pace.steady and elapsed - (counters[later] - top) > max(
            (top - counters[row]) / 2, 1.5
        )
    return pace.steady and elapsed > 0.9 * (later - row + 1)


@compiled
def unroll(
    counters: np.ndarray, times: np.ndarray, ends: np.ndarray, width: Width, pace: Pace
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place since the last restart, and what kind of step led to it.

    `ends` are the rows after the last of each session.
    """
    places, kinds = np.zeros(len(counters), np.int64), np.zeros(len(counters), np.int8)
    start, values = 0, width.values
    for end in ends:
        kinds[start] = SESSION
        # The place, counter and time of the newest packet.
        place, top, since, wrapped = 0, counters[start], times[start], False
        for row in range(start + 1, end):
            counter, elapsed = counters[row], times[row] - since
            step, kind = _step(top, counter, values, wrapped), NEW
            due = elapsed / pace.period if elapsed >= 0 else np.nan
            timed = not np.isnan(due)
            most = 2 * (elapsed + pace.tick) / pace.shortest + 4 if timed else np.inf
            fitting = 0
            if timed and pace.steady and max(top, counter) < values:
                fitting = _timed_step(counter - top, counter, due, width, pace.tick / pace.period)
            if fitting:
                kind = (
                    NEW
                    if fitting == counter - top
                    else WRAPPED
                    if fitting < values
                    else HIDDEN_WRAP
                )
                step = fitting
            elif (step < 0 or step > LATE) and _resumes(counters, row, end, top, values, wrapped):
                kind = STRAY if step > 0 or place + step < -LATE else BEHIND
                if (
                    -LATE <= step < 0
                    and counter <= 1
                    and _takes_time(counters, times, row, end, top, since, pace)
                ):
                    kind = RESET
            elif -LATE <= step < 0 and (counter > 1 or top < counter):
                restarts = counter <= LATE and _takes_time(
                    counters, times, row, end, top, since, pace
                )
                kind = RESET if restarts else BEHIND
            elif step < 0:
                ahead = step % values
                near = ahead <= values // (2 if width.known else 4) and max(top, counter) < values
                kind = RESET
                if (
                    near
                    and counter > (1 if width.known else LATE)
                    and ahead <= min(most, MAX_GAP * 2)
                ):
                    if not (timed and pace.steady):
                        step, kind = ahead, GUESSED_WRAP
            elif step > 0 and counter < top:
                restarts = step > most or (timed and pace.steady and counter <= 1 and step > 1)
                kind = RESET if restarts else WRAPPED
            elif step > most and not (row + 1 < end and top < counters[row + 1] < counter):
                kind = SKIP
            elif (step > MAX_GAP and not step <= 4 * due) or (step > _AHEAD and elapsed < 0):
                kind = JUMP
            elif (
                not timed
                and step > max(_AHEAD, end - start)
                and (row == end - 1 or row == start + 1)
            ):
                kind = JUMP  # a lone first or last row may be a stray, and no other can tell
            kinds[row] = kind
            if kind >= RESET:
                place, top, since, wrapped = 0, counter, times[row], False
            elif kind != STRAY:
                places[row] = place + step
                if step > 0:
                    place, top, since = place + step, counter, times[row]
                    wrapped = wrapped or kind != NEW
        start = end
    return places, kinds
