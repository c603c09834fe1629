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


def sawtooth(decisions: Sequence[Decision], packets: int) -> np.ndarray:
    """The TAoI in each slot."""
    steps = [step.age + np.arange(packets if step.action else 1) for step in decisions]
    return np.concatenate(steps) if steps else np.zeros(0)


def draw_sawtooth(axes: "Axes", decisions: Sequence[Decision], packets: int) -> None:
    ages = sawtooth(decisions, packets)
    start = decisions[0].slot if decisions else 0
    axes.stairs(ages, start + np.arange(len(ages) + 1), baseline=None, color="black", linewidth=1)
    for index, outcome in enumerate(OUTCOMES):
        steps = [step for step in decisions if step.outcome == index]
        slots, heights = [step.slot for step in steps], [step.age for step in steps]
        axes.plot(slots, heights, outcome.marker, color=outcome.colour, ms=5, label=outcome.label)
    axes.set(xlabel="Slot", ylabel="TAoI (slots)", ylim=(0, 1.25 * ages.max(initial=packets)))
    axes.set_xlim(start - 1, start + max(len(ages), 20) + 1)
    axes.locator_params(integer=True)
