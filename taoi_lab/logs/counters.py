"""From the counters of the packets that arrived, to whether each packet sent arrived."""

from typing import NamedTuple

import numpy as np

from taoi_gym import InputError
from taoi_gym.compiling import compiled

_WRAP = 2**16
#: A fall from near 65,535 is a wrap-around if that means at most this many packets sent.
_WRAP_GAP = 1000
#: A counter at most this far behind the highest so far may be a late or repeated packet.
_LATE = 16
#: A longer jump ahead is not taken for an outage (LoRaWAN's MAX_FCNT_GAP).
_MAX_GAP = 16_384
MAX_PACKETS = 100_000_000

_NEW, _BEHIND, _WRAPPED, _RESET, _JUMP = range(5)


class Packets(NamedTuple):
    delivered: np.ndarray
    #: The places in `delivered` that follow a reset, and so no known packet.
    breaks: np.ndarray
    notes: list[str]


@compiled
def _step(before: int, after: int) -> int:
    """How far a counter moved, taking a short way across the wrap-around in either direction."""
    step = after - before
    if max(before, after) < _WRAP and _WRAP - abs(step) <= _WRAP_GAP:
        return step + _WRAP if step < 0 else step - _WRAP
    return step


@compiled
def _unroll(counters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the packets sent, and what kind of step led to it."""
    places, kinds = np.zeros(len(counters), np.int64), np.zeros(len(counters), np.int8)
    top, highest = 0, counters[0]  # the place and the counter of the newest packet
    for row in range(1, len(counters)):
        counter = counters[row]
        step = _step(highest, counter)
        if step < 0:
            following = counters[min(row + 1, len(counters) - 1)]
            resumes = 0 <= _step(highest, following) <= _MAX_GAP
            late = resumes or (step >= -_LATE and (counter > 1 or highest < counter))
            kinds[row] = _BEHIND if late else _RESET
        elif step > _MAX_GAP:
            kinds[row] = _JUMP
        elif counter < highest:
            kinds[row] = _WRAPPED
        if kinds[row] >= _RESET:
            step = 1
        places[row] = top + step
        if step > 0:
            top, highest = top + step, counter
    return places, kinds


def from_counters(counters: np.ndarray, row_numbers: np.ndarray) -> Packets:
    """A gap is a loss. Nothing is known, or counted, across a reset."""
    if (steps := np.diff(counters)).size > 3 and (steps < 0).sum() > 2 * (steps > 0).sum():
        raise InputError(
            "the counters mostly fall; put the rows in the order of arrival, oldest first"
        )
    places, kinds = _unroll(counters)
    breaks = places[kinds >= _RESET]
    # A late packet from before the first row, or from before a reset, has no place of its own.
    starts = np.maximum.accumulate(np.where(kinds >= _RESET, places, 0))
    placed = places >= starts
    if (sent := int(places.max()) + 1) > MAX_PACKETS:
        raise InputError(f"the counters span {sent:,} packets, and the limit is {MAX_PACKETS:,}")
    delivered = np.zeros(sent, bool)
    delivered[places[placed]] = True
    arrived = int(delivered.sum())
    notes = [
        f"Counters: {len(counters):,} rows, {placed.sum() - arrived:,} duplicates, "
        f"{(kinds == _RESET).sum():,} resets, {(kinds == _WRAPPED).sum():,} wrap-arounds, "
        f"{sent - arrived:,} packets lost."
    ]
    for where, meaning in (
        (kinds == _RESET, "the counter starts again, and no loss is counted there"),
        (kinds == _JUMP, f"the counter jumps by over {_MAX_GAP:,}, taken as a restart, not a loss"),
        ((kinds == _BEHIND) & placed, "an earlier counter is taken as a late or repeated packet"),
        (~placed, "the counter lies before the start of its sequence, and is left out"),
    ):
        if (found := row_numbers[where]).size:
            more = f" and {found.size - 3:,} more" if found.size > 3 else ""
            notes.append(f"In row {', '.join(map(str, found[:3]))}{more}, {meaning}.")
    return Packets(delivered, breaks, notes)
