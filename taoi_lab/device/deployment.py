"""What a device needs beyond a scenario: the length of a slot, and its safeguards."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from taoi_gym import InputError, Scenario
from taoi_gym.errors import number, spelled, whole
from taoi_gym.scenario import documented

if TYPE_CHECKING:  # these load numba, and `fit` needs only the units
    from planners import Policy
    from taoi_lab.device.safeguards import Guarded
    from taoi_lab.device.token_bucket import Window

SAFEGUARDS = ("heartbeat", "window", "beacon")

HOUR, DAY = 3600, 86_400
_BANDWIDTH = 125_000
_LORAWAN_OVERHEAD = 13
#: By spreading factor, the most bytes that a packet carries in EU868.
_PAYLOAD = {7: 222, 8: 222, 9: 115, 10: 51, 11: 51, 12: 51}


def time_on_air(spreading_factor: int, size: int) -> float:
    """The seconds of a LoRa packet of `size` bytes, by Semtech's AN1200.13: at 125 kHz, with 8
    preamble symbols, an explicit header, a CRC and coding rate 4/5."""
    bits_each = spreading_factor - 2 * (spreading_factor >= 11)
    blocks = max(math.ceil((8 * size - 4 * spreading_factor + 44) / (4 * bits_each)), 0)
    return 2**spreading_factor / _BANDWIDTH * (20.25 + 5 * blocks)


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """Real units, and the safeguards of the deployed policy. See docs/device.md."""

    slot_seconds: float | None = documented(None, "Length of a slot")
    spreading_factor: int | None = documented(
        None, "LoRa's, from 7 to 12. With the frame's bytes, it gives the packets and the slot"
    )
    frame_bytes: int | None = documented(None, "Size of a frame sent over LoRa")
    heartbeat: int | None = documented(
        None, "Transmit anyway after so many slots without an arrival; 0 for never"
    )
    window: int | None = documented(
        None, "Keep the duty cycle in any so many slots; by default an hour, or 3,600"
    )
    beacon: bool = documented(False, "The device knows a bursty link's state while it waits")

    def __post_init__(self) -> None:
        spans = {
            "spreading_factor": (min(_PAYLOAD), max(_PAYLOAD)),
            "frame_bytes": (1, 10**7),
            "heartbeat": (0, 2**31),
            "window": (1, 10**12),
        }
        for name, span in spans.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), *span))
        if self.beacon not in (False, True):
            raise InputError(f"beacon must be true or false, not {self.beacon!r}")
        if (self.spreading_factor is None) != (self.frame_bytes is None):
            raise InputError(
                f"LoRa needs both {spelled('spreading_factor')} and {spelled('frame_bytes')}"
            )
        if self.slot_seconds is not None:
            seconds = number("slot_seconds", self.slot_seconds, 1e-6, 7 * DAY)
            object.__setattr__(self, "slot_seconds", seconds)
            if seconds < (self._airtime or 0):
                raise InputError(
                    f"a packet is on air for {self._airtime:.6g} s, which does not fit in "
                    f"{spelled('slot_seconds', seconds)}; leave that out, or make it longer"
                )

    @property
    def packets(self) -> int | None:
        """Those of a LoRa frame, which is split evenly into as few as can carry it."""
        if self.spreading_factor is None or self.frame_bytes is None:
            return None
        return math.ceil(self.frame_bytes / _PAYLOAD[self.spreading_factor])

    @property
    def _airtime(self) -> float | None:
        if self.spreading_factor is None or self.frame_bytes is None or self.packets is None:
            return None
        size = math.ceil(self.frame_bytes / self.packets) + _LORAWAN_OVERHEAD
        return time_on_air(self.spreading_factor, size)

    @property
    def slot(self) -> float | None:
        """In seconds: as given, or else a packet's time on air."""
        return self.slot_seconds or self._airtime


def with_packets(deployment: Deployment, scenario: Scenario) -> Scenario:
    if deployment.packets is None:
        return scenario
    if deployment.packets > scenario.max_age:
        raise InputError(
            f"a frame of {deployment.frame_bytes:,} bytes takes {deployment.packets:,} packets; "
            f"send smaller frames, or give a {spelled('max_age')} well above that"
        )
    return scenario.replace(packets=deployment.packets)


def check_packets(deployment: Deployment, packets: object) -> None:
    if deployment.packets is not None and packets not in (None, deployment.packets):
        raise InputError(
            f"{deployment.frame_bytes:,} bytes at spreading factor {deployment.spreading_factor} "
            f"take {deployment.packets:,} packets, not {spelled('packets', packets)}"
        )


def airtime_share(deployment: Deployment) -> float:
    """The share of a transmitting slot that is on air."""
    return (deployment._airtime or 0) / (deployment.slot or 1) or 1.0


def window_for(deployment: Deployment, scenario: Scenario) -> "Window":
    from taoi_lab.device.token_bucket import window_of

    check_packets(deployment, scenario.packets)
    return window_of(scenario, deployment.window or (deployment.slot and HOUR / deployment.slot))


def machine_for(deployment: Deployment, scenario: Scenario, plan: "Policy | None") -> "Guarded":
    """`plan` with its safeguards, or without a plan the timer."""
    from taoi_lab.device import safeguards

    window = window_for(deployment, scenario)
    if plan is None:
        return safeguards.timer(scenario, window)
    return safeguards.guarded(plan, window, deployment.heartbeat, bool(deployment.beacon))
