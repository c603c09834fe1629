"""What a device needs beyond a scenario: its radio, its battery, and its safeguards."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from taoi_gym import InputError, Scenario
from taoi_gym.errors import choice, number, positive, spelled, whole
from taoi_gym.scenario import documented
from taoi_lab.device.lorawan import OVERHEAD, REGIONS, receive_time, time_on_air

if TYPE_CHECKING:  # this loads numba, and a command's flags need only the fields
    from taoi_lab.device.token_bucket import Window

SAFEGUARDS = ("heartbeat", "window", "beacon")
BUDGETS = ("frames_a_day", "battery_days")
HOUR, DAY = 3600, 86_400
#: Each field needs the others beside it.
_NEEDS = {
    "spreading_factor": ["frame_bytes"],
    "frame_bytes": ["spreading_factor"],
    "region": ["spreading_factor", "frame_bytes"],
    **{name: ["battery_wh", "transmit_joules"] for name in ("battery_days", "sleep_watts")},
    **{name: ["battery_wh", "transmit_joules"] for name in ("capture_joules", "transmit_joules")},
    "battery_wh": ["transmit_joules"],
}


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """Real units, an energy budget, and the safeguards of a deployed policy. See docs/device.md.

    Example:
        >>> radio = Deployment(region="EU868", spreading_factor=9, frame_bytes=300)
        >>> radio.packets, round(radio.slot, 2)
        (3, 3.77)
    """

    slot_seconds: float | None = documented(None, "Length of a slot")
    spreading_factor: int | None = documented(
        None,
        "LoRa spreading factor, from 7 to 12. With the frame's size, it sets packets and the slot",
    )
    frame_bytes: int | None = documented(None, "Size of a frame sent over LoRa")
    heartbeat: int | None = documented(
        None, "Transmit whatever the signal after a silence of this many slots; 0 for never"
    )
    window: int | None = documented(
        None, "Slots over which the duty cycle is kept; by default an hour, or 3,600"
    )
    beacon: bool = documented(False, "The device knows a bursty link's state while it waits")
    region: str | None = documented(
        None, "EU868 or US915, for LoRaWAN's receive windows, payloads and duty cycle"
    )
    frames_a_day: float | None = documented(
        None, "Budget of transmissions, from which the energy price is found"
    )
    battery_days: float | None = documented(
        None, "Battery life to reach, from which the energy price is found"
    )
    battery_wh: float | None = documented(None, "Usable capacity of the battery, in watt-hours")
    transmit_joules: float | None = documented(None, "Energy to send one frame and await its reply")
    capture_joules: float | None = documented(None, "Energy to capture and classify one frame")
    sleep_watts: float | None = documented(None, "Power that the device draws at all times")

    def __post_init__(self) -> None:
        spans = {
            "spreading_factor": (7, 12),
            "frame_bytes": (1, 10**7),
            "heartbeat": (0, 2**31),
            "window": (1, 10**12),
        }
        for name, span in spans.items():
            self._check(name, whole, *span)
        for name in (*BUDGETS, "battery_wh", "transmit_joules"):
            self._check(name, positive)
        for name in ("capture_joules", "sleep_watts"):
            self._check(name, number, 0)
        self._check("slot_seconds", number, 1e-6, 7 * DAY)
        self._check(
            "region",
            lambda name, value: choice(name, str(value).lower(), map(str.lower, REGIONS)).upper(),
        )
        if self.beacon not in (False, True):
            raise InputError(f"beacon must be true or false, not {self.beacon!r}")
        for name, others in _NEEDS.items():
            missing = [spelled(other) for other in others if getattr(self, other) is None]
            if getattr(self, name) is not None and missing:
                if name in ("spreading_factor", "frame_bytes"):
                    raise InputError(f"LoRa needs both {spelled(name)} and {missing[0]}")
                raise InputError(f"{spelled(name)} also needs {' and '.join(missing)}")
        self._check_radio()
        self._check_budget()

    def _check(self, name: str, checked: Any, *limits: float) -> None:
        if getattr(self, name) is not None:
            object.__setattr__(self, name, checked(name, getattr(self, name), *limits))

    def _check_radio(self) -> None:
        if self.spreading_factor is None:
            return
        if self.spreading_factor not in self._payloads:
            raise InputError(
                f"{self.region} allows spreading factors up to {max(self._payloads)}, since a "
                "packet may be on air for at most 400 ms"
            )
        if (self.slot_seconds or math.inf) < self._shortest_slot:
            what = "with its receive windows takes" if self.region else "is on air for"
            raise InputError(
                f"a packet {what} {self._shortest_slot:.6g} s, which does not fit in "
                f"{spelled('slot_seconds', self.slot_seconds)}; leave that out, or make it longer"
            )
        if self.window is not None and legal_duty_cycle(self) is not None:
            raise InputError(f"{self.region} counts each hour, so leave {spelled('window')} out")

    def _check_budget(self) -> None:
        if (self.frames_a_day or self.battery_wh) and self.slot is None:
            name = "frames_a_day" if self.frames_a_day else "battery_wh"
            raise InputError(
                f"{spelled(name)} needs the length of a slot: {spelled('slot_seconds')}"
            )
        if self.battery_days and self.battery_wh and self.sleep_watts:
            if (days := self.battery_wh / self.sleep_watts / 24) <= self.battery_days:
                raise InputError(
                    f"{spelled('sleep_watts', self.sleep_watts)} alone empties the battery in "
                    f"{days:,.4g} days, so it cannot last {self.battery_days:,g}"
                )

    @property
    def _payloads(self) -> dict[int, int]:
        return REGIONS[self.region or "EU868"].payloads

    @property
    def packets(self) -> int | None:
        """Those of a LoRa frame, which is split evenly into as few as can carry it."""
        if self.spreading_factor is None or self.frame_bytes is None:
            return None
        return math.ceil(self.frame_bytes / self._payloads[self.spreading_factor])

    @property
    def _airtime(self) -> float:
        """That of a LoRa packet, or 0 for another radio."""
        if self.spreading_factor is None or self.frame_bytes is None or self.packets is None:
            return 0.0
        size = math.ceil(self.frame_bytes / self.packets) + OVERHEAD
        return time_on_air(self.spreading_factor, size)

    @property
    def _shortest_slot(self) -> float:
        return self._airtime + (receive_time(REGIONS[self.region]) if self.region else 0)

    @property
    def slot(self) -> float | None:
        """In seconds: as given, or else a packet's time on air and a region's receive windows."""
        return self.slot_seconds or self._shortest_slot or None


def has_budget(deployment: Deployment) -> bool:
    return any(getattr(deployment, name) for name in BUDGETS)


def airtime_share(deployment: Deployment) -> float:
    """The share of a transmitting slot that is on air."""
    return deployment._airtime / (deployment.slot or 1) or 1.0


def legal_duty_cycle(deployment: Deployment) -> float | None:
    """The share of slots in which the region lets the device transmit, if it has a limit."""
    limit = REGIONS[deployment.region].airtime if deployment.region else 1
    return share if (share := limit / airtime_share(deployment)) < 1 else None


def with_radio(deployment: Deployment, scenario: Scenario) -> Scenario:
    """`scenario` with a LoRa frame's packets, and the duty cycle of its region."""
    if deployment.packets is None:
        return scenario
    if deployment.packets > scenario.max_age:
        raise InputError(
            f"a frame of {deployment.frame_bytes:,} bytes takes {deployment.packets:,} packets; "
            f"send smaller frames, or give a {spelled('max_age')} well above that"
        )
    legal, limit = legal_duty_cycle(deployment), scenario.duty_cycle
    if legal and limit and limit > legal * (1 + 1e-12):
        raise InputError(
            f"a duty cycle of {limit:.4%} of the slots is {limit * airtime_share(deployment):.2%} "
            f"of airtime, and {deployment.region} allows 1% on its default channels. Leave "
            f"{spelled('duty_cycle')} out, or give at most {math.floor(legal * 1e6) / 1e6:g}"
        )
    return scenario.replace(packets=deployment.packets, duty_cycle=limit or legal)


def check_packets(deployment: Deployment, packets: object) -> None:
    if deployment.packets is not None and packets not in (None, deployment.packets):
        raise InputError(
            f"{deployment.frame_bytes:,} bytes at spreading factor {deployment.spreading_factor} "
            f"take {deployment.packets:,} packets, not {spelled('packets', packets)}"
        )


def window_for(deployment: Deployment, scenario: Scenario) -> "Window":
    from taoi_lab.device.token_bucket import window_of

    check_packets(deployment, scenario.packets)
    length = deployment.window or (deployment.slot and HOUR / deployment.slot)
    return window_of(scenario, length, fixed=legal_duty_cycle(deployment) is not None)
