"""From a network's preferences to the policy that is saved."""

import numpy as np

from planners import Policy, Simulation, simulate
from taoi_gym.keywords import Setup

_AIM = 0.993  # of the limit, which leaves room for the error of the trials
_TRIAL_TRANSMISSIONS = 60_000
_MAX_TRIAL_DECISIONS = 16_000_000


def greedy(setup: Setup, preferences: np.ndarray) -> Policy:
    return Policy(setup.scenario, preferences > 0)


def final_policy(setup: Setup, preferences: np.ndarray, seed: int) -> Policy:
    """The greedy policy or, under a duty cycle, the one that just keeps the limit.

    A greedy policy's duty cycle moves in jumps, so no price puts it on the limit. The states are
    therefore ranked by preference, and trial runs in the environment find how far down the ranks
    the limit reaches. The last state in is randomised. No exact evaluation is involved.
    """
    scenario = setup.scenario
    if (limit := scenario.duty_cycle) is None:
        return greedy(setup, preferences)
    # An age ranks no lower than a younger one, or cutting the ranks could leave the cap waiting.
    rising = np.maximum.accumulate(preferences, axis=0)
    ranks = rising.size - 1 - np.argsort(np.argsort(rising, None, "stable")).reshape(rising.shape)
    decisions = min(_TRIAL_TRANSMISSIONS * scenario.packets / limit, _MAX_TRIAL_DECISIONS)

    def top(count: float) -> Policy:
        return Policy(scenario, np.clip(count - ranks, 0, 1))

    def trial(policy: Policy, share: float = 1) -> Simulation:
        steps = int(decisions * share)
        return simulate(scenario, policy, decisions=steps, seed=seed, images=setup.pool)

    low, high = 0.0, float(ranks.size)
    while high - low > 0.02:
        policy = top(middle := (low + high) / 2)
        duty = trial(policy, 0.05).duty_cycle
        if abs(duty / limit - 1) < 0.15:  # too close for a short trial to tell
            duty = trial(policy).duty_cycle
        low, high = (middle, high) if duty <= _AIM * limit else (low, middle)
    free = greedy(setup, rising)
    unforced = trial(free)
    if (
        unforced.duty_cycle <= _AIM * limit
        and unforced.average_cost <= trial(top(low)).average_cost
    ):
        return free
    return top(low)
