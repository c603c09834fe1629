"""PPO or DQN for one device, on `for_learning(TAoIMonitor-v0, repeat=True)`."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DQN, PPO

from agents.algorithms import EpsilonGreedyPolicy, preferences
from agents.base import Counted, Learner
from agents.duty_cycle import fit_to_limit
from agents.rollouts import Evaluator
from agents.settings import DQNSettings, Settings, rollout_size, tuning_for
from agents.thresholds import as_policy, read_thresholds, table_policy
from planners import Policy
from taoi_gym import for_learning
from taoi_gym.files.storage import Arrays
from taoi_gym.keywords import Setup
from taoi_gym.learning.bands import Bands
from taoi_gym.sampling.tables import ENDLESS

#: DQN's outputs follow the noise in its replay buffer. So they are averaged over a run, each with
#: the weight of its step to this power (Polyak averaging).
RECENCY = 3
#: They are read after every this many decisions, or else after every rollout.
_READ_EVERY = 8192
#: A state that an exploring start led to counts as this share of a visit.
_EXPLORING_VISIT = 0.02
_EVALUATION_ENVS = 1024
#: A duty cycle counts as binding if its multiplier makes up this share of the break-even age.
_BINDING = 0.05


def repeating_envs(setup: Setup, count: int, **keywords: Any) -> Any:
    keywords |= {"scenario": setup.scenario, "images": setup.pool}
    return for_learning(gym.make_vec("TAoIMonitor-v0", count, **keywords), repeat=True)


def evaluator_for(setup: Setup, seed: int) -> Evaluator:
    envs = Counted(repeating_envs(setup, _EVALUATION_ENVS, horizon=ENDLESS))
    return Evaluator(envs, Bands(setup.scenario), seed)


class DeviceLearner(Learner):
    def __init__(self, setup: Setup, settings: Settings, seed: int) -> None:
        self._setup, self.bands = setup, Bands(setup.scenario)
        self._repeating = repeating_envs(setup, settings.envs)
        tuning = tuning_for("dqn" if isinstance(settings, DQNSettings) else "ppo", setup.scenario)
        super().__init__(self._repeating, settings, seed, **tuning.arguments)
        shares: Any = tuning.exploring_starts
        if isinstance(policy := self.model.policy, EpsilonGreedyPolicy):
            # ρ comes from the episodes without an exploring start, so those must be greedy.
            policy.greedy = int((1 - shares) * settings.envs)
            shares = 1.0 * (np.arange(settings.envs) >= policy.greedy)
        self.vec_env.set_options({"exploring_starts": shares})
        shape = len(self.bands.edges) - 1, self.bands.contexts
        #: Every observation that there can be, by [band, context].
        self.observations = torch.from_numpy(self.bands.encode(*np.indices(shape)))
        self.mean_preferences, self._visits = np.zeros((2, *shape))

    @torch.no_grad()
    def preferences(self) -> np.ndarray:
        """By [band, context]."""
        flat = preferences(self.model, self.observations.flatten(0, 1))
        return flat.numpy().reshape(self.mean_preferences.shape)

    def _after_update(self) -> None:
        info, size = self.envs.info, rollout_size(self.settings)
        states = self.bands.band_of(info["age"]), info["context"]
        np.add.at(self._visits, states, np.where(info["exploring"], _EXPLORING_VISIT, 1))
        rollouts, every = self.steps // size, max(_READ_EVERY // size, 1)
        if isinstance(self.model, DQN) and (rollouts % every == 0 or rollouts < every):
            weight = min((RECENCY + 1) * every / rollouts, 1)
            self.mean_preferences += weight * (self.preferences() - self.mean_preferences)

    def estimates(self) -> dict[str, float]:
        break_even, multiplier = (float(self.envs.info[k][0]) for k in ("break_even", "multiplier"))
        if (limit := self._setup.scenario.duty_cycle) is None:
            return {"own_average": break_even}
        return {"own_average": break_even - multiplier * limit, "price": multiplier}

    def network_policy(self) -> Policy:
        return table_policy(self.bands, self.preferences() > 0)

    def _thresholds(self) -> np.ndarray:
        found = self.preferences() if isinstance(self.model, PPO) else self.mean_preferences
        return read_thresholds(self.bands, found, self._visits)

    def policy(self) -> Policy:
        return as_policy(self.bands, self._thresholds())

    def final_policy(self) -> Policy:
        thresholds, limit = self._thresholds(), self._setup.scenario.duty_cycle or 1
        if limit < 1:
            info = self.envs.info
            evaluator = evaluator_for(self._setup, self.seed + 1)
            binding = bool(info["multiplier"][0] * limit > _BINDING * info["break_even"][0])
            thresholds = fit_to_limit(evaluator, thresholds, limit, binding=binding)
            self.envs.steps += evaluator.envs.steps
        return as_policy(self.bands, thresholds)

    def snapshot(self) -> Arrays:
        return self._repeating.episodes.snapshot() | {
            "mean_preferences": self.mean_preferences,
            "visits": self._visits,
        }

    def restore(self, snapshot: Arrays) -> None:
        self._repeating.episodes.restore(snapshot)
        self.mean_preferences[:], self._visits[:] = snapshot["mean_preferences"], snapshot["visits"]
