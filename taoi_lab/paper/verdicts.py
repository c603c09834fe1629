"""From the cases on which a claim was checked, to a verdict and its evidence."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

HOLDS, TIES, FAILS = "holds", "holds, with ties", "fails"

#: Relative differences below this are rounding.
TOLERANCE = 1e-7


class Case(NamedTuple):
    """How far, relatively, a case is on the right side of the claim. 0 is a tie."""

    margin: float
    text: str


class Verdict(NamedTuple):
    word: str
    evidence: str


class Claim(NamedTuple):
    source: str
    statement: str
    #: The cases under an objective.
    cases: Callable[[str], Iterable[Case]]


def equal(first: float, second: float, text: str) -> Case:
    difference = abs(first / second - 1)
    return Case(-difference if difference > TOLERANCE else 1, text)


def at_least(margin: float, text: str) -> Case:
    """A case of a claim that allows ties."""
    return Case(max(margin, 2 * TOLERANCE) if margin >= -TOLERANCE else margin, text)


def judge(cases: Iterable[Case]) -> Verdict:
    found = list(cases)
    worst, count = min(found, key=lambda case: case.margin), len(found)
    if failures := sum(case.margin < -TOLERANCE for case in found):
        return Verdict(FAILS, f"False in {failures} of {count}. Counter-example: {worst.text}.")
    if ties := sum(case.margin <= TOLERANCE for case in found):
        return Verdict(
            TIES, f"Never reversed, but equal in {ties} of {count}, such as {worst.text}."
        )
    return Verdict(HOLDS, f"True in {count} of {count}, such as {worst.text}.")
