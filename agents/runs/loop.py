"""Run a learner to its last step, with checkpoints and charts along the way."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from agents.base import isolated
from agents.learners import new_learner
from agents.runs import checkpoints, migration
from agents.runs.agent import Result, save_policy
from agents.runs.dashboard import PICTURES, Dashboard
from agents.settings import Settings
from taoi_gym.files import run_folder
from taoi_gym.keywords import Setup

Progress = Callable[[int, int, str], None]

_CHECKPOINT_SECONDS = 2.0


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


def learn_into(
    folder: Path,
    record: Mapping[str, Any],
    setup: Setup,
    settings: Settings,
    progress: Progress,
    *,
    migrate: bool,
) -> None:
    """Train in a run's folder: from its old policy if `migrate`, and else from any checkpoint."""
    checkpoint = folder / run_folder.MIGRATED_CHECKPOINT
    if not (migrate or checkpoint.exists()):
        checkpoint = folder / run_folder.CHECKPOINT
    with isolated(), _deferred_interrupt() as interrupted:
        learner = new_learner(setup, settings, record["seed"])
        if migrate:
            migration.migrate(learner, folder)
        elif checkpoint.exists():
            checkpoints.restore(learner, checkpoint)
        board = Dashboard(folder / run_folder.TENSORBOARD, setup.scenario, record, learner)
        saved, status, before = -np.inf, "", learner.done

        def reached(policy: Any) -> Result:
            network = policy if setup.is_fleet else learner.network_policy()
            return Result(policy, network, learner.steps, learner.envs.steps)

        def save(result: Result | None) -> None:
            nonlocal saved
            checkpoints.save(learner, checkpoint)
            if result is not None:
                checkpoints.save_model(learner, folder / run_folder.MODEL)
                save_policy(folder, result)
            saved = time.monotonic()

        def after_update() -> None:
            nonlocal before, status
            point, draw = (
                int(learner.done * n) > int(before * n) for n in (board.points, PICTURES)
            )
            before = learner.done
            if learner.done < 1 and (not status or point or draw):
                status = board.log(reached(learner.policy()), draw=draw)
            if interrupted.is_set() or time.monotonic() - saved > _CHECKPOINT_SECONDS:
                # A policy that is saved at the last step marks the run as finished.
                save(reached(learner.policy()) if learner.done < 1 else None)
            if interrupted.is_set():
                raise KeyboardInterrupt
            progress(min(learner.steps, settings.steps), settings.steps, status)

        with closing(board):
            learner.learn(after_update)
            status = board.log(final := reached(learner.final_policy()), draw=True)
            save(final)
            progress(settings.steps, settings.steps, f"final policy: {status}")
