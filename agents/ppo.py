"""Proximal policy optimisation (Schulman et al., 2017), on rewards that allow for durations."""

import numpy as np
import torch
from torch import nn

from agents.learner import Learner, network
from agents.settings import PPOSettings
from agents.stepping import SUCCESSES

#: The entropy bonus falls, with the cube of what is left of the run, to this share of its first
#: weight.
_LAST_ENTROPY = 0.1
_TINY = 1e-12


class PPOLearner(Learner):
    settings: PPOSettings

    def _build(self, inputs: int) -> None:
        self.chooser = network(inputs, self.settings.width, 2)
        self.critic = network(inputs, self.settings.width, 1)
        self.model = nn.ModuleDict({"actor": self.chooser, "critic": self.critic})

    @torch.no_grad()
    def _collect(self, thresholds: np.ndarray) -> list[torch.Tensor]:
        """A rollout: inputs, actions, their log-probabilities, advantages and returns."""
        seen, steps = [self.practice.observe()], []
        for _ in range(self.settings.rollout):
            log_chances = self.chooser(self.inputs(seen[-1])).log_softmax(dim=1).numpy()
            actions = (self.rng.random(self.settings.envs) < np.exp(log_chances[:, 1])).astype(int)
            totals = self.practice.step(actions, thresholds, self.trials.break_even)
            steps.append((actions, np.choose(actions, log_chances.T), totals))
            seen.append(self.practice.observe())
        actions, log_chances, totals = map(np.array, zip(*steps, strict=True))
        inputs, units = self.inputs(np.array(seen)), self.trials.units(np.array(seen)[..., 0])
        # Generalised advantage estimation, undiscounted. The critic speaks in units, rewards do
        # not.
        values, goes_on = self.critic(inputs)[..., 0].numpy() * units, 1 - totals[..., SUCCESSES]
        advantages = self.trials.rewards(totals) + goes_on * values[1:] - values[:-1]
        for step in reversed(range(self.settings.rollout - 1)):
            advantages[step] += self.settings.gae_lambda * goes_on[step] * advantages[step + 1]
        in_units = (advantages / units[:-1], (advantages + values[:-1]) / units[:-1])
        columns = actions, log_chances, *(column.astype(np.float32) for column in in_units)
        return [inputs[:-1].flatten(0, 1), *(torch.from_numpy(c).flatten() for c in columns)]

    def _learn(self, thresholds: np.ndarray) -> None:
        settings, rollout = self.settings, self._collect(thresholds)
        bonus = settings.entropy * max((1 - self.done) ** 3, _LAST_ENTROPY)
        for _ in range(settings.epochs):
            for batch in torch.from_numpy(self.rng.permutation(len(rollout[0]))).split(
                settings.batch_size
            ):
                inputs, actions, old, advantages, returns = (column[batch] for column in rollout)
                # Scaled but not centred, since the critic is the baseline.
                advantages = advantages / (advantages.square().mean().sqrt() + _TINY)
                log_chances = self.chooser(inputs).log_softmax(dim=1)
                change = log_chances.gather(1, actions[:, None])[:, 0] - old
                clipped = change.exp().clamp(1 - settings.clip_range, 1 + settings.clip_range)
                gain = torch.minimum(change.exp() * advantages, clipped * advantages).mean()
                entropy = -(log_chances.exp() * log_chances).sum(dim=1).mean()
                value_loss = nn.functional.mse_loss(self.critic(inputs)[:, 0], returns)
                self.minimise(value_loss - gain - bonus * entropy)
        self.metrics = {
            "value_loss": value_loss.item(),
            "policy_change": change.square().mean().item() / 2,
        }
