"""Real units and safeguards, as reports tell them."""

from typing import TYPE_CHECKING

from taoi_gym import Scenario
from taoi_gym.errors import ON_COMMAND_LINE, spelled
from taoi_lab.device.deployment import DAY, HOUR, Deployment, airtime_share

if TYPE_CHECKING:
    from planners import Evaluation, Simulation
    from taoi_lab.device.safeguards import Guarded


def seconds(amount: float) -> str:
    return f"{amount:,.0f} s" if amount >= 100 else f"{amount:.3g} s"


def slots(count: int, deployment: Deployment) -> str:
    length = f" ({seconds(count * deployment.slot)})" if deployment.slot else ""
    return f"{count:,} slot{'s' * (count != 1)}{length}"


def share_as_flag(duty_cycle: float) -> str:
    """On the command line, a bare 1 would read as 1%."""
    return spelled("duty_cycle", f"{100 * duty_cycle:g}%" if ON_COMMAND_LINE.get() else duty_cycle)


def a_day(frames: float) -> str:
    return f"{frames:,.0f}" if frames >= 100 else f"{frames:.3g}"


def _sends_per_slot(result: "Evaluation | Simulation") -> float:
    if hasattr(result, "transmissions"):
        return result.transmissions / result.slots  # type: ignore[union-attr]
    if result.success_rate:
        return result.successes_per_slot / result.success_rate
    return result.duty_cycle / result.policy.scenario.packets


def in_units(result: "Evaluation | Simulation", deployment: Deployment) -> dict[str, float]:
    if deployment.slot is None:
        return {}
    return {
        "taoi_seconds": result.average_taoi * deployment.slot,
        "frames_a_day": _sends_per_slot(result) * DAY / deployment.slot,
    }


def unit_notes(deployment: Deployment, scenario: Scenario) -> list[str]:
    if deployment.slot is None:
        return []
    notes = [
        f"A slot is {deployment.slot:.6g} s, and a frame takes "
        f"{slots(scenario.packets, deployment)}."
    ]
    if (share := airtime_share(deployment)) < 1:
        notes.append(
            f"A transmitting slot is on air for {share:.2%} of its length. Duty cycles count whole "
            "slots, so 1% of airtime is "
            f"{share_as_flag(min(int(100 / share) / 10_000, 1))}."
        )
    if deployment.spreading_factor is not None and scenario.duty_cycle is None:
        notes.append(
            f"No {spelled('duty_cycle')} is set, although EU868 allows only 1% of airtime."
        )
    elif scenario.duty_cycle and (deployment.window or 0) > HOUR / deployment.slot + 1:
        notes.append("The window is longer than an hour, so an hour can EXCEED the duty cycle.")
    return notes


def safeguards(policy: "Guarded", deployment: Deployment) -> list[str]:
    """One sentence for each."""
    machine, window, silence = policy.machine, policy.window, policy.longest_silence
    if silence is None:
        found = ["It has no heartbeat, so a wrong classifier or link state can silence it."]
    elif machine.heartbeat:
        found = [
            f"Heartbeat: it transmits anyway when no frame has arrived for "
            f"{slots(machine.heartbeat, deployment)}, and is never silent for more than "
            f"{silence:,} slots."
        ]
        if machine.misses and machine.period < machine.heartbeat:
            found.append(
                f"While the classifier misses visits, that comes every {machine.period:,} slots."
            )
    else:
        found = [f"It transmits every {slots(machine.period, deployment)}, whatever the signal."]
        if silence > machine.period:
            found.append(f"After a long frame, the limiter can make it rest for {silence:,} slots.")
    if window.budget < window.slots:
        found.append(
            f"Limiter: any {slots(window.slots, deployment)} hold at most {window.budget:,} of "
            "transmitting."
        )
    if machine.beacon:
        found.append("It needs a beacon that tells it the link's state.")
    elif machine.backoff:
        found.append(
            f"With no beacon, the link counts as down for {slots(machine.backoff, deployment)} "
            "after a lost frame."
        )
    elif len(machine.thresholds) > 1:
        found.append("It does not back off after a lost frame, since that cost more in trial runs.")
    return found
