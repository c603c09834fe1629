"""Task-oriented Age of Information as Gymnasium environments. Importing this registers them."""

import gymnasium

from taoi_gym.errors import InputError
from taoi_gym.fleets.fleet import Fleet
from taoi_gym.sampling.real_data import Recording
from taoi_gym.scenario import Scenario
from taoi_gym.wrappers import for_learning, to_sb3

__all__ = ["Fleet", "InputError", "Recording", "Scenario", "for_learning", "to_sb3"]

gymnasium.register(
    "TAoIMonitor-v0",
    entry_point="taoi_gym.env:TAoIMonitorEnv",
    vector_entry_point="taoi_gym.vector_env:TAoIMonitorVectorEnv",
)
gymnasium.register("TAoIFleet-v0", entry_point="taoi_gym.fleets.env:TAoIFleetEnv")
# The native form has an id of its own. Under the id above, `gym.make_vec` would prefer it, which
# would change seeded episodes and refuse the argument `wrappers`.
gymnasium.register(
    "TAoIFleetVector-v0",
    entry_point="taoi_gym.fleets.env:TAoIFleetEnv",
    vector_entry_point="taoi_gym.fleets.vector_env:TAoIFleetVectorEnv",
)
