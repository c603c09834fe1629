"""Where batches of jobs run. Each engine yields a batch with its rows as soon as it finishes."""

import contextlib
import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection

from taoi_gym import InputError
from taoi_lab.sheets import Row
from taoi_lab.sweeps.jobs import Job, code_digest, failure, run_batch

Batch = Sequence[Job]
Results = Generator[tuple[Batch, list[Row]], None, None]

_CONNECT_SECONDS = 10
_MAX_DEATHS_IN_A_ROW = 8


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the sweep, and end as soon as it does, even if it is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_locally(batches: Sequence[Batch], workers: int) -> Results:
    """If a worker dies, its jobs get one more try each, alone."""
    if workers == 1 or len(batches) == 1:
        yield from ((batch, run_batch(batch, code_digest())) for batch in batches)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)

    def new_worker() -> ProcessPoolExecutor:  # a pool each, so that a death breaks only one batch
        return ProcessPoolExecutor(1, context, _start_worker, (lifeline,))

    waiting = deque((batch, False) for batch in batches)
    idle, deaths = [new_worker() for _ in range(min(workers, len(batches)))], 0
    running: dict[Future, tuple[ProcessPoolExecutor, Batch, bool]] = {}
    with held_end, lifeline:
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
                elif deaths > _MAX_DEATHS_IN_A_ROW * workers:
                    raise InputError(
                        "the workers keep dying; check the memory and, in a script, put the sweep "
                        'under `if __name__ == "__main__":`'
                    )
                elif retried:
                    yield batch, [{"error": "its worker died twice, perhaps for lack of memory"}]
                else:
                    waiting.extend(([job], True) for job in batch)
        for worker in idle:
            worker.shutdown()


def run_on_cluster(batches: Sequence[Batch], address: str) -> Results:
    """Jobs carry all their data and return all their results, so no disk is shared."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr)
        # functools.partial keeps Dask from searching every job for futures.
        futures = {
            client.submit(functools.partial(run_batch, batch, code_digest()), pure=False): batch
            for batch in batches
        }
        for future in as_completed(futures, loop=client.loop):
            batch = futures.pop(future)
            try:
                rows = future.result()
            except Exception as error:
                rows = [failure(error)] * len(batch)
            yield batch, rows
