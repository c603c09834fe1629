"""An exported policy as a C header, and its size on a device."""

import re
import textwrap
from collections.abc import Sequence

import jinja2
import numpy as np

from taoi_gym import InputError
from taoi_gym.files.storage import FORMAT_VERSION
from taoi_lab.reports.csv_files import Row

_CERTAIN = 2**32 - 1
_WIDTH = 92
#: Bytes of an ATmega328P's flash, and at most those of a least program's code on it.
_FLASH, _CODE = 32_768, 2000


def _in_comment(value: object) -> str:
    """Text that cannot end a C comment, open one, form a trigraph or continue a line."""
    return re.sub(r"(?<=\*)/|(?<=/)\*|[?\\]|[^ -~]", "_", str(value))


def _bytes(highest: int, least: int = 1) -> int:
    return next(size for size in (1, 2, 4, 8) if size >= least and highest < 256**size)


def _widths(content: Row) -> dict[str, int]:
    """The bytes of each kind of number."""
    machine = content["machine"]
    return {
        "age": _bytes(content["scenario"]["max_age"] + 1),
        "belief": _bytes(np.shape(machine["thresholds"])[2] - 1),
        "debt": _bytes(2 * (machine["first_debt"] + machine["charge"] * machine["least_slots"]), 4),
    }


def size_note(content: Row) -> str:
    machine, widths = content["machine"], _widths(content)
    flash = np.size(machine["thresholds"]) * widths["age"] + 4 * len(content["score_edges"])
    if np.shape(machine["thresholds"])[2] > 1:
        flash += np.size(machine["after"]) * widths["belief"]
    return (
        f"Size: {flash:,} bytes of tables in flash, under {_CODE:,} of code, and "
        f"{20 + widths['debt']} of RAM. "
    ) + (
        "That fits an ATmega328P."
        if flash + _CODE <= _FLASH
        else "That does NOT fit an ATmega328P; fewer signal levels would."
    )


def edges_merge(edges: Sequence[float]) -> bool:
    with np.errstate(over="ignore"):
        return len(set(np.array(edges, np.float32).tolist())) < len(set(edges))


def _lines(table: list) -> list[str]:
    return textwrap.wrap(", ".join(map(str, np.ravel(table))), _WIDTH)


def header(content: Row, prefix: str, about: Sequence[str]) -> str:
    """`content` is that of the JSON form, and `about` goes into the opening comment."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", prefix):
        raise InputError(f"prefix must be a C name such as taoi or door_cam, not {prefix!r}")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("taoi_lab"),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=_in_comment,
    )
    starts, spans = [0], []
    for rule in content.get("rules", ()):
        for span in rule["spans"]:
            chance = span["transmit"]  # one that is not 0 must stay so, or the age could stick
            spans.append((span["from_age"], max(round(chance * _CERTAIN), int(chance > 0))))
        starts.append(len(spans))
    machine, widths = content["machine"], _widths(content)
    links, levels, beliefs = np.shape(machine["thresholds"])
    return templates.get_template("policy.h").render(
        content | {f"{name}_type": f"uint{8 * size}_t" for name, size in widths.items()},
        p=prefix,
        P=prefix.upper(),
        version=FORMAT_VERSION,
        about=[line for text in about for line in textwrap.wrap(text.replace("±", "+/-"), _WIDTH)],
        bursty="link_fail" in content["scenario"],
        edges_merge=edges_merge(content["score_edges"]),
        levels=levels,
        beliefs=beliefs,
        link_stride=(links - 1) * levels * beliefs,
        debt_mark="UL" + "L" * (widths["debt"] > 4),
        threshold_lines=_lines(machine["thresholds"]),
        belief_lines=_lines(machine["after"]),
        starts=starts,
        spans=spans,
    )
