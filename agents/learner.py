"""What PPO and DQN share: their practice, their trials, and the way from a network to a policy."""

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import nn

from agents import practice
from agents.final_policy import as_policy, finish
from agents.settings import Settings
from agents.trials import Trials
from planners import Policy
from taoi_gym.files.storage import Arrays
from taoi_gym.keywords import Setup
from taoi_gym.observations import states_as_observations

#: Trial runs in a whole run.
_TRIALS = 30
#: The policy is read from the network up to this multiple of the break-even age, at so many ages
#: during the run, and at its end.
_OLDEST, _AGES_READ, _AGES_READ_LAST = 6, 32, 400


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


def crossings(ages: np.ndarray, gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each column of `gains`, the age that best parts its losses from its gains above. It is
    infinite if there is none. `weights` say how much each age counts."""
    agreement = np.cumsum(np.where(gains > 0, -1, 1) * weights[:, None], axis=0)
    split = np.vstack([np.zeros(gains.shape[1]), agreement]).argmax(axis=0)
    first = np.where(split == 0, float(ages[0]), np.inf)
    inside = np.flatnonzero((split > 0) & (split < len(ages)))
    above = split[inside]
    low, high = gains[above - 1, inside], gains[above, inside]
    first[inside] = ages[above - 1] + (ages[above] - ages[above - 1]) * low / (low - high)
    return first


class Learner(ABC):
    """An average-cost semi-Markov learner.

    Every success renews the process, so a return runs undiscounted to the next success, and sums
    −(cost − ρ·duration). Improving that return lowers the average, which lowers ρ, until both
    settle at the optimum.
    """

    #: All that is trained, and the part whose higher output is the greedy action.
    model: nn.Module
    chooser: nn.Module

    def __init__(self, setup: Setup, settings: Settings, seed: int) -> None:
        self.scenario, self.settings, self._view = setup.scenario, settings, setup.view
        self.rng, self.steps = np.random.default_rng(seed), 0
        self.trials = Trials(setup, self.rng)
        self.trials.try_timers()
        self.practice = practice.Practice(setup, settings.envs, self.rng)
        self.practice.restart(np.arange(settings.envs), self.trials.break_even)
        #: What is taken from the scaled age, so that the ages that matter lie around 0.
        self.centre = 0.0
        usual = self.practice.observe()
        self.centre = float(np.median(self.inputs(usual)[:, 0]))
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            self._build(self.inputs(usual).shape[1])
        self.optimizer = torch.optim.Adam(self.model.parameters(), fused=True)
        #: Figures of the last update, for the dashboard.
        self.metrics: dict[str, float] = {}

    @abstractmethod
    def _build(self, inputs: int) -> None:
        """Make `model` and `chooser`, and any other state."""

    @abstractmethod
    def _learn(self, thresholds: np.ndarray) -> None:
        """One rollout and its updates. `thresholds` are the greedy policy, for `Practice.step`."""

    def extra_state(self) -> Arrays:
        """Whatever else a checkpoint must hold. Restoring fills these arrays."""
        return {}

    @property
    def done(self) -> float:
        """The share of the run behind us, from which all schedules follow."""
        return min(self.steps / self.settings.steps, 1)

    def inputs(self, observations: np.ndarray) -> torch.Tensor:
        scaled = self._view.scale(observations)
        scaled[..., 0] -= self.centre
        return torch.from_numpy(scaled)

    def minimise(self, loss: torch.Tensor) -> None:
        self.optimizer.param_groups[0]["lr"] = self.settings.learning_rate * (1 - self.done)
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()

    def iterate(self) -> None:
        thresholds = self.thresholds(_AGES_READ)
        size = self.settings.envs * self.settings.rollout
        if int(self.done * _TRIALS) > int((self.steps - size) / self.settings.steps * _TRIALS):
            self.trials.try_policy(thresholds)
        self._learn(thresholds)
        self.steps += size

    def thresholds(self, count: int) -> np.ndarray:
        """By [link, signal, belief], the first age that transmits, read at `count` ages."""
        scenario, usual, shape = self.scenario, self.trials.break_even, self.trials.tried[0].shape
        contexts = math.prod(shape)
        oldest = min(scenario.packets + _OLDEST * usual, scenario.max_age)
        rows = np.unique(np.geomspace(1, oldest - scenario.packets + 1, count).astype(int) - 1)
        states = (rows[:, None] * contexts + np.arange(contexts)).ravel()
        with torch.no_grad():
            values = self.chooser(self.inputs(states_as_observations(scenario, states))).numpy()
        gains = (values[:, 1] - values[:, 0]).reshape(len(rows), contexts)
        first = crossings(rows + scenario.packets, gains, -np.diff(np.exp(-rows / usual), append=0))
        first = np.ceil(self.practice.meant_ages(first.reshape(shape), usual))
        return np.where(np.isinf(first), np.inf, np.minimum(first, scenario.max_age))

    def policy(self) -> Policy:
        """The greedy policy, as it is now."""
        return as_policy(self.scenario, self.thresholds(_AGES_READ_LAST))

    def final_policy(self) -> Policy:
        return as_policy(self.scenario, finish(self.trials, self.thresholds(_AGES_READ_LAST)))
