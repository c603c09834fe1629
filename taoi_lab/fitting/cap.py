"""A `max_age` that does not distort what a fitted scenario predicts."""

import math

from taoi_gym import Scenario
from taoi_gym.errors import spelled
from taoi_gym.scenario import MAX_AGE, cap_is_given, most_ages, scene_of
from taoi_lab.device.words import share_as_flag
from taoi_lab.fitting.result import Fit

_ROUND = [int(size * 10**power) for power in range(2, 7) for size in (1, 1.5, 2, 3, 5, 7)]
#: A share e^(−n) of the time lies beyond n mean cycles, and the cap may cut off 1e-4.
_CYCLES = 10
#: The cap stays this factor below the largest, and a scene with the next is quick to solve.
_SPARE, _HANDY = 2, 4000


def _rough_cycle(scenario: Scenario) -> float:
    """The slots between successes, rather too many than too few, without loading a planner."""
    fail, recover = scenario.link_fail or 0, scenario.link_recover or 1
    arrives = (scenario.packet_success * (1 - fail)) ** scenario.packets
    sending = scenario.packets / max(scenario.target_prob * arrives, 1e-100)
    paced = sending / (scenario.duty_cycle or 1) + math.sqrt(2 * scenario.energy_price * sending)
    return paced + 1 / scene_of(scenario).appear + fail / recover / (fail + recover)


def _longer_slots(result: Fit, factor: float) -> str:
    """What to give for slots that are `factor` times as long."""
    slot, limit = result.deployment.slot, result.scenario.duty_cycle
    if slot is None:
        return (
            f"Make a slot {math.ceil(factor)} frames long, with {spelled('frame_seconds')} and "
            f"{spelled('slot_seconds')}"
        )
    longer = float(f"{slot * factor:.2g}")
    advice = f"Give longer slots, such as {spelled('slot_seconds', longer)}"
    if limit is None or result.deployment.packets is None:
        return advice
    same = min(math.floor(1e4 * limit * longer / slot) / 1e4, 1)
    return f"{advice}, in which {share_as_flag(same)} is the same airtime"


def choose_cap(result: Fit) -> None:
    """Raise the default cap as far as need be. One that was given stays."""
    scenario = result.scenario
    seen = 2 * result.longest_gap  # a real scene's gaps can be far longer than the model's
    if cap_is_given(scenario) or max(_CYCLES * _rough_cycle(scenario), seen) <= scenario.max_age:
        return
    from planners.optimal import optimum  # loads numba

    most = min(scenario.packets - 1 + most_ages(scenario) // _SPARE, MAX_AGE)
    cap, needed = scenario.max_age, max(_CYCLES / scene_of(scenario).appear, seen)
    # Under a limit, solving a scene takes too long for trying caps out.
    if guessed := scenario.has_memory and (scenario.duty_cycle or 1) < 1:
        needed = max(needed, _CYCLES / scene_of(scenario).appear + _rough_cycle(scenario))
    while needed <= most:
        cap = min(next(size for size in _ROUND if size >= max(cap, needed)), most)
        if guessed:
            break
        best = optimum(scenario.replace(max_age=cap))
        if best.cap_problem() is None:
            break
        needed = max(1.4 * cap, min(10 * cap if best.stuck else _CYCLES * best.taoi_per_slot, most))
    else:
        cap = most if scenario.has_memory else scenario.max_age
        advice = f". {_longer_slots(result, needed / _HANDY)}" if scenario.has_memory else ""
        result.warnings.append(
            f"successes are too many slots apart to plan for: even max_age={most:,} distorts the "
            f"result{advice}"
        )
    if cap != scenario.max_age:
        result.scenario = scenario.replace(max_age=cap)
        result.notes.append(
            f"max_age is {cap:,}, since {scenario.max_age} would distort the result; "
            f"{spelled('max_age')} sets another."
        )
