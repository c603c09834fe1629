"""Sources as the environment samples them: which frame each decision gets."""

from typing import NamedTuple

import numpy as np

from taoi_gym.errors import InputError
from taoi_gym.sampling.draws import Draws, by_chance, by_record
from taoi_gym.sampling.real_data import Pool, Recording
from taoi_gym.scenario import Scenario


class Frames(NamedTuple):
    """The outcomes of `draws` are the possible frames."""

    draws: Draws
    targets: np.ndarray
    signals: np.ndarray


def _with_prior(
    scenario: Scenario, targets: np.ndarray, signals: np.ndarray, within_class: np.ndarray
) -> Frames:
    prior = np.where(targets, scenario.target_prob, 1 - scenario.target_prob)
    return Frames(by_chance([prior * within_class]), targets.astype(bool), signals.astype(np.uint8))


def _modelled(scenario: Scenario) -> Frames:
    targets, signals = np.divmod(np.arange(2 * scenario.levels), scenario.levels)
    return _with_prior(scenario, targets, signals, scenario.signal_probabilities.ravel())


def _pooled(scenario: Scenario, pool: Pool) -> Frames:
    targets = pool.targets.astype(int)
    return _with_prior(scenario, targets, pool.signals, 1 / np.bincount(targets)[targets])


def _recorded(scenario: Scenario, recording: Recording) -> Frames:
    if recording.signals.max() >= scenario.levels:
        raise InputError(
            f"the recording has signal {recording.signals.max()}, but the scenario has only "
            f"levels 0 to {scenario.levels - 1}"
        )
    frames = recording.targets * scenario.levels + recording.signals
    return _modelled(scenario)._replace(draws=by_record(frames[None]))


def frames_of(scenario: Scenario, pool: Pool | None, recording: Recording | None) -> Frames:
    if recording is None or not len(recording.targets):
        return _modelled(scenario) if pool is None else _pooled(scenario, pool)
    if pool is not None:
        raise InputError("give images or recorded frames, not both")
    return _recorded(scenario, recording)
