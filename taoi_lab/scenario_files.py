"""Scenario files, with the tables that say how logs were read and how a device is deployed."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import choice
from taoi_gym.files.scenarios import read_description
from taoi_gym.files.storage import FORMAT_VERSION, PathLike, write_text
from taoi_lab.device.deployment import Deployment, check_packets, with_packets


@dataclass(frozen=True)
class ScenarioFile:
    scenario: Scenario
    #: How `taoi fit` read the logs, so that replay and export treat scores alike.
    fit: dict[str, Any] = field(default_factory=dict)
    deployment: Deployment = field(default_factory=Deployment)


def read_system(source: PathLike) -> ScenarioFile | Fleet:
    path, system, packets, fit, table = read_description(source)
    if isinstance(system, Fleet):
        return system
    try:
        _check_fit(fit)
        check_packets(deployment := _deployment(table), packets)
        return ScenarioFile(with_packets(deployment, system), fit, deployment)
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


def load_scenario(source: PathLike) -> Scenario | Fleet:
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
