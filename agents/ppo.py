"""Proximal policy optimisation (Schulman et al., 2017), on rewards that allow for durations."""

from abc import abstractmethod

import numpy as np
import torch
from torch import nn

from agents.learner import Learner, network
from agents.settings import PPOSettings
from agents.stepping import SUCCESSES
from agents.thresholds import ThresholdLearner

#: The entropy bonus falls, with the cube of what is left of the run, to this share of its first
#: weight.
_LAST_ENTROPY = 0.1
#: The weight of the barrier, beside that of the entropy which it replaces.
_BARRIER = 0.5
_TINY = 1e-12


class PPO(Learner):
    """The algorithm, whatever it schedules."""

    settings: PPOSettings

    @abstractmethod
    def _judge(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """For each input, the log-probabilities of the actions, and the value."""

    def _openness(self, log_chances: torch.Tensor) -> torch.Tensor:
        """What the bonus rewards: the entropy."""
        return -(log_chances.exp() * log_chances).sum(dim=1).mean()

    def _advantages(
        self, rewards: np.ndarray, values: np.ndarray, goes_on: np.ndarray
    ) -> np.ndarray:
        """Generalised advantage estimation, undiscounted. `values` has one step more."""
        advantages = rewards + goes_on * values[1:] - values[:-1]
        for step in reversed(range(len(rewards) - 1)):
            advantages[step] += self.settings.gae_lambda * goes_on[step] * advantages[step + 1]
        return advantages

    def _update(self, *rollout: np.ndarray) -> None:
        """From inputs, actions, their log-probabilities, advantages and returns, each by [step,
        environment]."""
        settings, columns = self.settings, [torch.as_tensor(c).flatten(0, 1) for c in rollout]
        bonus = settings.entropy * max((1 - self.done) ** 3, _LAST_ENTROPY)
        for _ in range(settings.epochs):
            order = torch.from_numpy(self.rng.permutation(len(columns[0])))
            for batch in order.split(settings.batch_size):
                inputs, actions, old, advantages, returns = (column[batch] for column in columns)
                # Scaled but not centred, since the critic is the baseline.
                advantages = advantages.float()
                advantages = advantages / (advantages.square().mean().sqrt() + _TINY)
                log_chances, values = self._judge(inputs)
                change = log_chances.gather(1, actions[:, None])[:, 0] - old
                clipped = change.exp().clamp(1 - settings.clip_range, 1 + settings.clip_range)
                gain = torch.minimum(change.exp() * advantages, clipped * advantages).mean()
                value_loss = nn.functional.mse_loss(values, returns.float())
                self.minimise(value_loss - gain - bonus * self._openness(log_chances))
        self.metrics = {
            "value_loss": value_loss.item(),
            "policy_change": change.square().mean().item() / 2,
        }


class PPOLearner(PPO, ThresholdLearner):
    """For one device."""

    def _build(self, inputs: int) -> None:
        self.chooser = network(inputs, self.settings.width, 2)
        self.critic = network(inputs, self.settings.width, 1)
        self.model = nn.ModuleDict({"actor": self.chooser, "critic": self.critic})

    def _judge(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.chooser(inputs).log_softmax(dim=1), self.critic(inputs)[:, 0]

    def _openness(self, log_chances: torch.Tensor) -> torch.Tensor:
        """A barrier in place of the entropy. The entropy's pull fades as an action
        dies out, and a rare signal that was given up early would never be tried again."""
        return log_chances.mean() * _BARRIER

    @torch.no_grad()
    def _collect(self, thresholds: np.ndarray) -> tuple[np.ndarray, ...]:
        seen, steps = [self.practice.observe()], []
        for _ in range(self.settings.rollout):
            log_chances = self.chooser(self.inputs(seen[-1])).log_softmax(dim=1).numpy()
            actions = (self.rng.random(self.settings.envs) < np.exp(log_chances[:, 1])).astype(int)
            totals = self.practice.step(actions, thresholds)
            steps.append((actions, np.choose(actions, log_chances.T), totals))
            seen.append(self.practice.observe())
        actions, log_chances, totals = map(np.array, zip(*steps, strict=True))
        inputs, units = self.inputs(np.array(seen)), self.trials.units(np.array(seen)[..., 0])
        values = self.critic(inputs)[..., 0].numpy() * units  # rewards are not in units
        advantages = self._advantages(
            self.trials.rewards(totals), values, 1 - totals[..., SUCCESSES]
        )
        in_units = advantages / units[:-1], (advantages + values[:-1]) / units[:-1]
        return inputs[:-1].numpy(), actions, log_chances, *in_units

    def _learn(self, thresholds: np.ndarray) -> None:
        self._update(*self._collect(thresholds))
