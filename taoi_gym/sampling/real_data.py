"""Where frames come from: the scenario's probabilities, a pool of images, or a recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from taoi_gym.errors import InputError
from taoi_gym.sampling.binning import to_signals
from taoi_gym.scenario import Scenario, signal_fields


def count_signals(targets: np.ndarray, signals: np.ndarray, levels: int) -> np.ndarray:
    """How often each level occurs: row 0 without a target, row 1 with one."""
    return np.array([np.bincount(signals[targets == truth], minlength=levels) for truth in (0, 1)])


@dataclass(frozen=True, eq=False)
class Pool:
    """Classified images, from which each decision draws one."""

    targets: np.ndarray
    scores: np.ndarray
    edges: np.ndarray
    pixels: np.ndarray | None = None

    @property
    def signals(self) -> np.ndarray:
        return to_signals(self.scores, self.edges)

    def measure(self, scenario: Scenario) -> Scenario:
        """`scenario` with this pool's own signal statistics, for which planners are exact."""
        counts = count_signals(self.targets, self.signals, len(self.edges) + 1)
        measured = scenario.replace(**signal_fields(counts))
        if scenario.given_signal_fields and scenario != measured:
            raise InputError(
                f"{' and '.join(scenario.given_signal_fields)} cannot be given together with "
                "images: the error rates are measured on the images. Leave the images out, or "
                "the rates, which a scenario's file may also hold"
            )
        return measured


class Recording:
    """Frames, packet outcomes or both in their real order, for the environment's `replay`.

    Each array has one entry for each slot. What you leave out is drawn from the scenario.

    Args:
        targets: Whether the slot's frame shows the target.
        signals: The classifier's signal for that frame.
        delivered: Whether a packet that is sent in that slot arrives.

    Example:
        >>> Recording(delivered=[1, 1, 0, 1] * 25).slots
        100
    """

    def __init__(
        self,
        *,
        targets: ArrayLike | None = None,
        signals: ArrayLike | None = None,
        delivered: ArrayLike | None = None,
    ) -> None:
        self.targets = _column("targets", targets, flag=True)
        self.signals = _column("signals", signals, flag=False)
        self.delivered = _column("delivered", delivered, flag=True)
        if len(self.targets) != len(self.signals):
            raise InputError("a recording needs as many signals as targets")
        if not (len(self.targets) or len(self.delivered)):
            raise InputError("a recording needs targets and signals, or delivered, or all three")

    @property
    def slots(self) -> int:
        """The length of the shorter log."""
        return min(len(rows) for rows in (self.targets, self.delivered) if len(rows))


def _column(name: str, values: ArrayLike | None, *, flag: bool) -> np.ndarray:
    rows = np.asarray([] if values is None else values)
    if rows.ndim != 1 or rows.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a one-dimensional array of numbers")
    if (wrong := np.flatnonzero(~np.isin(rows, np.arange(2 if flag else 256)))).size:
        expected = "0 or 1" if flag else "a signal level"
        raise InputError(f"{name}[{wrong[0]}] is {rows[wrong[0]]}, which is not {expected}")
    return rows.astype(bool if flag else np.uint8)
