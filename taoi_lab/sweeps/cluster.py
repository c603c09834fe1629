"""Run batches of jobs on those workers of a Dask cluster that have the same code as we do.

Jobs carry all their data and return all their results, so no disk is shared. Each batch goes to one
checked worker: left to itself, Dask would favour a worker that refuses jobs, for being so quick.
"""

import contextlib
import functools
import sys
import time
import warnings
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from taoi_gym import InputError
from taoi_lab.sweeps.engines import Batch, Results
from taoi_lab.sweeps.jobs import code_digest, failure, run_batch

_CONNECT_SECONDS = 10
#: How long to wait for a fit worker while only others are there.
_PATIENCE_SECONDS = 10
_POLL_SECONDS = 0.5


class _Sent(NamedTuple):
    batch: Batch
    retried: bool
    worker: str


class _Workers:
    """Checks each worker once, whenever it joins."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._fit: dict[str, bool] = {}
        self._hopeful = time.monotonic()

    def _check(self, address: str) -> None:
        try:
            digest = self._client.run(code_digest, workers=[address])[address]
            cause = "has other versions of taoi-gym or its libraries"
        except OSError:  # it is leaving or not yet ready; ask again next time
            return
        except Exception as error:
            digest, cause = None, f"cannot load taoi-gym ({failure(error)['error'][:200]})"
        self._fit[address] = digest == code_digest()
        if not self._fit[address]:
            name = address
            with contextlib.suppress(
                Exception
            ):  # a worker with another Python cannot run even this
                names = self._client.run(lambda dask_worker: dask_worker.name, workers=[address])
                name = names[address]
            called = address if name == address else f"{name} at {address}"
            warnings.warn(f"the worker {called} is left out: it {cause}", stacklevel=2)

    def usable(self) -> list[str]:
        present = sorted(self._client.nthreads())
        for address in present:
            if address not in self._fit:
                self._check(address)
        usable = [address for address in present if self._fit.get(address)]
        if usable or not present:
            self._hopeful = time.monotonic()
        elif time.monotonic() - self._hopeful > _PATIENCE_SECONDS:
            raise InputError(
                f"no worker has this sweep's versions of taoi-gym and its libraries "
                f"({', '.join(present)[:300]}); install the same ones there, and restart them"
            )
        return usable


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


def run_on_cluster(batches: Sequence[Batch], address: str) -> Results:
    """If a worker is lost, its jobs get one more try each, alone."""
    with _connect(address) as client:
        from distributed import KilledWorker, wait

        if not client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr)
        workers, waiting = _Workers(client), deque((batch, False) for batch in batches)
        running: dict[Any, _Sent] = {}
        while waiting or running:
            usable = workers.usable()
            busy = Counter(sent.worker for sent in running.values())
            for worker in usable:
                if waiting and not busy[worker]:
                    sent = _Sent(*waiting.popleft(), worker)
                    # functools.partial keeps Dask from searching every job for futures.
                    call = functools.partial(run_batch, sent.batch, code_digest())
                    running[client.submit(call, pure=False, workers=[worker])] = sent
            if not running:
                time.sleep(_POLL_SECONDS)
                continue
            with contextlib.suppress(TimeoutError), client.as_current():
                wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED")
            for future, sent in list(running.items()):
                if sent.worker in usable and not future.done():
                    continue
                del running[future]
                try:
                    # A result is lost with its worker, and Dask would wait for that one's return.
                    rows = future.result(_CONNECT_SECONDS if sent.worker in usable else 0)
                except (TimeoutError, KilledWorker):
                    future.cancel()
                    if not sent.retried:
                        waiting.extend(([job], True) for job in sent.batch)
                        continue
                    rows = [{"error": "its worker was lost twice, perhaps for lack of memory"}]
                except Exception as error:
                    rows = [failure(error)] * len(sent.batch)
                yield sent.batch, rows
