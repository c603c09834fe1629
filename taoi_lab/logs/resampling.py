"""Frames that were logged at one rate, as one for each slot."""

import dataclasses
import math

import numpy as np

from taoi_gym import InputError
from taoi_gym.errors import spelled
from taoi_lab.logs.frames import FrameLog

_MAX_SLOTS = 20_000_000


def resampled(frames: FrameLog, period: float | None, slot: float | None) -> FrameLog:
    """Each slot gets the latest frame at its start. Both lengths are in seconds."""
    if period is None:
        note = (
            []
            if slot is None
            else [
                f"Each row of the frames is taken as one slot of {slot:.6g} s; if they were "
                "logged at "
                f"another rate, give {spelled('frame_seconds')}."
            ]
        )
        return dataclasses.replace(frames, notes=frames.notes + note)
    if slot is None:
        raise InputError(
            f"{spelled('frame_seconds')} needs the length of a slot: give "
            f"{spelled('slot_seconds')}, "
            f"or {spelled('spreading_factor')} and {spelled('frame_bytes')}"
        )
    rows = len(frames.targets)
    if (count := rows * period / slot) > _MAX_SLOTS:
        raise InputError(
            f"{rows:,} frames, {period:g} s apart, fill {count:,.0f} slots, and the limit is "
            f"{_MAX_SLOTS:,}; give a longer {spelled('slot_seconds')}, or a {spelled('part')}"
        )
    if math.isclose(period, slot):
        return frames
    taken = (np.arange(math.ceil(count - 1e-9)) * (slot / period) + 1e-9).astype(np.int64)
    sequence = np.append(0, np.cumsum(~frames.follows))[taken]
    effect = (
        "Each is repeated, as if the classifier saw nothing new between them"
        if period > slot
        else "Those between are left out, with any visit that falls between two slots"
    )
    note = [
        f"{rows:,} frames, {period:g} s apart, are resampled to {len(taken):,} slots. {effect}."
    ]
    return dataclasses.replace(
        frames,
        targets=frames.targets[taken],
        scores=frames.scores[taken],
        follows=np.diff(sequence) == 0,
        notes=frames.notes + note,
    )
