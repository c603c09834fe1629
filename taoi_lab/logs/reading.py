"""Where the logs of frames and of a link are, and how to read them."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from taoi_gym import InputError
from taoi_gym.errors import choice, positive, typed_number
from taoi_gym.scenario import documented
from taoi_lab.logs.questions import Answer, Question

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
    ("pattern",),
)
#: An answer to a question is tried first if the log has at most this many bytes.
_TRIED_UP_TO = 20_000_000
_GROUPS = "label", "prediction", "score", "frame", "sequence", "time"
_LINK_GROUPS = "counter", "delivered", "device", "session", "gateway"


def _log(text: str) -> Any:
    return dataclasses.field(default=None, metadata={"help": text, "flag": Path | None})


def _is_path(log: Any) -> bool:
    return isinstance(log, str | os.PathLike)


@dataclass(frozen=True, kw_only=True)
class Logs:
    """Where the logs are, and how to read them. See docs/logs.md.

    `frames` and `link` are each a path, a DataFrame, an Arrow table or a dictionary of arrays.

    Example:
        >>> first_half = Logs(frames="frames.csv", label_column="truth", part="0:0.5")
    """

    frames: Any = _log(
        "Table with a row for each frame: its true label, and a prediction or a score"
    )
    link: Any = _log(
        "Log with a delivered flag for each packet sent, or the counter of each one received"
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
    time_column: str | None = documented(None, "Column of a frame's or a packet's time, or none")
    counter_bits: int | None = documented(None, "Width of the counter: 8, 12, 16 or 32")
    frame_seconds: float | None = documented(
        None, "Time from one row of the frames to the next, if that is not a slot"
    )
    pattern: str | None = documented(
        None,
        "Regular expression that reads each line of text, with groups such as (?P<counter>...)",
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

    def _pattern(self, kind: str) -> re.Pattern[str] | None:
        """A pattern is for the frames if it has a label, and else for the link."""
        if self.pattern is None:
            return None
        try:
            pattern = re.compile(re.sub(r"\(\?<(?=\w)", "(?P<", self.pattern))
        except (re.error, TypeError, OverflowError) as error:
            raise InputError(f"pattern is no regular expression: {error}") from None
        for name in pattern.groupindex:
            choice("group of the pattern", name, _GROUPS + _LINK_GROUPS)
        meant = "frames" if "label" in pattern.groupindex else "link"
        if not (
            pattern.groupindex.keys() & {"label", "counter", "delivered"}
            and _is_path(getattr(self, meant))
        ):
            raise InputError(
                "pattern needs named groups: (?P<label>...) and a score or a prediction for a file "
                "of frames, or (?P<counter>...) or (?P<delivered>...) for a link's file"
            )
        return pattern if meant == kind else None

    def _open(self, kind: str, read: Callable[["Logs", Any], Any]) -> Any:
        """`read` takes a `Chooser` of the log's columns."""
        from taoi_lab.logs import columns, frames, link_columns, patterns, ping, roles
        from taoi_lab.tables import opening, records
        from taoi_lab.tables.pattern import pattern_table

        log, pattern, starts = getattr(self, kind), self._pattern(kind), list[str]()
        given = {
            k.removesuffix("_column"): str(v)
            for k, v in vars(self).items()
            if k.endswith("_column") and v is not None
        }

        def own_form(path: Path, source: Path, start: str) -> Any:
            if pattern:
                given.update({name: name for name in pattern.groupindex})
                if "delivered" in pattern.groupindex:
                    given.pop("counter", None)
                return pattern_table(path, source, pattern)
            if kind == "link" and not records.is_json(start) and ping.is_ping(start):
                given.update({name: name for name in ping.COLUMNS} | given)
                return ping.ping_table(path, source)
            starts.append(start)
            return None

        wanted = (frames if kind == "frames" else link_columns).wanted(dict(given))
        try:
            with opening.open_table(log, f"the table of the {kind}", wanted, own_form) as table:
                # With two logs, the time may be named for the other.
                if (
                    self.frames is not None
                    and self.link is not None
                    and given.get("time", "none") != "none"
                ):
                    if not roles.named(given["time"], table.names):
                        del given["time"]
                return read(self, columns.Chooser(table, given))
        except InputError as error:
            answers = [
                a for s in starts for a in patterns.suggest_patterns(s, frames=kind == "frames")
            ]
            if not answers or (getattr(error, "answers", None) and " has no " not in str(error)):
                raise
            raise Question(
                getattr(error, "problem", str(error)), [*answers, *getattr(error, "answers", ())]
            ) from None

    def _working(
        self, kind: str, read: Callable[["Logs", Any], Any], answers: Iterable[Answer], depth: int
    ) -> list[Answer]:
        """The answers with which the log reads, completed by those to any further question."""
        found: list[Answer] = []
        for answer in list(answers)[:6]:
            try:
                (logs := dataclasses.replace(self, **answer))._open(kind, read)
                found.append(answer)
            except Question as further:
                if depth:
                    more = (
                        each for each in further.answers if not each.keys() & {*answer, "pattern"}
                    )
                    found += [
                        {**answer, **each} for each in logs._working(kind, read, more, depth - 1)
                    ]
            except InputError:
                pass
        return found[:8]

    def _read(self, kind: str, read: Callable[["Logs", Any], Any]) -> Any:
        if (log := getattr(self, kind)) is None:
            return None
        try:
            return self._open(kind, read)
        except Question as question:
            if not _is_path(log) or Path(log).stat().st_size <= _TRIED_UP_TO:
                question.answers = self._working(kind, read, question.answers, depth=1)
            raise

    def read_frames(
        self,
        *,
        scored: bool = True,
        confidence: bool | None = None,
        slot: float | None = None,
        step: float | None = None,
        output: Mapping[str, Any] | None = None,
    ) -> "FrameLog | None":
        """If the table has both scores and predictions, `scored` picks one. `confidence` says
        whether a score belongs to the predicted class; by default the rows decide. The rows are
        resampled to one for each `slot`, in seconds. Uneven rows count in units of `step`.
        `output` is a fit's record of the classifier's outputs, and is empty if it kept none."""
        if self.decimal not in (marks := {None: None, "point": ".", "comma": ","}):
            raise InputError(f"decimal must be 'point' or 'comma', not {self.decimal!r}")

        def read(logs: Logs, chooser: Any) -> Any:
            from taoi_lab.logs.frames import Spacing, read_frames

            mark, spacing = marks[logs.decimal], Spacing(slot, logs.frame_seconds, step)
            how = scored, confidence, spacing, output
            return read_frames(chooser, logs.targets, mark, logs._rows, *how)

        return self._read("frames", read)

    def read_link(self) -> "LinkLog | None":
        """The packets that each device sent, in `part` of its own."""
        if self.counter_bits not in (None, 8, 12, 16, 32):
            raise InputError(f"counter_bits must be 8, 12, 16 or 32, not {self.counter_bits!r}")

        def read(logs: Logs, chooser: Any) -> Any:
            from taoi_lab.logs.link import read_link

            return read_link(chooser, logs.device_id, logs.counter_bits)

        if (whole := self._read("link", read)) is None:
            return None
        self._rows(max(len(packets.delivered) for packets in whole.devices.values()))
        parts = {k: p.part(self._part_of(len(p.delivered))) for k, p in whole.devices.items()}
        return dataclasses.replace(
            whole, devices={k: p for k, p in parts.items() if len(p.delivered)}
        )

    def digests(self) -> dict[str, str]:
        """A fingerprint of each file, by which replay recognises what was fitted on."""
        found = {}
        for name, path in (("frames", self.frames), ("link", self.link)):
            if _is_path(path):
                with Path(path).open("rb") as file:
                    found[f"{name}_digest"] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        return found
