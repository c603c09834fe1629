"""PPO for a fleet, on TAoIFleetVector-v0."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from agents.base import Counted, Learner
from agents.fleet.network import SharedPolicy
from agents.fleet.policy import Inputs, Shared
from agents.settings import Settings
from taoi_gym import Fleet
from taoi_gym.files.storage import Arrays
from taoi_gym.files.torch_state import module_arrays
from taoi_gym.keywords import Setup
from taoi_gym.sampling.tables import ENDLESS


class _AverageReward(BaseCallback):
    """Turns a rollout's rewards, which are −cost, into −(cost − ρ·duration) / `unit`.

    ρ is the value at which the critic's errors average 0. Unlike cost / duration, that allows for
    the states in which the rollout starts and ends.
    """

    def __init__(self, envs: Counted, unit: float) -> None:
        super().__init__()
        self._envs, self._unit, self._durations = envs, unit, list[np.ndarray]()
        self.average = np.nan

    def _on_step(self) -> bool:
        self._durations.append(self._envs.info["duration"])
        return True

    def _on_rollout_end(self) -> None:
        buffer, last_values = self.locals["rollout_buffer"], self.locals["values"]
        durations, self._durations = np.array(self._durations), []
        gained = self._unit * (last_values.sum().item() - buffer.values[0].sum())
        self.average = -float(buffer.rewards.sum(dtype=float) + gained) / max(durations.sum(), 1)
        buffer.rewards[:] = (buffer.rewards + self.average * durations) / self._unit
        buffer.compute_returns_and_advantage(last_values, self.locals["dones"])


class FleetLearner(Learner):
    def __init__(self, setup: Setup[Fleet], settings: Settings, seed: int) -> None:
        self._fleet = fleet = setup.scenario
        self._fleets: Any = gym.make_vec(
            "TAoIFleetVector-v0", settings.envs, fleet=fleet, images=setup.pool, horizon=ENDLESS
        )
        super().__init__(
            self._fleets,
            settings,
            seed,
            policy=SharedPolicy,
            policy_kwargs={"fleet": fleet.to_dict()},
            vf_coef=1,
            max_grad_norm=np.inf,
        )
        self._rewards = _AverageReward(self.envs, Inputs(fleet).scale ** 2 / 4)
        self.callbacks.append(self._rewards)

    def estimates(self) -> dict[str, float]:
        return {"own_average": self._rewards.average}

    def network_policy(self) -> Shared:
        networks: Any = self.model.policy.mlp_extractor
        return Shared(self._fleet, module_arrays(networks.actor))

    def snapshot(self) -> Arrays:
        return {"state": self._fleets.state}

    def restore(self, snapshot: Arrays) -> None:
        self._fleets.state[..., : snapshot["state"].shape[-1]] = snapshot["state"]
