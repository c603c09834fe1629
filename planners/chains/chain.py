"""A scenario's transition probabilities and costs, derived apart from the environment's sampling.

A state is (age, link, signal). The signal of the next frame is independent of everything else,
so only the link needs a transition matrix. Its last state is "up"; a link without bursts has no
other. A success leaves the link up and the age at `packets`, so every success renews the process.
"""

from typing import NamedTuple

import numpy as np

from taoi_gym import InputError, Scenario


class Model(NamedTuple):
    packets: int
    #: The chance of each signal.
    signal: np.ndarray
    #: By [link, signal], the chance that a transmission succeeds.
    success: np.ndarray
    #: By [link, signal, next link], the chance that a transmission fails.
    failure: np.ndarray
    #: By [link, next link], over one slot.
    drift: np.ndarray
    #: A wait costs age + wait_extra and lasts 1. A transmission lasts `duration`, and costs
    #: duration·age + send_extra.
    duration: int
    wait_extra: float
    send_extra: float

    def priced(self, price: float, limit: float) -> "Model":
        """With price·(slots transmitting − limit·slots) added to each step's cost."""
        return self._replace(
            wait_extra=self.wait_extra - price * limit,
            send_extra=self.send_extra + price * (1 - limit) * self.packets,
        )


def build_model(scenario: Scenario) -> Model:
    if not isinstance(scenario, Scenario):
        raise InputError(f"expected a taoi_gym.Scenario, not {scenario!r}")
    packets, prior = scenario.packets, scenario.target_prob
    if_absent, if_target = scenario.signal_probabilities
    with_target = prior * if_target
    signal = with_target + (1 - prior) * if_absent
    posterior = with_target / np.maximum(signal, 1e-300)
    if scenario.link_fail is None:
        drift = frame_drift = np.ones((1, 1))
        delivery = drift * scenario.packet_success**packets
    else:
        # link_recover can be 0 only on a link that never goes down, where it has no effect.
        fail, recover = scenario.link_fail, scenario.link_recover or 1.0
        drift = np.array([[1 - recover, recover], [fail, 1 - fail]])
        frame_drift = np.linalg.matrix_power(drift, packets)
        delivery = np.linalg.matrix_power(drift * [0, scenario.packet_success], packets)
    succeeds = delivery[:, None, :] * posterior[:, None]
    duration = packets if scenario.objective == "per-slot" else 1
    return Model(
        packets=packets,
        signal=signal,
        success=succeeds.sum(axis=2),
        failure=np.maximum(frame_drift[:, None, :] - succeeds, 0),
        drift=drift,
        duration=duration,
        wait_extra=0.0,
        send_extra=duration * (duration - 1) / 2 + scenario.energy_price * packets,
    )
