"""What `taoi train-ppo` and `taoi train-dqn` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from planners.evaluation import measure, warn_of_cap
from planners.fleet.solving import solve_fleet
from planners.optimal import last_optimum
from planners.solution import reference_name
from taoi_gym import Fleet
from taoi_gym.display import wording
from taoi_gym.display.console import command_line
from taoi_gym.fleets.keywords import FleetSetup
from taoi_lab.commands.flags import (
    Json,
    Overwrite,
    Resume,
    SetupFlags,
    SystemFlags,
    given,
    option,
    optional_flags,
)
from taoi_lab.commands.terminal import print_json, progress_bar, say
from taoi_lab.comparing import scoring
from taoi_lab.comparing.fleets import score
from taoi_lab.our_agents import import_agents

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


def _counts(agent: Any) -> dict[str, int | None]:
    return {"steps": agent.steps, "environment_steps": agent.environment_steps}


def _effort(agent: Any) -> str:
    if agent.environment_steps in (None, agent.steps):
        return f"{agent.steps:,} steps"
    return f"{agent.steps:,} decisions ({agent.environment_steps:,} environment steps)"


def _report_fleet(agent: Any, flags: Any) -> None:
    setup, best = FleetSetup(agent.fleet), solve_fleet(agent.fleet)
    own, index = (score(n, p, setup, None, 0) for n, p in (("ppo", agent), ("index", best.index)))
    name, value = best.reference
    row = own.scores(best.lower_bound, value)
    row |= {
        "gap_reference": name,
        "gap_to_index": row["simulated"] / index.simulation.average_taoi - 1,
    }
    if flags.json:
        about = {
            "scenario": agent.fleet.to_dict(),
            "out": str(flags.out),
        } | _counts(agent)
        about |= {"lower_bound": best.lower_bound, "network_gap": row["gap"]}
        print_json("fleet-training", about | row)
        return
    ours, theirs = (
        wording.with_interval(e.simulation.average_taoi, e.simulation.interval)
        for e in (own, index)
    )
    print(
        f"After {_effort(agent)} the simulated average is {ours}, and the index policy's is "
        f"{theirs} ({row['gap_to_index']:+z.1%}).\n"
        f"The {name} is {wording.average(value)}: a gap of {wording.percent(row['gap'], 1)}."
    )


def _report_device(agent: Any, flags: Any) -> None:
    scenario, result, best = agent.scenario, measure(agent), last_optimum(agent.scenario)
    if not result.stuck:  # which training has said
        warn_of_cap(result)
    gap, network = scoring.gap(result, best), agent.network_policy and measure(agent.network_policy)
    if gap > _FAR and not result.stuck:
        other = "train-ppo, " * (flags.algorithm != "ppo")
        say(
            f"warning: the agent ends far off; try {other}more --steps with --resume, or another "
            "--seed"
        )
    if flags.json:
        about = {
            "scenario": scenario.to_dict(),
            "out": str(flags.out),
            **_counts(agent),
            "gap": gap,
            "network_gap": network and scoring.gap(network, best),
            "network_keeps_limit": network and network.keeps_limit,
            "lower_bound": best.lower_bound,
        }
        print_json("training", about | scoring.exact_columns(result))
    else:
        print(
            f"After {_effort(agent)} the exact average ({scenario.objective}) is "
            f"{wording.average(result.average_cost)}, and that of the {reference_name(scenario)} "
            "is "
            f"{wording.average(best.average_cost)}: a gap of {wording.percent(gap)}.\n"
            f"Thresholds: {scoring.thresholds(agent)} "
            f"(optimal: {scoring.thresholds(best.policy)})"
        )
        if network:
            over = "" if network.keeps_limit else ", over the duty cycle"
            print(
                "The network alone, as in model.zip, has a gap of "
                f"{wording.percent(scoring.gap(network, best))}{over}."
            )
        if scenario.has_memory:
            print(f"Lower bound on any policy: {wording.average(best.lower_bound)}")
        if scenario.duty_cycle is not None:
            side = "within" if result.keeps_limit else "OVER"
            print(
                f"Duty cycle: {result.duty_cycle:.3%}, {side} the limit {scenario.duty_cycle:.3%}"
            )


def run(flags: Any, command: str) -> None:
    content, fields = flags.scenario.content, flags.scenario.fields
    sizes, base = given(flags.fleet) if hasattr(flags, "fleet") else {}, None
    if flags.scenario.source is not None:
        base = content if isinstance(content, Fleet) else flags.scenario.read().scenario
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
            **fields | sizes | flags.image.keywords() | given(flags.training),
        )
    (_report_fleet if isinstance(agent.scenario, Fleet) else _report_device)(agent, flags)
    out = command_line(flags.out)
    say(f"Next: taoi compare --scenario {out} --agent {out}\n  or: tensorboard --logdir {out}")
