"""Check a fitted scenario against its own log, under a `max_age` that distorts neither."""

import math

from planners import simulator
from planners.optimal import optimum
from taoi_gym import Recording
from taoi_gym.display import wording
from taoi_gym.errors import spelled
from taoi_gym.keywords import Setup
from taoi_gym.sampling.links import longest_step
from taoi_gym.scenario import MAX_AGE, cap_is_given, most_ages, rough_cycle, scene_of
from taoi_lab.device.words import share_as_flag
from taoi_lab.fitting.result import PREDICTION, Fit, ranked

_ROUND = [int(size * 10**power) for power in range(2, 7) for size in (1, 1.5, 2, 3, 5, 7)]
#: A share e^(−n) of the time lies beyond n mean cycles, and the cap may cut off 1e-4.
_CYCLES = 10
#: The cap stays this factor below the largest, and a scene with the next is quick to solve.
_SPARE, _HANDY = 2, 4000
#: A prediction is usable if it is within this share of the replay.
_CLOSE = 0.25
#: What the model draws beside the log is drawn for at least this many decisions.
_DECISIONS = 200_000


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


def _first_cap(result: Fit) -> float:
    scenario, seen = result.scenario, 2 * result.longest_gap
    if max(_CYCLES * rough_cycle(scenario), seen) <= scenario.max_age:
        return scenario.max_age
    # Under a limit, solving a scene takes too long for trying many caps out.
    slow = scenario.has_memory and (scenario.duty_cycle or 1) < 1
    return max(_CYCLES / scene_of(scenario).appear + slow * rough_cycle(scenario), seen)


def check(result: Fit, recording: Recording) -> None:
    """Replay the optimal policy on the fitted rows. A default cap rises until it binds neither in
    the model nor in that replay, and one that was given stays."""
    scenario, given = result.scenario, cap_is_given(result.scenario)
    most = min(scenario.packets - 1 + most_ages(scenario) // _SPARE, MAX_AGE)
    cap, needed = scenario.max_age, 0 if given else _first_cap(result)
    best = run = None
    while True:
        if needed > cap:
            cap = int(min(next(size for size in (*_ROUND, math.inf) if size >= needed), most))
        if hopeless := needed > most and not scenario.has_memory:
            cap = scenario.max_age
        fitted = scenario if cap == scenario.max_age else scenario.replace(max_age=cap)
        if needed > most:  # a prediction would take long, and be of no use
            best = run = None
            break
        best = optimum(fitted)
        if recording.slots > longest_step(scenario):
            run = simulator.run_policy(
                Setup(fitted, recording=recording), best.policy, _DECISIONS, 0
            )[0]
        if given or not (best.cap_problem() or (run and run.cap_problem)):
            break
        needed = max(
            2 * cap if run and run.cap_problem else 1.4 * cap,
            min(10 * cap if best.stuck else _CYCLES * best.taoi_per_slot, most),
        )
    result.scenario = fitted
    if cap != scenario.max_age:
        result.notes.append(
            f"max_age is {cap:,}, since {scenario.max_age} would distort the result; "
            f"{spelled('max_age')} sets another."
        )
    if needed > most:
        advice = "" if hopeless else f". {_longer_slots(result, needed / _HANDY)}"
        problem = f"successes are too many slots apart to plan for: even max_age={most:,} distorts"
        result.warnings.append(ranked(PREDICTION, f"{problem} the result{advice}"))
    elif run and run.cap_problem:
        result.warnings.append(ranked(PREDICTION, f"on the log, {run.cap_problem}"))
    result.predicted_cost = best.average_cost if best else None
    result.replayed_cost = run.average_cost if run else None
    if best and run and abs(best.average_cost / run.average_cost - 1) > _CLOSE:
        problem = (
            f"do not use the predicted cost of {wording.average(best.average_cost)}: replayed on "
            f"the fitted rows, the same policy costs {wording.average(run.average_cost)}. The "
            "model does not describe this log, so judge policies by replaying them with `taoi "
            "compare`"
        )
        result.warnings.append(ranked(PREDICTION, problem))
