"""The exact gaps of the agents' final policies, as the tables of docs/agents.md.

    python benchmarks/agent_quality.py [--images ROOT] [--out DIR]

A stopped run continues where it was.
"""

from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

import tyro

from taoi_gym.scenario import OBJECTIVES
from taoi_lab import load_scenario, sweep
from taoi_lab.commands.terminal import progress_bar

FIELDS = ("packets", "target_prob", "packet_success", "false_positive", "false_negative")
PAPER = [
    (4, 0.5, 0.98, 0.4, 0.4),
    (10, 0.8, 1, 0.3, 0.3),
    (10, 0.7, 1, 0.9, 0.3),
    (3, 0.6, 0.9, 0.07, 0.47),
    (8, 0.18, 1, 0.58, 0.6),
]
SEEDS = range(5)
STEPS = {"stock-ppo": 20_000}  # others train for their default

Points = dict[str, dict[str, Any]]


def paper_points(images: Path | None) -> Points:
    named: Points = {", ".join(map(str, r)): dict(zip(FIELDS, r, strict=True)) for r in PAPER}
    if images is not None:
        named["CIFAR-10, LeNet"] = {"images": images}
    return {
        f"{name} | {objective}": point | {"objective": objective}
        for name, point in named.items()
        for objective in OBJECTIVES
    }


def extended_points() -> tuple[Points, Points]:
    """Scenarios without a duty cycle, and with one."""
    free: Points = {
        n: {"scenario": load_scenario(n)} for n in ("confidence", "energy", "bursty", "mixed")
    }
    levels = {"scenario": load_scenario("confidence"), "packets": 4, "packet_success": 0.98}
    free["5 levels, per-decision"] = levels | {
        "target_prob": 0.5,
        "max_age": 500,
        "objective": "per-decision",
    }
    limited: Points = {
        "10%, error rates 0.2": {"false_positive": 0.2, "false_negative": 0.2, "duty_cycle": 0.1},
        "25%, plain AoI": {
            "packets": 1,
            "target_prob": 1,
            "packet_success": 0.5,
            "max_age": 200,
            "duty_cycle": 0.25,
        },
        "5%, 5 levels": levels | {"target_prob": 0.3, "max_age": 1000, "duty_cycle": 0.05},
        "1%, lora": {"scenario": load_scenario("lora")},
    }
    return free, limited


def results(
    points: Points, policy: str, seeds: Sequence[int], out: Path
) -> list[list[dict[str, Any]]]:
    """For each point, its rows."""
    with progress_bar(policy) as progress:
        done = sweep(
            list(points.values()),
            out,
            policies=[policy],
            seeds=seeds,
            steps=STEPS.get(policy),
            progress=progress,
        )
    if done.failed:
        raise SystemExit(done.failed[0]["error"])
    return [[row for row in done.rows if row["point"] == i] for i in range(len(points))]


def gaps(points: Points, policy: str, seeds: Sequence[int], out: Path) -> list[str]:
    def describe(rows: list[dict[str, Any]]) -> str:
        found = [100 * row["gap"] for row in rows]
        text = f"{median(found):.3f} / {max(found):.3f}" if len(rows) > 1 else f"{found[0]:,.2f}"
        if "duty_cycle_limit" in rows[0]:
            used = [100 * row["duty_cycle"] / row["duty_cycle_limit"] for row in rows]
            text += f" (uses {min(used):.1f} to {max(used):.1f})"
        return text

    return [describe(rows) for rows in results(points, policy, seeds, out)]


def show(title: str, points: Points, columns: dict[str, list[str]]) -> None:
    print(f"\n| {title} | {' | '.join(columns)} |")
    print("| --- " * (title.count("|") + 1 + len(columns)) + "|")
    for name, *cells in zip(points, *columns.values(), strict=True):
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(images: Path | None = None, out: Path = Path("results/agent-quality")) -> None:
    """Print gaps in percent, as median / worst over five seeds. Stock PPO gets one seed."""
    paper, (free, limited) = paper_points(images), extended_points()

    def ours(points: Points, seeds: Sequence[int] = SEEDS) -> dict[str, list[str]]:
        return {"PPO": gaps(points, "ppo", SEEDS, out), "DQN": gaps(points, "dqn", seeds, out)}

    baselines = [results(paper, name, [0], out) for name in ("always", "pre-identification")]
    better = [f"{100 * min(a[0]['gap'], b[0]['gap']):.2f}" for a, b in zip(*baselines, strict=True)]
    show("Extension", free, ours(free, SEEDS[:1]))
    show("Duty cycle", limited, ours(limited, SEEDS[:2]))
    columns = ours(paper) | {
        "Stock PPO with `for_learning`": gaps(paper, "stock-ppo-wrapped", [0], out),
        "Stock PPO": gaps(paper, "stock-ppo", [0], out),
        "Better baseline": better,
    }
    show("T, q, p_u, p_A, p_B | Objective", paper, columns)


if __name__ == "__main__":
    tyro.cli(main)
