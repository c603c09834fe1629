"""Scenarios as TOML files, and the named ones that ship with the package."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import choice, typed_number
from taoi_gym.files import run_folder
from taoi_gym.files.decoding import check_file, open_text
from taoi_gym.files.storage import FORMAT_VERSION, PathLike, check_version, reading, write_text
from taoi_gym.fleets.fleet import SIZES
from taoi_lab.device.deployment import Deployment, check_packets, with_packets

_MAX_BYTES = 1_000_000
_NAMED = Path(__file__).parent / "scenarios"


def scenario_names() -> list[str]:
    return sorted(path.stem for path in _NAMED.glob("*.toml"))


def _normalised(path: Path, table: Mapping[str, Any]) -> dict[str, Any]:
    """Keys in any letter case, with hyphens as in the flags or with underscores."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if (name := key.strip().lower().replace("-", "_")) in result:
            raise InputError(f"{path} sets {name} twice")
        if name == "objective":
            value = [_objective(v) for v in value] if isinstance(value, list) else _objective(value)
        if isinstance(value, list):
            value = [_normalised(path, v) if isinstance(v, dict) else v for v in value]
        result[name] = _normalised(path, value) if isinstance(value, dict) else value
    return result


def _objective(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def read_toml(path: Path) -> dict[str, Any]:
    """The file's keys, without `format_version`, which may be left out but must be known."""
    check_file(path, _MAX_BYTES)
    with open_text(path) as file:
        text = file.read().replace("\xa0", " ").rstrip("\x1a")
    try:
        content = _normalised(path, tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1]
        shown = f" in {line[0].strip()[:60]!r}" if line else ""
        hint = "write one `key = value` on a line, with text in straight quotes"
        if re.search(r"\d,\d", shown):
            hint = "write decimals with a point, not a comma"
        elif percent := re.search(r"=\s*(\d+(\.\d+)?\s*%)", shown):
            hint = f"write the share as {typed_number(percent[1]):g}"
        raise InputError(f"{path} is not valid TOML: {error}{shown}; {hint}") from None
    check_version(path, content.pop("format_version", FORMAT_VERSION))
    return content


@dataclass(frozen=True)
class ScenarioFile:
    scenario: Scenario
    #: How `taoi fit` read the logs, so that replay and export treat scores alike.
    fit: dict[str, Any] = field(default_factory=dict)
    deployment: Deployment = field(default_factory=Deployment)


def read_system(source: PathLike) -> ScenarioFile | Fleet:
    path = Path(source).expanduser()
    if (path / run_folder.RECORD).is_file():
        record = run_folder.read_record(path)
        with reading(path / run_folder.RECORD, "agent's run"):
            if "devices" in record["scenario"]:
                return Fleet.from_dict(record["scenario"])
            edges = {"score_edges": record["score_edges"]} if record["score_edges"] else {}
            return ScenarioFile(Scenario.from_dict(record["scenario"]), edges)
    if not path.is_file() and re.fullmatch(r"[\w-]+", str(source)):
        path = _NAMED / f"{choice('scenario', str(source).lower(), scenario_names())}.toml"
    content = read_toml(path)
    if not content:
        raise InputError(f"{path} sets no scenario field; write lines such as `packets = 4`")
    fit, table = content.pop("fit", {}), content.pop("deployment", {})
    if set(content) == {"scenario"} and isinstance(content["scenario"], dict):
        content = content["scenario"]
    try:
        if content.keys() & {*SIZES, "device", "channel"}:
            if fit or table:
                raise InputError("a fleet has no [fit] or [deployment], which are for one device")
            return Fleet.from_dict(content)
        _check_fit(fit)
        deployment = _deployment(table)
        check_packets(deployment, content.get("packets"))
        return ScenarioFile(with_packets(deployment, Scenario.from_dict(content)), fit, deployment)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def for_one_device(source: object, found: ScenarioFile | Fleet) -> ScenarioFile:
    if isinstance(found, Fleet):
        raise InputError(
            f"{source} is a fleet, and this is for one device. Fleets go to solve, compare, sweep "
            "and train-ppo"
        )
    return found


def read_scenario_file(source: PathLike) -> ScenarioFile:
    return for_one_device(source, read_system(source))


def _deployment(table: Any) -> Deployment:
    if not isinstance(table, dict):
        raise InputError("[deployment] must be a table, with lines such as `slot_seconds = 0.5`")
    known = vars(Deployment())
    return Deployment(**{choice("[deployment] key", k, known): v for k, v in table.items()})


def _check_fit(fit: Any) -> None:
    edges = fit.get("score_edges", []) if isinstance(fit, dict) else None
    numbers = isinstance(edges, list) and all(
        type(e) in (int, float) and abs(e) < 1e308 for e in edges
    )
    if not numbers or edges != sorted(set(edges or ())):
        raise InputError("[fit] must be a table whose score_edges are rising numbers")


def deployment_file(given: object) -> ScenarioFile:
    """For a function's `deployment` argument, which may name the scenario file that holds one."""
    if isinstance(given, str | os.PathLike):
        return read_scenario_file(given)
    if not isinstance(given, Deployment | None):
        raise InputError(f"deployment must be a taoi_lab.Deployment or a file, not {given!r}")
    return ScenarioFile(Scenario(), deployment=given or Deployment())


def load_scenario(source: PathLike) -> Scenario | Any:
    """The scenario or the `Fleet` in a TOML file, of an agent's run, or of that name.

    A file's real units and safeguards are no part of it: pass the file as `deployment` too.
    """
    found = read_system(source)
    return found if isinstance(found, Fleet) else found.scenario


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def write_scenario_file(
    path: Path, content: ScenarioFile, heading: list[str], comments: Mapping[str, str]
) -> None:
    def assignment(key: str, value: Any) -> str:  # these JSON values are also TOML
        text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
        return f"{key} = {text}"

    lines = [*map(_comment, heading), f"format_version = {FORMAT_VERSION}", ""]
    for key, value in content.scenario.to_dict().items():
        lines += [_comment(comments[key]), assignment(key, value)]
    if set_ := {
        k: v for k, v in vars(content.deployment).items() if v is not None and v is not False
    }:
        lines += ["", "# Real units and safeguards.", "[deployment]"]
        lines += [assignment(key, value) for key, value in set_.items()]
    if content.fit:
        lines += ["", "# How the logs were read; replay and export use this.", "[fit]"]
        lines += [assignment(key, value) for key, value in content.fit.items()]
    write_text(path, "\n".join(lines) + "\n")
