"""The learner for a system, and training in memory."""

from typing import Any

from agents.base import Learner, isolated
from agents.device import DeviceLearner
from agents.fleet.learner import FleetLearner
from agents.settings import Settings
from taoi_gym.keywords import Setup


def new_learner(setup: Setup, settings: Settings, seed: int) -> Learner:
    return (FleetLearner if setup.is_fleet else DeviceLearner)(setup, settings, seed)


def learn(setup: Setup, settings: Settings, seed: int) -> tuple[Any, Learner]:
    """Train without writing a file. Returns the policy that a run would save, and the learner."""
    with isolated():
        learner = new_learner(setup, settings, seed)
        learner.learn()
        return learner.final_policy(), learner
