"""What each part of the agents' method contributes, as a table of docs/agents.md.

    python benchmarks/ablations.py [NAME ...]

Each row trains without one part, on scenarios where agents find learning hard.
"""

import contextlib
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest.mock import patch

import numpy as np
import tyro
from agent_quality import scores
from random_scenarios import draw
from stable_baselines3.common.policies import ActorCriticPolicy

from agents import algorithms, device
from taoi_gym import Scenario
from taoi_gym.keywords import Setup
from taoi_gym.learning import rewards
from taoi_gym.scenario import OBJECTIVES
from taoi_lab import load_scenario

EXPENSIVE = Scenario(
    packets=6,
    target_prob=0.15,
    false_positive=0.08,
    false_negative=0.2,
    max_age=3000,
    energy_price=2000,
)
#: Of the first draw on which the agents were developed.
HARD = 18, 29, 35

PLAIN_ENTROPY = ActorCriticPolicy.evaluate_actions

#: For each part: the agent that shows it, and a patch that takes it out.
WITHOUT: dict[str, tuple[str, Any]] = {
    "Nothing (PPO)": ("ppo", contextlib.nullcontext()),
    "Nothing (DQN)": ("dqn", contextlib.nullcontext()),
    "Exploring starts": ("dqn", patch.object(device, "EXPLORING_STARTS", 0)),
    "Reward shaping": ("dqn", patch.object(rewards.CycleRewards, "_potential", lambda *_: 0)),
    "Smaller rewards at high ages": (
        "ppo",
        patch.multiple(rewards, _SCALED_ABOVE=dict.fromkeys(OBJECTIVES, 1e9), _LOWEST=-np.inf),
    ),
    "Log barrier": (
        "ppo",
        patch.object(algorithms.LogBarrierPolicy, "evaluate_actions", PLAIN_ENTROPY),
    ),
    "Averaged action values": ("dqn", patch.object(device, "RECENCY", np.inf)),
}


def gap(name: str, scenario: Scenario) -> float:
    algorithm, removal = WITHOUT[name]
    with removal:
        return scores(algorithm, Setup(scenario), 0)[0].gap


def main(names: tyro.conf.Positional[tuple[str, ...]] = tuple(WITHOUT)) -> None:
    """Print the mean and the worst exact gap of the saved policy without each part."""
    drawn = draw(1, max(HARD) + 1)
    scenarios = [load_scenario("scene"), EXPENSIVE, Scenario(max_age=200_000)]
    scenarios += [drawn[index] for index in HARD]
    print("| Without | Agent | Mean gap | Worst |\n" + "| --- " * 4 + "|")
    with ProcessPoolExecutor() as workers:
        jobs = {name: [workers.submit(gap, name, each) for each in scenarios] for name in names}
        for name, runs in jobs.items():
            gaps, agent = [job.result() for job in runs], WITHOUT[name][0].upper()
            print(f"| {name} | {agent} | {np.mean(gaps):,.2%} | {max(gaps):,.2%} |", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
