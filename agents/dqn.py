"""Deep Q-learning (Mnih et al., 2015), on rewards that allow for durations."""

import copy

import numpy as np
import torch
from torch import nn

from agents.learner import network
from agents.settings import DQNSettings
from agents.stepping import AMOUNTS, SUCCESSES
from agents.thresholds import ThresholdLearner
from taoi_gym.files.storage import Arrays

#: The advantage is this times the sinh of its network's output: fine near 0, where it decides, and
#: yet able to grow large.
ADVANTAGE_SCALE = 0.05
#: Targets stop at this many units. Sending for a whole span on a hopeless signal can cost dozens,
#: and the noise of that would swamp every other value.
WORST = -1.5
#: The chance of a random action reaches its setting after this share of the run. By default it
#: stays at 1: restarts and spans already lead to the states that matter.
_EXPLORATION_FALLS_OVER = 0.2


class Dueling(nn.Module):
    """The two action values differ by a small share of their size. In a network of its own, that
    advantage is not lost in the errors of what they share."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.value, self.advantage = network(inputs, width, 1), network(inputs, width, 1)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        value, half = self.value(inputs), self.advantage(inputs).sinh() * (ADVANTAGE_SCALE / 2)
        return torch.cat([value - half, value + half], dim=1)


class DQNLearner(ThresholdLearner):
    settings: DQNSettings

    def _build(self, inputs: int) -> None:
        settings = self.settings
        self.model = self.chooser = Dueling(inputs, settings.width)
        self._target = copy.deepcopy(self.model)
        rows = max(settings.buffer_size // settings.envs, settings.rollout)
        seen = (rows, *self.practice.observe().shape)
        #: By [step, environment]. It holds a step's totals and not its reward, which ρ changes.
        self.replay: Arrays = {
            "before": np.zeros(seen, np.float32),
            "after": np.zeros(seen, np.float32),
            "actions": np.zeros(seen[:2], np.int64),
            "totals": np.zeros((*seen[:2], AMOUNTS), np.float32),
        }

    def extra_state(self) -> Arrays:
        return {
            f"replay/{name}": rows[: self.steps // self.settings.envs]
            for name, rows in self.replay.items()
        }

    def _collect(self, thresholds: np.ndarray, exploration: float) -> int:
        """Add a rollout to the replay buffer, and return the steps that it holds."""
        envs, rows = self.settings.envs, len(self.replay["actions"])
        steps = range(self.steps // envs, self.steps // envs + self.settings.rollout)
        after = self.practice.observe()
        for step in steps:
            before = after
            with torch.no_grad():
                actions = self.model(self.inputs(before)).argmax(dim=1).numpy()
            actions ^= self.rng.random(envs) < exploration / 2  # half of the random ones differ
            totals = self.practice.step(actions, thresholds)
            after = self.practice.observe()
            new = {"before": before, "after": after, "actions": actions, "totals": totals}
            for name, values in new.items():
                self.replay[name][step % rows] = values
        return min(steps.stop, rows) * envs

    def _learn(self, thresholds: np.ndarray) -> None:
        settings = self.settings
        falling = max(1 - self.done / _EXPLORATION_FALLS_OVER, 0)
        exploration = settings.exploration + falling * (1 - settings.exploration)
        held = self._collect(thresholds, exploration)
        self._target.load_state_dict(self.model.state_dict())
        for _ in range(settings.updates):
            batch = np.divmod(self.rng.integers(held, size=settings.batch_size), settings.envs)
            before, after, actions, totals = (
                self.replay[name][batch] for name in ("before", "after", "actions", "totals")
            )
            with torch.no_grad():
                later = self._target(self.inputs(after)).amax(dim=1).numpy()
            later = later * self.trials.units(after[:, 0]) * (1 - totals[:, SUCCESSES])
            targets = (self.trials.rewards(totals) + later) / self.trials.units(before[:, 0])
            values = self.model(self.inputs(before)).gather(1, torch.from_numpy(actions)[:, None])
            loss = nn.functional.mse_loss(
                values[:, 0], torch.from_numpy(targets).float().clamp(min=WORST)
            )
            self.minimise(loss)
        self.metrics = {"td_loss": loss.item(), "exploration_rate": exploration}
