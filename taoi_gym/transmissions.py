"""How a transmission can end, and with what probability. A link's state is 1 for up."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from taoi_gym.scenario import Scenario

#: The outcomes of one action in one state: each is (probability, slots, delivered, next state).
Outcomes = list[tuple[float, int, bool, int]]


def _rates(scenario: "Scenario") -> tuple[float, float]:
    return scenario.link_fail or 0.0, scenario.link_recover or 1.0


def fixed_length(scenario: "Scenario", state: int, slots: int, arrives: float) -> Outcomes:
    """A frame that arrives leaves the link up."""
    fail, recover = _rates(scenario)
    usually_up = recover / (fail + recover)
    up = usually_up + (state - usually_up) * (1 - fail - recover) ** slots
    return [(arrives, slots, True, 1), (up - arrives, slots, False, 1), (1 - up, slots, False, 0)]


def _sent_once(scenario: "Scenario", state: int) -> Outcomes:
    (fail, recover), packets = _rates(scenario), scenario.packets
    rest = (1 - fail) ** (packets - 1) * scenario.packet_success**packets
    return fixed_length(scenario, state, packets, (recover, 1 - fail)[state] * rest)


def _one_packet(scenario: "Scenario", state: int, retries: int) -> tuple[np.ndarray, np.ndarray]:
    """By k: the probability that a packet passes after k losses; and, by state, of k + 1 losses."""
    fail, recover = _rates(scenario)
    down, up, passes, losing = 1.0 - state, float(state), [], []
    for _ in range(retries + 1):
        down, up = down * (1 - recover) + up * fail, down * recover + up * (1 - fail)
        passes.append(up * scenario.packet_success)
        up *= 1 - scenario.packet_success
        losing.append((down, up))
    return np.array(passes), np.array(losing)


def _sent_again(scenario: "Scenario", state: int, retries: int) -> Outcomes:
    """Packet by packet. Each but the first finds the link up, since the one before it passed."""
    first, later = (_one_packet(scenario, before, retries) for before in (state, 1))
    losses, given_up = np.eye(1, retries + 1)[0], []  # the probability of each count so far
    for through in range(scenario.packets):
        passes, losing = later if through else first
        ends = losses @ losing[::-1]
        given_up += [(ends[after], through + retries + 1, False, after) for after in (1, 0)]
        losses = np.convolve(losses, passes)[: retries + 1]
    return [(prob, scenario.packets + k, True, 1) for k, prob in enumerate(losses)] + given_up


def sending(scenario: "Scenario", state: int) -> Outcomes:
    if scenario.retries is None:
        return _sent_once(scenario, state)
    return _sent_again(scenario, state, scenario.retries)
