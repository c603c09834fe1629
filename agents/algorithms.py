"""Stable-Baselines3's PPO and DQN, set up through their public arguments."""

import warnings
from typing import Any

import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.dqn.policies import DQNPolicy

from agents.settings import DQNSettings, PPOSettings, Settings, rollout_size

#: PPO's exploration bonus falls linearly to this share of its first weight.
_LAST_BONUS = 0.1
#: DQN's probability of a random action starts at this multiple of its last value.
_FIRST_EXPLORATION = 10


class LogBarrierPolicy(ActorCriticPolicy):
    """`MlpPolicy` with a log barrier in place of the entropy bonus.

    The entropy's gradient vanishes as an action dies out, so an action that was given up early
    would never be tried again. That of the mean log-probability does not.
    """

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[Any, Any, Any]:
        values, log_probs, _ = super().evaluate_actions(obs, actions)
        distribution: Any = self.action_dist.distribution
        return values, log_probs, distribution.logits.mean(dim=1)


class EpsilonGreedyPolicy(DQNPolicy):
    """`MlpPolicy`, which draws its random actions for each environment apart, and none for the
    first `greedy` of them. Those show the greedy policy's average, from which ρ comes."""

    epsilon, greedy = 0.0, 0

    def _predict(self, obs: Any, deterministic: bool = True) -> torch.Tensor:
        actions = super()._predict(obs)
        if not deterministic:
            exploring = actions[self.greedy :]
            exploring ^= torch.rand(len(exploring)) < self.epsilon / 2  # half of them are greedy
        return actions


def _ppo(settings: PPOSettings, policy: Any = LogBarrierPolicy, **common: Any) -> PPO:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        return PPO(
            policy,
            n_steps=settings.rollout,
            n_epochs=settings.epochs,
            gamma=1,
            gae_lambda=settings.gae_lambda,
            clip_range=settings.clip_range,
            ent_coef=settings.entropy,
            **common,
        )


def _dqn(settings: DQNSettings, **common: Any) -> DQN:
    return DQN(
        EpsilonGreedyPolicy,
        buffer_size=settings.buffer_size,
        learning_starts=0,
        train_freq=settings.rollout,
        gradient_steps=settings.updates,
        target_update_interval=rollout_size(settings),
        exploration_initial_eps=0,
        exploration_final_eps=0,
        **common,
    )


def new_model(envs: VecEnv, settings: Settings, seed: int, **arguments: Any) -> PPO | DQN:
    """The algorithm that `settings` are for, with further `arguments` of its own."""
    policy_kwargs = arguments.pop("policy_kwargs", {}) | {
        "net_arch": [settings.width] * 2,
        "activation_fn": torch.nn.ReLU,
        "optimizer_kwargs": {"fused": True},
    }
    common: dict[str, Any] = {
        "env": envs,
        "learning_rate": LinearSchedule(settings.learning_rate, 0, 1),
        "batch_size": settings.batch_size,
        "policy_kwargs": policy_kwargs,
        "seed": seed,
        "device": "cpu",
    }
    make: Any = _dqn if isinstance(settings, DQNSettings) else _ppo
    model: PPO | DQN = make(settings, **common, **arguments)
    model.set_logger(Logger(None, []))
    return model


def anneal_exploration(model: Any, settings: Settings, done: float) -> None:
    """Stable-Baselines3 takes no schedule for either."""
    if isinstance(settings, PPOSettings):
        model.ent_coef = settings.entropy * (1 - (1 - _LAST_BONUS) * done)
    elif isinstance(settings, DQNSettings):
        first = min(_FIRST_EXPLORATION * settings.exploration, 1)
        model.policy.epsilon = first + (settings.exploration - first) * done


def preferences(model: PPO | DQN, observations: torch.Tensor) -> torch.Tensor:
    """How much the network prefers transmitting to waiting: in log-odds, or in action value."""
    if isinstance(model, DQN):
        return model.q_net(observations).diff()[:, 0]
    distribution: Any = model.policy.get_distribution(observations).distribution
    return distribution.logits.diff()[:, 0]
