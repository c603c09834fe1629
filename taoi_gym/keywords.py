"""The keywords that the environments take, resolved."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike as OsPath
from typing import Any, Generic, TypeVar

import numpy as np

from taoi_gym.errors import InputError, check_keywords, whole
from taoi_gym.files.storage import PathLike
from taoi_gym.fleets.fleet import (
    SIZES,
    Fleet,
    kinds_and_counts,
    system_from_dict,
    with_fields,
    with_kinds,
)
from taoi_gym.observations import View, beliefs
from taoi_gym.sampling.real_data import Pool, Recording
from taoi_gym.sampling.tables import ENDLESS, build_tables
from taoi_gym.scenario import ERROR_RATES, FIELDS, Scenario, file_tables, scene_of
from taoi_gym.scenes import grid_of

DEFAULT_HORIZON = 2000
IMAGE_OPTIONS = (
    "classifier",
    "targets",
    "signal_levels",
    "cutoff",
    "image_size",
    "model_classes",
    "pixel_range",
)
#: The fields that entries of a file's [deployment] can set, which only `taoi_lab` works out.
_SET_BY_DEPLOYMENT = {
    "packets": "frame_bytes",
    "duty_cycle": "EU868",
    "energy_price": "frames_a_day|battery_days",
}

System = TypeVar("System", bound=Scenario | Fleet, covariant=True)
#: A system, its fields as in a saved environment spec, a name, or the path of a file or a run.
Source = Scenario | Fleet | Mapping[str, Any] | PathLike | None


@dataclass(frozen=True)
class Setup(Generic[System]):
    """A scenario or a fleet, and the source of its frames. With a pool, it is measured on that."""

    scenario: System
    pool: Pool | None = None
    recording: Recording | None = None
    horizon: int = DEFAULT_HORIZON
    hide_belief: bool = False

    @property
    def is_fleet(self) -> bool:
        return isinstance(self.scenario, Fleet)

    @cached_property
    def view(self) -> Any:
        """What an agent sees: a `View` or a `FleetView`."""
        if isinstance(system := self.scenario, Scenario):
            return View(system, self.hide_belief)
        from taoi_gym.fleets.observations import FleetView  # loads numba

        return FleetView(system)

    def tables(self) -> Any:
        """What the sampling rule reads: `StepTables` or `FleetTables`."""
        if isinstance(system := self.scenario, Scenario):
            return build_tables(system, self.pool, self.recording)
        from taoi_gym.fleets.sampling import fleet_tables

        return fleet_tables(system, self.pool)

    def warn_of_belief(self: "Setup[Scenario]") -> None:
        scenario = self.scenario
        if scenario.has_memory and not (self.hide_belief or grid_of(scene_of(scenario)).keeps_pace):
            warnings.warn(
                "this scene is too slow for the grid of beliefs: in a long wait, the observed "
                "belief settles faster than Bayes' rule has it. Averages and bounds stay exact",
                stacklevel=3,
            )

    def keywords(self) -> dict[str, Any]:
        """With a scenario, these make an environment like this one."""
        return {
            "images": self.pool,
            "replay": self.recording,
            "horizon": self.horizon,
            "hide_belief": self.hide_belief,
        }

    def with_scenario(self, scenario: Source) -> "Setup":
        """For an environment that already has its spaces, which wrappers and agents have copied."""
        setup = make_setup(scenario, **self.keywords())
        if scenario is None or setup.view.form != self.view.form:
            raise InputError(
                "an environment's new scenario must keep its observation space: the same max_age, "
                "signal levels, and kinds of link and scene. A fleet must also keep its size, its "
                "channels and each device's packets + retries. Make a new environment instead"
            )
        return setup

    def carry_belief(self: "Setup[Scenario]", old: "Setup", frames: Any, indices: Any) -> Any:
        """The beliefs that `old` held about `frames`, as indices into this setup's grid."""
        if not self.scenario.has_memory:
            return indices
        signals = old.tables().frames.signals[frames]
        held = beliefs(old.scenario)[signals, indices]
        return grid_of(scene_of(self.scenario)).nearest(signals, held)


def pool_of(
    images: PathLike | Pool | None, target_prob: float, options: Mapping[str, Any]
) -> Pool | None:
    if images is None or isinstance(images, Pool):
        if options:
            raise InputError(
                f"{' and '.join(options)} can only be given together with images, or to fit"
            )
        return images
    from taoi_gym.vision.pool import load_pool  # loads torch

    return load_pool(images, target_prob=target_prob, **options)


def _from_spec(fields: Any) -> Any:
    """Gymnasium's JSON lists every field of a scenario, even error rates that were never given."""
    if isinstance(fields, list | tuple):
        return [_from_spec(each) for each in fields]
    if isinstance(fields, Mapping) and "devices" in fields:
        return {**fields, "devices": _from_spec(fields["devices"])}
    if isinstance(fields, Mapping) and fields.keys() | {"weight"} == {*FIELDS}:
        if all(fields[rate] == getattr(Scenario, rate) for rate in ERROR_RATES):
            return {name: value for name, value in fields.items() if name not in ERROR_RATES}
    return fields


def _system(source: Source) -> Scenario | Fleet:
    if isinstance(source, Scenario | Fleet | None):
        return source or Scenario()
    if isinstance(source, Mapping):
        return system_from_dict(_from_spec(source))
    if not isinstance(source, str | OsPath) or not source:
        raise InputError(
            "scenario must be a taoi_gym.Scenario, a taoi_gym.Fleet, a name or a file, not "
            f"{source!r:.60}"
        )
    from taoi_gym.files.scenarios import read_description

    found = read_description(source)
    deployment = str(file_tables(found.system).get("deployment"))
    for name, words in _SET_BY_DEPLOYMENT.items():
        if name not in found.given and re.search(words, deployment, re.IGNORECASE):
            raise InputError(
                f"{source} leaves its {name} to [deployment]; read it with taoi_lab.load_scenario"
            )
    return found.system


def make_setup(
    scenario: Source = None,
    *,
    images: PathLike | Pool | None = None,
    replay: Recording | None = None,
    horizon: int | None = None,
    hide_belief: bool = False,
    **keywords: Any,
) -> Setup:
    """See `TAoIMonitorEnv` for the keywords. With `devices` or `channels`, it is a fleet's."""
    own = "scenario", "images", "replay", "horizon", "hide_belief"
    check_keywords(keywords, (*FIELDS, *SIZES, *IMAGE_OPTIONS, *own))
    options = {k: v for k in IMAGE_OPTIONS if (v := keywords.pop(k, None)) is not None}
    if isinstance(devices := keywords.get("devices"), list):
        keywords["devices"] = [_system(d) if isinstance(d, Mapping) else d for d in devices]
    system = with_fields(_system(scenario), **keywords)
    if isinstance(system, Fleet) and (replay or hide_belief):
        name = "replay" if replay else "hide_belief"
        raise InputError(f"a fleet does not cover {name}, which is for one device")
    if not isinstance(replay, Recording | None):
        raise InputError(f"replay must be a taoi_gym.Recording, not {replay!r}")
    if horizon is None:
        horizon = DEFAULT_HORIZON if replay is None else ENDLESS
    horizon = whole("horizon", horizon, 1, ENDLESS)
    if hide_belief not in (False, True):
        raise InputError(f"hide_belief must be True or False, not {hide_belief!r}")
    if hide_belief and not system.has_memory:
        raise InputError(
            "independent frames have no belief to hide; give target_run or signal_hold"
        )
    kinds, counts = kinds_and_counts(system)
    prior = np.repeat([kind.target_prob for kind in kinds], counts).mean()
    if (pool := pool_of(images, float(prior), options)) is not None:
        system = with_kinds(system, [pool.measure(kind) for kind in kinds])
    return Setup(system, pool, replay, horizon, bool(hide_belief))


def reset_options(options: object) -> Mapping[str, Any]:
    if not isinstance(options, Mapping | None):
        raise InputError(f"the options of reset must be a dictionary, not {options!r:.60}")
    return options or {}


def refuse_options(options: Mapping[str, Any] | None, *allowed: str) -> None:
    if unknown := [key for key in reset_options(options) if key not in allowed]:
        raise InputError(
            f"reset takes no option {unknown[0]!r}: every episode starts as just after a success. "
            "To change the system, set env.unwrapped.scenario"
        )
