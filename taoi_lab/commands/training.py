"""What `taoi train-ppo` and `taoi train-dqn` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from planners.evaluation import measure, warn_of_cap
from planners.systems import best_known
from taoi_gym import Fleet
from taoi_gym.display import wording
from taoi_gym.display.console import command_line
from taoi_gym.keywords import Setup
from taoi_gym.scenario import fields_given
from taoi_lab.commands.flags import (
    Json,
    Overwrite,
    Resume,
    SetupFlags,
    SystemFlags,
    option,
    optional_flags,
)
from taoi_lab.commands.terminal import print_json, progress_bar, say
from taoi_lab.comparing import scoring
from taoi_lab.comparing.entries import score
from taoi_lab.device.deployment import has_budget
from taoi_lab.our_agents import import_agents
from taoi_lab.reports.csv_files import Row

#: A gap above this gets advice.
_FAR = 0.03


def flags_for(name: str) -> type:
    tuning: Any = optional_flags(import_agents("settings").SETTINGS[name])

    @dataclass(kw_only=True)
    class Flags(SystemFlags if name == "ppo" else SetupFlags):  # type: ignore[misc]
        algorithm = name
        training: tuning
        out: Annotated[Path, option("The run's folder", "DIR", f"runs/{name}")] = Path("runs", name)
        seed: Annotated[int | None, option("The same seed gives the same policy", default=0)] = None
        resume: Resume = False
        overwrite: Overwrite = False
        json: Json = False

    return Flags


def _fleet_figures(agent: Any, best: Any) -> tuple[Row, list[str]]:
    setup, (name, reference) = Setup(agent.fleet), best.reference
    own, index = (score("", policy, setup, reference, None, 0) for policy in (agent, best.index))
    row = own.scores(best.lower_bound, reference) | {"gap_reference": name}
    row["network_gap"] = row["gap"]
    row["gap_to_index"] = row["simulated"] / index.simulation.average_taoi - 1
    ours, theirs = (
        wording.with_interval(e.simulation.average_taoi, e.simulation.interval)
        for e in (own, index)
    )
    return row, [
        f"the simulated average is {ours}, and the index policy's is {theirs} "
        f"({row['gap_to_index']:+z.1%}).",
        f"The {name} is {wording.average(reference)}: a gap of {wording.percent(row['gap'], 1)}.",
    ]


def _device_figures(agent: Any, best: Any) -> tuple[Row, list[str]]:
    scenario, result, (name, reference) = agent.scenario, measure(agent), best.reference
    if not result.stuck:  # which training has said
        warn_of_cap(result)
    network = agent.network_policy and measure(agent.network_policy)
    row: Row = {
        "gap": scoring.gap(result.average_cost, reference),
        "network_gap": network and scoring.gap(network.average_cost, reference),
        "network_keeps_limit": network and network.keeps_limit,
    }
    lines = [
        f"the exact average {'cost' if scenario.energy_price else 'TAoI'} ({scenario.objective}) "
        f"is {wording.average(result.average_cost)}, and that of the {name} is "
        f"{wording.average(reference)}: a gap of {wording.percent(row['gap'])}.",
        f"Thresholds, for each signal: {scoring.thresholds(result)}",
        f"The optimal thresholds: {scoring.thresholds(best)}",
    ]
    if network:
        gap, over = (
            wording.percent(row["network_gap"]),
            ", over the duty cycle" * (not network.keeps_limit),
        )
        lines.append(f"The network alone, as in model.zip, has a gap of {gap}{over}.")
    if scenario.has_memory:
        lines.append(f"Lower bound on any policy: {wording.average(best.lower_bound)}")
    if (limit := scenario.duty_cycle) is not None:
        side = "within" if result.keeps_limit else "OVER"
        lines.append(f"Duty cycle: {result.duty_cycle:.3%}, {side} the limit {limit:.3%}")
    return row | scoring.exact_columns(result), lines


def _report(agent: Any, flags: Any) -> None:
    best, is_fleet = best_known(agent.scenario), isinstance(agent.scenario, Fleet)
    row, lines = (_fleet_figures if is_fleet else _device_figures)(agent, best)
    if row["average_cost"] > (1 + _FAR) * best.average_cost and not row["cap_problem"]:
        other = "train-ppo, " * (flags.algorithm != "ppo")
        say(
            f"warning: the agent ends far off; try {other}more --steps with --resume, or another "
            "--seed with --overwrite"
        )
    if flags.json:
        about = {"scenario": agent.scenario.to_dict(), "out": str(flags.out)}
        about |= {"steps": agent.steps, "environment_steps": agent.environment_steps}
        print_json(
            "fleet-" * is_fleet + "training", about | {"lower_bound": best.lower_bound} | row
        )
        return
    effort = f"{agent.steps:,} steps"
    if agent.environment_steps not in (None, agent.steps):
        effort = f"{agent.steps:,} decisions ({agent.environment_steps:,} environment steps)"
    print(f"After {effort}", "\n".join(lines))


def run(flags: Any, command: str) -> None:
    content, fields = flags.scenario.content, flags.scenario.fields
    sizes, base = fields_given(flags.fleet) if hasattr(flags, "fleet") else {}, None
    if flags.scenario.source is not None:
        base = content if isinstance(content, Fleet) else flags.scenario.read().scenario
        if not isinstance(content, Fleet) and has_budget(flags.file().deployment):
            base = flags.setup().scenario
    with progress_bar(f"Training {flags.algorithm.upper()}") as progress:
        agent = import_agents().train(
            flags.algorithm,
            base,
            out=flags.out,
            seed=flags.seed,
            resume=flags.resume,
            overwrite=flags.overwrite,
            command=command,
            progress=progress,
            **fields | sizes | flags.image.keywords() | fields_given(flags.training),
        )
    _report(agent, flags)
    out = command_line(flags.out)
    say(f"Next: taoi compare --scenario {out} --agent {out}\n  or: tensorboard --logdir {out}")
