"""What our agents are measured against: unmodified Stable-Baselines3, and a search with no network.

Each function returns a policy, and the steps that it took in the unwrapped environment.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger

from agents.base import Counted, isolated
from agents.device import evaluator_for
from agents.duty_cycle import fit_to_limit
from agents.thresholds import as_policy
from planners import Policy
from planners.adapters.tabulate import tabulate
from taoi_gym import for_learning, to_sb3
from taoi_gym.keywords import Setup
from taoi_gym.learning.bands import Bands

DECISIONS, EXPLORING_STARTS = 1_000_000, 0.9
#: As in docs/own-agent.md. With the defaults for one environment, 512 would get too few updates.
ARGUMENTS: dict[Any, dict[str, Any]] = {
    PPO: {"n_steps": 8, "batch_size": 512, "n_epochs": 1, "gae_lambda": 0.5, "ent_coef": 0.02},
    DQN: {"batch_size": 512, "gradient_steps": 4, "buffer_size": 100_000}
    | {"target_update_interval": 2048, "exploration_final_eps": 0.01},
}
#: The work of each of the search's evaluations, in steps, and the factors that it tries in turn.
_WORK, _FACTORS = 3e6, (2, 1.4, 1.15)


def unmodified(algorithm: Any, setup: Setup, seed: int, *, repeat: bool) -> tuple[Policy, int]:
    """The last network of `MlpPolicy`, with no callback and no processing afterwards."""
    raw = gym.make_vec("TAoIMonitor-v0", 512, scenario=setup.scenario, images=setup.pool)
    envs = to_sb3(counted := Counted(for_learning(raw, repeat=repeat)), info_keys=())
    envs.set_options({"exploring_starts": EXPLORING_STARTS} if repeat else {})
    with isolated():
        arguments = ARGUMENTS[algorithm] | {"learning_rate": lambda left: 3e-3 * max(left, 0)}
        model = algorithm("MlpPolicy", envs, seed=seed, device="cpu", **arguments)
        model.set_logger(Logger(None, []))
        return tabulate(setup.scenario, model.learn(DECISIONS, log_interval=None)), counted.steps


def threshold_search(setup: Setup, seed: int) -> tuple[Policy, int]:
    """Coordinate descent on each context's threshold, from the best timer, by evaluation rollouts.
    A policy over the duty cycle counts as if its cost grew in proportion to that excess."""
    scenario, bands, evaluator = setup.scenario, Bands(setup.scenario), evaluator_for(setup, seed)
    low, cap, limit = scenario.packets, scenario.max_age, scenario.duty_cycle or 1

    def score(thresholds: np.ndarray) -> float:
        if np.isinf(thresholds).all():
            return np.inf
        run = next(each for each in evaluator.estimates(thresholds) if each.work > _WORK)
        return run.cost * max(run.duty_cycle / limit, 1)

    timers = low * 2.0 ** np.arange(int(np.log2(cap / low)) + 1)
    best = min((np.full(bands.contexts, age) for age in timers), key=score)
    for factor in _FACTORS:
        for context in range(bands.contexts):
            age = best[context] if np.isfinite(best[context]) else factor * best.min()
            ages = np.clip([np.floor(age / factor), age, np.ceil(age * factor)], low, cap)
            tried = np.unique([*ages, best[context], np.inf])
            changed = np.arange(bands.contexts) == context
            best = min((np.where(changed, each, best) for each in tried), key=score)
    if limit < 1:
        duty = next(evaluator.estimates(best)).duty_cycle
        best = fit_to_limit(evaluator, best, limit, binding=duty > 0.8 * limit)
    return as_policy(bands, best), evaluator.envs.steps
