"""Stable-Baselines3's PPO and DQN on TAoIMonitor-v0, its PPO on a fleet, and their saved runs."""

from agents.runs.agent import Agent, FleetAgent, load
from agents.runs.training import train
from agents.settings import DQNSettings, PPOSettings

__all__ = ["Agent", "DQNSettings", "FleetAgent", "PPOSettings", "load", "train"]
