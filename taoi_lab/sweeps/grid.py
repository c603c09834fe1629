"""A grid of scenarios, from flags or from a TOML file."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.errors import choice, number, typed_number, whole
from taoi_gym.files.scenarios import read_toml
from taoi_gym.fleets.fleet import SIZES
from taoi_gym.scenario import DISTRIBUTIONS, FIELDS, OBJECTIVES
from taoi_lab.comparing.own_policies import is_file_name
from taoi_lab.scenario_files import load_scenario
from taoi_lab.sweeps.running import MAX_JOBS, check_size

AXES = tuple(name for name in FIELDS if name not in (*DISTRIBUTIONS, "weight"))

_WHOLE = ("packets", "max_age", "retries", *SIZES)
_KEYS = {
    "scenario": str,
    "grid": dict,
    "policies": list,
    "seeds": list,
    "steps": int,
    "decisions": int,
    "deadline": int,
    "taoi_limit": float,
}
_IMAGE_KEYS = {
    "images": str,
    "classifier": str,
    "targets": list,
    "signal_levels": int,
    "cutoff": float,
}
_KINDS = {
    str: "text in quotes",
    dict: "a table",
    list: "a list",
    int: "a whole number",
    float: "a decimal",
}


def read_sweep_file(path: Path) -> dict[str, Any]:
    """The file's settings, with paths taken from its own folder and image keys under "images"."""
    content, kinds = read_toml(path), _KEYS | _IMAGE_KEYS
    if not content:
        raise InputError(f"{path} is empty; give it a [grid] with lines such as `packets = [2, 4]`")
    for key, value in content.items():
        if key in FIELDS + SIZES:
            raise InputError(f"{path}: {key} belongs under [grid]")
        if type(value) is float and value.is_integer() and kinds.get(key) is int:  # such as 3e5
            content[key] = value = int(value)
        if type(value) is int and kinds.get(key) is float:
            content[key] = value = float(value)
        if not isinstance(value, kinds[choice(f"key in {path}:", key, kinds)]):
            raise InputError(f"{path}: {key} must be {_KINDS[kinds[key]]}, not {value!r}")
        if key == "images" or (
            key in ("scenario", "classifier") and (path.parent / str(value)).exists()
        ):
            content[key] = str(path.parent / Path(str(value)).expanduser())
    for place, name in enumerate(content.get("policies", ())):
        if is_file_name(name):
            content["policies"][place] = str(path.parent / Path(name).expanduser())
    images = {key: content.pop(key) for key in _IMAGE_KEYS if key in content}
    return content | {"images": images}


def _values(name: str, word: Any) -> list[Any]:
    if name == "objective":
        return [choice(name, word, OBJECTIVES)]
    numbers = [word]
    if isinstance(word, str):
        try:
            numbers = [typed_number(part, share=name not in _WHOLE) for part in word.split(":")]
        except InputError as error:
            raise InputError(f"{name} takes numbers or FIRST:LAST:COUNT: {error}") from None
        if len(numbers) not in (1, 3):
            raise InputError(f"{name} takes numbers or FIRST:LAST:COUNT, not {word!r}")
    numbers = [number(name, value) for value in numbers]
    if len(numbers) == 3:
        spaced = np.linspace(
            numbers[0], numbers[1], whole(f"the count of {name}", numbers[2], 2, MAX_JOBS)
        )
        numbers = [float(f"{value:.12g}") for value in spaced]
    return (
        [whole(name, value, int(name != "retries")) for value in numbers]
        if name in _WHOLE
        else numbers
    )


@dataclass(frozen=True)
class Grid:
    base: Scenario | Fleet
    #: The values of each field that was given; more than one makes an axis.
    values: dict[str, list[Any]]

    @classmethod
    def parse(cls, scenario: str | None, fields: Mapping[str, Any]) -> "Grid":
        values = {}
        for name, given in fields.items():
            if choice("scenario field", name, FIELDS + SIZES) in DISTRIBUTIONS:
                values[name] = [given]
                continue
            words = given if isinstance(given, list) else [given]
            values[name] = sorted({value for word in words for value in _values(name, word)})
            if not values[name]:
                raise InputError(f"{name} has no values")
        check_size(math.prod(map(len, values.values())))
        return cls(Scenario() if scenario is None else load_scenario(scenario), values)

    @cached_property
    def axes(self) -> dict[str, list[Any]]:
        return {name: values for name, values in self.values.items() if len(values) > 1}

    @cached_property
    def combinations(self) -> list[dict[str, Any]]:
        return [
            dict(zip(self.values, c, strict=True)) for c in itertools.product(*self.values.values())
        ]

    def points(self, images: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [{"scenario": self.base, **fields, **images} for fields in self.combinations]
