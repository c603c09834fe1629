"""Task-oriented Age of Information as a Gymnasium environment. Importing this registers it."""

import gymnasium

from taoi_gym.errors import InputError
from taoi_gym.sampling.real_data import Recording
from taoi_gym.scenario import Scenario
from taoi_gym.wrappers import for_learning

__all__ = ["InputError", "Recording", "Scenario", "for_learning"]

gymnasium.register(
    "TAoIMonitor-v0",
    entry_point="taoi_gym.env:TAoIMonitorEnv",
    vector_entry_point="taoi_gym.vector_env:TAoIMonitorVectorEnv",
)
