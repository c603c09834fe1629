"""The output of ping, as a table with a row for each packet sent.

Linux, macOS and BusyBox number the replies. Windows prints a line for each packet instead.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from taoi_gym import InputError
from taoi_gym.files.decoding import open_text
from taoi_lab.tables.delimited import plain_lines
from taoi_lab.tables.table import TEXT, Growing, TextTable, check_rows

COLUMNS = ["delivered", "device", "session"]

_WRAP = 2**16
_LATE = 1000
_START = re.compile(
    r"\bPING(?: |6\(.*--> )(\S+)|Pinging (\S+)|Ping wird \S+ \S+ (\S+)|Haciendo ping a (\S+)"
)
_NUMBER = re.compile(r"\b(?:icmp_[rs]eq[= ]|seq=)(\d{1,9})")
_REPLY = re.compile(r"\d [Bb]ytes (?:from|von|de|desde) (\S+?):? ")
_SUMMARY = re.compile(r"\b(\d{1,9}) packets transmitted(?:, (\d{1,9}) (?:packets )?received)?")
_WINDOWS_SUMMARY = re.compile(r": \w+ = (\d{1,9}), \w+ = \d+, \w+ = \d")
#: The first line on systems that number from 0.
_FROM_ZERO = re.compile(r"PING6\(|: \d+ data bytes")
_WINDOWS_REPLY = re.compile(r"\d ?ms TTL=\d|: \w+[=<]\d+ ?ms\s*$")


def is_ping(start: str) -> bool:
    lines = start.replace("\xa0", " ").splitlines()[:50]
    replies = any(
        _WINDOWS_REPLY.search(s) or (_NUMBER.search(s) and _REPLY.search(s)) for s in lines
    )
    return replies or bool(
        lines and _START.search(lines[0]) and re.search(r"\d.* [Bb]ytes", lines[0])
    )


@dataclass
class _Run:
    line: int
    host: str = ""
    #: The numbers of the first and the last packet known to be sent, without wrap-arounds.
    first: int | None = None
    last: int = -1
    replies: list[int] = field(default_factory=list)
    #: The packets sent and received, as a summary states them.
    stated: tuple[int | None, int | None] = None, None

    def number(self, printed: int) -> int:
        if self.first is None:
            self.first = self.last = printed
        step = (printed - self.last + _LATE) % _WRAP - _LATE
        number = self.last + step if self.last + step >= 0 else printed
        self.first, self.last = min(self.first, number), max(self.last, number)
        return number


def _runs(path: Path, source: Path) -> list[_Run]:
    runs, listing = [_Run(1)], False
    with open_text(source) as file:
        for index, line in enumerate(plain_lines(file), 1):
            run, reply = runs[-1], _REPLY.search(line)
            if start := _START.search(line):
                listing = start[1] is None
                first = int(not (listing or _FROM_ZERO.search(line)))
                runs.append(_Run(index, start[start.lastindex or 1].rstrip(":"), first, first - 1))
            elif printed := _NUMBER.search(line):
                # Without its first line, a new run shows only by starting low again.
                if reply and int(printed[1]) <= 1 and 16 < run.last % _WRAP < _WRAP - _LATE:
                    runs.append(run := _Run(index, run.host))
                number = run.number(int(printed[1]))
                if reply and not re.search(r"[Uu]nreachable|exceeded|BAD CHECKSUM|truncated", line):
                    run.replies.append(number)
                    run.host = run.host or reply[1]
            elif sent := _WINDOWS_SUMMARY.search(line):
                run.stated = int(sent[1]), None  # it counts an "unreachable" as received
            elif sent := _SUMMARY.search(line):
                run.stated = int(sent[1]), int(sent[2]) if sent[2] else None
                if run.first is not None and run.first <= 1:
                    run.last = max(run.last, run.first + int(sent[1]) - 1)
                runs.append(_Run(index + 1, run.host))
            elif not re.search(r"[^\W\d]{3}", line) or re.search(r"Control-C|[Ss]tatisti", line):
                listing = listing and run.last < 0
            elif (answered := _WINDOWS_REPLY.search(line)) or listing:
                listing, run.first, run.last = True, 0, run.last + 1
                run.replies += [run.last] * bool(answered)
            check_rows(path, run.last)
    return [run for run in runs if run.first is not None and run.last >= run.first]


def ping_table(path: Path, source: Path) -> TextTable:
    columns, runs = Growing(path, range(3)), _runs(path, source)
    if not runs:
        raise InputError(f"{path} looks like the output of ping, but tells of no packet")
    warnings = []
    for index, run in enumerate(runs):
        delivered = np.zeros(run.last - (run.first or 0) + 1, np.int8)
        delivered[np.array(run.replies, int) - (run.first or 0)] = 1
        found = len(delivered), int(delivered.sum())
        if any(stated not in (None, own) for stated, own in zip(run.stated, found, strict=True)):
            said = " and ".join(
                f"{n:,} {k}"
                for n, k in zip(run.stated, ("sent", "received"), strict=True)
                if n is not None
            )
            warnings.append(
                f"the run of ping from line {run.line} lists {found[1]:,} replies to {found[0]:,} "
                f"packets, but its summary counts {said}. Lines may be missing from {path}"
            )
        host, session = (
            pa.repeat(pa.scalar(t, TEXT), len(delivered)) for t in (run.host[:100], str(index))
        )
        texts = {0: pa.array(delivered).cast(TEXT), 1: host, 2: session}
        columns.add(texts, np.full(len(delivered), run.line))
    cells, names = columns.cells(), COLUMNS
    note = f"The output of {len(runs):,} run(s) of ping. A loss is that of a request or its reply."
    return TextTable(
        path,
        names,
        lambda _: cells,
        dict.fromkeys(names, ()),
        unit="line",
        notes=[note],
        warnings=warnings[:3],
    )
