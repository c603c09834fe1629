"""Average-cost PPO and DQN for TAoIMonitor-v0, PPO for TAoIFleet-v0, and their saved runs."""

from agents.runs.agent import Agent, load
from agents.runs.training import train
from agents.settings import DQNSettings, PPOSettings

__all__ = ["Agent", "DQNSettings", "PPOSettings", "load", "train"]
