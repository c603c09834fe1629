"""Read a scenario or a fleet by its name, from a TOML file, or from an agent's run."""

import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from taoi_gym.errors import InputError, choice, typed_number
from taoi_gym.files import run_folder
from taoi_gym.files.decoding import check_file, open_text
from taoi_gym.files.storage import FORMAT_VERSION, PathLike, check_version, reading
from taoi_gym.fleets.fleet import Fleet, system_from_dict
from taoi_gym.scenario import Scenario, with_file_tables

_MAX_BYTES = 1_000_000
_LOG_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".log", ".xlsx", ".parquet", ".gz")
_NAMED = Path(__file__).parent.parent / "scenarios"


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


class Description(NamedTuple):
    path: Path
    system: Scenario | Fleet
    #: The fields that the file itself sets.
    given: Mapping[str, Any]


def system_of_run(record: Mapping[str, Any]) -> Scenario | Fleet:
    """A run on images has the score edges of those, in place of any from a fit."""
    system, tables = system_from_dict(record["scenario"]), record.get("file_tables", {})
    if record["score_edges"]:
        tables = tables | {"fit": {"score_edges": record["score_edges"]}}
    return system if isinstance(system, Fleet) else with_file_tables(system, tables)


def read_description(source: PathLike) -> Description:
    path = Path(source).expanduser()
    is_run = (path / run_folder.RECORD).is_file()
    if (is_run or path.is_file()) and source in scenario_names():
        warnings.warn(
            f"using ./{source}, which hides the built-in scenario of that name", stacklevel=2
        )
    if is_run:
        record = run_folder.read_record(path)
        with reading(path / run_folder.RECORD, "agent's run"):
            return Description(path, system_of_run(record), record["scenario"])
    if not path.is_file() and re.fullmatch(r"[\w-]+", str(source)):
        path = _NAMED / f"{choice('scenario', str(source).lower(), scenario_names())}.toml"
    try:
        content = read_toml(path)
    except InputError as error:
        if not path.is_file() or path.suffix.lower() not in _LOG_ENDINGS:
            raise
        raise InputError(f"{error}. If this is a log, `taoi fit` makes a scenario of it") from None
    if not content:
        raise InputError(f"{path} sets no scenario field; write lines such as `packets = 4`")
    fit, deployment = content.pop("fit", {}), content.pop("deployment", {})
    if set(content) == {"scenario"} and isinstance(content["scenario"], dict):
        content = content["scenario"]
    try:
        if isinstance(system := system_from_dict(content), Fleet) and (fit or deployment):
            raise InputError("a fleet has no [fit] or [deployment], which are for one device")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if isinstance(system, Scenario):
        system = with_file_tables(system, {"fit": fit, "deployment": deployment})
    return Description(path, system, content)
