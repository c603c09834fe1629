"""The keywords of a fleet's environment, resolved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from taoi_gym.errors import InputError, check_keywords, whole
from taoi_gym.files.storage import PathLike
from taoi_gym.fleets.fleet import SIZES, Fleet, kind_of, with_kinds
from taoi_gym.fleets.sampling import FleetTables, fleet_tables
from taoi_gym.keywords import DEFAULT_HORIZON, IMAGE_OPTIONS, Setup, make_setup, pool_of
from taoi_gym.sampling.real_data import Pool
from taoi_gym.sampling.tables import ENDLESS
from taoi_gym.scenario import FIELDS, Scenario

_DEFAULT_DEVICES = 4


@dataclass(frozen=True)
class FleetSetup:
    """A `Setup` whose scenario is a fleet. With a pool, every device is measured on it."""

    scenario: Fleet
    pool: Pool | None = None
    horizon: int = DEFAULT_HORIZON

    def tables(self) -> FleetTables:
        return fleet_tables(self.scenario, self.pool)


def make_fleet_setup(
    fleet: Fleet | None = None,
    *,
    images: PathLike | Pool | None = None,
    horizon: int | None = None,
    **keywords: Any,
) -> FleetSetup:
    """See `TAoIFleetEnv` for the keywords."""
    for name in ("replay", "hide_belief"):
        if keywords.pop(name, None):
            raise InputError(f"a fleet does not cover {name}, which is for one device")
    check_keywords(keywords, ("fleet", *SIZES, "images", "horizon", *FIELDS, *IMAGE_OPTIONS))
    if not isinstance(fleet, Fleet | None):
        raise InputError(
            f"fleet must be a taoi_gym.Fleet, not {fleet!r}; taoi_lab.load_scenario reads a file "
            "or a name"
        )
    horizon = whole("horizon", DEFAULT_HORIZON if horizon is None else horizon, 1, ENDLESS)
    options = {k: v for k in IMAGE_OPTIONS if (v := keywords.pop(k, None)) is not None}
    fleet = (fleet or Fleet([Scenario()] * _DEFAULT_DEVICES)).replace(**keywords)
    prior = np.array([kind.target_prob for kind in fleet.kinds])[kind_of(fleet)].mean()
    if (pool := pool_of(images, float(prior), options)) is not None:
        fleet = with_kinds(fleet, [pool.measure(kind) for kind in fleet.kinds])
    return FleetSetup(fleet, pool, horizon)


def any_setup(system: Scenario | Fleet | None, **keywords: Any) -> Setup | FleetSetup:
    """That of a fleet if `system` is one, or if the keywords give a size."""
    if isinstance(system, Fleet):
        return make_fleet_setup(system, **keywords)
    if keywords.keys() & SIZES:
        return make_fleet_setup(Fleet([system or Scenario()]), **keywords)
    return make_setup(system, **keywords)
