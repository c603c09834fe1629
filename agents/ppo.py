"""SB3's PPO with a rollout buffer that knows how long each step lasts."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.distributions import CategoricalDistribution

from agents.learner import Learner
from agents.settings import PPOSettings
from agents.vec_env import TrainingEnv
from taoi_gym.keywords import Setup


class _AverageCostBuffer(RolloutBuffer):
    learner: Learner

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """SB3's estimate on centred rewards, with values taken out of their units and back."""
        self.learner.digest()
        env, last = self.learner.env, np.asarray(self.learner.model._last_obs)
        units = env.unit(self.observations)
        sending = self.actions[..., 0] * env.slots.astype(self.actions.dtype)
        self.rewards = env.centre(self.rewards, sending).astype(np.float32)
        self.values *= units
        super().compute_returns_and_advantage(
            last_values[:, 0] * torch.tensor(env.unit(last)), dones
        )
        for array in (self.values, self.returns, self.advantages):
            array /= units


class _BarrierDistribution(CategoricalDistribution):
    """Gives PPO the mean log-probability to use as its entropy bonus.

    True entropy stops pulling once an action is all but certain, and a signal that was given up
    early would never be tried again. This bonus keeps pulling.
    """

    def proba_distribution(self, action_logits: torch.Tensor) -> "_BarrierDistribution":
        self.distribution = torch.distributions.Categorical(
            logits=action_logits, validate_args=False
        )
        return self

    def entropy(self) -> torch.Tensor:
        return self.distribution.logits.mean(dim=1)


class PPOLearner(Learner):
    model: PPO
    settings: PPOSettings
    charted = {"train/value_loss": "value_loss", "train/approx_kl": "policy_change"}

    def __init__(self, setup: Setup, settings: PPOSettings, seed: int) -> None:
        env, size = TrainingEnv(setup, settings.envs), settings.envs * settings.rollout
        network: dict[str, Any] = {
            "net_arch": [settings.width] * 2,
            "optimizer_kwargs": {"fused": True, "eps": 1e-7},
        }
        model = PPO(
            "MlpPolicy",
            env,
            n_steps=settings.rollout,
            batch_size=min(settings.batch_size, size),
            n_epochs=settings.epochs,
            gamma=1,
            clip_range=settings.clip_range,
            gae_lambda=settings.gae_lambda,
            rollout_buffer_class=_AverageCostBuffer,
            policy_kwargs=network,
            seed=seed,
            device="cpu",
        )
        assert isinstance(model.rollout_buffer, _AverageCostBuffer)
        model.rollout_buffer.learner = self
        model.policy.action_dist = _BarrierDistribution(2)
        torch.nn.init.zeros_(model.policy.value_net.weight)  # random values would mislead at first
        actor = torch.nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)
        super().__init__(model, env, settings, actor)

    def _schedule(self) -> None:
        self.model.ent_coef = self.settings.entropy * max((1 - self.done) ** 3, 0.1)
