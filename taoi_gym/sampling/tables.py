"""A scenario as the tables that `dynamics` samples from."""

from typing import NamedTuple

import numpy as np

from taoi_gym.errors import InputError
from taoi_gym.sampling.real_data import Pool, Recording
from taoi_gym.scenario import Scenario

GUIDE_SIZE = 4096


class StepTables(NamedTuple):
    packets: int
    max_age: int
    per_slot: bool
    energy_price: float
    #: The truth and signal of each possible frame, or of each recorded one.
    targets: np.ndarray
    signals: np.ndarray
    #: Cumulative chance of the possible frames. Empty when frames are recorded.
    cumulative: np.ndarray
    #: Where in `cumulative` to start looking for a draw u: at guide[int(u * GUIDE_SIZE)].
    guide: np.ndarray
    #: By [link state before, action]: the chance that a whole frame arrives, and the chance that
    #: the link is up in the step's last slot. A frame that arrives leaves the link up.
    arrives: np.ndarray
    ends_up: np.ndarray
    #: Recorded losses before each slot. Empty when the link is sampled.
    losses: np.ndarray
    #: An episode ends once this many slots have passed: a further frame would outrun the recording.
    last_slot: int


def _frames(scenario: Scenario, pool: Pool | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The truth, signal and chance of each possible frame."""
    if pool is None:
        targets, signals = np.divmod(np.arange(2 * scenario.levels), scenario.levels)
        within_class = scenario.signal_probabilities.ravel()
    else:
        targets, signals = pool.targets.astype(int), pool.signals
        within_class = 1 / np.bincount(targets)[targets]
    prior = np.where(targets, scenario.target_prob, 1 - scenario.target_prob)
    return targets, signals, prior * within_class


def _link(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """`StepTables.arrives` and `StepTables.ends_up`. A link without bursts is always up."""
    fail, recover = scenario.link_fail or 0.0, scenario.link_recover or 1.0
    usually_up = recover / (fail + recover)
    memory = (1 - fail - recover) ** np.array([1, scenario.packets])
    ends_up = usually_up + np.outer(np.array([0, 1]) - usually_up, memory)
    rest = (1 - fail) ** (scenario.packets - 1) * scenario.packet_success**scenario.packets
    return np.outer([recover, 1 - fail], [0, rest]), ends_up


def build_tables(
    scenario: Scenario, pool: Pool | None = None, recording: Recording | None = None
) -> StepTables:
    targets, signals, chances = _frames(scenario, pool)
    cumulative = np.cumsum(chances)
    cumulative /= cumulative[-1]
    guide = np.searchsorted(cumulative, np.arange(GUIDE_SIZE) / GUIDE_SIZE, side="right")
    losses, last_slot = np.zeros(0, np.int64), 2**62
    if recording is not None:
        last_slot = recording.slots - scenario.packets + 1
        if last_slot < 1:
            raise InputError(
                f"the recording has {recording.slots} rows, fewer than packets={scenario.packets}"
            )
        if len(recording.targets):
            if pool is not None:
                raise InputError("give images or recorded frames, not both")
            if recording.signals.max() >= scenario.levels:
                raise InputError(
                    f"the recording has signal {recording.signals.max()}, but the scenario has "
                    f"only levels 0 to {scenario.levels - 1}"
                )
            targets, signals, cumulative = recording.targets, recording.signals, np.zeros(0)
        if len(recording.delivered):
            losses = np.concatenate([[0], np.cumsum(~recording.delivered)])
    arrives, ends_up = _link(scenario)
    return StepTables(
        packets=scenario.packets,
        max_age=scenario.max_age,
        per_slot=scenario.objective == "per-slot",
        energy_price=scenario.energy_price,
        targets=targets.astype(bool),
        signals=signals.astype(np.uint8),
        cumulative=cumulative,
        guide=guide,
        arrives=arrives,
        ends_up=ends_up,
        losses=losses,
        last_slot=last_slot,
    )
