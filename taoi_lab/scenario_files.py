"""Scenario files, with the tables that say how logs were read and how a device is deployed."""

import dataclasses
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import choice
from taoi_gym.files.scenarios import read_description
from taoi_gym.files.storage import FORMAT_VERSION, PathLike, write_text
from taoi_gym.scenario import fields_given, file_tables, with_file_tables
from taoi_lab.device.deployment import (
    Deployment,
    check_packets,
    has_budget,
    with_radio,
)
from taoi_lab.logs.outputs import Output


@dataclass(frozen=True)
class ScenarioFile:
    """Its `scenario` carries the two tables with it, so that a policy for it can be exported."""

    scenario: Scenario
    #: How `taoi fit` read the logs, so that replay and export treat them alike.
    fit: dict[str, Any] = field(default_factory=dict)
    deployment: Deployment = field(default_factory=Deployment)

    def __post_init__(self) -> None:
        tables = {"fit": self.fit, "deployment": fields_given(self.deployment)}
        object.__setattr__(self, "scenario", with_file_tables(self.scenario, tables))

    def with_radio(self) -> "ScenarioFile":
        """With the packets and the duty cycle that its radio sets, if it has one."""
        return dataclasses.replace(self, scenario=with_radio(self.deployment, self.scenario))

    def priced(self) -> "ScenarioFile":
        """With the energy price that its budget implies, if it has one."""
        if not has_budget(self.deployment):
            return self
        from taoi_lab.device.energy import priced  # loads numba

        return dataclasses.replace(self, scenario=priced(self.scenario, self.deployment))


def read_system(source: PathLike) -> ScenarioFile | Fleet:
    path, system, given = read_description(source)
    if isinstance(system, Fleet):
        return system
    tables = file_tables(system)
    try:
        _check_fit(fit := tables.get("fit", {}))
        check_packets(deployment := _deployment(tables.get("deployment", {})), given.get("packets"))
        return ScenarioFile(with_radio(deployment, system), fit, deployment)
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
    if "output" in fit:
        Output.from_dict(fit["output"])


def with_deployment(scenario: Scenario, given: object, *, new_frames: bool = False) -> ScenarioFile:
    """For a function's `deployment` argument, which may name the scenario file that holds one.

    Whatever that leaves out comes from the file that `scenario` was read from. If the scenario has
    since been changed so that a table no longer fits, a warning says so. With `new_frames`, the
    table [fit] is left out.
    """
    if isinstance(given, str | os.PathLike):
        other = read_scenario_file(given)
    elif isinstance(given, Deployment | None):
        other = ScenarioFile(Scenario(), deployment=given or Deployment())
    else:
        raise InputError(f"deployment must be a taoi_lab.Deployment or a file, not {given!r}")
    tables, deployment = file_tables(scenario), other.deployment
    if own := tables.get("deployment"):
        try:
            deployment = _deployment(own | fields_given(deployment))
            check_packets(deployment, scenario.packets)
            with_radio(deployment, scenario)
        except InputError as error:
            warnings.warn(f"the scenario's [deployment] table is left out: {error}", stacklevel=3)
            deployment = other.deployment
    fit = {} if new_frames else other.fit or tables.get("fit", {})
    _check_fit(fit)
    return ScenarioFile(scenario, fit, deployment)


def load_scenario(source: PathLike) -> Scenario | Fleet:
    """Read a scenario or a fleet.

    A scenario remembers its file's tables [deployment] and [fit], also through `replace`. So
    `compare`, `export` and a run of `agents.train` keep its units, limits and score edges.

    Args:
        source: A TOML file, the folder of an agent's run, or the name of a built-in scenario.

    Returns:
        A `Scenario`, or a `Fleet` if the source describes one.

    Example:
        >>> load_scenario("energy").energy_price
        25.0
    """
    found = read_system(source)
    return found if isinstance(found, Fleet) else found.priced().scenario


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_as_toml(v)}" for key, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # which is also TOML


def write_scenario_file(
    path: Path, content: ScenarioFile, heading: list[str], comments: Mapping[str, str]
) -> None:
    lines = [*map(_comment, heading), f"format_version = {FORMAT_VERSION}", ""]
    for key, value in content.scenario.to_dict().items():
        lines += [_comment(comments[key]), f"{key} = {_as_toml(value)}"]
    about = {
        "deployment": "Real units, the energy budget, and safeguards.",
        "fit": "How the logs were read. `rows` has the fitted labels and signals, for tuning.",
    }
    for name, comment in about.items():
        if table := file_tables(content.scenario).get(name):
            lines += ["", _comment(comment), f"[{name}]"]
            lines += [f"{key} = {_as_toml(value)}" for key, value in table.items()]
    write_text(path, "\n".join(lines) + "\n")
