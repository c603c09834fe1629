"""A scenario as the tables that the sampling rule reads."""

from typing import Any, NamedTuple

import numpy as np

from taoi_gym.errors import InputError
from taoi_gym.sampling.links import Steps, longest_step, steps_of
from taoi_gym.sampling.real_data import Pool, Recording
from taoi_gym.sampling.sources import Frames, Memory, frames_of, memory_of
from taoi_gym.scenario import Scenario

ENDLESS = 2**62


class StepTables(NamedTuple):
    packets: int
    max_age: int
    per_slot: bool
    energy_price: float
    frames: Frames
    memory: Memory | None
    link: Steps
    #: An episode ends once this many slots have passed: a further frame could outrun the recording.
    last_slot: int


def for_python(tables: Any) -> Any:
    """The same tables with views for arrays, which give plain numbers, several times as fast."""
    if isinstance(tables, tuple):
        return type(tables)(*map(for_python, tables))
    return tables.data if isinstance(tables, np.ndarray) else tables


def build_tables(
    scenario: Scenario, pool: Pool | None = None, recording: Recording | None = None
) -> StepTables:
    last_slot = ENDLESS
    if recording is not None and (last_slot := recording.slots - longest_step(scenario) + 1) < 1:
        raise InputError(
            f"the recording has {recording.slots} rows, fewer than the {longest_step(scenario)} "
            "slots that a transmission can take"
        )
    frames = frames_of(scenario, pool, recording)
    return StepTables(
        packets=scenario.packets,
        max_age=scenario.max_age,
        per_slot=scenario.objective == "per-slot",
        energy_price=scenario.energy_price,
        frames=frames,
        memory=memory_of(scenario, frames),
        link=steps_of(scenario, recording),
        last_slot=last_slot,
    )
