"""Links as the environment samples them: how long a step takes, whether the frame arrives, and the
link's state afterwards, which is 1 for up. A link without bursts is always up."""

from typing import NamedTuple

import numpy as np

from taoi_gym.sampling.draws import Draws, by_chance, by_record
from taoi_gym.sampling.real_data import Recording
from taoi_gym.scenario import Scenario

#: The outcomes of one action in one state: each is (chance, slots, delivered, next state).
Outcomes = list[tuple[float, int, bool, int]]


class Steps(NamedTuple):
    """The row of `draws` is 2·state + action, and the other arrays are by its outcome."""

    draws: Draws
    slots: np.ndarray
    delivered: np.ndarray
    state: np.ndarray


def _rates(scenario: Scenario) -> tuple[float, float]:
    return scenario.link_fail or 0.0, scenario.link_recover or 1.0


def _fixed_length(scenario: Scenario, state: int, slots: int, arrives: float) -> Outcomes:
    """A frame that arrives leaves the link up."""
    fail, recover = _rates(scenario)
    usually_up = recover / (fail + recover)
    up = usually_up + (state - usually_up) * (1 - fail - recover) ** slots
    return [(arrives, slots, True, 1), (up - arrives, slots, False, 1), (1 - up, slots, False, 0)]


def _sent_once(scenario: Scenario, state: int) -> Outcomes:
    (fail, recover), packets = _rates(scenario), scenario.packets
    rest = (1 - fail) ** (packets - 1) * scenario.packet_success**packets
    return _fixed_length(scenario, state, packets, (recover, 1 - fail)[state] * rest)


def _one_packet(scenario: Scenario, state: int, retries: int) -> tuple[np.ndarray, np.ndarray]:
    """By k: the chance that a packet passes after k losses; and, by state, of k + 1 losses."""
    fail, recover = _rates(scenario)
    down, up, passes, losing = 1.0 - state, float(state), [], []
    for _ in range(retries + 1):
        down, up = down * (1 - recover) + up * fail, down * recover + up * (1 - fail)
        passes.append(up * scenario.packet_success)
        up *= 1 - scenario.packet_success
        losing.append((down, up))
    return np.array(passes), np.array(losing)


def _sent_again(scenario: Scenario, state: int, retries: int) -> Outcomes:
    """Packet by packet. Each but the first finds the link up, since the one before it passed."""
    first, later = (_one_packet(scenario, before, retries) for before in (state, 1))
    losses, given_up = np.eye(1, retries + 1)[0], []  # the chance of each count so far
    for through in range(scenario.packets):
        passes, losing = later if through else first
        ends = losses @ losing[::-1]
        given_up += [(ends[after], through + retries + 1, False, after) for after in (1, 0)]
        losses = np.convolve(losses, passes)[: retries + 1]
    return [(chance, scenario.packets + k, True, 1) for k, chance in enumerate(losses)] + given_up


def sending(scenario: Scenario, state: int) -> Outcomes:
    if scenario.retries is None:
        return _sent_once(scenario, state)
    return _sent_again(scenario, state, scenario.retries)


def _modelled(scenario: Scenario) -> Steps:
    rows = [
        [outcome for outcome in outcomes if outcome[0] > 0]
        for state in (0, 1)
        for outcomes in (_fixed_length(scenario, state, 1, 0.0), sending(scenario, state))
    ]
    _, slots, delivered, states = zip(*(outcome for row in rows for outcome in row), strict=True)
    draws = by_chance([np.array([outcome[0] for outcome in row]) for row in rows])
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
