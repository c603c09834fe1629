"""A scenario as a general MDP, for other solvers. Tests check the planners against it too.

It is built slot by slot from the scenario's fields, and shares no code with the planners.
"""

import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from taoi_gym import Scenario
from taoi_gym.observations import beliefs

EPSILON = 0.9


class Mdp(NamedTuple):
    """By action: transitions; and by state the cost, duration and slots. States are as in a
    table."""

    moves: list[sparse.csr_matrix]
    costs: np.ndarray
    durations: np.ndarray
    slots: np.ndarray


def _link_outcomes(
    scenario: Scenario, sending: bool
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each length of a step, with by [link, next link] the probability of that end, and of that end
    with the frame whole."""
    fail, recover = scenario.link_fail or 0, scenario.link_recover or 1
    step = np.array([[1 - recover, recover], [fail, 1 - fail]])
    passes, first = step * [0, scenario.packet_success * sending], 0 if scenario.bursty else 1
    by_losses, packets, retries = {0: np.eye(2)}, scenario.packets, scenario.retries
    for slots in itertools.count(1):
        before, by_losses = by_losses, defaultdict(lambda: np.zeros((2, 2)))
        for losses, probs in before.items():
            by_losses[losses] += probs @ passes
            by_losses[losses + 1] += probs @ (step - passes)
        whole = by_losses.pop(slots - packets, np.zeros((2, 2)))
        if not sending or (retries is None and slots == packets):
            ruined = sum(by_losses.pop(losses) for losses in list(by_losses))
        else:
            ruined = by_losses.pop(-1 if retries is None else retries + 1, 0)
        if (ends := whole + ruined).any():
            yield slots, ends[first:, first:], whole[first:, first:]
        if not by_losses:
            return


def _fresh_frames(scenario: Scenario) -> list[np.ndarray]:
    joint = scenario.signal_probabilities * [[1 - scenario.target_prob], [scenario.target_prob]]
    signal = joint.sum(axis=0)
    posterior = np.divide(joint[1], signal, out=np.zeros(len(signal)), where=signal > 0)
    return [np.outer(share, signal) for share in (np.ones(len(signal)), 1 - posterior, posterior)]


def one_slot(scenario: Scenario, joint: np.ndarray) -> np.ndarray:
    """The probabilities by [..., truth, signal] of a scene, a slot later."""
    share, hold = scenario.target_prob, scenario.signal_hold or 0
    leave = 1 - share if scenario.target_run is None else 1 / scenario.target_run
    changes = joint * [[share if share == 1 else leave * share / (1 - share)], [leave]]
    drawn = (1 - hold) * (joint - changes) + changes[..., ::-1, :]
    return hold * (joint - changes) + drawn.sum(-1, keepdims=True) * scenario.signal_probabilities


def _scene(scenario: Scenario, slots: int) -> list[np.ndarray]:
    """Each new belief is split between its neighbours on the product's own grid."""
    grid, found = beliefs(scenario).astype(float), []
    belief, signals = grid.ravel(), np.eye(len(grid)).repeat(grid.shape[1], axis=0)
    for truths in ([1 - belief, belief], [1 - belief, 0 * belief], [0 * belief, belief]):
        joint = np.transpose(truths)[:, :, None] * signals[:, None]
        for _ in range(slots):
            joint = one_slot(scenario, joint)
        total, blocks = joint.sum(axis=1), np.zeros((len(belief), *grid.shape))
        posterior = joint[:, 1] / np.maximum(total, 1e-300)
        for signal, row in enumerate(map(np.unique, grid)):
            for index, hat in enumerate(np.eye(len(row))):
                weight = np.interp(posterior[:, signal], row, hat)
                blocks[:, signal, index] = total[:, signal] * weight
        found.append(blocks.reshape(len(belief), -1))
    return found


def chain(scenario: Scenario) -> Mdp:
    """For a scene with memory, the chain whose optimum is the lower bound."""
    ages = scenario.state_shape[0]
    offsets, states = np.arange(ages), int(np.prod(scenario.state_shape))
    mdp = Mdp([sparse.csr_matrix((states, states))] * 2, *np.zeros((3, 2, states)))

    def jump(to: np.ndarray, probs: np.ndarray) -> sparse.csr_matrix:
        older = sparse.csr_matrix((np.ones(ages), (offsets, to.clip(0, ages - 1))), (ages, ages))
        return sparse.kron(older, probs.clip(0), "csr")

    for action in (0, 1):
        for slots, ends, whole in _link_outcomes(scenario, bool(action)):
            # By [context, next context]: if the frame is unseen, and seen with either truth.
            unseen, absent, present = (
                _scene(scenario, slots) if scenario.has_memory else _fresh_frames(scenario)
            )
            succeeds = np.kron(whole, present)
            fails = np.kron(ends - whole, unseen) + np.kron(whole, absent)
            renewed = np.full(ages, slots - scenario.packets)
            mdp.moves[action] = (
                mdp.moves[action] + jump(offsets + slots, fails) + jump(renewed, succeeds)
            )
            prob, duration = (
                ends.sum(axis=1).repeat(len(unseen)),
                slots if scenario.objective == "per-slot" else 1,
            )
            cost = sum(offsets + scenario.packets + slot for slot in range(duration))
            mdp.costs[action] += np.kron(cost + action * slots * scenario.energy_price, prob)
            mdp.durations[action] += np.tile(duration * prob, ages)
            mdp.slots[action] += np.tile(slots * prob, ages)
        mdp.moves[action].eliminate_zeros()
    return mdp


def uniformised(scenario: Scenario) -> tuple[list[sparse.csr_matrix], np.ndarray]:
    """Transitions by action, and rewards by [state, action], with steps of equal length."""
    moves, costs, durations, _ = chain(scenario)
    even = [
        (sparse.diags(share) @ move + sparse.diags(1 - share)).tocsr()
        for share, move in zip(EPSILON / durations, moves, strict=True)
    ]
    return even, -(costs / durations).T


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


def markovian_bandit(scenario: Scenario) -> Any:
    """markovianbandit's arm. In equal steps, sending still costs the price once for each."""
    with np.errstate():  # importing it makes NumPy raise errors in place of warnings
        import markovianbandit

    (waiting, sending), rewards = uniformised(scenario)
    return markovianbandit.restless_bandit_from_P0P1_R0R1(
        waiting.toarray(), sending.toarray(), *rewards.T
    )
