"""A scenario as a general MDP, for other solvers. Tests check the planners against it too.

It is built slot by slot from the scenario's fields, and shares no code with the planners.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from taoi_gym import Scenario

EPSILON = 0.9


class Chain(NamedTuple):
    """By action: transitions, costs by state, and the step's duration. States are as in a table."""

    moves: list[sparse.csr_matrix]
    costs: np.ndarray
    durations: np.ndarray


def _link_outcomes(scenario: Scenario, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """By [link, next link]: the chance of that end, and of that end with every packet arriving."""
    fail, recover = scenario.link_fail or 0, scenario.link_recover or 1
    step = np.array([[1 - recover, recover], [fail, 1 - fail]])
    anyhow, unharmed = np.eye(2), np.eye(2)
    for _ in range(slots):
        anyhow, unharmed = anyhow @ step, unharmed @ step * [0, scenario.packet_success]
    first = 0 if scenario.bursty else 1
    return anyhow[first:, first:], unharmed[first:, first:]


def chain(scenario: Scenario) -> Chain:
    ages, links, levels = scenario.state_shape
    joint = scenario.signal_probabilities * [[1 - scenario.target_prob], [scenario.target_prob]]
    signal = joint.sum(axis=0)
    posterior = np.divide(joint[1], signal, out=np.zeros(levels), where=signal > 0)
    offsets, moves, costs, durations = np.arange(ages), [], [], []

    def jump(to: np.ndarray) -> sparse.csr_matrix:
        return sparse.csr_matrix((np.ones(ages), (offsets, to)), shape=(ages, ages))

    for action, slots in enumerate((1, scenario.packets)):
        anyhow, unharmed = _link_outcomes(scenario, slots)
        succeeds = action * np.kron(unharmed, np.outer(posterior, signal))
        fails = np.kron(anyhow, np.outer(np.ones(levels), signal)) - succeeds
        older = jump(np.minimum(offsets + slots, ages - 1))
        both = sparse.kron(older, fails.clip(0), "csr") + sparse.kron(
            jump(0 * offsets), succeeds, "csr"
        )
        moves.append(both)
        durations.append(slots if scenario.objective == "per-slot" else 1)
        cost = sum(offsets + scenario.packets + slot for slot in range(durations[-1]))
        costs.append(np.repeat(cost + action * slots * scenario.energy_price, links * levels))
    return Chain(moves, np.array(costs), np.array(durations))


def uniformised(scenario: Scenario) -> tuple[list[sparse.csr_matrix], np.ndarray]:
    """Transitions by action, and rewards by [state, action], with steps of equal length."""
    moves, costs, durations = chain(scenario)
    stay = sparse.identity(costs.shape[1], format="csr")
    shares = EPSILON / durations
    even = [share * move + (1 - share) * stay for share, move in zip(shares, moves, strict=True)]
    return even, -(costs / durations[:, None]).T


def toolbox_rvi(moves: list[sparse.csr_matrix], rewards: np.ndarray, tolerance: float) -> Any:
    """pymdptoolbox's RVI, ready to `run()`."""
    from mdptoolbox.mdp import RelativeValueIteration

    with warnings.catch_warnings(action="ignore"):
        return RelativeValueIteration(moves, rewards, epsilon=tolerance, max_iter=10**6)


def mdpsolver_inputs(scenario: Scenario) -> dict[str, Any]:
    """The keywords of mdpsolver's `mdp`."""
    moves, rewards = uniformised(scenario)

    def by_state(part: str) -> list[list[list[Any]]]:
        rows = [np.split(getattr(move, part), move.indptr[1:-1]) for move in moves]
        return [[wait.tolist(), send.tolist()] for wait, send in zip(*rows, strict=True)]

    return {
        "rewards": rewards.tolist(),
        "tranMatProbs": by_state("data"),
        "tranMatColumns": by_state("indices"),
    }
