"""Sources as the environment samples them: which frame each decision gets."""

from typing import NamedTuple

import numpy as np

from taoi_gym.errors import InputError
from taoi_gym.sampling.draws import Draws, by_probability, by_record
from taoi_gym.sampling.real_data import Pool, Recording
from taoi_gym.scenario import Scenario, scene_of, step_lengths
from taoi_gym.scenes import Filter, filter_of, grid_of


class Frames(NamedTuple):
    """The outcomes of `draws` are the possible frames. In a scene with memory, it has a row for
    each truth."""

    draws: Draws
    targets: np.ndarray
    signals: np.ndarray


class Memory(NamedTuple):
    """How a frame depends on the last one, and what the receiver makes of that."""

    #: By [slots, last truth]: the draws below which the frame is held, and below which it is held
    #: or shows no target. The last row stands for further lengths, and row 0 starts a run.
    bounds: np.ndarray
    filter: Filter
    #: By [signal, index].
    beliefs: np.ndarray


def _with_prior(
    scenario: Scenario, targets: np.ndarray, signals: np.ndarray, within_class: np.ndarray
) -> Frames:
    prior = np.where(targets, scenario.target_prob, 1 - scenario.target_prob)
    by_truth = [within_class * (targets == truth) for truth in (0, 1)]
    draws = by_probability(by_truth if scenario.has_memory else [prior * within_class])
    rows = 1 + scenario.has_memory
    return Frames(
        draws, np.tile(targets.astype(bool), rows), np.tile(signals.astype(np.uint8), rows)
    )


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


def memory_of(scenario: Scenario, frames: Frames) -> Memory | None:
    if not scenario.has_memory:
        return None
    scene, lengths = scene_of(scenario), step_lengths(scenario)
    held, redrawn = scene.over(np.array(lengths))
    first = np.tile([0, scene.first(scenario.packets)[:, 0].sum()], (1, 2, 1))
    bounds = np.concatenate([first, np.stack([held, held + redrawn[..., 0]], axis=-1)])
    if frames.draws.recorded.size:  # which holds no frame back
        bounds[:] = 0
    observed = grid_of(scene).beliefs.astype(np.float32)
    return Memory(bounds, filter_of(scene, scenario.packets, lengths), observed)
