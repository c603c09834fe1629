"""Links as the environment samples them: how long a step takes, whether the frame arrives, and the
link's state afterwards, which is 1 for up. A link without bursts is always up."""

from typing import NamedTuple

import numpy as np

from taoi_gym.sampling.draws import Draws, by_probability, by_record
from taoi_gym.sampling.real_data import Recording
from taoi_gym.scenario import Scenario
from taoi_gym.transmissions import fixed_length, sending


class Steps(NamedTuple):
    """The row of `draws` is 2·state + action, and the other arrays are by its outcome."""

    draws: Draws
    slots: np.ndarray
    delivered: np.ndarray
    state: np.ndarray


def _modelled(scenario: Scenario) -> Steps:
    rows = [
        [outcome for outcome in outcomes if outcome[0] > 0]
        for state in (0, 1)
        for outcomes in (fixed_length(scenario, state, 1, 0.0), sending(scenario, state))
    ]
    _, slots, delivered, states = zip(*(outcome for row in rows for outcome in row), strict=True)
    draws = by_probability([np.array([outcome[0] for outcome in row]) for row in rows])
    return Steps(draws, np.array(slots), np.array(delivered), np.array(states))


def longest_step(scenario: Scenario) -> int:
    return scenario.packets + (scenario.retries or 0)


def _recorded(scenario: Scenario, arrived: np.ndarray) -> Steps:
    """The link counts as up if the packet of the step's last slot arrived."""
    packets, starts = scenario.packets, np.arange(len(arrived) - longest_step(scenario) + 1)
    passed = np.append(0, np.cumsum(arrived))  # before each slot
    ends = starts + packets
    if scenario.retries is not None:
        lost = np.arange(len(passed)) - passed
        ends = np.minimum(
            np.searchsorted(passed, passed[starts] + packets),
            np.searchsorted(lost, lost[starts] + scenario.retries + 1),
        )
    whole = passed[ends] - passed[starts] == packets
    waiting, sent = 4 + arrived[starts], 4 * (ends - starts) + 2 * whole + arrived[ends - 1]
    kinds = np.arange(4 * longest_step(scenario) + 4)
    return Steps(by_record(np.array([waiting, sent])), kinds // 4, kinds // 2 % 2 == 1, kinds % 2)


def steps_of(scenario: Scenario, recording: Recording | None) -> Steps:
    if recording is None or not len(recording.delivered):
        return _modelled(scenario)
    return _recorded(scenario, recording.delivered)
