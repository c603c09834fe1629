"""The keywords that the environments of one device take, resolved."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from taoi_gym.errors import InputError, check_keywords, whole
from taoi_gym.files.storage import PathLike
from taoi_gym.observations import View, beliefs
from taoi_gym.sampling.real_data import Pool, Recording
from taoi_gym.sampling.tables import ENDLESS, StepTables, build_tables
from taoi_gym.scenario import FIELDS, Scenario, refuse_fleet, scene_of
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


@dataclass(frozen=True)
class Setup:
    """A scenario and the source of its frames. With a pool, the scenario is measured on it."""

    scenario: Scenario
    pool: Pool | None = None
    recording: Recording | None = None
    horizon: int = DEFAULT_HORIZON
    hide_belief: bool = False

    @property
    def view(self) -> View:
        return View(self.scenario, self.hide_belief)

    def warn_of_belief(self) -> None:
        scenario = self.scenario
        if scenario.has_memory and not (self.hide_belief or grid_of(scene_of(scenario)).keeps_pace):
            warnings.warn(
                "this scene is too slow for the grid of beliefs: in a long wait, the "
                "observed belief "
                "settles faster than Bayes' rule has it. Averages and bounds stay exact",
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

    def tables(self) -> StepTables:
        return build_tables(self.scenario, self.pool, self.recording)

    def with_scenario(self, scenario: Scenario) -> "Setup":
        """For an environment that already has its spaces, which wrappers and agents have copied."""
        setup = make_setup(scenario, **self.keywords())
        if scenario is None or setup.view.columns != self.view.columns:
            raise InputError(
                "an environment's new scenario must keep its observation space: the same max_age, "
                "signal levels, and kinds of link and scene. Make a new environment instead"
            )
        return setup

    def carry_belief(self, old: "Setup", frames: Any, indices: Any) -> Any:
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


def make_setup(
    scenario: Scenario | None = None,
    *,
    images: PathLike | Pool | None = None,
    replay: Recording | None = None,
    horizon: int | None = None,
    hide_belief: bool = False,
    **keywords: Any,
) -> Setup:
    """See `TAoIMonitorEnv` for the keywords."""
    own = "scenario", "images", "replay", "horizon", "hide_belief"
    check_keywords(keywords, (*FIELDS, *IMAGE_OPTIONS, *own))
    refuse_fleet(scenario)
    if not isinstance(scenario, Scenario | None):
        raise InputError(f"scenario must be a taoi_gym.Scenario, not {scenario!r}")
    if not isinstance(replay, Recording | None):
        raise InputError(f"replay must be a taoi_gym.Recording, not {replay!r}")
    if horizon is None:
        horizon = DEFAULT_HORIZON if replay is None else ENDLESS
    horizon = whole("horizon", horizon, 1, ENDLESS)
    options = {k: v for k in IMAGE_OPTIONS if (v := keywords.pop(k, None)) is not None}
    scenario = (scenario or Scenario()).replace(**keywords)
    if hide_belief not in (False, True):
        raise InputError(f"hide_belief must be True or False, not {hide_belief!r}")
    if hide_belief and not scenario.has_memory:
        raise InputError(
            "independent frames have no belief to hide; give target_run or signal_hold"
        )
    pool = pool_of(images, scenario.target_prob, options)
    scenario = scenario if pool is None else pool.measure(scenario)
    return Setup(scenario, pool, replay, horizon, bool(hide_belief))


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
