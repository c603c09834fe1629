"""What each of the agents' mechanisms is worth, as a table of docs/agents.md.

    python benchmarks/ablations.py [NAME ...]

Each row trains without one mechanism, on scenarios where agents find learning hard.
"""

import contextlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
import tyro
from random_scenarios import draw

from agents import dqn, final_policy, learner, practice
from agents.learners import learn
from agents.ppo import PPO, PPOLearner
from agents.practice import Practice
from agents.settings import SETTINGS
from agents.thresholds import ThresholdLearner
from agents.trials import Trials
from planners.evaluation import measure
from planners.optimal import optimum
from taoi_gym import Scenario
from taoi_gym.keywords import Setup
from taoi_gym.observations import View

DEAR = Scenario(
    packets=6,
    target_prob=0.15,
    false_positive=0.08,
    false_negative=0.2,
    max_age=3000,
    energy_price=2000,
)
#: Of the draw on which the agents were developed.
HARD = 3, 20, 28, 35
SEEDS = range(2)


def _uncentred(self: ThresholdLearner, observations: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(View(self.scenario).scale(observations))


#: For each mechanism: the agent that shows it, and a patch that takes it out.
WITHOUT: dict[str, tuple[str, Any]] = {
    "Nothing (PPO)": ("ppo", contextlib.nullcontext()),
    "Nothing (DQN)": ("dqn", contextlib.nullcontext()),
    "Spans": ("ppo", patch.multiple(practice, OF_AGE=0, OF_SEARCH=0)),
    "Mean age of a choice": ("ppo", patch.object(Practice, "meant_ages", lambda _, ages: ages)),
    "Restarts": ("ppo", patch.object(Practice, "restart", lambda *_: None)),
    "Timers first": ("ppo", patch.object(Trials, "try_timers", lambda _: None)),
    "Units": (
        "dqn",
        patch.object(Trials, "units", lambda s, a: 0 * a + 4 * s.break_even**2 / s.pace),
    ),
    "Centred ages": ("dqn", patch.object(ThresholdLearner, "inputs", _uncentred)),
    "Barrier": ("ppo", patch.object(PPOLearner, "_openness", PPO._openness)),
    "Two networks": ("dqn", patch.object(dqn, "Dueling", partial(learner.network, outputs=2))),
    "Least target": ("dqn", patch.object(dqn, "WORST", -np.inf)),
    "Run-off": ("dqn", patch.object(final_policy, "RIVALS", 0)),
}


def gaps(name: str) -> str:
    (algorithm, removal), drawn, found = WITHOUT[name], draw(1, max(HARD) + 1), []
    for scenario in (DEAR, Scenario(max_age=200_000), *(drawn[index] for index in HARD)):
        for seed in SEEDS:
            with removal:
                policy = learn(algorithm, Setup(scenario), SETTINGS[algorithm](), seed)
            found.append(measure(policy).average_cost / optimum(scenario).average_cost - 1)
    return f"| {name} | {algorithm.upper()} | {np.mean(found):.2%} | {max(found):.2%} |"


def main(names: tyro.conf.Positional[tuple[str, ...]] = tuple(WITHOUT)) -> None:
    """Print the mean and the worst exact gap without each mechanism."""
    print("| Without | Agent | Mean gap | Worst |\n" + "| --- " * 4 + "|")
    with ProcessPoolExecutor() as workers:
        for row in workers.map(gaps, names):
            print(row, flush=True)


if __name__ == "__main__":
    tyro.cli(main)
