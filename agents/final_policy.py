"""From an agent's thresholds to the policy that is saved."""

import numpy as np

from agents.trials import Trial, Trials
from planners import Policy
from taoi_gym import Scenario

#: Steps of a trial that finds the limit's side, and of one that is too close for that.
_SHORT, _LONG = 1_000_000, 30_000_000
#: The duty cycle stays so many of a trial's standard errors under the limit.
_MARGIN = 3
#: A policy without chance still has this relative error, from where a trial ends.
_LEAST_ERROR = 1e-5
#: The last policy meets so many earlier ones, in trials of so many steps.
RIVALS, _RUN_OFF = 3, 3_000_000
#: The last policy has gone astray if it costs this many times what an earlier one did.
_ASTRAY = 1.02
#: The search for a factor on the thresholds spans this either way, and halves that so often.
_WIDEST, _HALVINGS = 1000.0, 16


def as_policy(scenario: Scenario, thresholds: np.ndarray) -> Policy:
    ages = np.arange(scenario.packets, scenario.max_age + 1)[:, None, None, None]
    return Policy(scenario, np.clip(ages + 1 - thresholds, 0, 1).reshape(scenario.state_shape))


def _stretched(scenario: Scenario, thresholds: np.ndarray, factor: float) -> np.ndarray:
    """Beyond the cap, it transmits there with a chance, so as to wait as long on average."""
    ages, cap = thresholds * factor, scenario.max_age
    return np.where(ages > cap, cap + 1 - 1 / (1 + np.maximum(ages - cap, 0)), ages)


def _room(trials: Trials, thresholds: np.ndarray, limit: float) -> tuple[float, Trial]:
    """By how many standard errors the policy stays under the limit, beyond the margin."""
    for steps in (_SHORT, _LONG):
        run = trials.run(thresholds, steps)
        room = (1 - run.duty_cycle / limit) / max(run.duty_error, _LEAST_ERROR)
        if abs(room) > 2 * _MARGIN:
            break
    return room - _MARGIN, run


def _within_limit(trials: Trials, thresholds: np.ndarray) -> np.ndarray:
    """The thresholds, times the factor at which trial runs just keep the duty cycle.

    A learned policy is never exactly on the limit. No exact evaluation is involved.
    """
    scenario, limit = trials.scenario, trials.scenario.duty_cycle or 1
    if limit == 1:
        return thresholds
    room, unforced = _room(trials, thresholds, limit)
    keeps = room >= 0
    if keeps and not trials.price:
        return thresholds
    low, high = (1 / _WIDEST, 1.0) if keeps else (1.0, _WIDEST)
    best, cost = np.full_like(thresholds, np.inf), np.inf
    for _ in range(_HALVINGS):
        candidate = _stretched(scenario, thresholds, middle := (low * high) ** 0.5)
        room, run = _room(trials, candidate, limit)
        low, high = (low, middle) if room >= 0 else (middle, high)
        best, cost = (candidate, run.cost) if room >= 0 else (best, cost)
        if 0 <= room < 1:
            break
    return thresholds if keeps and unforced.cost < cost else best


def finish(trials: Trials, thresholds: np.ndarray) -> np.ndarray:
    """The winner of a run-off between the last thresholds and the best earlier ones.

    Making each keep a duty cycle takes long, so there the last stand unless they have gone astray.
    """
    last, limited = _within_limit(trials, thresholds), (trials.scenario.duty_cycle or 1) < 1
    if limited:
        run = trials.run(last, _SHORT)
        if run.successes and run.cost - _MARGIN * run.cost_error <= _ASTRAY * trials.average:
            return last
    earlier = [_within_limit(trials, each) for each in trials.leaders()[: 1 if limited else RIVALS]]
    rivals = {each.tobytes(): each for each in (last, *earlier)}
    return min(rivals.values(), key=lambda each: trials.run(each, _RUN_OFF).cost)
