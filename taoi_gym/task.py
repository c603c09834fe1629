"""The keywords that both environments take, resolved."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from taoi_gym.errors import InputError, choice, whole
from taoi_gym.frames import Pool, Recording
from taoi_gym.scenario import FIELDS, Scenario
from taoi_gym.storage import PathLike
from taoi_gym.world import World, build_world

DEFAULT_HORIZON = 2000
ENDLESS = 2**62
IMAGE_OPTIONS = ("classifier", "targets", "signal_levels", "cutoff", "image_size")


@dataclass(frozen=True)
class Task:
    """A scenario and the source of its frames. With a pool, the scenario is measured on it."""

    scenario: Scenario
    pool: Pool | None = None
    recording: Recording | None = None
    horizon: int = DEFAULT_HORIZON

    def world(self) -> World:
        return build_world(self.scenario, self.pool, self.recording)


def make_task(
    scenario: Scenario | None = None,
    *,
    images: PathLike | Pool | None = None,
    replay: Recording | None = None,
    horizon: int | None = None,
    **keywords: Any,
) -> Task:
    """See `TAoIMonitorEnv` for the keywords."""
    known: Sequence[str] = (*FIELDS, *IMAGE_OPTIONS, "scenario", "images", "replay", "horizon")
    for key in keywords:
        choice("keyword", key, known)
    if not isinstance(scenario, Scenario | None):
        raise InputError(f"scenario must be a taoi_gym.Scenario, not {scenario!r}")
    if not isinstance(replay, Recording | None):
        raise InputError(f"replay must be a taoi_gym.Recording, not {replay!r}")
    if horizon is None:
        horizon = DEFAULT_HORIZON if replay is None else ENDLESS
    horizon = whole("horizon", horizon, 1, ENDLESS)
    options = {k: v for k in IMAGE_OPTIONS if (v := keywords.pop(k, None)) is not None}
    scenario = (scenario or Scenario()).replace(**keywords)
    if images is None or isinstance(images, Pool):
        if options:
            raise InputError(f"{' and '.join(options)} can only be given together with images")
        pool = images
    else:
        from taoi_gym.vision.pool import load_pool  # loads torch

        pool = load_pool(images, target_prob=scenario.target_prob, **options)
    return Task(scenario if pool is None else pool.measure(scenario), pool, replay, horizon)
