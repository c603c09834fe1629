"""The error that bad input raises, and the checks on single values that raise it."""

import contextlib
import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """A value or file that the user gave cannot be used. The message names the cause."""


def whole(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number in the range."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if isinstance(value, Integral) or float(value).is_integer():
            count = int(value)  # type: ignore[call-overload]
            if count >= low and (high is None or count <= high):
                return count
    span = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise InputError(f"{name} must be a whole number {span}, not {value!r}")


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number in the range."""
    if isinstance(value, Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(result := float(value)) and low <= result <= high:
                return result + 0.0  # adding zero turns -0.0 into 0.0
    span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
    raise InputError(f"{name} must be a number{span if low > -math.inf else ''}, not {value!r}")


def positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    if (result := number(name, value)) <= 0:
        raise InputError(f"{name} must be above 0, not {value!r}")
    return result


def choice(what: str, value: object, known: Iterable[str]) -> str:
    """Return `value` if it is one of `known`; otherwise suggest the nearest."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    near = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"
    raise InputError(f"unknown {what} {value!r}; {hint}")
