"""A `max_age` that does not distort what a fitted scenario predicts."""

import math

from taoi_gym import Scenario
from taoi_gym.errors import spelled
from taoi_gym.scenario import MAX_AGE, cap_is_given, most_ages, scene_of
from taoi_lab.logs.result import Fit

_ROUND = [int(size * 10**power) for power in range(2, 7) for size in (1, 1.5, 2, 3, 5, 7)]
#: A share e^(−n) of the time lies beyond n mean cycles, and the cap may cut off 1e-4.
_CYCLES = 10


def _rough_cycle(scenario: Scenario) -> float:
    """The slots between successes, rather too many than too few, without loading a planner."""
    fail, recover = scenario.link_fail or 0, scenario.link_recover or 1
    arrives = (scenario.packet_success * (1 - fail)) ** scenario.packets
    sending = scenario.packets / max(scenario.target_prob * arrives, 1e-100)
    paced = sending / (scenario.duty_cycle or 1) + math.sqrt(2 * scenario.energy_price * sending)
    return paced + 1 / scene_of(scenario).appear + fail / recover / (fail + recover)


def choose_cap(result: Fit) -> None:
    """Raise the default cap as far as need be. One that was given stays."""
    scenario = result.scenario
    seen = 2 * result.longest_gap  # a real scene's gaps can be far longer than the model's
    if cap_is_given(scenario) or max(_CYCLES * _rough_cycle(scenario), seen) <= scenario.max_age:
        return
    from planners.optimal import optimum  # loads numba

    most = min(scenario.packets - 1 + most_ages(scenario), MAX_AGE)
    cap, needed = scenario.max_age, max(_CYCLES / scene_of(scenario).appear, seen)
    while True:
        cap = min(next((size for size in _ROUND if size >= max(cap, needed)), most), most)
        best = optimum(scenario.replace(max_age=cap))
        if (problem := best.cap_problem()) is None or cap == most:
            break
        needed = 10 * cap if best.stuck else 1.4 * cap
    if cap != scenario.max_age and (problem is None or scenario.has_memory):
        result.scenario = scenario.replace(max_age=cap)
        result.notes.append(
            f"max_age is {cap:,}, since {scenario.max_age} would distort the result; "
            f"{spelled('max_age')} sets another."
        )
    if problem:
        result.warnings.append(
            f"successes are so rare that even the highest max_age, {most:,}, distorts the result"
        )
