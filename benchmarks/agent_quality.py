"""The exact gaps of the agents' final policies, as the tables of docs/agents.md.

    python benchmarks/agent_quality.py [--images ROOT] [--out DIR] [--stock]

A stopped run continues where it was.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

import tyro
from random_scenarios import draw

from taoi_gym.scenario import OBJECTIVES
from taoi_lab import sweep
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
#: The agents were developed on draw 1.
DRAW = 3
MEDIAN, WORST, SCENES = 0.003, 0.03, 0.02
REFERENCE = Path(__file__).parent.parent / "tests" / "data" / "reference_beyond.json"
AGENTS = {"PPO": "ppo", "DQN": "dqn"}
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


def gaps(points: Points, policy: str, seeds: Sequence[int], out: Path) -> list[list[float]]:
    """By point and seed. In a scene they are to the bound, and over the limit they are infinite."""
    return [
        [
            row["average_cost"] / row["lower_bound"] - 1
            if "lower_bound" in row
            else row["gap"]
            if row["keeps_limit"]
            else float("inf")
            for row in rows
        ]
        for rows in results(points, policy, seeds, out)
    ]


def spread(found: Sequence[float]) -> str:
    return f"{100 * median(found):.3f} / {100 * max(found):.3f}"


def show(title: str, names: Sequence[str], columns: dict[str, list[str]]) -> None:
    print(f"\n| {title} | {' | '.join(columns)} |")
    print("| --- " * (title.count("|") + 1 + len(columns)) + "|")
    for name, *cells in zip(names, *columns.values(), strict=True):
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def distributions(out: Path) -> bool:
    """Returns whether both agents meet their targets."""
    scenes = [case["scenario"] for case in json.loads(REFERENCE.read_text())["scenes"]]
    sets = {
        "40 random ones": ([{"scenario": each} for each in draw(DRAW)], MEDIAN, WORST),
        "6 scenes, to the bound": (scenes, SCENES, SCENES),
    }
    columns: dict[str, list[str]] = {title: [] for title in AGENTS}
    met = True
    for points, typical, worst in sets.values():
        named = {str(index): point for index, point in enumerate(points)}
        for title, policy in AGENTS.items():
            found = [row[0] for row in gaps(named, policy, [0], out)]
            columns[title].append(spread(found))
            met &= median(found) <= typical and max(found) <= worst
    show("Scenarios", list(sets), columns)
    return met


def main(
    images: Path | None = None, out: Path = Path("results/agent-quality"), stock: bool = False
) -> None:
    """Print gaps in percent, as median / worst. --stock prints those of stock PPO instead."""
    paper, title = paper_points(images), "T, q, p_u, p_A, p_B | Objective"
    if stock:
        names = "stock-ppo-wrapped", "stock-ppo", "always", "pre-identification"
        wrapped, raw, *baselines = ([g[0] for g in gaps(paper, n, [0], out)] for n in names)
        found = {"With `for_learning`": wrapped, "Raw": raw}
        found["Better baseline"] = list(map(min, *baselines))
        show(title, list(paper), {k: [f"{100 * g:,.2f}" for g in v] for k, v in found.items()})
        return
    met = distributions(out)
    ours = {
        name: list(map(spread, gaps(paper, agent, SEEDS, out))) for name, agent in AGENTS.items()
    }
    show(title, list(paper), ours)
    if not met:
        raise SystemExit("An agent misses its target.")


if __name__ == "__main__":
    tyro.cli(main)
