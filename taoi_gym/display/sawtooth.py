"""The chart of TAoI over time, with the decisions marked on it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Decision(NamedTuple):
    """One step: the state before it, the action, and the result."""

    slot: int
    age: int
    signal: int
    action: int
    success: int

    @property
    def outcome(self) -> int:
        """An index into `OUTCOMES`."""
        return int(self.action) + int(self.success)


class Outcome(NamedTuple):
    label: str
    character: str
    marker: str
    colour: str


OUTCOMES = (
    Outcome("wait", ".", ".", "#777777"),
    Outcome("transmit, fails", "x", "x", "#D55E00"),
    Outcome("transmit, succeeds", "o", "o", "#0072B2"),
)


def lengths(decisions: Sequence[Decision], end: int) -> np.ndarray:
    """The slots of each step. `end` is the slot after the last one."""
    return np.diff([*(step.slot for step in decisions), end])


def before(trace: Sequence[Decision], slot: int) -> tuple[list[Decision], int]:
    """The decisions before `slot` whose length the trace shows, and their `end`."""
    decisions = [step for step in trace[:-1] if step.slot < slot]
    return decisions, trace[len(decisions)].slot


def sawtooth(decisions: Sequence[Decision], end: int) -> np.ndarray:
    """The TAoI in each slot."""
    spans = zip(decisions, lengths(decisions, end), strict=True)
    return np.concatenate([np.zeros(0), *(step.age + np.arange(slots) for step, slots in spans)])


def draw_sawtooth(axes: "Axes", decisions: Sequence[Decision], end: int) -> None:
    ages = sawtooth(decisions, end)
    start = decisions[0].slot if decisions else 0
    axes.stairs(ages, start + np.arange(len(ages) + 1), baseline=None, color="black", linewidth=1)
    for index, outcome in enumerate(OUTCOMES):
        steps = [step for step in decisions if step.outcome == index]
        slots, heights = [step.slot for step in steps], [step.age for step in steps]
        axes.plot(slots, heights, outcome.marker, color=outcome.colour, ms=5, label=outcome.label)
    axes.set(xlabel="Slot", ylabel="TAoI (slots)", ylim=(0, 1.25 * ages.max(initial=4)))
    axes.set_xlim(start - 1, start + max(len(ages), 20) + 1)
    axes.locator_params(integer=True)
