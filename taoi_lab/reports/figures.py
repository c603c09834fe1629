"""Charts for one column of a paper, each saved as a PDF with its data, and shown on a page."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from taoi_gym.display import wording
from taoi_gym.files.storage import atomic
from taoi_lab.reports.csv_files import Row, write_csv

#: The inches of a column in a two-column paper, and of a wide chart on a page.
COLUMN, _WIDE = 3.5, 7.0
FOLDER = "figures"
#: Fonts are embedded as TrueType, as publishers ask.
_LOOK: Any = {"pdf.fonttype": 42, "font.size": 8, "axes.titlesize": 8, "text.parse_math": False}
_LOOK |= {"axes.spines.top": False, "axes.spines.right": False, "axes.formatter.useoffset": False}
_LONGEST_NAME = 26

# Each policy differs from the others in dashes, marker and width, so that it shows in grey and
# where curves coincide: the wide pale line lies beneath the thin dark ones.
_STYLES: dict[str, dict[str, Any]] = {
    "optimal": {
        "color": "#8FC7EA",
        "linestyle": "-",
        "linewidth": 4,
        "marker": "o",
        "markersize": 8,
    },
    "single-threshold": {"color": "#C24E00", "linestyle": (0, (5, 3)), "marker": "s"},
    "paper-model": {"color": "#C24E00", "linestyle": (0, (5, 1)), "marker": "p"},
    "independent": {"color": "#555555", "linestyle": (0, (3, 1, 1, 1)), "marker": "h"},
    "always": {"color": "#000000", "linestyle": (0, (1, 1.5)), "marker": "x"},
    "pre-identification": {"color": "#007A5A", "linestyle": "-", "linewidth": 0.9, "marker": "^"},
    "index": {"color": "#0072B2", "linestyle": "-", "marker": "s"},
    "oldest-positive": {"color": "#007A5A", "linestyle": (0, (5, 3)), "marker": "^"},
    "oldest": {"color": "#C24E00", "linestyle": (0, (5, 1)), "marker": "v"},
    "round-robin": {"color": "#000000", "linestyle": (0, (1, 1.5)), "marker": "x"},
    "max-weight": {"color": "#9A6A00", "linestyle": (0, (3, 1, 1, 1)), "marker": "p"},
    "randomised": {"color": "#555555", "linestyle": (0, (2, 2)), "marker": "1", "markersize": 7},
    "ppo": {"color": "#8E2C84", "linestyle": "-.", "marker": "D", "markersize": 7},
    "dqn": {"color": "#555555", "linestyle": "--", "marker": "+", "markersize": 10},
}
_MARKERS = ("*", "P", "<", ">", "X", "d", "2")
_COLOURS = ("#B0004E", "#4B2E83", "#005F73", "#6B4226", "#3A5A00")


class Plot(NamedTuple):
    #: Of its files.
    name: str
    figure: Figure
    #: What it draws.
    rows: list[Row]
    #: Whether a page shows it wider than a column.
    wide: bool = False


def styles(policies: Sequence[str]) -> dict[str, dict[str, Any]]:
    """By policy, keywords for `plot`. Those with no style of their own each get another marker."""
    base = {"linewidth": 1.2, "markersize": 5, "markerfacecolor": "none"}
    others = {
        name: {"color": _COLOURS[i % len(_COLOURS)], "marker": _MARKERS[i % len(_MARKERS)]}
        | {"linestyle": "-", "markersize": 6, "markerfacecolor": _COLOURS[i % len(_COLOURS)]}
        for i, name in enumerate(name for name in policies if name not in _STYLES)
    }
    return {name: base | (_STYLES | others)[name] for name in policies}


def label(name: str) -> str:
    """A user's name for a legend, which would leave out one that starts with an underscore."""
    text = wording.plain(name)
    text = text if len(text) <= _LONGEST_NAME else f"…{text[1 - _LONGEST_NAME :]}"
    return " " * text.startswith("_") + text


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def new_chart(height: float = 2.3) -> tuple[Figure, Axes]:
    figure = new_figure(COLUMN, height)
    return figure, figure.subplots()


def legend_below(axes: Axes, columns: int = 2) -> None:
    """The figure grows by the legend's height."""
    figure: Any = axes.figure
    handles, labels = axes.get_legend_handles_labels()
    figure.set_figheight(figure.get_figheight() + 0.17 * -(-len(labels) // columns) + 0.1)
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1
    )


def log_axis(axes: Axes, name: str) -> None:
    """With plain numbers. Call it once the data are drawn."""
    getattr(axes, f"set_{name}scale")("log")
    axis, (low, high) = getattr(axes, f"{name}axis"), getattr(axes, f"get_{name}lim")()
    steps = (1,) if high > 500 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())


def as_png(figure: Figure, dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


@contextmanager
def publishing(report_folder: Path) -> Iterator[Callable[[Plot], bytes]]:
    """Make charts within this. It yields publish(plot), which saves the files and returns a PNG.
    In the end, it removes the charts of an earlier report that this one lacks."""
    folder, names = report_folder / FOLDER, set()

    def publish(plot: Plot) -> bytes:
        names.add(name := re.sub(r"[^\w-]+", "_", plot.name)[:100])
        with atomic(folder / f"{name}.pdf") as file:
            plot.figure.savefig(file, format="pdf", dpi=300, metadata={"CreationDate": None})
        write_csv(folder / f"{name}.csv", plot.rows)
        if plot.wide:
            plot.figure.set_figwidth(_WIDE)
        else:
            plot.figure.set_layout_engine("none")  # it is laid out already
        return as_png(plot.figure, 170)

    with matplotlib.rc_context(_LOOK):
        yield publish
    for data in folder.glob("*.csv"):
        if data.stem not in names and (pdf := data.with_suffix(".pdf")).is_file():
            header = data.read_bytes().partition(b"\n")[0].strip()
            if header.endswith(b"format_version") and b"Matplotlib" in pdf.read_bytes():
                data.unlink()
                pdf.unlink()
