"""Real units and deployed policies, as reports tell them."""

from typing import TYPE_CHECKING

import numpy as np

from taoi_gym import Scenario
from taoi_gym.errors import ON_COMMAND_LINE, spelled
from taoi_lab.device import energy
from taoi_lab.device.deployment import (
    DAY,
    HOUR,
    Deployment,
    airtime_share,
    has_budget,
    legal_duty_cycle,
)
from taoi_lab.device.rule import SLOT

if TYPE_CHECKING:
    from planners import Evaluation, Policy, Simulation
    from taoi_lab.device.machine import Machine
    from taoi_lab.device.policies import Deployed

#: Below this share of its duty cycle, a token bucket gets a remark.
_WASTEFUL = 0.7


def seconds(amount: float) -> str:
    return f"{rounded(amount)} s"


def rounded(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else f"{amount:.3g}"


def slots(count: int, deployment: Deployment) -> str:
    length = f" ({seconds(count * deployment.slot)})" if deployment.slot else ""
    return f"{count:,} slot{'s' * (count != 1)}{length}"


def share_as_flag(duty_cycle: float) -> str:
    """On the command line, a bare 1 would read as 1%."""
    return spelled("duty_cycle", f"{100 * duty_cycle:g}%" if ON_COMMAND_LINE.get() else duty_cycle)


def in_units(
    result: "Evaluation | Simulation",
    deployment: Deployment,
    packets: int,
    plan: "Policy | None" = None,
) -> dict[str, float]:
    """See `energy.activity` for the arguments."""
    if deployment.slot is None:
        return {}
    use = energy.activity(result, packets, plan)
    units = {
        "taoi_seconds": result.average_taoi * deployment.slot,
        "frames_a_day": use.frames * DAY / deployment.slot,
    }
    return units | ({"battery_days": d} if (d := energy.battery_days(use, deployment)) else {})


def unit_cells(units: dict[str, float], frames: str = "Frames a day") -> dict[str, str]:
    """For a table, from `in_units`."""
    titles = {"frames_a_day": frames, "battery_days": "Battery life in days"}
    cells = {"TAoI in seconds": seconds(units["taoi_seconds"])} if units else {}
    return cells | {title: rounded(units[name]) for name, title in titles.items() if name in units}


def _radio_notes(deployment: Deployment, scenario: Scenario) -> list[str]:
    notes, share, limit = [], airtime_share(deployment), scenario.duty_cycle
    if deployment.region:
        rule = f"{deployment.region} sets no duty cycle that this device could exceed."
        if limit:
            rule = f"The duty cycle of {limit:.2%} of the slots is {limit * share:.2%} of airtime"
            rule += f"; {deployment.region} allows 1%." if legal_duty_cycle(deployment) else "."
        return [
            f"A slot holds one packet and its receive windows, and is {share:.1%} airtime. {rule}"
        ]
    if share < 1:
        notes.append(
            f"A transmitting slot is on air for {share:.2%} of its length. Duty cycles count whole "
            f"slots, so 1% of airtime is {share_as_flag(min(int(100 / share) / 10_000, 1))}."
        )
    if deployment.spreading_factor is not None:
        notes.append(
            f"This is raw LoRa. For LoRaWAN's receive windows and limits, give {spelled('region')}."
        )
        if limit is None:
            notes.append(
                f"No {spelled('duty_cycle')} is set, although EU868 allows only 1% of airtime."
            )
    return notes


def unit_notes(deployment: Deployment, scenario: Scenario) -> list[str]:
    if deployment.slot is None:
        return []
    frame = slots(scenario.packets, deployment)
    notes = [f"A slot is {deployment.slot:.6g} s, and a frame takes {frame}."]
    notes += _radio_notes(deployment, scenario)
    if scenario.duty_cycle and (deployment.window or 0) > HOUR / deployment.slot + 1:
        notes.append("The window is longer than an hour, so an hour can EXCEED the duty cycle.")
    if has_budget(deployment):
        notes.append(
            f"The energy budget corresponds to an energy price of {scenario.energy_price:,.4g}."
            if scenario.energy_price
            else "The optimal policy keeps the energy budget even with no price on energy."
        )
    if deployment.battery_wh:
        names = [n for n in ("capture_joules", "sleep_watts") if getattr(deployment, n) is None]
        left_out = (
            f" The real life is shorter, since you gave no {' or '.join(map(spelled, names))}."
        )
        notes.append(
            "Battery life is an average, for a device that sleeps whenever it could not transmit."
            + left_out * bool(names)
        )
    return notes


def _guarded(machine: "Machine", deployment: Deployment) -> list[str]:
    found = []
    if machine.heartbeat:
        wait = slots(machine.heartbeat, deployment)
        found.append(f"Heartbeat: it transmits anyway when no frame has arrived for {wait}.")
        if machine.misses and machine.period < machine.heartbeat:
            found.append(
                "If a heartbeat finds a target that the classifier missed, heartbeats come every "
                f"{machine.period:,} slots for a while."
            )
    if machine.beacon:
        found.append("It needs a beacon that tells it the link's state.")
    elif machine.backoff:
        wait = slots(machine.backoff, deployment)
        found.append(f"With no beacon, the link counts as down for {wait} after a lost frame.")
    elif len(machine.thresholds) > 1:
        found.append("It does not back off after a lost frame, since that cost more in tuning.")
    return found


def _cooldown(machine: "Machine", deployment: Deployment) -> list[str]:
    ages = machine.thresholds.ravel()
    signals = " or ".join(map(str, np.flatnonzero(ages <= machine.max_age))) or "none"
    anyway = f", and anyway after {slots(machine.period, deployment)}" * (machine.period > 0)
    return [
        f"It transmits on signal {signals} if the last transmission began at least "
        f"{slots(int(ages.min()), deployment)} ago{anyway}."
    ]


def describe(policy: "Deployed", deployment: Deployment) -> list[str]:
    """What a deployed policy does, in sentences."""
    machine, window, silence = policy.machine, policy.window, policy.longest_silence
    source = "the fitted frames" if policy.on_log else "the model"
    if policy.kind == "periodic":
        found = [f"It transmits every {slots(machine.period, deployment)}, whatever the signal."]
    elif machine.when_full and not machine.allowance:
        found = [f"It acts as the timer does, since on {source} no burst of frames clearly gained."]
    else:
        found = (_guarded if policy.kind == "guarded" else _cooldown)(machine, deployment)
        if machine.when_full:
            found.append("It also transmits when its token bucket is full.")
    if silence is None:
        found.append("It has no heartbeat, so a wrong classifier or link state can silence it.")
    elif policy.kind == "guarded" or silence > machine.period:
        found.append(f"It is never silent for more than {silence:,} slots.")
    if window.budget < window.slots:
        found.append(
            f"Limit: any {slots(window.slots, deployment)} hold at most {window.budget:,} of "
            "transmitting."
        )
        if (usable := SLOT / machine.charge) < _WASTEFUL * window.budget / window.slots:
            found.append(
                f"So short a window leaves it only {usable:.2%} of the slots; a longer one allows "
                "more."
            )
    elif machine.needs_reply and has_budget(deployment):
        found.append(
            "If replies stop, it keeps trying and uses many times its budget; a duty cycle "
            "limits that."
        )
    reply = "a reply to each frame" if machine.needs_reply else "no reply"
    return [*found, f"It needs {reply}, and was tuned on {source}."]
