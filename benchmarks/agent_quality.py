"""The exact gaps of our agents and of the controls, as the tables of docs/agents.md.

    python benchmarks/agent_quality.py [random] [scenes] [paper] [controls] [--images ROOT]

Exits with status 1 if an agent misses its target.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, Literal, NamedTuple, get_args

import controls
import tyro
from random_scenarios import draw
from stable_baselines3 import DQN, PPO

from agents.learners import learn
from agents.settings import settings_for
from planners.evaluation import measure
from planners.optimal import optimum
from taoi_gym import Scenario
from taoi_gym.keywords import Setup, make_setup
from taoi_gym.scenario import OBJECTIVES

FIELDS = ("packets", "target_prob", "packet_success", "false_positive", "false_negative")
PAPER = [
    (4, 0.5, 0.98, 0.4, 0.4),
    (10, 0.8, 1, 0.3, 0.3),
    (10, 0.7, 1, 0.9, 0.3),
    (3, 0.6, 0.9, 0.07, 0.47),
    (8, 0.18, 1, 0.58, 0.6),
]
SEEDS = range(3)
#: The agents were developed on the draws before this one.
DRAW = 6
#: The highest median and worst gap, by table and agent.
TARGETS = {
    "random": {"ppo": (0.003, 0.03), "dqn": (0.005, 0.05)},
    "scenes": {"ppo": (0.02, 0.02), "dqn": (0.05, 0.05)},
    "paper": {"ppo": (0.003, 0.003), "dqn": (0.003, 0.003)},
}
REFERENCE = Path(__file__).parent.parent / "tests" / "data" / "reference_beyond.json"
CONTROLS: dict[str, Callable[..., Any]] = {
    "Unmodified PPO, `repeat=True`": partial(controls.unmodified, PPO, repeat=True),
    "Unmodified DQN, `repeat=True`": partial(controls.unmodified, DQN, repeat=True),
    "Unmodified PPO, no `repeat`": partial(controls.unmodified, PPO, repeat=False),
    "Unmodified DQN, no `repeat`": partial(controls.unmodified, DQN, repeat=False),
    "Threshold search, no network": controls.threshold_search,
}

Table = Literal["random", "scenes", "paper", "controls"]
TABLES = get_args(Table)


class Score(NamedTuple):
    gap: float
    keeps_limit: bool
    stuck: bool
    environment_steps: int


def scores(method: str, setup: Setup, seed: int) -> list[Score]:
    """That of the method's policy and, for our agents, that of the network alone."""
    if method in CONTROLS:
        *policies, steps = CONTROLS[method](setup, seed)
    else:
        saved, learner = learn(setup, settings_for(method, setup.scenario), seed)
        policies, steps = [saved, learner.network_policy()], learner.envs.steps
    bound = optimum(setup.scenario).lower_bound or 0
    return [
        Score(result.average_cost / bound - 1, result.keeps_limit, result.stuck, steps)
        for result in map(measure, policies)
    ]


def run(method: str, setups: Iterable[Setup], seeds: Sequence[int] = (0,)) -> list[Sequence[Score]]:
    """For each policy of the method, its scores by setup and then by seed."""
    with ProcessPoolExecutor() as workers:
        jobs = [workers.submit(scores, method, setup, seed) for setup in setups for seed in seeds]
    return list(zip(*(job.result() for job in jobs), strict=True))


def spread(found: Sequence[Score]) -> str:
    """A policy over its duty cycle has no gap."""
    gaps = [100 * score.gap for score in found if score.keeps_limit]
    return f"{median(gaps):z,.2f} / {max(gaps):z,.2f}"


def meets(found: Sequence[Score], typical: float, worst: float) -> bool:
    gaps, sound = [s.gap for s in found], all(s.keeps_limit and not s.stuck for s in found)
    return sound and median(gaps) <= typical and max(gaps) <= worst


def print_header(*titles: str) -> None:
    print(f"\n| {' | '.join(titles)} |\n{'| --- ' * len(titles)}|")


def print_row(name: str, found: Sequence[Score]) -> None:
    over, stuck = sum(not s.keeps_limit for s in found), sum(s.stuck for s in found)
    steps = [score.environment_steps / 1e6 for score in found]
    effort = f"{median(steps):,.0f} / {max(steps):,.0f}"
    print(f"| {name} | {spread(found)} | {over} | {stuck} | {effort} |", flush=True)


def paper_table(images: Path | None) -> bool:
    named = {
        ", ".join(map(str, row)): dict[str, Any](zip(FIELDS, row, strict=True)) for row in PAPER
    }
    if images is not None:
        named["CIFAR-10, LeNet"] = {"images": images}
    print_header("T, q, p_u, p_A, p_B", "Objective", "PPO", "Its network", "DQN", "Its network")
    met = True
    for name, keywords in named.items():
        setups = [make_setup(**keywords, objective=objective) for objective in OBJECTIVES]
        found = {agent: run(agent, setups, SEEDS) for agent in TARGETS["paper"]}
        met &= all(meets(found[agent][0], *TARGETS["paper"][agent]) for agent in found)
        for place, objective in enumerate(OBJECTIVES):
            own = slice(place * len(SEEDS), (place + 1) * len(SEEDS))
            cells = [spread(column[own]) for columns in found.values() for column in columns]
            print(f"| {name} | {objective} | {' | '.join(cells)} |", flush=True)
    return met


def main(
    tables: tyro.conf.Positional[tuple[Table, ...]] = TABLES, images: Path | None = None
) -> None:
    """Print gaps in percent and environment steps in millions, each as median / worst."""
    scenes = [Scenario(**case["scenario"]) for case in json.loads(REFERENCE.read_text())["scenes"]]
    met = True
    for table in tables:
        if table == "paper":
            met &= paper_table(images)
            continue
        setups = [Setup(scenario) for scenario in (scenes if table == "scenes" else draw(DRAW))]
        print_header(table, "Gap", "Over the limit", "Stuck", "Environment steps")
        for method in CONTROLS if table == "controls" else TARGETS[table]:
            saved, *network = run(method, setups)
            print_row(f"`train-{method}`, saved policy" if network else method, saved)
            if network:
                print_row(f"`train-{method}`, network alone", network[0])
                met &= meets(saved, *TARGETS[table][method])
    if not met:
        raise SystemExit("An agent misses its target.")


if __name__ == "__main__":
    tyro.cli(main)
