"""Where the logs of frames and of a link are, and how to read them."""

import dataclasses
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from taoi_gym import InputError
from taoi_gym.errors import positive, typed_number
from taoi_gym.scenario import documented

if TYPE_CHECKING:  # the readers are slow to import, and most commands need only the flags
    from taoi_lab.logs.frames import FrameLog
    from taoi_lab.logs.link import LinkLog

#: What a fit records for replay. Giving any key of a group anew replaces the whole group.
REMEMBERED = (
    ("prediction_column", "score_column"),
    ("delivered_column", "counter_column"),
    *(
        (f"{role}_column",)
        for role in ("label", "sequence", "device", "session", "gateway", "time")
    ),
    ("targets",),
    ("counter_bits",),
    ("device_id",),
    ("frame_seconds",),
)


@dataclass(frozen=True, kw_only=True)
class Logs:
    """Where the logs are, and how to read them. See docs/logs.md."""

    frames: Path | None = documented(
        None, "TextTable with a row for each frame: its true label, and a prediction or a score"
    )
    link: Path | None = documented(
        None, "Log with a delivered flag for each packet sent, or the counter of each one received"
    )
    part: str = documented(
        "0:1", "Use only this part of each log, such as 0:0.5 for the first half"
    )
    label_column: str | None = documented(None, "Column of the true label")
    prediction_column: str | None = documented(None, "Column of the classifier's verdict")
    score_column: str | None = documented(None, "Column of the classifier's score, on any scale")
    delivered_column: str | None = documented(None, "Column of the delivered flag")
    counter_column: str | None = documented(None, "Column of the packet counter")
    decimal: Literal["point", "comma"] | None = documented(
        None, "Decimal mark of the scores, where the file leaves it unclear"
    )
    targets: Sequence[str] | None = documented(None, "Classes that are targets")
    sequence_column: str | None = documented(
        None, "Column of a frame's sequence or camera, or none"
    )
    device_id: str | None = documented(None, "Use only this device's packets")
    device_column: str | None = documented(None, "Column of a packet's device, or none")
    session_column: str | None = documented(None, "Column of a packet's session, or none")
    gateway_column: str | None = documented(None, "Column of the gateway that heard it, or none")
    time_column: str | None = documented(None, "Column of a packet's time, or none")
    counter_bits: int | None = documented(None, "Width of the counter: 8, 12, 16 or 32")
    frame_seconds: float | None = documented(
        None, "Time from one row of the frames to the next, if that is not a slot"
    )

    def __post_init__(self) -> None:
        if self.frame_seconds is not None:
            object.__setattr__(self, "frame_seconds", positive("frame_seconds", self.frame_seconds))
        if self.targets is not None:
            several = isinstance(self.targets, Iterable) and not isinstance(self.targets, str)
            object.__setattr__(
                self, "targets", tuple(map(str, self.targets if several else [self.targets]))
            )

    @property
    def span(self) -> tuple[float, float]:
        start, colon, end = self.part.partition(":")
        try:
            low, high = typed_number(start or "0"), typed_number(end or "1")
            if colon and 0 <= low < high <= 1:
                return low, high
        except InputError:
            pass
        raise InputError(
            f"part must be two rising shares from 0 to 1, such as 0:0.5, not {self.part!r}"
        )

    def _part_of(self, count: int) -> slice:
        return slice(*(round(share * count) for share in self.span))

    def _rows(self, count: int) -> slice:
        if (rows := self._part_of(count)).start == rows.stop:
            raise InputError(f"part {self.part} of {count:,} rows is empty")
        return rows

    def _named(self) -> dict[str, str]:
        """The columns that were named, by role."""
        return {
            key.removesuffix("_column"): str(name)
            for key, name in vars(self).items()
            if key.endswith("_column") and name is not None
        }

    def read_frames(
        self, *, scored: bool = True, confidence: bool | None = None, slot: float | None = None
    ) -> "FrameLog | None":
        """If the table has both scores and predictions, `scored` picks one. `confidence` says
        whether a score belongs to the predicted class; by default the rows decide. The rows
        are resampled to one for each `slot`, in seconds."""
        if self.frames is None:
            return None
        from taoi_lab.logs import frames
        from taoi_lab.logs.resampling import resampled
        from taoi_lab.tables.opening import open_table

        if self.decimal not in (marks := {None: None, "point": ".", "comma": ","}):
            raise InputError(f"decimal must be 'point' or 'comma', not {self.decimal!r}")
        given, mark = self._named(), marks[self.decimal]
        with open_table(Path(self.frames), frames.wanted(given)) as table:
            rows = frames.read_frames(
                table, given, self.targets, mark, self._rows, scored, confidence
            )
        return resampled(rows, self.frame_seconds, slot)

    def read_link(self) -> "LinkLog | None":
        """The packets that each device sent, in `part` of its own."""
        if self.link is None:
            return None
        from taoi_lab.logs import link, link_columns
        from taoi_lab.logs.unrolling import WIDTHS
        from taoi_lab.tables.opening import open_table

        if self.counter_bits not in (None, *WIDTHS):
            raise InputError(f"counter_bits must be 8, 12, 16 or 32, not {self.counter_bits!r}")
        given = self._named()
        with open_table(Path(self.link), link_columns.wanted(given)) as table:
            whole = link.read_link(table, given, self.device_id, self.counter_bits)
        self._rows(max(len(packets.delivered) for packets in whole.devices.values()))
        parts = {k: p.part(self._part_of(len(p.delivered))) for k, p in whole.devices.items()}
        return dataclasses.replace(
            whole, devices={k: p for k, p in parts.items() if len(p.delivered)}
        )

    def digests(self) -> dict[str, str]:
        """A fingerprint of each log, by which replay recognises what was fitted on."""
        found = {}
        for name, path in (("frames", self.frames), ("link", self.link)):
            if path is not None:
                with Path(path).open("rb") as file:
                    found[f"{name}_digest"] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        return found
