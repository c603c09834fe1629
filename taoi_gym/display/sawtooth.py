"""The chart of TAoI over time, with each transmission drawn over its slots."""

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
    def delivered(self) -> bool:
        """Whether a frame arrived, with or without the target."""
        return bool(self.success)

    @property
    def outcome(self) -> int:
        """0 for a wait, 1 for a transmission that failed, and 2 for a success."""
        return int(self.action) + int(self.success)


class _WithoutTarget(Decision):
    """A further field would break code that unpacks a `Decision`."""

    delivered = True


def decision(
    slot: int, age: int, signal: int, action: int, success: int, delivered: int
) -> Decision:
    kind = _WithoutTarget if delivered and not success else Decision
    return kind(slot, age, signal, action, success)


class Outcome(NamedTuple):
    label: str
    character: str
    colour: str
    #: It tells the outcomes apart in grey.
    hatch: str


#: By action + delivered + success.
OUTCOMES = (
    Outcome("wait", ".", "#EEEEEE", ""),
    Outcome("lost", "x", "#D55E00", "/////"),
    Outcome("no target", "-", "#F0C060", ""),
    Outcome("success", "o", "#0072B2", ""),
)


def outcome_of(step: Decision) -> Outcome:
    return OUTCOMES[step.outcome + step.delivered]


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


def draw_sawtooth(
    axes: "Axes", decisions: Sequence[Decision], end: int, now: int | None = None
) -> None:
    """Each transmission fills the area under the curve, so a success ends where the age drops.
    `now` is the age in the slot `end`, if that is to be drawn too."""
    from matplotlib.patches import Polygon

    ages = np.append(sawtooth(decisions, end), [] if now is None else now)
    start = decisions[0].slot if decisions else end
    for outcome in OUTCOMES[1:]:
        corners = [(start, 0)]
        for step, slots in zip(decisions, lengths(decisions, end), strict=True):
            if outcome_of(step) is outcome:
                stairs = [(step.slot + (i + 1) // 2, step.age + i // 2) for i in range(2 * slots)]
                corners += [(step.slot, 0), *stairs, (step.slot + slots, 0)]
        look = {"facecolor": outcome.colour, "edgecolor": "white", "hatch": outcome.hatch}
        axes.add_patch(Polygon(corners, linewidth=0.5, label=outcome.label, **look))  # type: ignore[arg-type]
    axes.stairs(ages, start + np.arange(len(ages) + 1), baseline=None, color="black", linewidth=0.9)
    axes.set(xlabel="Slot", ylabel="TAoI (slots)", ylim=(0, 1.25 * ages.max(initial=4)))
    axes.set_xlim(start - 1, start + max(len(ages), 20) + 1)
    axes.locator_params(integer=True)
