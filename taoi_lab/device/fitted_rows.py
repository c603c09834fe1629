"""The frames that a scenario was fitted on, kept in its file to tune the deployed policies."""

import base64
import binascii
import hashlib
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from taoi_gym import InputError, Recording, Scenario
from taoi_gym.scenario import scene_of

#: The latest slots are kept: at most this many, and no more than compress to this many bytes.
_MOST_SLOTS, _MOST_BYTES = 2_000_000, 100_000


def _digest(scenario: Scenario) -> str:
    return hashlib.sha256(repr(tuple(scene_of(scenario))).encode()).hexdigest()[:16]


def pack(recording: Recording, scenario: Scenario) -> dict[str, str]:
    """Entries for the table [fit]."""
    count = min(len(recording.targets), _MOST_SLOTS)
    while True:
        rows = np.packbits(recording.targets[-count:]).tobytes()
        packed = zlib.compress(rows + recording.signals[-count:].tobytes(), 3)
        if len(packed) <= _MOST_BYTES:
            return {"rows_for": _digest(scenario), "rows": base64.b64encode(packed).decode()}
        count = int(0.9 * count * _MOST_BYTES / len(packed))


def unpack(fit: Mapping[str, Any], scenario: Scenario) -> Recording | None:
    """None if there are no rows, or if the scenario's frames are no longer the fitted ones."""
    if "rows" not in fit or fit.get("rows_for") != _digest(scenario):
        return None
    try:
        reader = zlib.decompressobj()
        data = np.frombuffer(
            reader.decompress(base64.b64decode(fit["rows"]), 2 * _MOST_SLOTS), "u1"
        )
        count = 8 * len(data) // 9
        if reader.eof and count and data[-count:].max() < scenario.levels:
            return Recording(targets=np.unpackbits(data)[:count], signals=data[-count:])
    except (zlib.error, binascii.Error, TypeError, ValueError):
        pass
    raise InputError("`rows` in the scenario's [fit] table is damaged; delete it, or fit again")
