"""The learners by name, and training in memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch

from agents.dqn import DQNLearner
from agents.fleet.ppo import FleetLearner
from agents.learner import Learner
from agents.ppo import PPOLearner
from agents.settings import Settings
from taoi_gym.fleets.keywords import FleetSetup
from taoi_gym.keywords import Setup

_LEARNERS: dict[str, Callable[[Any, Any, int], Learner]] = {"ppo": PPOLearner, "dqn": DQNLearner}


def new_learner(
    algorithm: str, setup: Setup | FleetSetup, settings: Settings, seed: int
) -> Learner:
    make: Any = FleetLearner if isinstance(setup, FleetSetup) else _LEARNERS[algorithm]
    return make(setup, settings, seed)


@contextmanager
def one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and results then ignore the core count."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def learn(algorithm: str, setup: Setup | FleetSetup, settings: Settings, seed: int) -> Any:
    """Train in memory, writing nothing. The policy is the one that a run would save."""
    with one_thread():
        learner = new_learner(algorithm, setup, settings, seed)
        while learner.done < 1:
            learner.iterate()
        return learner.final_policy()
