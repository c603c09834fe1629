"""The error that bad input raises, and the checks on single values that raise it."""

import contextlib
import difflib
import math
import re
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from numbers import Integral, Real


class InputError(ValueError):
    """A value or file that the user gave cannot be used. The message names the cause."""


class KeywordError(InputError, TypeError):
    """An unknown keyword. Libraries that try optional keywords look for Python's own wording."""


#: Whether messages are for someone who typed flags, or for someone who wrote Python.
ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


def spelled(name: str, value: object = None) -> str:
    """An argument as its user would write it: `--signal-levels 4`, or `signal_levels=4`."""
    if ON_COMMAND_LINE.get():
        return f"--{name.replace('_', '-')}" + (
            "" if value is None or value is True else f" {value}"
        )
    return f"`{name}`" if value is None else f"{name}={value!r}"


def typed_number(text: str, *, share: bool = True) -> float:
    """A number as people type it, such as 3e5 or, if it can be a `share`, 80%."""
    digits = text.strip()
    with contextlib.suppress(ValueError):
        if share and digits.endswith("%"):
            return float(f"{float(digits[:-1]) / 100:.15g}")
        return float(digits)
    meant = []
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", digits):
        meant.append(digits.replace(",", ""))
    if re.fullmatch(r"-?\d*,\d+([eE][-+]?\d+)?%?", digits) and share:
        meant.append(digits.replace(",", "."))
    elif re.fullmatch(r"[\d.]+(,[\d.]+)+", digits) and not meant:
        meant.append(digits.replace(",", " "))
    hint = f"; did you mean {' or '.join(meant)}?" if meant else ""
    raise InputError(f"{text!r} is not a {'number' if share else 'whole number'}{hint}")


def _meant(value: object, low: float, high: float) -> str:
    """A hint for a number in quotes, or for a percentage in place of a share."""
    if isinstance(value, str):
        with contextlib.suppress(InputError):
            if (
                low
                <= (found := typed_number(value.replace(",", ".", value.count(",") == 1)))
                <= high
            ):
                if high == 1 or "," not in value:  # or the comma may mark thousands
                    return f"; did you mean {found:.15g}?"
    elif high == 1 and isinstance(value, int | float) and 2 <= value <= 100:
        return f"; did you mean {value / 100:.15g}, which is {value:g}%?"
    return ""


def whole(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number in the range."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if isinstance(value, Integral) or float(value).is_integer():
            count = int(value)  # type: ignore[call-overload]
            if count >= low and (high is None or count <= high):
                return count
    span = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    hint = _meant(value, low, high or math.inf) if isinstance(value, str) else ""
    raise InputError(f"{name} must be a whole number {span}, not {value!r}{hint}")


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number in the range."""
    if isinstance(value, Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(result := float(value)) and low <= result <= high:
                return result + 0.0  # adding zero turns -0.0 into 0.0
    span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
    raise InputError(
        f"{name} must be a number{span if low > -math.inf else ''}, not {value!r}"
        + _meant(value, low, high)
    )


def positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is a finite number above zero."""
    if (result := number(name, value)) <= 0:
        raise InputError(f"{name} must be above 0, not {value!r}")
    return result


#: The paper's symbols, in lower case and without underscores, and the fields that they mean.
PAPER_SYMBOLS: Mapping[str, str] = {
    "tu": "packets",
    "t": "packets",
    "q": "target_prob",
    "pu": "packet_success",
    "pa": "false_positive",
    "pb": "false_negative",
    **dict.fromkeys(("deltahat", "hatdelta", "deltamax", "δ"), "max_age"),
}


def symbol_meant(word: object) -> str | None:
    return PAPER_SYMBOLS.get(re.sub(r"[\W_]", "", str(word).lower()))


def _suggestion(value: object, names: list[str]) -> str:
    near = [symbol_meant(value)] if symbol_meant(value) in names else []
    near += difflib.get_close_matches(str(value).lower(), names, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"


def choice(what: str, value: object, known: Iterable[str]) -> str:
    """Return `value` if it is one of `known`; otherwise suggest the nearest."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    raise InputError(f"unknown {what} {value!r}; {_suggestion(value, names)}")


def check_keywords(given: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for key in given:
        if key not in names:
            raise KeywordError(
                f"got an unexpected keyword argument {key!r}; {_suggestion(key, names)}"
            )
