"""Run a learner to its last step, with checkpoints and charts along the way."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from agents.dqn import DQNLearner
from agents.learner import Learner
from agents.ppo import PPOLearner
from agents.runs import checkpoints
from agents.runs.agent import save_policy
from agents.runs.dashboard import Dashboard
from agents.settings import Settings
from planners import Policy
from taoi_gym.files import run_folder
from taoi_gym.keywords import Setup

Progress = Callable[[int, int, str], None]

_LEARNERS: dict[str, Callable[[Setup, Any, int], Learner]] = {"ppo": PPOLearner, "dqn": DQNLearner}
_CHECKPOINT_SECONDS = 2.0
_POINTS, _PICTURES = 40, 3
_STATES_CHARTED = 5_000_000  # in a whole run, so that a high cap does not slow training down


@contextmanager
def one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and results then ignore the core count."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn a first Ctrl-C into an event. A second one interrupts at once."""
    pressed = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def learn(algorithm: str, setup: Setup, settings: Settings, seed: int) -> Policy:
    """Train in memory, writing nothing. The policy is the one that `learn_into` would save."""
    with one_thread():
        learner = _LEARNERS[algorithm](setup, settings, seed)
        while learner.done < 1:
            learner.iterate()
        return learner.final_policy()


def learn_into(
    folder: Path, record: Mapping[str, Any], setup: Setup, settings: Settings, progress: Progress
) -> None:
    """Train in a run's folder, from its checkpoint if it has one."""
    checkpoint = folder / run_folder.CHECKPOINT
    points = int(np.clip(_STATES_CHARTED / np.prod(setup.scenario.state_shape), _PICTURES, _POINTS))
    with one_thread(), _deferred_interrupt() as interrupted:
        learner = _LEARNERS[record["algorithm"]](setup, settings, record["seed"])
        if checkpoint.exists():
            checkpoints.restore(learner, checkpoint)
        board = Dashboard(folder / run_folder.TENSORBOARD, setup.scenario, record, learner.steps)

        def chart(policy: Policy, draw: bool) -> str:
            return board.log(learner.steps, policy, learner.trials, learner.metrics, draw=draw)

        with closing(board):
            saved, status, policy = -np.inf, "", None
            while learner.done < 1:
                before = learner.done
                learner.iterate()
                if learner.done < 1 and (
                    policy is None or int(learner.done * points) > int(before * points)
                ):
                    policy, charted = learner.policy(), learner.steps
                    status = chart(policy, int(learner.done * _PICTURES) > int(before * _PICTURES))
                due = interrupted.is_set() or time.monotonic() - saved > _CHECKPOINT_SECONDS
                if due or learner.done == 1:
                    checkpoints.save(learner, checkpoint)
                    if policy is not None:
                        save_policy(folder, policy, charted)
                    saved = time.monotonic()
                if interrupted.is_set():
                    raise KeyboardInterrupt
                progress(min(learner.steps, settings.steps), settings.steps, status)
            policy = learner.final_policy()
            progress(settings.steps, settings.steps, f"final policy: {chart(policy, True)}")
            save_policy(folder, policy, learner.steps)
