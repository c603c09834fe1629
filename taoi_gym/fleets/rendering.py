"""The recent past of a fleet, as text or as a picture."""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from taoi_gym.display.rendering import HISTORY, Screen
from taoi_gym.display.sawtooth import OUTCOMES, Outcome
from taoi_gym.fleets.fleet import Fleet, size_in_words, weights_of
from taoi_gym.fleets.observations import PARTS, observe
from taoi_gym.fleets.sampling import AGE, FRAME, LINK, SENDING, SIGNAL, SUCCESSES
from taoi_gym.keywords import Setup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 12
#: What a device did in a slot: it waited, ended a transmission without or with a success, or sent.
_STATES = (
    OUTCOMES[0],
    OUTCOMES[1]._replace(label="failure"),
    OUTCOMES[3],
    Outcome("sending", "=", "#999999", ""),
)
_UNDER_WAY = len(_STATES) - 1
_LABELS, _CHARACTERS, _COLOURS, _ = zip(*_STATES, strict=True)


class FleetRenderer(Screen):
    """Shows the first devices, and only what the scheduler knows."""

    def __init__(self, setup: Setup[Fleet], mode: str, fps: float) -> None:
        self.setup, self._count = setup, min(len(setup.scenario.devices), _SHOWN)
        super().__init__(mode, fps, height=1.6 + 0.4 * self._count)
        self._marks: deque[np.ndarray] = deque(maxlen=HISTORY)
        self._state, self._slot, self._free = np.zeros(0), 0, 0

    def record(self, state: np.ndarray, action: int | None, slots: int, free: int) -> None:
        """Note a step, or a reset if there is no action."""
        if action is None:
            self._marks.clear()
            self._slot = 0
        elif slots:
            before, now = self._state[: self._count], state[: self._count]
            sent = (before[:, SENDING] > 0) | (np.arange(self._count) == action - 1)
            ending = 1 + now[:, SUCCESSES] - before[:, SUCCESSES]
            self._marks += [sent * _UNDER_WAY] * (min(slots, HISTORY) - 1)
            self._marks.append(sent * np.where(now[:, SENDING] > 0, _UNDER_WAY, ending))
            self._slot += slots
        self._state, self._free = state.copy(), free
        self._changed()

    def _seen(self) -> np.ndarray:
        return observe(self._state).reshape(-1, len(PARTS)).astype(int)

    def _status(self) -> str:
        fleet = self.setup.scenario
        some = f"; the first {_SHOWN} are shown" * (len(fleet.devices) > _SHOWN)
        mean = np.mean(self._seen()[:, AGE] * weights_of(fleet))
        return (
            f"slot {self._slot}, mean TAoI {mean:.1f}; {size_in_words(fleet)}, {self._free} free"
            f"{some}"
        )

    def _verdicts(self) -> list[str]:
        return [
            f"TAoI {seen[AGE]}, signal {seen[SIGNAL]}" + ", link down" * (not seen[LINK])
            for seen in self._seen()[: self._count].tolist()
        ]

    def _history(self) -> np.ndarray:
        """By [device, slot]."""
        return np.array(self._marks, int).reshape(-1, self._count).T

    def _text(self) -> str:
        rows = zip(self._history(), self._verdicts(), strict=True)
        lines = [
            f"device {device:<2} {''.join(_CHARACTERS[mark] for mark in marks)}  {verdict}"
            for device, (marks, verdict) in enumerate(rows)
        ]
        key = "  ".join(map(" ".join, zip(_CHARACTERS, _LABELS, strict=True)))
        return "\n".join([self._status(), *lines, f"          {key}"]) + "\n"

    def _draw(self, figure: "Figure") -> None:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        height, count, history = figure.get_figheight(), self._count, self._history()
        bottom, share = 0.9 / height, 1 - 1.3 / height
        chart, first = figure.add_axes((0.08, bottom, 0.6, share)), self._slot - history.shape[1]
        if history.size:
            edges = np.arange(first, self._slot + 1), np.arange(count + 1) - 0.5
            chart.pcolormesh(
                *edges, history, cmap=ListedColormap(_COLOURS), vmin=0, vmax=_UNDER_WAY
            )
        chart.hlines(np.arange(1, count) - 0.5, first, first + HISTORY, color="white", linewidth=4)
        chart.set(xlim=(first, first + HISTORY), ylim=(count - 0.5, -0.5), yticks=range(count))
        chart.set(xlabel="Slot", ylabel="Device")
        chart.set_title(self._status(), loc="left", fontsize=10)
        keys = [Patch(color=c, label=label) for c, label in zip(_COLOURS, _LABELS, strict=True)]
        figure.legend(handles=keys, loc="lower center", ncols=4, fontsize=8, frameon=False)
        pixels = None if self.setup.pool is None else self.setup.pool.pixels
        for device, verdict in enumerate(self._verdicts()):
            foot, row = bottom + share * (1 - (device + 1) / count), share / count
            figure.text(
                0.69 if pixels is None else 0.755, foot + row / 2, verdict, va="center", size=8
            )
            if pixels is not None:
                panel = figure.add_axes((0.685, foot + 0.05 * row, 0.065, 0.9 * row))
                panel.imshow(pixels[self._state[device, FRAME] % len(pixels)])
                panel.set_axis_off()
