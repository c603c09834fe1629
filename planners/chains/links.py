"""Links as the planners see them: how long a step takes, whether the frame arrives, and the link's
state afterwards. Derived slot by slot, apart from the environment's sampling."""

from typing import NamedTuple

import numpy as np

from planners.chains.first_use import compiled
from taoi_gym import Scenario

#: What can become of a step.
WAITED, LOST, ARRIVED = range(3)


class Link(NamedTuple):
    """A run starts in the last of its states."""

    #: The lengths that a step can have.
    slots: np.ndarray
    #: By [what becomes of it, state, length, next state]. Waiting sums to 1, and so do the others
    #: together.
    prob: np.ndarray


def _one_slot(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """By [state, next state]: the probability of that step, and of it with the slot's packet
    arriving."""
    if scenario.link_fail is None:
        return np.array([[1.0]]), np.array([[scenario.packet_success]])
    # link_recover can be 0 only on a link that never goes down, where it has no effect.
    fail, recover = scenario.link_fail, scenario.link_recover or 1.0
    drift = np.array([[1 - recover, recover], [fail, 1 - fail]])
    return drift, drift * [0, scenario.packet_success]


@compiled
def _sent_once(drift: np.ndarray, passes: np.ndarray, packets: int) -> np.ndarray:
    """`Link.prob`, for the lengths 1 and packets."""
    states = len(drift)
    prob = np.zeros((3, states, 2, states))
    for first in range(states):
        # The probability of each state so far, without and with a loss.
        whole, harmed = np.zeros((2, states)), np.zeros((2, states))
        whole[0, first] = 1
        for slot in range(packets):
            old, new = slot % 2, 1 - slot % 2
            for after in range(states):
                whole[new, after] = harmed[new, after] = 0
                for state in range(states):
                    step, passing = drift[state, after], passes[state, after]
                    whole[new, after] += whole[old, state] * passing
                    harmed[new, after] += harmed[old, state] * step + whole[old, state] * (
                        step - passing
                    )
        for after in range(states):
            prob[WAITED, first, 0, after] = drift[first, after]
            prob[ARRIVED, first, 1, after] = whole[packets % 2, after]
            prob[LOST, first, 1, after] = harmed[packets % 2, after]
    return prob


@compiled
def _sent_again(drift: np.ndarray, passes: np.ndarray, packets: int, retries: int) -> np.ndarray:
    """`Link.prob`, for the lengths 1 to packets + retries."""
    states = len(drift)
    prob = np.zeros((3, states, packets + retries, states))
    for first in range(states):
        # The probability of being under way, by [packets through, losses, state].
        under_way = np.zeros((packets + 1, retries + 2, states))
        under_way[0, 0, first] = 1
        for through, losses, state, after in np.ndindex(packets, retries + 1, states, states):
            here, passing = under_way[through, losses, state], passes[state, after]
            under_way[through + 1, losses, after] += here * passing
            under_way[through, losses + 1, after] += here * (drift[state, after] - passing)
        for after in range(states):
            prob[WAITED, first, 0, after] = drift[first, after]
            for losses in range(retries + 1):
                prob[ARRIVED, first, packets + losses - 1, after] = under_way[-1, losses, after]
            for through in range(packets):
                prob[LOST, first, through + retries, after] = under_way[through, -1, after]
    return prob


def link_of(scenario: Scenario) -> Link:
    if scenario.retries is None:
        return Link(
            np.array([1, scenario.packets]), _sent_once(*_one_slot(scenario), scenario.packets)
        )
    prob = _sent_again(*_one_slot(scenario), scenario.packets, scenario.retries)
    return Link(np.arange(1, prob.shape[2] + 1), prob)
