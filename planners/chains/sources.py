"""Sources as the planners see them: what a decision knows of its frame, and what it passes on to
the next. Derived apart from the environment's sampling."""

from typing import NamedTuple

import numpy as np

from taoi_gym import Scenario

#: What a step can show of its frame.
UNSEEN, ABSENT, PRESENT = range(3)


class Source(NamedTuple):
    """Before each decision the source is in one of its states, and then takes one of its branches.

    Fresh frames have one state, whose branches are the signals.
    """

    #: By [state, branch]: its chance, and the chance that the frame then shows the target.
    chance: np.ndarray
    target: np.ndarray
    #: By [what the step shows, state, branch], a row of the last two.
    row: np.ndarray
    #: The chance of each state when a run starts.
    start: np.ndarray
    #: By [row, length, index]: the states that can follow, and their chances. Lengths are the
    #: link's, and the last one here stands for any further ones.
    next_state: np.ndarray
    next_chance: np.ndarray


#: `start`, `next_state` and `next_chance` of a source with one state.
_ONE_STATE = np.ones(1), np.zeros((1, 1, 1), np.int64), np.ones((1, 1, 1))


def fresh_frames(scenario: Scenario) -> Source:
    signals, prior = scenario.signal_probabilities, scenario.target_prob
    with_target = prior * signals[1:]
    chance = with_target + (1 - prior) * signals[:1]
    rows = np.zeros((3, *chance.shape), np.int64)
    return Source(chance, with_target / np.maximum(chance, 1e-300), rows, *_ONE_STATE)


def source_of(scenario: Scenario, slots: np.ndarray) -> Source:
    """`slots` are the lengths that the link gives a step."""
    return fresh_frames(scenario)
