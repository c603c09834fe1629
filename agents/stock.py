"""SB3's PPO with every default, as a yardstick."""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from agents.base import isolated
from planners import Policy
from planners.adapters.tabulate import tabulate
from taoi_gym import for_learning
from taoi_gym.keywords import Setup

STEPS = 50_000


def learn_stock(setup: Setup, seed: int, *, wrapped: bool, steps: int = STEPS) -> Policy:
    """Train on the environment as it is, or through `for_learning`."""
    env = gym.make("TAoIMonitor-v0", scenario=setup.scenario, images=setup.pool)
    with isolated():
        model = PPO("MlpPolicy", for_learning(env) if wrapped else env, seed=seed, device="cpu")
        model.set_logger(Logger(None, []))
        return tabulate(setup.scenario, model.learn(steps))
