"""What every learner has: small networks, an optimiser and a budget of steps."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import nn

from agents.optimiser import Adam
from agents.settings import Settings
from taoi_gym.files.storage import Arrays


class _Tanh(nn.Module):
    """By way of the sigmoid, which torch computes several times as fast."""

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return torch.sigmoid(inputs.mul_(2)).mul(2).sub_(1)


def network(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """It starts with all its outputs at 0."""
    last = nn.Linear(width, outputs)
    for parameter in last.parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(nn.Linear(inputs, width), _Tanh(), nn.Linear(width, width), _Tanh(), last)


class Learner(ABC):
    """An average-cost semi-Markov learner. Its reward is −(cost − ρ·duration), undiscounted."""

    #: All that is trained.
    model: nn.Module

    def __init__(self, settings: Settings, seed: int) -> None:
        self.settings, self.rng, self.steps = settings, np.random.default_rng(seed), 0
        #: Figures of the last update, for the dashboard.
        self.metrics: dict[str, float] = {}

    def _start_model(self, inputs: int, seed: int) -> None:
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            self._build(inputs)
        self.optimizer = Adam(self.model)

    @abstractmethod
    def _build(self, inputs: int) -> None:
        """Make `model`, and any other state."""

    @abstractmethod
    def iterate(self) -> None:
        """One rollout and its updates."""

    @abstractmethod
    def policy(self) -> Any:
        """The greedy policy, as it is now."""

    def final_policy(self) -> Any:
        return self.policy()

    @abstractmethod
    def state(self) -> tuple[dict[str, Any], Arrays]:
        """What a checkpoint must hold beside the model, the optimiser and the generator."""

    @abstractmethod
    def restore(self, header: dict[str, Any], arrays: Arrays) -> None:
        """Undo `state`."""

    @property
    def done(self) -> float:
        """The share of the run behind us, from which all schedules follow."""
        return min(self.steps / self.settings.steps, 1)

    def minimise(self, loss: torch.Tensor) -> None:
        self.optimizer.step(loss, self.settings.learning_rate * (1 - self.done))
