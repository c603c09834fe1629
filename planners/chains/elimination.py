"""Linear systems of a Markov chain, by eliminating one state after another.

With Q the chances of moving between states and r a reward in each, the expected total until the
chain leaves is x = r + Qx. Entering by b, the expected visits are y = b + yQ. A state's chance of
staying is never subtracted from 1, but its ways out are added up (Grassmann, Taksar and Heyman's
method), so a chance of leaving as low as 1e-100 costs no precision.
"""

import numpy as np

from taoi_gym.compiling import compiled


@compiled
def eliminate(flows: np.ndarray, leaves: np.ndarray) -> None:
    """Turn Q, in place, into the form that the next two take, and use up `leaves`.

    The diagonal becomes each state's chance of leaving or going to a later one. Where that is 0,
    the state stands for a closed set, which the chain never leaves.
    """
    count = len(leaves)
    for state in range(count):
        out = leaves[state]
        for later in range(state + 1, count):
            out += flows[state, later]
        flows[state, state] = out
        for other in range(state + 1, count):
            into = flows[other, state]
            if into > 0:
                share = into / out if out > 0 else 0.0
                leaves[other] += share * leaves[state] if out > 0 else into
                for later in range(state + 1, count):
                    flows[other, later] += share * flows[state, later]


@compiled
def can_leave(flows: np.ndarray) -> bool:
    """Whether it leaves in the end from every state."""
    closed = 0
    for state in range(len(flows)):
        closed += flows[state, state] == 0
    return closed == 0


@compiled
def totals(flows: np.ndarray, rewards: np.ndarray) -> None:
    """Turn r into x, in place. A closed set counts as 0."""
    count = len(rewards)
    for state in range(count):
        for earlier in range(state):
            if flows[earlier, earlier] > 0:
                rewards[state] += flows[state, earlier] / flows[earlier, earlier] * rewards[earlier]
    for state in range(count - 1, -1, -1):
        for later in range(state + 1, count):
            rewards[state] += flows[state, later] * rewards[later]
        rewards[state] = rewards[state] / flows[state, state] if flows[state, state] > 0 else 0


@compiled
def visits(flows: np.ndarray, entering: np.ndarray) -> bool:
    """Turn b into y, in place, and return False.

    If the chain can reach a closed set, give its long-run shares there instead, and return True.
    """
    count, caught = len(entering), False
    for state in range(count):
        if entering[state] > 0:
            caught |= flows[state, state] == 0
            for later in range(state + 1, count if flows[state, state] > 0 else 0):
                entering[later] += entering[state] * (flows[state, later] / flows[state, state])
    for state in range(count - 1, -1, -1):
        if flows[state, state] > 0:
            total = 0.0 if caught else entering[state]
            for later in range(state + 1, count):
                total += entering[later] * flows[later, state]
            entering[state] = total / flows[state, state]
    whole = entering.sum()
    for state in range(count if caught else 0):
        entering[state] /= whole
    return caught
