"""Average-cost PPO and DQN for TAoIMonitor-v0, and their saved runs."""

from agents.agent import Agent, load
from agents.settings import DQNSettings, PPOSettings
from agents.training import train

__all__ = ["Agent", "DQNSettings", "PPOSettings", "load", "train"]
