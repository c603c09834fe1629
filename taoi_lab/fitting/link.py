"""A link's rates, and checks that its losses suit the model."""

from typing import Any

import numpy as np

from taoi_gym import InputError
from taoi_gym.errors import spelled
from taoi_lab.fitting.estimates import (
    FEW,
    SIGNIFICANT,
    Estimate,
    Resampled,
    differ,
    drift,
    p_higher,
    p_unequal,
    share,
    transitions,
)
from taoi_lab.fitting.result import SAMPLE_SIZE, Fit, ranked
from taoi_lab.logs.link import LinkLog

_FEW_BURSTS = 3
_DEVICES_SHOWN = 50
_IMPLAUSIBLE = 0.1
_NOTABLE = 0.05


def _describe_devices(link: LinkLog, result: Fit) -> list[dict[str, Any]]:
    rates = {name: share(packets.delivered) for name, packets in link.devices.items()}
    if len(rates) > 1:
        result.notes += [
            f"Device {name}: {rate.count:,} of {rate.total:,} delivered ({rate.value:.3f})."
            for name, rate in list(rates.items())[:_DEVICES_SHOWN]
        ]
        pick = spelled("device_id", next(iter(rates)))
        result.notes.append(f"The fit pools {len(rates):,} devices; {pick} picks one.")
        low, high = (f(rate.value for rate in rates.values()) for f in (min, max))
        if high - low > _NOTABLE / 2 and p_unequal(list(rates.values())) < 5 * SIGNIFICANT:
            result.warnings.append(
                f"the devices differ, delivering from {low:.3f} to {high:.3f} of their packets. "
                f"The pool fits none of them, and can look bursty; fit one, as with {pick}"
            )
    return [
        {"id": name, "sent": r.total, "delivered": r.count} for name, r in rates.items() if name
    ]


def _check_plausible(delivered: np.ndarray, known: np.ndarray, result: Fit) -> bool:
    """Returns whether the losses are spread more evenly than chance would spread them."""
    if delivered.mean() < _IMPLAUSIBLE:
        result.warnings.append(
            f"a delivery rate of {delivered.mean():.3g} is implausible. The rows may be several "
            "devices' or only some of a device's, or the column may not count packets"
        )
    after_loss, after_delivery = transitions(~delivered, known)
    even = p_higher(after_delivery, after_loss) < SIGNIFICANT / 10
    if not (even and after_delivery.value - after_loss.value > _NOTABLE):
        return False
    step = np.gcd.reduce(
        np.diff(np.flatnonzero(delivered[: np.argmin(np.append(known, False)) + 1]))
    )
    result.warnings.append(
        f"losses alternate with deliveries, or the counter steps by {max(step, 2)}, as when the "
        f"log holds only some of a device's packets. {after_delivery.value:.0%} of deliveries but "
        f"{after_loss.value:.0%} of losses are followed by a loss, which the fit does not capture"
    )
    return True


def _per_slot(fail: Estimate, recover: Estimate, slots: float) -> dict[str, Estimate]:
    """The rates of the chain whose steps of this many `slots` have these rates."""
    total = fail.value + recover.value
    factor = (1 - (1 - total) ** (1 / slots)) / total
    ends = (tuple(min(factor * end, 1) for end in e.interval) for e in (fail, recover))
    return {
        name: Resampled(e.count, e.total, fail.count, factor * e.value, (low, high))
        for name, e, (low, high) in zip(
            ("link_fail", "link_recover"), (fail, recover), ends, strict=True
        )
    }


def fit_link(link: LinkLog, slot: float | None, result: Fit) -> dict[str, Any]:
    packets = link.pooled
    delivered, overall = packets.delivered, share(packets.delivered)
    if overall.count == 0:
        raise InputError("no packet in the link log was delivered")
    result.notes.append(f"{overall.count:,} of {overall.total:,} packets were delivered.")
    slots = link.seconds / slot if link.seconds and slot else 1
    apart = f"the packets are {link.seconds:.4g} s apart" if link.seconds else ""
    slots = 1 if 0.75 < slots < 1 / 0.75 else slots
    result.link = {
        "sent": overall.total,
        "delivered": overall.count,
        "devices": _describe_devices(link, result),
        "set_aside": link.set_aside,
    }
    known = np.ones(len(delivered) - 1, bool)
    known[packets.breaks - 1] = False
    stays_lost, fail = transitions(~delivered, known)
    recover = Estimate(stays_lost.total - stays_lost.count, stays_lost.total)
    if (lost := overall.total - overall.count) < FEW:
        problem = f"too few examples: only {lost} lost packets, so the link's rates are rough"
        result.warnings.append(ranked(SAMPLE_SIZE, problem))
    result.warnings += drift(
        ~delivered[1:][known & delivered[:-1]], "deliveries followed by a loss"
    )
    alternate = _check_plausible(delivered, known, result)
    clustered = p_higher(stays_lost, fail) < SIGNIFICANT
    if clustered and min(fail.count, recover.count) >= _FEW_BURSTS:
        result.notes.append(
            "Losses cluster, so the link is fitted as bursty, and as down for each lost packet."
        )
        rates = {"link_fail": fail, "link_recover": recover}
        if slots != 1 and fail.value + recover.value < 1:
            rates, result.reading["slots_per_packet"] = _per_slot(fail, recover, slots), slots
            result.warnings.append(
                f"{apart} and a slot is {slot:.4g} s, so the link's rates are converted to slots: "
                f"an outage lasts {1 / rates['link_recover'].value:,.1f} of them. Shorter ones "
                "are not seen"
            )
        elif slots == 1 and not (apart and slot):
            why = (
                f"{apart}, but {spelled('slot_seconds')} is not given"
                if apart
                else "no times say otherwise"
            )
            result.notes.append(f"Each packet is taken as one slot, since {why}.")
        result.estimates |= rates
        twice = known[1:] & known[:-1] & delivered[1:-1]
        earlier, later = delivered[:-2][twice], ~delivered[2:][twice]
        if differ(share(later[~earlier]), share(later[earlier]), _NOTABLE):
            result.warnings.append("the link remembers more than its last slot, unlike the model's")
        return {"packet_success": 1, **{name: rate.value for name, rate in rates.items()}}
    if clustered:
        result.warnings.append("losses cluster, but in too few bursts to fit a bursty link")
    elif not alternate:
        result.notes.append("The log shows no bursts, so losses are fitted as independent.")
    if slots > 1:
        result.warnings.append(
            f"{apart} and a slot is {slot:.4g} s, so bursts of losses within a frame would not be "
            "seen"
        )
    result.estimates["packet_success"] = overall
    return {"packet_success": overall.value, "link_fail": None, "link_recover": None}
