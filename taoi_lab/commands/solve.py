"""taoi solve"""

from dataclasses import dataclass
from typing import Annotated, Literal

import planners
from planners import Solution
from planners.evaluation import summary
from planners.fleet.solving import exact_optimum, solve_fleet
from taoi_gym import Fleet, InputError
from taoi_gym.display import wording
from taoi_gym.fleets.fleet import describe
from taoi_lab.commands.flags import Json, SystemFlags, UnitFlags, option
from taoi_lab.commands.terminal import print_json, say
from taoi_lab.comparing import scoring
from taoi_lab.device import words

_METHODS = {
    "exact": planners.solve,
    "threshold-rvi": planners.threshold_rvi,
    "rvi": planners.rvi,
    "single-threshold": planners.single_threshold,
}


@dataclass
class Flags(SystemFlags):
    deployment: UnitFlags
    method: Annotated[
        Literal["exact", "threshold-rvi", "rvi", "single-threshold", "index"] | None,
        option(
            "The planner: exact, one of the paper's three, or a fleet's index policy",
            default="exact, or index for a fleet that is too large for that",
        ),
    ] = None
    json: Json = False


def _describe(result: Solution, method: str, units: dict[str, float]) -> str:
    scenario, lines = result.policy.scenario, summary(result)
    if units:
        lines["Average TAoI in seconds"] = words.seconds(units["taoi_seconds"])
        lines["Frames sent a day"] = words.a_day(units["frames_a_day"])
    if result.shadow_price:
        lines["Price of the limit, per slot"] = wording.average(result.shadow_price)
    if method.endswith("rvi"):
        lines["Sweeps, minimisations"] = f"{result.sweeps:,}, {result.minimisations:,}"
        lines["Error at most"] = f"{result.error_bound:.2g}"
    return _listing(wording.scenario(scenario), lines)


def _listing(title: str, lines: dict[str, str]) -> str:
    return "\n".join([title, "", *(f"{name:<30}{value}" for name, value in lines.items())])


def _for_fleet(fleet: Fleet, flags: Flags) -> None:
    if flags.method not in (None, "exact", "index"):
        raise InputError(f"--method {flags.method} is for one device; a fleet takes exact or index")
    if flags.method == "exact":
        exact_optimum(fleet)  # or it refuses
    result = solve_fleet(fleet, exact=flags.method != "index")
    if flags.json:
        names = "kind", "average_cost", "average_taoi", "interval", "duty_cycle", "lower_bound"
        about = {
            "scenario": fleet.to_dict(),
            "policy": "index" if result.no_optimum else "optimal",
            "device_taoi": result.device_taoi.tolist(),
            "reserve": result.index.reserve,
            "indexable": not result.index.problems,
        }
        print_json(
            "fleet-solution",
            about
            | {name: getattr(result, name) for name in (*names, "shadow_price", "cap_problem")},
        )
    else:
        print(_listing(describe(fleet), result.lines()))
    if result.no_optimum and flags.method is None:
        say(f"This is the index policy, since {result.no_optimum}.")
    for problem in filter(None, (result.cap_problem, *result.doubts)):
        say(f"warning: {problem}")


def run(flags: Flags, command: str) -> None:
    scenario, method = flags.setup().scenario, flags.method or "exact"
    if isinstance(scenario, Fleet):
        _for_fleet(scenario, flags)
        return
    if method == "index":
        raise InputError("--method index is for a fleet; give --devices, or a fleet's file")
    try:
        result = _METHODS[method](scenario)  # type: ignore[operator]
    except planners.ConvergenceError as error:
        raise InputError(str(error)) from None
    deployment = flags.file().deployment
    units = words.in_units(result, deployment)
    if flags.json:
        effort = {
            k: getattr(result, k)
            for k in ("lower_bound", "sweeps", "minimisations", "error_bound", "shadow_price")
        }
        print_json(
            "solution",
            {"scenario": scenario.to_dict()} | scoring.exact_columns(result) | effort | units,
        )
    else:
        print(_describe(result, method, units))
    for note in words.unit_notes(deployment, scenario):
        say(note)
