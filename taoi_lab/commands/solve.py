"""taoi solve"""

from dataclasses import dataclass
from typing import Annotated, Literal

import planners
from planners import Solution
from taoi_gym import InputError
from taoi_lab import scoring, wording
from taoi_lab.commands.flags import Json, TaskFlags, option
from taoi_lab.terminal import print_json

_METHODS = {
    "exact": planners.solve,
    "threshold-rvi": planners.threshold_rvi,
    "rvi": planners.rvi,
    "single-threshold": planners.single_threshold,
}


@dataclass
class Flags(TaskFlags):
    method: Annotated[
        Literal["exact", "threshold-rvi", "rvi", "single-threshold"],
        option("The planner; all but exact are the paper's", default="exact"),
    ] = "exact"
    json: Json = False


def _rule(spans: list[tuple[int, float]]) -> str:
    if not any(chance for _, chance in spans):
        return "never transmit"
    words = {0.0: "wait", 1.0: "transmit"}
    steps = [
        f"{words.get(chance, f'transmit with chance {chance:.4g}')} from age {age}"
        for age, chance in spans[spans[0][1] == 0 :]
    ]
    return ", ".join(
        steps if len(steps) <= 4 else [*steps[:3], f"and {len(steps) - 3} more changes"]
    )


def _describe(result: Solution, method: str) -> str:
    policy, scenario = result.policy, result.policy.scenario
    lines = {f"Average TAoI ({scenario.objective})": wording.average(result.average_taoi)}
    if scenario.energy_price:
        lines["Average cost, with energy"] = wording.average(result.average_cost)
    lines["Duty cycle"] = wording.percent(result.duty_cycle, 2)
    lines["Transmissions that succeed"] = wording.percent(result.success_rate, 2)
    if result.shadow_price:
        lines["Price of the limit, per slot"] = wording.average(result.shadow_price)
    if method.endswith("rvi"):
        lines["Sweeps, minimisations"] = f"{result.sweeps:,}, {result.minimisations:,}"
        lines["Error at most"] = f"{result.error_bound:.2g}"
    for link, suffix in ((1, ", link up"), (0, ", link down")) if scenario.bursty else ((0, ""),):
        for signal in range(scenario.levels):
            lines[f"Signal {signal}{suffix}"] = _rule(policy.spans(link, signal))
    return "\n".join([wording.scenario(scenario), "", *(f"{k:<30}{v}" for k, v in lines.items())])


def run(flags: Flags, command: str) -> None:
    scenario = flags.task().scenario
    try:
        result = _METHODS[flags.method](scenario)  # type: ignore[operator]
    except planners.ConvergenceError as error:
        raise InputError(str(error)) from None
    if flags.json:
        effort = {
            k: getattr(result, k)
            for k in ("sweeps", "minimisations", "error_bound", "shadow_price")
        }
        print_json(
            "solution", {"scenario": scenario.to_dict()} | scoring.exact_columns(result) | effort
        )
    else:
        print(_describe(result, flags.method))
