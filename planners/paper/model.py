"""The paper's model: what it covers, and what it would choose where it does not."""

import numpy as np

from planners.optimal import optimum
from planners.policies import Policy, says_target
from taoi_gym import InputError, Scenario
from taoi_gym.scenario import signal_fields


def require_paper_model(scenario: Scenario, algorithm: str) -> None:
    if scenario.extensions:
        raise InputError(
            f"{algorithm} covers only the paper's model, which lacks "
            f"{' and '.join(scenario.extensions)}; use the exact planner (solve) instead"
        )


def paper_model_policy(scenario: Scenario) -> Policy:
    """The policy of someone who describes `scenario` with the paper's model and solves that.

    They see only the verdict of `pre_identification`, take packet losses to be independent at the
    link's long-run rate, and ignore energy and the duty cycle.
    """
    verdict = says_target(scenario)
    chances = scenario.signal_probabilities
    merged = np.stack([chances[:, ~verdict].sum(axis=1), chances[:, verdict].sum(axis=1)], axis=1)
    fail, recover = scenario.link_fail or 0.0, scenario.link_recover or 1.0
    plain = Scenario(
        packets=scenario.packets,
        target_prob=scenario.target_prob,
        packet_success=scenario.packet_success * recover / (fail + recover),
        max_age=scenario.max_age,
        objective=scenario.objective,
        **signal_fields(merged),
    )
    table = optimum(plain).policy.table[:, :, verdict.astype(int)]
    return Policy(scenario, np.broadcast_to(table, scenario.state_shape))
