"""Let a command solve a small problem without first compiling the passes.

Compiling them takes about 20 s, and running their Python source on a few thousand states takes a
fraction of a second. So while they are not in the cache, a command may do that for a short time.
"""

import functools
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np

from taoi_gym import compiling
from taoi_gym.compiling import Function

#: The most numbers in the arguments of a small problem.
_SMALL = 6000


class Allowance:
    #: The time that this process may still spend on passes that are not compiled.
    seconds = 0.0
    in_use = False


def _size(value: Any) -> int:
    if isinstance(value, tuple):
        counts = math.prod(part for part in value if type(part) is int)
        return max(sum(map(_size, value)), counts)
    return value.size if isinstance(value, np.ndarray) else 0


class _Pass:
    """To compiled callers, this is the compiled function."""

    def __init__(self, dispatcher: Any) -> None:
        self._compiled, self._numba_type_ = dispatcher, numba.typeof(dispatcher)

    @functools.cached_property
    def _is_cached(self) -> bool:
        folder, name = self._compiled.stats.cache_path, self._compiled.py_func.__qualname__
        return bool(folder) and any(Path(folder).glob(f"*.{name}-*.nbi"))

    def __call__(self, *arguments: Any) -> Any:
        if Allowance.in_use:
            return self._compiled.py_func(*arguments)
        if Allowance.seconds <= 0 or self._is_cached or _size(arguments) > _SMALL:
            return self._compiled(*arguments)
        Allowance.in_use, start = True, time.monotonic()
        try:
            with np.errstate(all="ignore"):
                return self._compiled.py_func(*arguments)
        finally:
            Allowance.in_use = False
            Allowance.seconds -= time.monotonic() - start


def _deferring(decorator: Callable[[Function], Function], function: Function) -> Function:
    result = decorator(function)
    return result if result is function else cast(Function, _Pass(result))


def compiled(function: Function) -> Function:
    return _deferring(compiling.compiled, function)


def kernel(function: Function) -> Function:
    return _deferring(compiling.kernel, function)
