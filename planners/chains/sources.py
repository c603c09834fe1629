"""Sources as the planners see them: what a decision knows of its frame, and what it passes on to
the next. The probabilities are derived apart from the environment's sampling."""

from typing import NamedTuple

import numpy as np

from taoi_gym import Scenario
from taoi_gym.scenario import scene_of
from taoi_gym.scenes import filter_cases, filter_of, grid_of


class Source(NamedTuple):
    """Before each decision the source is in one of its states, and then takes one of its branches.

    Fresh frames have one state, whose branches are the signals.
    """

    #: By [state, branch]: its probability, and the probability that the frame then shows the
    #: target.
    prob: np.ndarray
    target: np.ndarray
    #: By [what the step shows, state, branch], a row of the last two.
    row: np.ndarray
    #: The probability of each state when a run starts.
    start: np.ndarray
    #: By [row, length, index]: the states that can follow, and their probabilities. Lengths are the
    #: link's, and the last one here stands for any further ones.
    next_state: np.ndarray
    next_prob: np.ndarray


#: `start`, `next_state` and `next_chance` of a source with one state.
_ONE_STATE = np.ones(1), np.zeros((1, 1, 1), np.int64), np.ones((1, 1, 1))


def fresh_frames(scenario: Scenario) -> Source:
    signals, prior = scenario.signal_probabilities, scenario.target_prob
    with_target = prior * signals[1:]
    prob = with_target + (1 - prior) * signals[:1]
    rows = np.zeros((3, *prob.shape), np.int64)
    return Source(prob, with_target / np.maximum(prob, 1e-300), rows, *_ONE_STATE)


def _moves(scenario: Scenario, slots: np.ndarray) -> np.ndarray:
    """By [length, truth, signal, next signal, next truth], the probabilities over this many
    slots."""
    scene, signals, levels = scene_of(scenario), scenario.signal_probabilities, scenario.levels
    truth = np.array([[1 - scene.appear, scene.appear], [scene.leave, 1 - scene.leave]])
    holds = scene.hold * np.eye(2)[:, None, :, None]
    signal = holds * np.eye(levels)[:, None, :] + (1 - holds) * signals
    one = (truth[:, None, :, None] * signal).reshape(2 * levels, -1)
    powers = np.array([np.linalg.matrix_power(one, count) for count in slots])
    return powers.reshape(-1, 2, levels, 2, levels).swapaxes(3, 4)


def _first_frame(scenario: Scenario) -> np.ndarray:
    """By [signal, truth], its probability just after a success."""
    moves = _moves(scenario, np.array([scenario.packets]))[0, 1]
    return np.tensordot(scenario.signal_probabilities[1], moves, 1)


def _with_states(
    target: np.ndarray,
    row: np.ndarray,
    first: tuple[np.ndarray, ...],
    later: tuple[np.ndarray, ...],
) -> Source:
    """A source with one branch. `first` and `later` are (states, probabilities) by [..., signal,
    2]."""
    start = np.bincount(first[0].ravel(), first[1].ravel(), target.size)
    onward = (np.ascontiguousarray(part).reshape(*part.shape[:2], -1) for part in later)
    column = target.reshape(-1, 1).astype(float)
    return Source(np.ones_like(column), column, row.reshape(3, -1, 1), start, *onward)


def true_scene(scenario: Scenario, slots: np.ndarray) -> Source:
    """The process as it is: a state is (signal, rounded belief, truth). A policy must act alike for
    both truths."""
    scene, levels = scene_of(scenario), scenario.levels
    first, row, after = filter_of(scene, scenario.packets, tuple(slots.tolist()))
    count, signals, truths = row.shape[2], filter_cases(grid_of(scene))[1], np.arange(2)
    offsets = count * np.arange(levels)
    states = 2 * (offsets + after.repeat(2, axis=0))[..., None] + truths
    probs = _moves(scenario, slots)[:, :, signals].transpose(2, 1, 0, 3, 4).reshape(states.shape)
    rows = 2 * row[..., None] + np.array([[0, 1], [0, 0], [1, 1]])[:, None, None]
    start = 2 * (offsets + first)[:, None] + truths, _first_frame(scenario)
    return _with_states(np.tile(truths, levels * count), rows, start, (states, probs))


def _split(grid: np.ndarray, joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For probabilities by [..., signal, truth]: the grid's two states around each belief, and
    probabilities for them that keep its mean."""
    total, states = joint.sum(axis=-1), np.empty(joint.shape, np.int64)
    belief, upper = joint[..., 1] / np.maximum(total, 1e-300), np.empty(total.shape)
    for signal, row in enumerate(grid):
        distinct = np.unique(row)
        place = np.interp(belief[..., signal], distinct, np.arange(len(distinct))).round(10)
        around = np.stack([np.floor(place), np.ceil(place)], axis=-1)
        states[..., signal, :], upper[..., signal] = signal * len(row) + around, place % 1
    return states, total[..., None] * np.stack([1 - upper, upper], axis=-1)


def split_scene(scenario: Scenario, slots: np.ndarray) -> Source:
    """A state is (signal, belief), and each new belief is split between its neighbours on the grid.

    That is the true belief of a receiver who is told more about the truth at each decision (an
    information relaxation). That cannot hurt, so the optimum here is a lower bound for every
    policy in the scene.
    """
    scene = scene_of(scenario)
    grid, row = grid_of(scene), filter_of(scene, scenario.packets, tuple(slots.tolist())).row
    (beliefs, signals), values = filter_cases(grid), grid.beliefs
    weights = np.stack([1 - beliefs, beliefs])
    joint = np.einsum("xc,lxcsy->clsy", weights, _moves(scenario, slots)[:, :, signals])
    return _with_states(values, row, _split(values, _first_frame(scenario)), _split(values, joint))


def source_of(scenario: Scenario, slots: np.ndarray, relaxed: bool) -> Source:
    """`slots` are the lengths that the link gives a step. A `relaxed` source has no hidden state,
    and is at least as kind as the true one."""
    if not scenario.has_memory:
        return fresh_frames(scenario)
    return (split_scene if relaxed else true_scene)(scenario, slots)
