"""Logs of frames and of a link, as arrays."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from taoi_gym import InputError
from taoi_gym.errors import typed_number
from taoi_lab.logs.counters import Packets, from_counters
from taoi_lab.logs.table import Role, read_columns

_LABEL = Role(
    "label",
    "flag",
    (
        "label labels truelabel groundtruth truth ytrue actual",
        "target istarget occupancy occupied class y gt true",
    ),
)
_PREDICTION = Role(
    "prediction",
    "flag",
    ("prediction predictions predicted pred ypred predictedlabel", "signal verdict detected yhat"),
)
_SCORE = Role(
    "score",
    "score",
    ("score scores yscore probability prob proba yprob", "confidence conf logit p"),
)
_DELIVERED = Role("delivered", "flag", ("delivered received", "success arrived acked ack ok rx"))
_COUNTER = Role(
    "counter",
    "counter",
    (
        "fcnt fcntup framecounter packetcounter",
        "counter seq seqno seqnum seqnumber sequence sequencenumber",
    ),
)
ROLES = (_LABEL, _PREDICTION, _SCORE, _DELIVERED, _COUNTER)


@dataclass(frozen=True)
class Frames:
    targets: np.ndarray
    #: Scores, or the predictions 0 and 1.
    scores: np.ndarray
    scored: bool
    columns: dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Logs:
    """Where the logs are, and how to read them."""

    frames: Path | None = None
    """Table with a row for each frame: its true label, and a prediction or a score"""
    link: Path | None = None
    """Table with a delivered flag for each packet sent, or the counter of each packet received"""
    part: str = "0:1"
    """Use only this part of each log, such as 0:0.5 for the first half"""
    label_column: str | None = None
    """Column of the true label"""
    prediction_column: str | None = None
    """Column of the classifier's yes or no"""
    score_column: str | None = None
    """Column of the classifier's score, on any scale"""
    delivered_column: str | None = None
    """Column of the delivered flag"""
    counter_column: str | None = None
    """Column of the packet counter"""
    decimal: Literal["point", "comma"] | None = None
    """Decimal mark of the scores, where the file leaves it unclear"""

    @property
    def span(self) -> tuple[float, float]:
        start, colon, end = self.part.partition(":")
        try:
            if (
                colon
                and 0
                <= (low := typed_number(start or "0"))
                < (high := typed_number(end or "1"))
                <= 1
            ):
                return low, high
        except ValueError:
            pass
        raise InputError(
            f"part must be two rising shares from 0 to 1, such as 0:0.5, not {self.part!r}"
        )

    def _rows(self, count: int) -> slice:
        start, end = (round(share * count) for share in self.span)
        if start == end:
            raise InputError(f"part {self.part} of {count:,} rows is empty")
        return slice(start, end)

    def _named(self) -> dict[str, str]:
        names = {role.name: getattr(self, f"{role.name}_column") for role in ROLES}
        return {role: name for role, name in names.items() if name is not None}

    def read_frames(self, *, scored: bool = True) -> Frames | None:
        """If the table has both scores and predictions, `scored` picks one."""
        if self.frames is None:
            return None
        signal = [_SCORE, _PREDICTION] if scored else [_PREDICTION, _SCORE]
        mark = self.decimal and {"point": ".", "comma": ","}[self.decimal]
        table = read_columns(Path(self.frames), [[_LABEL], signal], self._named(), mark)
        rows, scored = self._rows(len(table.row_numbers)), "score" in table.values
        scores = table.values["score" if scored else "prediction"]
        return Frames(table.values["label"][rows] == 1, scores[rows], scored, table.names)

    def read_link(self) -> tuple[Packets, dict[str, str]] | None:
        """The packets sent, and the column that told of them."""
        if self.link is None:
            return None
        table = read_columns(Path(self.link), [[_DELIVERED, _COUNTER]], self._named())
        if "counter" in table.values:
            try:
                packets = from_counters(table.values["counter"], table.row_numbers)
            except InputError as error:
                raise InputError(f"{self.link}: {error}") from None
        else:
            packets = Packets(table.values["delivered"] == 1, np.zeros(0, int), [])
        rows = self._rows(len(packets.delivered))
        breaks = packets.breaks[(packets.breaks > rows.start) & (packets.breaks < rows.stop)]
        return Packets(packets.delivered[rows], breaks - rows.start, packets.notes), table.names

    def digests(self) -> dict[str, str]:
        """A fingerprint of each log, by which replay recognises what was fitted on."""
        found = {}
        for name, path in (("frames", self.frames), ("link", self.link)):
            if path is not None:
                with Path(path).open("rb") as file:
                    found[f"{name}_digest"] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        return found
