"""The recent past of one environment, as text or as a picture."""

import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from taoi_gym.display.console import encodable
from taoi_gym.display.sawtooth import (
    OUTCOMES,
    Decision,
    decision,
    draw_sawtooth,
    lengths,
    outcome_of,
    sawtooth,
)
from taoi_gym.keywords import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HISTORY = 60
_BARS = "▁▂▃▄▅▆▇█"


def _bars(shares: np.ndarray) -> str:
    return "".join(_BARS[round((len(_BARS) - 1) * share)] for share in shares)


class Screen(ABC):
    """The three render modes, for anything that can be told as text and drawn as a figure."""

    def __init__(self, mode: str, fps: float, height: float = 3.2) -> None:
        self._mode, self._fps = mode, fps
        self._looks: dict[str, Any] = {"figsize": (8, height), "dpi": 100}
        self._figure: Figure | None = None

    @abstractmethod
    def _text(self) -> str: ...

    @abstractmethod
    def _draw(self, figure: "Figure") -> None: ...

    def _changed(self) -> None:
        if self._mode == "human":
            self._show()

    def render(self) -> str | np.ndarray | None:
        if self._mode == "human":
            return None
        return self._text() if self._mode == "ansi" else self._pixels()

    def close(self) -> None:
        if self._figure is not None and self._mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    def _pixels(self) -> np.ndarray:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self._figure = self._figure or Figure(**self._looks)
        self._figure.clear()
        self._draw(self._figure)
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def _show(self) -> None:
        """Draw in a window or, where there is no display, on the terminal."""
        from matplotlib import pyplot

        self._figure = self._figure or pyplot.figure(**self._looks)
        canvas = self._figure.canvas
        if canvas.required_interactive_framework is None:
            print(encodable(self._text(), sys.stdout))
            time.sleep(1 / self._fps)
        else:
            self._figure.clear()
            self._draw(self._figure)
            self._figure.show()
            canvas.draw_idle()
            canvas.start_event_loop(1 / self._fps)


class Renderer(Screen):
    """Shows only what the decision maker knows: never the truth of the fresh frame."""

    def __init__(self, setup: Setup, mode: str, fps: float) -> None:
        super().__init__(mode, fps)
        self.setup = setup
        self._history: deque[Decision] = deque(maxlen=HISTORY)
        self._beliefs: deque[float] = deque(maxlen=HISTORY)
        self._info: dict[str, Any] = {}
        self._frame = self._slot = 0
        #: The last transmission, the slot in which it ended, and its frame.
        self._sent: tuple[Decision, int, int] | None = None

    def record(self, action: int | None, info: Mapping[str, Any], frame: int) -> None:
        """Note a step, or a reset if there is no action."""
        if action is None:
            self._history.clear()
            self._beliefs.clear()
            self._slot, self._sent = 0, None
        else:
            age, signal = self._info["age"], self._info["signal"]
            self._history.append(
                decision(self._slot, age, signal, action, info["success"], info["delivered"])
            )
            self._slot += info["slots"]
            if action:
                self._sent = self._history[-1], self._slot, self._frame
            self._beliefs.append(self._info.get("belief", 0.0))
        pool = self.setup.pool
        self._info, self._frame = dict(info), frame % len(pool.targets) if pool else frame
        self._changed()

    def _status(self) -> str:
        link = ("", ", link down", ", link up")[self._info.get("link", -1) + 1]
        return (
            f"slot {self._slot}, TAoI {self._info['age']}{link} ({self.setup.scenario.objective})"
        )

    def _verdict(self) -> str:
        signal, levels, pool = self._info["signal"], self.setup.scenario.levels, self.setup.pool
        meaning = ("no target", "target")[signal] if levels == 2 else f"of 0 to {levels - 1}"
        score = "" if pool is None else f"\nscore {pool.scores[self._frame]:.3f}"
        belief = f"\nbelief {self._info['belief']:.3f}" if "belief" in self._info else ""
        return f"signal {signal} ({meaning}){score}{belief}"

    def _text(self) -> str:
        ages = sawtooth(self._history, self._slot)[-HISTORY:]
        beliefs = np.repeat(self._beliefs, lengths(self._history, self._slot))[-HISTORY:]
        marks = "".join(
            "=" * (slots - 1) + outcome_of(step).character
            for step, slots in zip(self._history, lengths(self._history, self._slot), strict=True)
        )
        key = "  ".join(f"{outcome.character} {outcome.label}" for outcome in OUTCOMES)
        lines = [
            f"{self._status()}; fresh frame: {self._verdict().replace(chr(10), ', ')}",
            f"TAoI   {_bars(ages / ages.max(initial=1))}",
            *[f"belief {_bars(beliefs)}"] * ("belief" in self._info),
            f"action {marks[-HISTORY:]}",
            f"       = sending  {key}",
        ]
        return "\n".join(lines + self._text_image()) + "\n"

    def _image(self, frame: int) -> np.ndarray | None:
        pool = self.setup.pool
        return None if pool is None or pool.pixels is None else pool.pixels[frame]

    def _text_image(self) -> list[str]:
        """The frame in true colour, two pixel rows to a line."""
        if (image := self._image(self._frame)) is None:
            return []
        image = image[:: -(-len(image) // 32), :: -(-len(image) // 32)]
        cell = "\x1b[38;2;{};{};{}m\x1b[48;2;{};{};{}m▀"
        return [
            "".join(cell.format(*a, *b) for a, b in zip(upper, lower, strict=True)) + "\x1b[0m"
            for upper, lower in zip(image[::2], image[1::2], strict=False)
        ]

    def _draw(self, figure: "Figure") -> None:
        chart = figure.add_axes((0.08, 0.16, 0.62, 0.72))
        draw_sawtooth(chart, self._history, self._slot, self._info["age"])
        chart.set_title(self._status(), loc="left", fontsize=10)
        chart.legend(loc="upper left", ncols=3, fontsize=8, frameon=False)
        if "belief" in self._info:
            self._draw_beliefs(chart)
        fresh = f"fresh frame, to decide on\n{self._verdict().replace(chr(10), ', ')}"
        now = self._slot + 0.5, self._info["age"]
        self._draw_frame(chart, 0.53, self._frame, fresh, "#555555", now)
        if self._sent is not None and self._sent[0].slot >= self._history[0].slot:
            step, end, frame = self._sent
            outcome, middle = outcome_of(step), ((step.slot + end) / 2, step.age / 2)
            caption = f"last frame sent, in slot {step.slot}\nsignal {step.signal}: {outcome.label}"
            self._draw_frame(chart, 0.04, frame, caption, outcome.colour, middle)

    def _draw_frame(
        self, chart: "Axes", bottom: float, frame: int, caption: str, colour: str, point: tuple
    ) -> None:
        """Beside the chart, with an arrow to the `point` of it where the frame belongs."""
        panel = chart.figure.add_axes((0.79, bottom, 0.13, 0.325), xticks=[], yticks=[])
        panel.set_title(caption, fontsize=8, pad=4)
        panel.spines[:].set(color=colour, linewidth=3)
        if (image := self._image(frame)) is not None:
            panel.imshow(image)
        else:
            panel.text(0.5, 0.5, "no image", ha="center", va="center", color="grey", fontsize=8)
        arrow = {"arrowstyle": "->", "color": "#333333", "linewidth": 0.8}
        chart.annotate("", point, (0, 0.5), textcoords=panel.transAxes, arrowprops=arrow)

    def _draw_beliefs(self, chart: "Axes") -> None:
        """In a strip that is taken from the foot of the chart."""
        left, bottom, width, height = chart.get_position().bounds
        chart.set_position((left, bottom + 0.3 * height, width, 0.7 * height))
        strip = chart.figure.add_axes((left, bottom, width, 0.22 * height), sharex=chart)
        edges = [*(step.slot for step in self._history), self._slot, self._slot + 1]
        strip.stairs([*self._beliefs, self._info["belief"]], edges, fill=True, color="#009E73")
        strip.set(xlabel=chart.get_xlabel(), ylabel="Belief", ylim=(0, 1), yticks=(0, 1))
        chart.set_xlabel("")
        chart.tick_params(labelbottom=False)
