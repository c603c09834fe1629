"""An exported policy as a C header or a Python module, and its size on a device."""

import inspect
import re
import textwrap
from collections.abc import Sequence

import jinja2
import numpy as np

from taoi_gym import InputError
from taoi_gym.files.storage import FORMAT_VERSION
from taoi_lab.device import rule
from taoi_lab.device.machine import Machine
from taoi_lab.logs.outputs import FORMS, Output
from taoi_lab.reports.csv_files import Row

_CERTAIN = 2**32 - 1
_WIDTH = 92
#: Bytes of an ATmega328P's flash, and at most those of a least program's code on it.
_FLASH, _CODE = 32_768, 4000


class _Code(str):
    """Text that goes into a file as it is."""


def _in_comment(value: object) -> str:
    """Text that cannot end a comment, open one, form a trigraph or continue a line."""
    if isinstance(value, _Code):
        return value
    return re.sub(r"(?<=\*)/|(?<=/)\*|[?\\]|[^ -~]", "_", str(value))


def _c_string(text: str) -> _Code:
    letters = (chr(b) if chr(b).isalnum() and b < 128 else f"\\{b:03o}" for b in text.encode())
    return _Code(f'"{"".join(letters)}"')


def _bytes(highest: int, least: int = 1) -> int:
    return next(size for size in (1, 2, 4, 8) if size >= least and highest < 256**size)


def _widths(content: Row) -> dict[str, int]:
    """The bytes of each kind of number."""
    machine = content["machine"]
    return {
        "age": _bytes(content["scenario"]["max_age"] + 1),
        "belief": _bytes(np.shape(machine["thresholds"])[2] - 1),
        "debt": _bytes(2 * (machine["first_debt"] + machine["charge"] * machine["most_slots"]), 4),
    }


def size_note(content: Row) -> str:
    machine, widths = content["machine"], _widths(content)
    flash = np.size(machine["thresholds"]) * widths["age"] + 4 * len(content["score_edges"])
    if np.shape(machine["thresholds"])[2] > 1:
        flash += np.size(machine["after"]) * widths["belief"]
    return (
        f"Size: {flash:,} bytes of tables in flash, under {_CODE:,} of code, and "
        f"{24 + widths['debt']} of RAM. "
    ) + (
        "That fits an ATmega328P."
        if flash + _CODE <= _FLASH
        else "That does NOT fit an ATmega328P; fewer signal levels would."
    )


def edges_merge(edges: Sequence[float]) -> bool:
    with np.errstate(over="ignore"):
        return len(set(np.array(edges, np.float32).tolist())) < len(set(edges))


def about_output(output: Output) -> list[str]:
    """What to give to `signal_from`, in sentences."""
    names, in_percent = (
        [repr(name) for name in output.columns],
        output.percent or output.scale == 100,
    )
    found = [f"Pass the value{'s' * (len(names) > 1)} of the log's {' and '.join(names)}"]
    if output.by_class:
        kind = f"{'int8' if output.zero else 'uint8'} " * output.quantised
        places = ", ".join(f"[{place}] {name}" for place, name in enumerate(names))
        found = [f"Pass an array of {kind}outputs in the log's order: {places}"]
    found[0] += ", with percentages from 0 to 100." if in_percent else "."
    if output.form in ("prediction", "confidence"):
        found.append(f"A prediction of {' or '.join(map(repr, output.targets))} is a target.")
    if output.form not in ("score", "prediction"):
        found.append(f"Its score is {FORMS[output.form]}.")
    return found + ["Of a frame's detection boxes, use the highest signal."] * output.boxes


def _wrapped(texts: Sequence[str]) -> list[str]:
    return [line for text in texts for line in textwrap.wrap(text.replace("±", "+/-"), _WIDTH)]


def _render(template: str, content: Row, about: Sequence[str], **more: object) -> str:
    """`content` is that of the JSON form, and `about` goes into the opening comment."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("taoi_lab"),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=_in_comment,
    )
    output = Output.from_dict(content["output"]) if content.get("output") else None
    names = [name for name in output.targets if isinstance(name, str)] if output else []
    return templates.get_template(template).render(
        content | more,
        version=FORMAT_VERSION,
        about=_wrapped(about),
        classifier=output,
        about_output=output and _wrapped(about_output(output)),
        class_names=[*map(_c_string, names)],
        python_names=names and _Code(ascii(names)),
        levels=len(content["machine"]["thresholds"][0]),
    )


def _lines(table: list) -> list[str]:
    return textwrap.wrap(", ".join(map(str, np.ravel(table))), _WIDTH)


def header(content: Row, prefix: str, about: Sequence[str]) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", prefix):
        raise InputError(f"prefix must be a C name such as taoi or door_cam, not {prefix!r}")
    starts, spans = [0], []
    for each in content.get("rules", ()):
        for span in each["spans"]:
            prob = span["transmit"]  # one that is not 0 must stay so, or the age could stick
            spans.append((span["from_age"], max(round(prob * _CERTAIN), int(prob > 0))))
        starts.append(len(spans))
    machine, widths = content["machine"], _widths(content)
    links, levels, beliefs = np.shape(machine["thresholds"])
    return _render(
        "policy.h",
        content | {f"{name}_type": f"uint{8 * size}_t" for name, size in widths.items()},
        [*about, size_note(content)],
        p=prefix,
        P=prefix.upper(),
        bursty="link_fail" in content["scenario"],
        edges_merge=edges_merge(content["score_edges"]),
        beliefs=beliefs,
        link_stride=(links - 1) * levels * beliefs,
        debt_mark="UL" + "L" * (widths["debt"] > 4),
        threshold_lines=_lines(machine["thresholds"]),
        belief_lines=_lines(machine["after"]),
        starts=starts,
        spans=spans,
    )


def module(content: Row, about: Sequence[str]) -> str:
    """It holds the source of `rule`, from its first comment on, without type annotations."""
    source = inspect.getsource(rule)
    source = re.sub(
        r' -> [^:]+(?=:\n)|: ("\w+"|int)(?=[,)])', "", source[source.index("\n# ") + 1 :]
    )
    constants = [
        line
        for name in Machine._fields
        for line in textwrap.wrap(
            f"{name} = {content['machine'][name]}", _WIDTH, subsequent_indent="    "
        )
    ]
    return _render("policy.py.jinja", content, about, rule=_Code(source), constants=constants)
