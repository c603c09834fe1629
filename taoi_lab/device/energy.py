"""What a policy takes from a battery, and the energy price at which a plan keeps a budget."""

import math
from collections.abc import Callable
from typing import NamedTuple

from planners import Evaluation, Policy, Simulation, Solution
from planners.optimal import optimum
from taoi_gym import InputError, Scenario
from taoi_gym.errors import spelled
from taoi_gym.sampling.links import longest_step
from taoi_gym.scenario import MAX_AGE, cap_is_given, most_ages, with_default_cap, without_memory
from taoi_lab.device.deployment import DAY, HOUR, Deployment, has_budget

#: A search ends once a policy uses this share of its budget, or its bracket is this narrow.
_ENOUGH, _NARROW, _SEARCH_STEPS = 0.99, 0.01, 40
#: A lower price than this makes no plan wait.
_LEAST_PRICE = 1e-3


class Activity(NamedTuple):
    """How often, in each slot, a device does what costs energy."""

    frames: float
    #: The slots spent transmitting, in units of a frame without retries.
    full_frames: float
    captures: float


def _slots_asleep(plan: Policy) -> int:
    """After each success, at least: a plan needs no frame until it could transmit one."""
    sends = plan.table.reshape(len(plan.table), -1).any(axis=1)
    return max(int(sends.argmax()) + plan.scenario.packets - longest_step(plan.scenario), 0)


def activity(result: Evaluation | Simulation, packets: int, plan: Policy | None = None) -> Activity:
    """`plan` is the policy of a simulation, if that is a table."""
    if isinstance(result, Simulation):
        counts = result.transmissions, result.successes, result.slots_asleep
        frames, successes, asleep = (count / result.slots for count in counts)
    else:
        plan, successes, asleep = result.policy, result.successes_per_slot, 0.0
        rate = result.success_rate
        frames = successes / rate if rate else result.duty_cycle / packets
    asleep += successes * _slots_asleep(plan) if plan else 0
    return Activity(frames, result.duty_cycle / packets, 1 - result.duty_cycle + frames - asleep)


def _active_watts(use: Activity, device: Deployment) -> float:
    joules = use.full_frames * (device.transmit_joules or 0)
    return (joules + use.captures * (device.capture_joules or 0)) / (device.slot or 1)


def battery_days(use: Activity, device: Deployment) -> float | None:
    watts = _active_watts(use, device) + (device.sleep_watts or 0)
    return device.battery_wh * HOUR / watts / DAY if device.battery_wh and watts else None


def share_of_budget(use: Activity, device: Deployment) -> float:
    """1 for a policy that just keeps its budget. Sleep is left out, since no policy changes it."""
    shares = [use.frames * DAY / (device.slot or 1) / (device.frames_a_day or math.inf)]
    if device.battery_days and device.battery_wh:
        watts = device.battery_wh * HOUR / (device.battery_days * DAY) - (device.sleep_watts or 0)
        shares.append(_active_watts(use, device) / watts)
    return max(shares)


def lowest_within(
    share: Callable[[float], float], start: float, power: float, least: float
) -> float:
    """The lowest value from `least` on whose `share` of the budget is at most 1, or infinity.
    That share falls roughly as the value to the `power`, which guides a bracketing search."""
    over, within, value = 0.0, math.inf, start
    for _ in range(_SEARCH_STEPS):
        used = share(value)
        over, within = (value, within) if used > 1 else (over, value)
        if _ENOUGH <= used <= 1 or within <= max(over * (1 + _NARROW), least):
            break
        factor = min(max(used / math.sqrt(_ENOUGH), 0.1), 10) ** (1 / power)
        value = max(value * factor, least)
        if over and within < math.inf:
            margin = (within / over) ** 0.25
            value = min(max(value, over * margin), within / margin)
    return within


def _search(scenario: Scenario, device: Deployment, start: float) -> Scenario:
    most = min(scenario.packets - 1 + most_ages(scenario), MAX_AGE)
    plans: dict[float, Solution] = {}

    def share(price: float) -> float:
        nonlocal scenario
        plans[price] = best = optimum(scenario.replace(energy_price=min(price, 1e12)))
        if best.cap_problem() and not cap_is_given(scenario) and scenario.max_age < most:
            scenario = with_default_cap(scenario, min(2 * scenario.max_age, most))
            return share(price)
        used = 0 if best.stuck else share_of_budget(activity(best, scenario.packets), device)
        if best.shadow_price and used <= 1:  # the duty cycle binds, and the budget does not
            return 1.0
        return used

    price = lowest_within(share, start, 0.5, _LEAST_PRICE)
    if price == math.inf or plans[price].stuck:
        more = f"Raise {spelled('max_age')}" if scenario.max_age < most else "Give longer slots"
        raise InputError(
            f"within this budget, successes are further apart than max_age={scenario.max_age}. "
            f"{more}, or give a larger budget"
        )
    free = price <= _LEAST_PRICE or plans[price].shadow_price
    return scenario.replace(energy_price=0 if free else price)


def priced(scenario: Scenario, device: Deployment) -> Scenario:
    """If there is a budget and no price yet: `scenario` at the lowest energy price whose optimal
    policy keeps that budget in the model. A default `max_age` rises as far as that needs."""
    if scenario.energy_price or not has_budget(device):
        return scenario
    period = share_of_budget(Activity(1, 1, 1), device)
    start = max(period**2 / (2 * scenario.packets), 1)
    if scenario.has_memory and not cap_is_given(scenario):  # independent frames are quick to solve
        rough = _search(without_memory(scenario), device, start)
        most = scenario.packets - 1 + most_ages(scenario)
        scenario = with_default_cap(scenario, min(rough.max_age, most))
        start = rough.energy_price or start
    return _search(scenario, device, start)
