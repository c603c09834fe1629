"""A policy for a device: as JSON, or as a C header with no dependencies."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import jinja2

from planners import Policy
from planners.evaluation import measure
from taoi_gym import InputError
from taoi_gym.files.storage import FORMAT_VERSION, PathLike, stamped, write_text
from taoi_gym.observations import contexts
from taoi_lab.reports.csv_files import Row

_CERTAIN = 2**32 - 1


def describe(policy: Policy, name: str, score_edges: Sequence[float]) -> Row:
    """The content of the JSON form."""
    scenario, result = policy.scenario, measure(policy)
    if score_edges and len(score_edges) != scenario.levels - 1:
        raise InputError(
            f"{len(score_edges)} score edges do not give {scenario.levels} signal levels"
        )
    rules = [
        context.parts
        | {"spans": [{"from_age": a, "transmit": p} for a, p in policy.spans(*context.place)]}
        for context in contexts(scenario)
    ]
    return {
        "name": name,
        "scenario": scenario.to_dict(),
        "average_taoi": result.average_taoi,
        "duty_cycle": result.duty_cycle,
        "thresholds": list(policy.thresholds),
        "randomised": policy.randomised,
        "score_edges": [float(edge) for edge in score_edges],
        "rules": rules,
    }


def _in_comment(value: object) -> str:
    """Text that cannot end a C comment, open one, form a trigraph or continue a line."""
    return re.sub(r"(?<=\*)/|(?<=/)\*|[?\\]|[^ -~]", "_", str(value))


def _header(content: Row, prefix: str) -> str:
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
    for rule in content["rules"]:
        for span in rule["spans"]:
            chance = span["transmit"]  # one that is not 0 must stay so, or the age could stick
            spans.append((span["from_age"], max(round(chance * _CERTAIN), int(chance > 0))))
        starts.append(len(spans))
    bursty = "link" in content["rules"][0]
    return templates.get_template("policy.h").render(
        content,
        p=prefix,
        P=prefix.upper(),
        version=FORMAT_VERSION,
        bursty=bursty,
        levels=len(content["rules"]) // (1 + bursty),
        starts=starts,
        spans=spans,
    )


def export(
    policy: Policy,
    path: PathLike,
    *,
    name: str = "policy",
    prefix: str = "taoi",
    score_edges: Sequence[float] = (),
) -> None:
    """Write `policy` to a .json or .h file. `prefix` starts every name in the header."""
    path, content = Path(path), describe(policy, name, score_edges)
    if path.suffix.lower() == ".h":
        write_text(path, _header(content, prefix))
    elif path.suffix.lower() == ".json":
        write_text(path, json.dumps(stamped("exported-policy", content), indent=2) + "\n")
    else:
        raise InputError(f"cannot tell the format of {path}; end its name in .json or .h")
