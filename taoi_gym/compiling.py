"""Compile with numba, into a cache that ends with any change to the source.

Numba renews a function's cache only when that function's own file changes, although the machine
code also holds the functions, constants and tuple layouts of other files. So each cache file is
named after a digest of all the source that it could depend on.
"""

import contextlib
import functools
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
#: Each may use those before it.
PACKAGES = ("taoi_gym", "planners", "agents", "taoi_lab")


@functools.cache
def _digest(package: str) -> str:
    place = PACKAGES.index(package)
    total = hashlib.sha256((_digest(PACKAGES[place - 1]) if place else np.__version__).encode())
    for path in sorted((_ROOT / package).rglob("*.py")):
        total.update(path.read_bytes())
    return total.hexdigest()[:16]


@functools.cache
def _remove_outdated(folder: str, digest: str) -> None:
    for path in Path(folder).glob("*.nb[ic]"):
        if (found := re.search(r"_source_(\w+)-", path.name)) and found[1] != digest:
            with contextlib.suppress(OSError):
                path.unlink()


class _Announcer(event.Listener):
    """Says once why nothing else is happening. Code that comes from the cache causes no event."""

    said = False

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        if not self.said and function.__module__.partition(".")[0] in PACKAGES:
            self.said = True
            logging.getLogger("taoi_gym").warning(
                "Compiling numerical code for its first use, which can take up to a minute..."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiled(function: Function, **options: Any) -> Function:
    """`function` as machine code. Where no folder can hold a cache, each process compiles anew."""
    options["error_model"] = "numpy"  # dividing by 0 gives infinity, and needs no check
    options |= {"no_cfunc_wrapper": True, "nogil": True}  # another thread may show progress
    digest = _digest(function.__module__.partition(".")[0])
    function.__qualname__ = f"{function.__name__}_source_{digest}"
    try:
        result = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
    if result is not function:  # as it is under NUMBA_DISABLE_JIT
        _remove_outdated(result.stats.cache_path, digest)
    return cast(Function, result)


def kernel(function: Function) -> Function:
    """For an inner loop that makes no array. Counting references would double its time."""
    return compiled(function, _nrt=False)


@register_jitable(forceinline=True)
def span(start: int, end: int) -> range:
    """A range of unsigned numbers, as indices that need no check for being negative."""
    return range(np.uint64(start), np.uint64(end))
