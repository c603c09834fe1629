"""Run a learner to its last step, with checkpoints and charts along the way."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from agents.learners import new_learner, one_thread
from agents.runs import checkpoints
from agents.runs.agent import save_policy
from agents.runs.dashboard import PICTURES, DeviceDashboard
from agents.runs.fleet_dashboard import FleetDashboard
from agents.settings import Settings
from taoi_gym.files import run_folder
from taoi_gym.fleets.keywords import FleetSetup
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
    setup: Setup | FleetSetup,
    settings: Settings,
    progress: Progress,
) -> None:
    """Train in a run's folder, from its checkpoint if it has one."""
    checkpoint = folder / run_folder.CHECKPOINT
    charts: Any = FleetDashboard if isinstance(setup, FleetSetup) else DeviceDashboard
    with one_thread(), _deferred_interrupt() as interrupted:
        learner = new_learner(record["algorithm"], setup, settings, record["seed"])
        if checkpoint.exists():
            checkpoints.restore(learner, checkpoint)
        board = charts(folder / run_folder.TENSORBOARD, setup.scenario, record, learner.steps)

        with closing(board):
            saved, status, policy = -np.inf, "", None
            while learner.done < 1:
                before = learner.done
                learner.iterate()
                chart, draw = (
                    int(learner.done * n) > int(before * n) for n in (board.points, PICTURES)
                )
                if learner.done < 1 and (policy is None or chart or draw):
                    policy, charted = learner.policy(), learner.steps
                    status = board.log(learner, policy, draw=draw)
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
            status = board.log(learner, policy, draw=True)
            progress(settings.steps, settings.steps, f"final policy: {status}")
            save_policy(folder, policy, learner.steps)
