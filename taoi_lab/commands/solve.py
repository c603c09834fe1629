"""taoi solve"""

from dataclasses import dataclass
from typing import Annotated, Literal

import planners
from planners.evaluation import summary
from planners.fleet.solving import exact_optimum, solve_fleet
from taoi_gym import Fleet, InputError, Scenario
from taoi_gym.display import wording
from taoi_gym.fleets.fleet import describe
from taoi_lab.commands.flags import Json, SystemFlags, UnitFlags, option
from taoi_lab.commands.terminal import print_json, say
from taoi_lab.comparing import scoring
from taoi_lab.device import words
from taoi_lab.reports.csv_files import Row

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


#: The JSON's content, the lines of the text, and notes.
Report = tuple[Row, dict[str, str], list[str]]


def _for_device(scenario: Scenario, flags: Flags) -> Report:
    if (method := flags.method or "exact") == "index":
        raise InputError("--method index is for a fleet; give --devices, or a fleet's file")
    try:
        result = _METHODS[method](scenario)  # type: ignore[operator]
    except planners.ConvergenceError as error:
        raise InputError(str(error)) from None
    lines, deployment = summary(result), flags.file().deployment
    units = words.in_units(result, deployment, scenario.packets)
    lines |= words.unit_cells(units, "Frames sent a day")
    if result.shadow_price:
        lines["Price of the limit, per slot"] = wording.average(result.shadow_price)
    if method.endswith("rvi"):
        lines["Sweeps, minimisations"] = f"{result.sweeps:,}, {result.minimisations:,}"
        lines["Error at most"] = f"{result.error_bound:.2g}"
    names = "lower_bound", "sweeps", "minimisations", "error_bound", "shadow_price"
    row = scoring.exact_columns(result) | {name: getattr(result, name) for name in names}
    return row | units, lines, words.unit_notes(deployment, scenario)


def _for_fleet(fleet: Fleet, flags: Flags) -> Report:
    if flags.method not in (None, "exact", "index"):
        raise InputError(f"--method {flags.method} is for one device; a fleet takes exact or index")
    if flags.method == "exact":
        exact_optimum(fleet)  # or it refuses
    result = solve_fleet(fleet, exact=flags.method != "index")
    row = {
        "policy": "index" if result.no_optimum else "optimal",
        "device_taoi": result.device_taoi.tolist(),
        "reserve": result.index.reserve,
        "indexable": not result.index.problems,
    }
    names = "kind", "average_cost", "average_taoi", "interval", "duty_cycle", "lower_bound"
    row |= {name: getattr(result, name) for name in (*names, "shadow_price", "cap_problem")}
    notes = [f"warning: {problem}" for problem in (result.cap_problem, *result.doubts) if problem]
    if result.no_optimum and flags.method is None:
        notes.insert(0, f"This is the index policy, since {result.no_optimum}.")
    return row, result.lines(), notes


def run(flags: Flags, command: str) -> None:
    setup = flags.setup()
    row, lines, notes = (_for_fleet if setup.is_fleet else _for_device)(setup.scenario, flags)
    if flags.json:
        kind = "fleet-solution" if setup.is_fleet else "solution"
        print_json(kind, {"scenario": setup.scenario.to_dict()} | row)
    else:
        print(describe(setup.scenario), "", *(f"{k:<30}{v}" for k, v in lines.items()), sep="\n")
    for note in notes:
        say(note)
