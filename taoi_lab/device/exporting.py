"""A policy for a device: as JSON, or as a C header with no dependencies."""

import itertools
import json
import re
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from planners import Policy
from planners.evaluation import measure
from planners.playing import sample
from planners.policies import heeds_belief
from taoi_gym import InputError, Scenario
from taoi_gym.display import wording
from taoi_gym.files.storage import PathLike, stamped, write_text
from taoi_gym.keywords import Setup
from taoi_gym.observations import contexts
from taoi_lab.comparing.scoring import plan_without_memory
from taoi_lab.device import words
from taoi_lab.device.deployment import Deployment, machine_for
from taoi_lab.device.header import edges_merge, header, size_note
from taoi_lab.device.machine import TO_REGAIN_TRUST
from taoi_lab.device.safeguards import Guarded
from taoi_lab.reports.csv_files import Row
from taoi_lab.scenario_files import deployment_file


class Exported(NamedTuple):
    #: That of the JSON form.
    content: Row
    #: What the machine does, and how well, in sentences.
    about: list[str]


def _bare_plan(plan: Policy) -> Row:
    """`rules` have no belief, so those of a plan that heeds it are for independent frames."""
    scenario, result = plan.scenario, measure(plan)
    content: Row = {"average_taoi": result.average_taoi, "duty_cycle": result.duty_cycle}
    if scenario.has_memory and heeds_belief(plan.table):
        plan = plan_without_memory(scenario)
        content["rules_average_taoi"] = measure(plan).average_taoi
    rules = [
        context.parts
        | {"spans": [{"from_age": a, "transmit": p} for a, p in plan.spans(*context.place)]}
        for context in contexts(scenario)
    ]
    return content | {
        "thresholds": list(plan.thresholds),
        "randomised": plan.randomised,
        "rules": rules,
    }


def _machine(scenario: Scenario, policy: Guarded, deployment: Deployment) -> tuple[Row, str]:
    run = sample(Setup(scenario), policy.machine, None, 0)
    content: Row = {k: np.asarray(v).tolist() for k, v in policy.machine._asdict().items()}
    units = words.in_units(run, deployment)
    content |= {
        "to_regain_trust": TO_REGAIN_TRUST,
        "window": policy.window.slots,
        "budget": policy.window.budget,
        "longest_silence": policy.longest_silence,
        "simulated": {"average_taoi": run.average_taoi, "duty_cycle": run.duty_cycle} | units,
    }
    said = (
        f"Simulated in the scenario, its average TAoI ({scenario.objective}) is "
        f"{wording.with_interval(run.average_taoi, run.interval)} slots and its duty cycle "
        f"{wording.percent(run.duty_cycle, 2)}"
    )
    if units:
        taoi, frames = words.seconds(units["taoi_seconds"]), words.a_day(units["frames_a_day"])
        said += f": {taoi}, and {frames} frames a day"
    return content, f"{said}."


def prepare(
    scenario: Scenario,
    plan: Policy | None,
    name: str,
    score_edges: Sequence[float],
    deployment: Deployment,
) -> Exported:
    """`plan` with its safeguards, or without a plan the timer."""
    edges = [float(edge) for edge in score_edges]
    if edges and len(edges) != scenario.levels - 1:
        raise InputError(f"{len(edges)} score edges do not give {scenario.levels} signal levels")
    if edges_merge(edges):
        warnings.warn(
            "two score edges are equal as 32-bit floats, so a device that has no others, such as "
            "an AVR, would lose a signal level; the header refuses to compile there. Rescale the "
            "scores (logits keep scores near 1 apart), or fit fewer levels",
            stacklevel=3,
        )
    policy = machine_for(deployment, scenario, plan)
    machine, said = _machine(scenario, policy, deployment)
    content: Row = {"name": name, "scenario": scenario.to_dict(), "score_edges": edges}
    content |= {} if plan is None else _bare_plan(plan)
    content |= {"slot_seconds": deployment.slot, "machine": machine}
    return Exported(content, [*words.safeguards(policy, deployment), said, size_note(content)])


def check_format(path: Path) -> None:
    if path.suffix.lower() not in (".h", ".json"):
        raise InputError(f"cannot tell the format of {path}; end its name in .json or .h")


def _keep_if_foreign(path: Path) -> None:
    if path.is_file() and (old := path.read_bytes()):
        if b"written by taoi-gym" not in old and b"taoi-exported-policy" not in old:
            names = (path.with_name(f"{path.name}.{n}.bak") for n in itertools.count(1))
            shutil.copy(path, kept := next(name for name in names if not name.exists()))
            warnings.warn(
                f"export did not write {path}; its old content is in {kept}", stacklevel=4
            )


def write(exported: Exported, path: Path, prefix: str) -> None:
    if path.suffix.lower() == ".h":
        text = header(exported.content, prefix, exported.about)
    else:
        text = json.dumps(stamped("exported-policy", exported.content), indent=2)
        # Lists of numbers go on one line. Within a string, a line end is escaped.
        text = re.sub(r"\[\n[\s\d.,e+-]+\]", lambda row: "".join(row[0].split()), text)
        text += "\n"
    _keep_if_foreign(path)
    write_text(path, text)


def export(
    policy: Policy,
    path: PathLike,
    *,
    name: str = "policy",
    prefix: str = "taoi",
    score_edges: Sequence[float] = (),
    deployment: Deployment | PathLike | None = None,
    timer: bool = False,
) -> None:
    """Write `policy` to a .json or .h file, both bare and as a state machine with safeguards.

    `prefix` starts every name in the header. With `timer`, the machine is the timer of the policy's
    scenario instead, and there is no bare plan. A scenario file as `deployment` also gives the
    score edges.
    """
    check_format(path := Path(path))
    file, plan = deployment_file(deployment), None if timer else policy
    edges = score_edges if len(score_edges) else file.fit.get("score_edges", ())
    write(prepare(policy.scenario, plan, name, edges, file.deployment), path, prefix)
