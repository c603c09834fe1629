"""Run batches of jobs on this machine, and yield each with its rows as soon as it finishes."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection

from taoi_gym import InputError
from taoi_gym.errors import spelled
from taoi_lab.cli import collect_seldom
from taoi_lab.reports.csv_files import Row
from taoi_lab.sweeps.jobs import Job, code_digest, run_batch

Batch = Sequence[Job]
Results = Generator[tuple[Batch, list[Row]], None, None]

_MAX_DEATHS_IN_A_ROW = 8


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stop_if_imported_by_worker() -> None:
    """A new worker imports the main script. If that starts a sweep, leave the telling to ours."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(1)


def _start_worker(lifeline: Connection, greeting: Connection) -> None:
    """Leave Ctrl-C to the sweep, and end as soon as it does, even if it is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    greeting.send_bytes(b"")
    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_locally(batches: Sequence[Batch], workers: int) -> Results:
    """If a worker dies, its jobs get one more try each, alone."""
    if workers == 1 or len(batches) == 1:
        yield from ((batch, run_batch(batch, code_digest())) for batch in batches)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    started, greeting = context.Pipe(duplex=False)

    def new_worker() -> ProcessPoolExecutor:  # a pool each, so that a death breaks only one batch
        return ProcessPoolExecutor(1, context, _start_worker, (lifeline, greeting))

    waiting = deque((batch, False) for batch in batches)
    idle, deaths = [new_worker() for _ in range(min(workers, len(batches)))], 0
    running: dict[Future, tuple[ProcessPoolExecutor, Batch, bool]] = {}
    with held_end, lifeline, started, greeting:
        while waiting or running:
            while waiting and idle:
                worker = idle.pop()
                try:
                    future = worker.submit(run_batch, waiting[0][0], code_digest())
                    running[future] = (worker, *waiting.popleft())
                except BrokenProcessPool:  # it died while idle
                    idle.append(new_worker())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, batch, retried = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                idle.append(new_worker() if died else worker)
                deaths = deaths + 1 if died else 0
                if not died:
                    yield batch, future.result()
                elif not started.poll():
                    if deaths > workers:
                        raise InputError(
                            "the workers stop while they import the main script, before any job. "
                            'Put the script\'s work under `if __name__ == "__main__":` in a file, '
                            f"or give {spelled('workers', 1)}"
                        )
                    waiting.appendleft((batch, retried))
                elif deaths > _MAX_DEATHS_IN_A_ROW * workers:
                    raise InputError("the workers keep dying in jobs, perhaps for lack of memory")
                elif retried:
                    yield batch, [{"error": "its worker died twice, perhaps for lack of memory"}]
                else:
                    waiting.extend(([job], True) for job in batch)
        held_end.close()  # which ends them at once; Python's own exit takes a second with torch
        for worker in idle:
            worker.shutdown()
