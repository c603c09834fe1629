"""Linear systems of a Markov chain, by eliminating one state after another.

With Q the probabilities of moving between states and r a reward in each, the expected total until
the chain leaves is x = r + Qx. Entering by b, the expected visits are y = b + yQ. A state's
probability of staying is never subtracted from 1, but its ways out are added up (Grassmann, Taksar
and Heyman's method), so a probability of leaving as low as 1e-100 costs no precision. The state
with the fewest pairs of a way in and a way out goes first (Markowitz's rule), which keeps a sparse
Q sparse.
"""

from typing import NamedTuple

import numpy as np

from planners.chains.first_use import compiled, kernel
from taoi_gym.compiling import span

#: Counts of ways that put a state last: one that stands for a closed set, and one that is gone.
_CLOSED, _GONE = 2**28, 2**31
#: A lower probability of leaving counts as none, and shares are scaled down from this size: no
#: quotient of the two can overflow.
_NEVER, _LARGE = 1e-250, 1e40


class Eliminated(NamedTuple):
    #: Q as each state found it at its turn. The diagonal is its probability of leaving or going to
    #: a later one. Where that is 0, it stands for a closed set, which the chain never leaves.
    flows: np.ndarray
    order: np.ndarray
    #: At turn k, the later states that it leads to are neighbours[marks[2k] : marks[2k + 1]], and
    #: those that lead to it follow, up to marks[2k + 2].
    marks: np.ndarray
    neighbours: np.ndarray


@kernel
def _next_state(
    flows: np.ndarray, leaves: np.ndarray, joined: np.ndarray, ways: np.ndarray
) -> tuple[int, float]:
    """The state to eliminate, and its probability of a way out. One with none must wait for the
    end, so that all that leads to it still does."""
    while True:
        state, fewest = 0, _GONE**2
        for other in range(len(leaves)):
            if ways[0, other] * ways[1, other] < fewest:
                state, fewest = other, ways[0, other] * ways[1, other]
        if ways[0, state] == _CLOSED:
            return state, 0.0
        out = leaves[state]
        for other in span(0, len(leaves)):
            if joined[0, state, other]:
                out += flows[state, other]
        if out > _NEVER:
            return state, out
        for other in span(0, len(leaves)):
            ways[1, other] -= joined[0, state, other]
            joined[0, state, other] = joined[1, other, state] = False
        ways[0, state] = ways[1, state] = _CLOSED


@kernel
def _take_turns(
    result: Eliminated, leaves: np.ndarray, joined: np.ndarray, ways: np.ndarray
) -> None:
    """`joined` is room for where Q is above 0, by [direction, state, other], and `ways` for its
    sums."""
    flows, order, marks, neighbours = result
    count, used = len(leaves), 0
    for state in range(count):
        for other in span(0, count):
            if flows[state, other] > 0 and state != other:
                joined[0, state, other] = joined[1, other, state] = True
                ways[0, state] += 1
                ways[1, other] += 1
    for turn in range(count):
        state, out = _next_state(flows, leaves, joined, ways)
        for side in range(2):
            for other in span(0, count):
                if joined[side, state, other]:
                    joined[1 - side, other, state], neighbours[used] = False, other
                    ways[1 - side, other] -= 1
                    used += 1
            marks[2 * turn + side + 1], ways[side, state] = used, _GONE
        onward = span(marks[2 * turn], marks[2 * turn + 1])
        order[turn], flows[state, state] = state, out
        for source in span(marks[2 * turn + 1], used):
            other = neighbours[source]
            share = flows[other, state] / out
            leaves[other] += share * leaves[state]
            for place in onward:
                later = neighbours[place]
                flows[other, later] += share * flows[state, later]
                if not joined[0, other, later] and other != later:
                    joined[0, other, later] = joined[1, later, other] = True
                    ways[0, other] += 1
                    ways[1, later] += 1


@compiled
def eliminate(flows: np.ndarray, leaves: np.ndarray) -> Eliminated:
    """Q in the form that the next three take. This uses up both arguments."""
    count = len(leaves)
    order, marks = np.empty(count, np.uint32), np.zeros(2 * count + 1, np.int64)
    result = Eliminated(flows, order, marks, np.empty(count * count, np.uint32))
    _take_turns(
        result, leaves, np.zeros((2, count, count), np.bool_), np.zeros((2, count), np.int64)
    )
    return result


@kernel
def can_leave(system: Eliminated) -> bool:
    """Whether it leaves in the end from every state."""
    closed = 0
    for state in system.order:
        closed += system.flows[state, state] == 0
    return closed == 0


@kernel
def totals(system: Eliminated, rewards: np.ndarray) -> None:
    """Turn r into x, in place. A closed set counts as 0."""
    flows, order, marks, neighbours = system
    for turn, state in enumerate(order):
        for place in span(marks[2 * turn + 1], marks[2 * turn + 2]):
            other = neighbours[place]
            rewards[other] += flows[other, state] / flows[state, state] * rewards[state]
    for turn in range(len(order) - 1, -1, -1):
        state = order[turn]
        for place in span(marks[2 * turn], marks[2 * turn + 1]):
            rewards[state] += flows[state, neighbours[place]] * rewards[neighbours[place]]
        rewards[state] = rewards[state] / flows[state, state] if flows[state, state] > 0 else 0


@kernel
def visits(system: Eliminated, entering: np.ndarray) -> bool:
    """Turn b into y, in place, and return False.

    If the chain can reach a closed set, give its long-run shares there instead, and return True.
    """
    flows, order, marks, neighbours = system
    caught, whole = False, 0.0
    for turn, state in enumerate(order):
        if entering[state] > 0:
            caught |= flows[state, state] == 0
            for place in span(marks[2 * turn], marks[2 * turn + 1]):
                later = neighbours[place]
                entering[later] += entering[state] * (flows[state, later] / flows[state, state])
    for turn in range(len(order) - 1, -1, -1):
        state = order[turn]
        if flows[state, state] > 0:
            total = 0.0 if caught else entering[state]
            for place in span(marks[2 * turn + 1], marks[2 * turn + 2]):
                total += entering[neighbours[place]] * flows[neighbours[place], state]
            entering[state] = total / flows[state, state]
        if caught and entering[state] > _LARGE:
            size = entering[state]
            for other in order:
                entering[other] /= size
    for state in order:
        whole += entering[state]
    for state in range(len(order) if caught else 0):
        entering[state] /= whole
    return caught
