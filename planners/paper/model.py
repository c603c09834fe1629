"""The paper's model: what it covers, and what it would choose where it does not."""

from typing import NamedTuple

import numpy as np

from planners.chains.chain import SUCCEED, build_chain
from planners.optimal import optimum
from planners.policies import Policy, says_target
from taoi_gym import InputError, Scenario
from taoi_gym.scenario import MIN_SUCCESS, signal_fields


class PaperModel(NamedTuple):
    """The few numbers that the paper's formulas use."""

    packets: int
    #: By signal: its probability, and the probability that a transmission succeeds.
    signal: np.ndarray
    success: np.ndarray
    #: A transmission lasts `duration`, and costs duration·age + ramp.
    duration: int
    ramp: float


def paper_model(scenario: Scenario) -> PaperModel:
    chain = build_chain(scenario)
    duration, success = scenario.packets if chain.per_slot else 1, chain.weight[:, SUCCEED].copy()
    return PaperModel(
        scenario.packets, chain.prob, success, duration, duration * (duration - 1) / 2
    )


def require_paper_model(scenario: Scenario, algorithm: str) -> None:
    if scenario.extensions:
        raise InputError(
            f"{algorithm} covers only the paper's model, which lacks "
            f"{' and '.join(scenario.extensions)}; use the exact planner (solve) instead"
        )


def paper_model_policy(scenario: Scenario) -> Policy:
    """The policy that results from describing `scenario` with the paper's model, and solving that.

    That model sees only whether the classifier detects the target, takes packet losses to be
    independent at the link's long-run rate, and ignores energy, the duty cycle, retries and memory.

    Args:
        scenario: The device.

    Returns:
        The policy, for `scenario` itself.

    Example:
        >>> paper_model_policy(Scenario(energy_price=100)).thresholds
        (8, 4)
    """
    verdict = says_target(scenario)
    probs = scenario.signal_probabilities
    merged = np.stack([probs[:, ~verdict].sum(axis=1), probs[:, verdict].sum(axis=1)], axis=1)
    fail, recover = scenario.link_fail or 0.0, scenario.link_recover or 1.0
    # Retries may be all that lets a frame through, and a scenario needs some probability of that.
    least = (2 * MIN_SUCCESS / scenario.target_prob) ** (1 / scenario.packets)
    plain = Scenario(
        packets=scenario.packets,
        target_prob=scenario.target_prob,
        packet_success=min(max(scenario.packet_success * recover / (fail + recover), least), 1),
        max_age=scenario.max_age,
        objective=scenario.objective,
        **signal_fields(merged),
    )
    table = optimum(plain).policy.table[:, :, verdict.astype(int)]
    return Policy(scenario, np.broadcast_to(table, scenario.state_shape[:3]))
