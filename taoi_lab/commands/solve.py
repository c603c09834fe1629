"""taoi solve"""

from dataclasses import dataclass
from typing import Annotated, Literal

import planners
from planners import Solution
from planners.evaluation import summary
from taoi_gym import InputError
from taoi_gym.display import wording
from taoi_lab.commands.flags import Json, SetupFlags, UnitFlags, option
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
class Flags(SetupFlags):
    deployment: UnitFlags
    method: Annotated[
        Literal["exact", "threshold-rvi", "rvi", "single-threshold"],
        option("The planner; all but exact are the paper's", default="exact"),
    ] = "exact"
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
    return "\n".join([wording.scenario(scenario), "", *(f"{k:<30}{v}" for k, v in lines.items())])


def run(flags: Flags, command: str) -> None:
    scenario = flags.setup().scenario
    try:
        result = _METHODS[flags.method](scenario)  # type: ignore[operator]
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
        print(_describe(result, flags.method, units))
    for note in words.unit_notes(deployment, scenario):
        say(note)
