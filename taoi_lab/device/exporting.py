"""A policy for a device: as JSON, or as a C header or a Python module with no dependencies."""

import itertools
import json
import re
import shutil
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from planners import CapWarning, Policy
from planners.evaluation import measure
from planners.policies import heeds_belief
from planners.simulator import sample
from taoi_gym import InputError
from taoi_gym.display import wording
from taoi_gym.errors import spelled
from taoi_gym.files.storage import PathLike, stamped, write_text
from taoi_gym.keywords import Setup
from taoi_gym.observations import contexts
from taoi_gym.scenario import file_tables
from taoi_lab.comparing.scoring import plan_without_memory
from taoi_lab.device import code, words
from taoi_lab.device.deployment import Deployment, check_packets
from taoi_lab.device.policies import Deployed, Tuner
from taoi_lab.device.rule import TO_REGAIN_TRUST
from taoi_lab.logs.outputs import Output
from taoi_lab.reports.csv_files import Row
from taoi_lab.scenario_files import ScenarioFile, with_deployment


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


def _simulated(file: ScenarioFile, policy: Deployed) -> tuple[Row, str]:
    scenario = file.scenario
    run = sample(Setup(scenario), policy.machine, None, 0)
    if run.cap_problem:
        warnings.warn(f"in the simulated figures, {run.cap_problem}", CapWarning, stacklevel=4)
    units = words.in_units(run, file.deployment, scenario.packets)
    said = (
        f"Simulated in the scenario, its average TAoI ({scenario.objective}) is "
        f"{wording.with_interval(run.average_taoi, run.interval)} slots and its duty cycle "
        f"{wording.percent(run.duty_cycle, 2)}"
    )
    if units:
        frames = words.rounded(units["frames_a_day"])
        said += f": {words.seconds(units['taoi_seconds'])}, and {frames} frames a day"
    if "battery_days" in units:
        said += f". The battery is expected to last {words.rounded(units['battery_days'])} days"
    return {"average_taoi": run.average_taoi, "duty_cycle": run.duty_cycle} | units, f"{said}."


def _signal(file: ScenarioFile, score_edges: Sequence[float]) -> tuple[Row, list[str]]:
    """How the device gets its signal. `score_edges`, if any, replace those of the fit."""
    fit, levels = file.fit, file.scenario.levels
    edges, output = [float(e) for e in score_edges] or fit.get("score_edges", []), fit.get("output")
    if len(score_edges) and len(edges) != levels - 1:
        raise InputError(f"{len(edges)} score edges do not give {levels} signal levels")
    if (edges or output) and len(edges or [0.5]) != levels - 1:
        warnings.warn(
            f"the fit's signal has {len(edges or [0.5]) + 1} levels and the scenario now has "
            f"{levels}, so the export cannot turn the classifier's output into a signal",
            stacklevel=4,
        )
        return {"score_edges": []}, []
    if code.edges_merge(edges):
        warnings.warn(
            "two score edges are equal as 32-bit floats, so a device that has no others, such as "
            "an AVR, would lose a signal level; the header refuses to compile there. Rescale the "
            "scores (logits keep scores near 1 apart), or fit fewer levels",
            stacklevel=4,
        )
    elif output and output["form"] == "softmax" and max(edges, default=0) > 1 - 1e-6:
        warnings.warn(
            "a score edge is so near 1 that a device with only 32-bit floats, such as an AVR, "
            "gives some frames another signal. If the logits are quantised, log them with their "
            "scale",
            stacklevel=4,
        )
    about = []
    if output and (edges or output["form"] == "prediction"):
        about = [
            "signal_from takes the classifier's output.",
            *code.about_output(Output.from_dict(output)),
        ]
        return {"score_edges": edges, "output": output}, [" ".join(about)]
    if edges and "frames_digest" in fit:
        about = [
            "The scenario file does not record the form of the classifier's output. If its log "
            "had a confidence, or a score for each class, the edges are NOT for those values: "
            "fit again."
        ]
        if fit.get("confidence") or "targets" in fit:
            warnings.warn(about[0], stacklevel=4)
    return {"score_edges": edges}, about


def warn_if_tables_are_lost(policy: Any, file: ScenarioFile) -> None:
    """A run of release 0.2.0 or before did not keep the tables of its scenario file."""
    record = getattr(policy, "record", {"file_tables": {}})
    if "file_tables" not in record and not file_tables(file.scenario).get("deployment"):
        command = record.get("command")
        if ".toml" in command.lower() if command else file.scenario.duty_cycle:
            warnings.warn(
                "this run does not record its scenario file's [deployment] and score edges. If "
                "there were any, give that file as "
                f"{spelled('scenario' if command else 'deployment')}, or the export may break an "
                "hourly limit",
                stacklevel=3,
            )


def prepare(
    file: ScenarioFile,
    kind: str,
    plan: Policy | None,
    name: str,
    score_edges: Sequence[float] = (),
    stage: Callable[[str], None] = lambda _: None,
) -> Exported:
    """A deployed policy of this `kind`. Only the guarded one has a `plan`."""
    signal, about = _signal(file, score_edges)
    stage("Tuning the policy")
    policy = Tuner(file).deployed(kind, plan)
    machine: Row = {k: np.asarray(v).tolist() for k, v in policy.machine._asdict().items()}
    content: Row = {"name": name, "id": zlib.crc32(json.dumps([machine, signal]).encode()) or 1}
    content |= {"scenario": file.scenario.to_dict()} | signal
    stage("Simulating the policy")
    simulated, said = _simulated(file, policy)
    content |= {} if plan is None else _bare_plan(plan)
    machine |= {
        "kind": kind,
        "to_regain_trust": TO_REGAIN_TRUST,
        "window": policy.window.slots,
        "budget": policy.window.budget,
        "longest_silence": policy.longest_silence,
        "simulated": simulated,
    }
    content |= {"slot_seconds": file.deployment.slot, "machine": machine}
    return Exported(content, [*words.describe(policy, file.deployment), said, *about])


def check_format(path: Path) -> None:
    if path.suffix.lower() not in (".h", ".json", ".py"):
        raise InputError(f"cannot tell the format of {path}; end its name in .json, .h or .py")


def _keep_if_foreign(path: Path) -> None:
    if path.is_file() and (old := path.read_bytes()):
        if b"written by taoi-gym" not in old and b"taoi-exported-policy" not in old:
            names = (path.with_name(f"{path.name}.{n}.bak") for n in itertools.count(1))
            shutil.copy(path, kept := next(name for name in names if not name.exists()))
            warnings.warn(
                f"{path} existed and was not an earlier export, so it was saved as {kept}",
                stacklevel=4,
            )


def write(exported: Exported, path: Path, prefix: str) -> None:
    if path.suffix.lower() == ".h":
        text = code.header(exported.content, prefix, exported.about)
    elif path.suffix.lower() == ".py":
        text = code.module(exported.content, exported.about)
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
    cooldown: bool = False,
) -> None:
    """Write a policy with its safeguards, for a device to run. See docs/exports.md.

    Args:
        policy: The plan to guard, such as the optimum or a trained agent.
        path: A file whose name ends in .h, .py or .json.
        name: What the file calls the policy.
        prefix: The start of every name in a C header.
        score_edges: The scores at which the signal rises. By default they are those of the fit.
        deployment: Real units and limits, or a scenario file that has them. What it leaves out
            comes from the file that the policy's scenario was read from.
        timer: Write the tuned timer for the policy's scenario instead.
        cooldown: Write the tuned cooldown rule instead.

    Returns:
        Nothing. An existing file that is not an earlier export is backed up first.

    Example:
        >>> export(solve(Scenario(energy_price=25)).policy, "policy.h")
    """
    check_format(path := Path(path))
    if timer and cooldown:
        raise InputError("give timer or cooldown, not both")
    file = with_deployment(policy.scenario, deployment)
    warn_if_tables_are_lost(policy, file)
    check_packets(file.deployment, policy.scenario.packets)
    file = file.with_radio()
    kind = "periodic" if timer else "cooldown" if cooldown else "guarded"
    plan = Policy(file.scenario, policy.table) if kind == "guarded" else None
    write(prepare(file if plan else file.priced(), kind, plan, name, score_edges), path, prefix)
