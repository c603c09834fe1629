"""What `taoi train-ppo` and `taoi train-dqn` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from planners.evaluation import measure, warn_of_cap
from planners.optimal import last_optimum
from taoi_gym.display import wording
from taoi_gym.display.console import command_line
from taoi_lab.commands.flags import (
    Json,
    Overwrite,
    Resume,
    SetupFlags,
    given,
    option,
    optional_flags,
)
from taoi_lab.commands.terminal import print_json, progress_bar, say
from taoi_lab.comparing import scoring
from taoi_lab.our_agents import import_agents


def flags_for(name: str) -> type:
    tuning: Any = optional_flags(import_agents("settings").SETTINGS[name])

    @dataclass(kw_only=True)
    class Flags(SetupFlags):
        algorithm = name
        training: tuning
        out: Annotated[Path, option("The run's folder", "DIR", f"runs/{name}")] = Path("runs", name)
        seed: Annotated[int | None, option("The same seed gives the same policy", default=0)] = None
        resume: Resume = False
        overwrite: Overwrite = False
        json: Json = False

    return Flags


def run(flags: Any, command: str) -> None:
    with progress_bar(f"Training {flags.algorithm.upper()}") as progress:
        agent = import_agents().train(
            flags.algorithm,
            None if flags.scenario.source is None else flags.scenario.read().scenario,
            out=flags.out,
            seed=flags.seed,
            resume=flags.resume,
            overwrite=flags.overwrite,
            command=command,
            progress=progress,
            **given(flags.scenario.fields) | flags.image.keywords() | given(flags.training),
        )
    scenario, result, best = agent.scenario, measure(agent), last_optimum(agent.scenario)
    if not result.stuck:  # which training has said
        warn_of_cap(result)
    gap = scoring.gap(result, best)
    if flags.json:
        about = {
            "scenario": scenario.to_dict(),
            "out": str(flags.out),
            "steps": agent.steps,
            "gap": gap,
            "lower_bound": best.lower_bound,
        }
        print_json("training", about | scoring.exact_columns(result))
    else:
        reference = "planner" if scenario.has_memory else "optimum"
        print(
            f"After {agent.steps:,} steps the exact average ({scenario.objective}) is "
            f"{wording.average(result.average_cost)}, and the {reference}'s is "
            f"{wording.average(best.average_cost)}: a gap of {wording.percent(gap)}.\n"
            f"Thresholds: {scoring.thresholds(agent)} "
            f"(optimal: {scoring.thresholds(best.policy)})"
        )
        if scenario.has_memory:
            print(f"Lower bound on any policy: {wording.average(best.lower_bound)}")
        if scenario.duty_cycle is not None:
            side = "within" if result.keeps_limit else "OVER"
            print(
                f"Duty cycle: {result.duty_cycle:.3%}, {side} the limit {scenario.duty_cycle:.3%}"
            )
    out = command_line(flags.out)
    say(f"Next: taoi compare --scenario {out} --agent {out}\n  or: tensorboard --logdir {out}")
