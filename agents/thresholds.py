"""What PPO and DQN share on one device: practice, trials, and the way to a policy's thresholds."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from torch import nn

from agents import practice
from agents.final_policy import as_policy, finish
from agents.learner import Learner
from agents.settings import Settings
from agents.trials import Trial, Trials
from planners import Policy
from taoi_gym.files.storage import Arrays
from taoi_gym.keywords import Setup
from taoi_gym.observations import states_as_observations

#: Trial runs in a whole run.
_TRIALS = 30
#: The policy is read from the network up to this multiple of the break-even age, at so many ages
#: during the run, and at its end.
_OLDEST, _AGES_READ, _AGES_READ_LAST = 6, 32, 400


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


class ThresholdLearner(Learner):
    """Every success renews the process, so a return runs to the next success. Improving that return
    lowers the average, which lowers ρ, until both settle at the optimum."""

    #: The part of `model` whose higher output is the greedy action.
    chooser: nn.Module

    def __init__(self, setup: Setup, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        self.scenario, self._view = setup.scenario, setup.view
        self.trials = Trials(setup, self.rng)
        self.trials.try_timers()
        self.practice = practice.Practice(setup, settings.envs, self.trials, self.rng)
        self.practice.restart(np.arange(settings.envs))
        #: What is taken from the scaled age, so that the ages that matter lie around 0.
        self.centre = 0.0
        usual = self.practice.observe()
        self.centre = float(np.median(self.inputs(usual)[:, 0]))
        self._start_model(self.inputs(usual).shape[1], seed)

    @abstractmethod
    def _learn(self, thresholds: np.ndarray) -> None:
        """One rollout and its updates. `thresholds` are the greedy policy, for `Practice.step`."""

    def extra_state(self) -> Arrays:
        """Whatever else a checkpoint must hold. Restoring fills these arrays."""
        return {}

    def state(self) -> tuple[dict[str, Any], Arrays]:
        trials, playing = self.trials, self.practice
        return {"centre": self.centre}, self.extra_state() | {
            "envs": playing.envs,
            "lateness": playing.lateness,
            "trials": np.array(trials.known),
            "tried": np.array(trials.tried),
        }

    def restore(self, header: dict[str, Any], arrays: Arrays) -> None:
        self.centre, self.trials.tried = header["centre"], list(arrays["tried"])
        self.practice.envs[:], self.practice.lateness[:] = arrays["envs"], arrays["lateness"]
        self.trials.known = [Trial(*row) for row in arrays["trials"].tolist()]
        self.trials.settle()
        for name, array in self.extra_state().items():
            array[:] = arrays[name]

    def inputs(self, observations: np.ndarray) -> torch.Tensor:
        scaled = self._view.scale(observations)
        scaled[..., 0] -= self.centre
        return torch.from_numpy(scaled)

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
        first = np.ceil(self.practice.meant_ages(first.reshape(shape)))
        return np.where(np.isinf(first), np.inf, np.minimum(first, scenario.max_age))

    def policy(self) -> Policy:
        """The greedy policy, as it is now."""
        return as_policy(self.scenario, self.thresholds(_AGES_READ_LAST))

    def final_policy(self) -> Policy:
        return as_policy(self.scenario, finish(self.trials, self.thresholds(_AGES_READ_LAST)))
