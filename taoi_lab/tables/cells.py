"""Turn one cell's text into a flag, a name, a score or a counter. A ValueError says why not."""

import math
import re
from collections.abc import Callable

_FLAGS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero"), 1),
    **dict.fromkeys(("0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"), 0),
}
_OUTCOMES = {
    **dict.fromkeys(("ok", "success", "delivered", "received", "ack", "acked"), 1),
    **dict.fromkeys(
        ("lost", "fail", "failed", "failure", "timeout", "timedout", "dropped", "missed"), 0
    ),
}
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{3})+"
_BLANKS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")


def _clean(text: str) -> str:
    """Without padding, a spreadsheet's marks for text, or blanks between groups of digits."""
    text = text.strip().removeprefix("'").replace("−", "-")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    text = re.sub(r"^(?:tensor|array)\((.*)\)$", r"\1", text).strip("[] ")  # as Python prints them
    if text.startswith("="):
        raise ValueError(
            f"{text!r} is a formula without a computed value; open the file in a spreadsheet "
            "program and save it"
        )
    if not text:
        raise ValueError("the cell is empty; fill it in or delete the row")
    return _BLANKS.sub("", text)


def name(text: str) -> str:
    """A class's name in one spelling. A class numbered 3 may have been saved as 3.0."""
    return re.sub(r"^(-?\d+)(\.0*|,0+)$", r"\1", _clean(text).casefold())


def flag(text: str) -> int:
    if (value := _FLAGS.get(name(text))) is None:
        raise ValueError(f"{text!r} is not 1/0, yes/no or true/false")
    return value


def outcome(text: str) -> int:
    """Whether a packet arrived: a flag, or a word such as "ok" or "lost"."""
    return _OUTCOMES[word] if (word := name(text)) in _OUTCOMES else flag(text)


def measured(text: str) -> int:
    """Whether a packet arrived, from a measurement that only such a packet has."""
    if text and not re.fullmatch(r"-?\d+([.,]\d+)?", text):
        raise ValueError(f"{text!r} is neither a number nor empty")
    return bool(text)


def parses(parser: Callable[[str], object], text: str) -> bool:
    try:
        parser(text)
    except ValueError:
        return False
    return True


def number(text: str) -> float:
    return Scores(None, points_ambiguous=False)(text)


def counter(text: str) -> int:
    digits = _clean(text)
    if not digits.isdigit():
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", digits):
            return int(digits, 16)
        if re.fullmatch(r"[1-9]\d{0,2}[.,]000", digits):
            raise ValueError(f"{text!r} may have decimals or thousands; save it as plain digits")
        if re.fullmatch(_GROUPED % "[.,]", digits):  # a counter has no fraction
            digits = re.sub("[.,]", "", digits)
        scientific = re.fullmatch(r"(\d)[.,]?(\d*)[eE]\+?(\d\d?)", digits)
        if scientific and len(scientific[2]) >= (power := int(scientific[3])):  # no digit is lost
            digits = f"{scientific[1]}{scientific[2][:power]}.{scientific[2][power:]}0"
        digits = re.sub(r"[.,]0+$", "", digits)
    if not re.fullmatch(r"[0-9]{1,15}", digits):
        raise ValueError(f"{text!r} is not a packet counter, a whole number from 0 up")
    return int(digits)


class Scores:
    """Reads one column of numbers with either decimal mark, but not with both.

    "1,234" is ambiguous. Another value in the column usually settles the mark, and `ambiguous`
    holds the first such value for as long as none has.
    """

    def __init__(self, mark: str | None, *, points_ambiguous: bool) -> None:
        self.mark, self._points_ambiguous = mark, points_ambiguous
        self.ambiguous: tuple[str, str] | None = None

    def __call__(self, text: str) -> float:
        digits = _clean(text)
        unit = 100 if digits.endswith("%") else 1
        digits = digits.removesuffix("%").rstrip()
        if (last := max(digits.rfind(","), digits.rfind("."))) >= 0:
            mark = digits[last]
            other = "," if mark == "." else "."
            if digits.count(mark) > 1 or other in digits or self.mark == other:
                self._settle(other if other not in digits else mark, text)
            elif self.mark is None:
                unclear = mark == "," or self._points_ambiguous
                if unclear and re.fullmatch(_GROUPED % re.escape(mark), digits):
                    self.ambiguous = self.ambiguous or (text, mark)
                else:
                    self._settle(mark, text)
            digits = self._with_point(digits, self.mark or mark, text)
        try:
            value = float(digits.replace("_", "?")) / unit
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{text!r} is not a finite number")
        return value

    def _settle(self, mark: str, text: str) -> None:
        if self.mark not in (None, mark):
            raise ValueError(f"{text!r} has another decimal mark than the rows before it")
        self.mark = mark

    @staticmethod
    def _with_point(digits: str, mark: str, text: str) -> str:
        group = "," if mark == "." else "."
        whole = digits.partition(mark)[0]
        if group in digits and not (
            re.fullmatch(_GROUPED % re.escape(group), whole)
            and digits.count(group) == whole.count(group)
        ):
            raise ValueError(f"{text!r} does not fit the column's decimal mark {mark!r}")
        return digits.replace(group, "").replace(mark, ".")
