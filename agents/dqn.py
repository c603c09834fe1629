"""SB3's DQN with a replay buffer that centres rewards as it hands them out.

Half of the environments act greedily. They alone set ρ, because Q-learning needs the average of
the greedy policy, not of the exploring one.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples

from agents.learner import Learner
from agents.settings import DQNSettings
from agents.vec_env import TrainingEnv
from taoi_gym.files.storage import Arrays
from taoi_gym.keywords import Setup
from taoi_gym.observations import unscale_age

_STORED = ("observations", "next_observations", "actions", "rewards", "dones", "waits", "sending")
_DUELING = torch.tensor([[1.0, 1.0], [0.0, 0.25]])
_CAUTION = 50.0  # how much less the most cautious environment explores than the boldest
_EXPLORATION_FALLS_OVER = 0.2  # of the run


class _AverageCostReplay(ReplayBuffer):
    env: TrainingEnv

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.waits = np.zeros_like(self.rewards)
        self.sending = np.zeros_like(self.rewards, np.int64)

    def absorb_waits(self, greedy_waits: list[np.ndarray]) -> None:
        """Extend each step of the last rollout over the greedy waits that follow it.

        Waits hold no chance, so this adds no noise, and values cross a long wait in one update.
        """
        rows = (self.pos + np.arange(-len(greedy_waits), 0)) % self.buffer_size
        self.waits[rows], self.sending[rows] = 0, self.actions[rows, :, 0] * self.env.slots
        for row, later, waited in zip(rows[-2::-1], rows[:0:-1], greedy_waits[:0:-1], strict=True):
            joins = waited & (self.dones[row] == 0)
            self.rewards[row] += joins * self.rewards[later]
            self.waits[row] = joins * (self.waits[later] + 1)
            np.copyto(
                self.next_observations[row], self.next_observations[later], where=joins[:, None]
            )

    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> ReplayBufferSamples:
        rows = batch_inds * self.n_envs + np.random.randint(self.n_envs, size=len(batch_inds))
        before, after, actions, rewards, dones, waits, sending = (
            getattr(self, name).reshape(self.buffer_size * self.n_envs, -1).take(rows, axis=0)
            for name in _STORED
        )
        units = self.env.unit(before)[:, None]
        rewards = (self.env.centre(rewards, sending, waits) / units).astype(np.float32)
        # Nothing is discounted: this only converts the next state's unit to this one's.
        discounts = self.env.unit(after)[:, None] / units
        fields = before, actions, after, dones, rewards, discounts
        return ReplayBufferSamples(*map(torch.from_numpy, fields))


class _Dueling(torch.nn.Module):
    """From (value of waiting, advantage of transmitting) to the two action values.

    The two differ by a small share of their size, so errors in what they share must cancel.
    """

    def forward(self, outputs: torch.Tensor) -> torch.Tensor:
        return outputs @ _DUELING


class _AverageCostDQN(DQN):
    learner: Learner
    replay_buffer: _AverageCostReplay

    def _setup_model(self) -> None:
        super()._setup_model()
        for network in (self.q_net, self.q_net_target):
            for parameter in network.q_net[-1].parameters():
                torch.nn.init.zeros_(parameter)
            network.q_net.append(_Dueling())
        self._greedy_waits: list[np.ndarray] = []
        self.q_net_target.register_forward_hook(self._bound_values)

    def _bound_values(self, _: Any, inputs: tuple[torch.Tensor], values: torch.Tensor) -> Any:
        """From the age at which waiting stops paying, no later reward is positive.

        Undiscounted values can drift above that bound, and then success itself looks like a loss.
        Under a duty cycle, the moving price often leaves ρ too high, so the bound then covers all
        ages: no state is better than having just succeeded.
        """
        env = self.learner.env
        if env.experience.price > 0:
            return values.clamp(max=0)
        ages = unscale_age(env.scenario, inputs[0].numpy())
        losing = torch.from_numpy(env.centre(-ages, np.zeros(1)) <= 0)
        return torch.where(losing[:, None], values.clamp(max=0), values)

    def _sample_action(self, *_: Any, **__: Any) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            values = self.q_net(torch.as_tensor(self._last_obs)).numpy()
        actions = (values[:, 1] > values[:, 0]).astype(np.int64)
        exploring = self.learner.env.first_measured
        greedy = actions.copy()
        # Bold environments try everything at low ages; only cautious ones reach the high ages.
        caution = _CAUTION ** (np.arange(exploring) % 8 / 7)
        actions[:exploring] ^= np.random.random(exploring) < self.exploration_rate / 2 / caution
        self._greedy_waits.append((actions | greedy) == 0)
        return actions, actions

    def _store_transition(self, replay_buffer: ReplayBuffer, *step: Any) -> None:  # type: ignore[override]
        """As SB3's, without its loop over the environments."""
        actions, observations, rewards, dones, infos = step
        replay_buffer.add(np.asarray(self._last_obs), observations, actions, rewards, dones, infos)
        self._last_obs = observations

    def _on_step(self) -> None:
        """The learner sets the exploration rate, and `train` renews the target network."""

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        self.learner.digest()
        self.replay_buffer.absorb_waits(self._greedy_waits)
        self._greedy_waits.clear()
        self.q_net_target.load_state_dict(self.q_net.state_dict())
        super().train(gradient_steps, batch_size)


class DQNLearner(Learner):
    model: _AverageCostDQN
    settings: DQNSettings
    charted = {"train/loss": "td_loss", "train/exploration_rate": "exploration_rate"}

    def __init__(self, setup: Setup, settings: DQNSettings, seed: int) -> None:
        env = TrainingEnv(setup, settings.envs, first_measured=settings.envs // 2)
        model = _AverageCostDQN(
            "MlpPolicy",
            env,
            buffer_size=max(settings.buffer_size, settings.envs * settings.rollout),
            learning_starts=0,
            batch_size=settings.batch_size,
            gamma=1,
            train_freq=settings.rollout,
            gradient_steps=settings.updates,
            target_update_interval=settings.envs * settings.rollout,
            replay_buffer_class=_AverageCostReplay,
            replay_buffer_kwargs={"handle_timeout_termination": False},
            policy_kwargs={
                "net_arch": [settings.width] * 2,
                "activation_fn": torch.nn.Tanh,
                "optimizer_kwargs": {"fused": True},
            },
            seed=seed,
            device="cpu",
        )
        self._replay = model.replay_buffer
        model.learner, self._replay.env = self, env
        super().__init__(model, env, settings, model.q_net)

    def _schedule(self) -> None:
        left, last = max(1 - self.done / _EXPLORATION_FALLS_OVER, 0), self.settings.exploration
        self.model.exploration_rate = last + left * (1 - last)
        self.model.logger.record("train/exploration_rate", self.model.exploration_rate)

    def _state(self) -> tuple[dict[str, Any], Arrays]:
        (header, arrays), replay = super()._state(), self._replay
        header["replay"] = [replay.pos, replay.full]
        return header, arrays | {
            f"replay/{n}": getattr(replay, n)[: replay.size()] for n in _STORED
        }

    def _set_state(self, header: dict[str, Any], arrays: Arrays) -> None:
        super()._set_state(header, arrays)
        replay = self._replay
        replay.pos, replay.full = header["replay"]
        # Release 0.1.0 did not store this, since its transmissions all had one length.
        fixed = arrays["replay/actions"][..., 0] * self.env.scenario.packets
        arrays = {"replay/sending": fixed} | arrays
        for name in _STORED:
            getattr(replay, name)[: replay.size()] = arrays[f"replay/{name}"]
