"""Self-contained HTML pages, and the look that all charts share."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from taoi_gym.display.wording import Table
from taoi_gym.files.storage import write_text

# Each policy differs from the others in dashes, marker and width, so that it shows in grey and
# where curves coincide: the wide pale line lies beneath the thin dark ones.
_STYLES: dict[str, dict[str, Any]] = {
    "optimal": {
        "color": "#8FC7EA",
        "linestyle": "-",
        "linewidth": 5,
        "marker": "o",
        "markersize": 9,
    },
    "single-threshold": {
        "color": "#C24E00",
        "linestyle": (0, (5, 3)),
        "marker": "s",
        "markersize": 6,
    },
    "paper-model": {"color": "#C24E00", "linestyle": (0, (5, 1)), "marker": "p", "markersize": 6},
    "always": {"color": "#000000", "linestyle": (0, (1, 1.5)), "marker": "x", "markersize": 4.5},
    "pre-identification": {"color": "#007A5A", "linestyle": "-", "linewidth": 1, "marker": "^"},
    "index": {"color": "#0072B2", "linestyle": "-", "marker": "s", "markersize": 6},
    "oldest-positive": {"color": "#007A5A", "linestyle": (0, (5, 3)), "marker": "^"},
    "oldest": {"color": "#C24E00", "linestyle": (0, (5, 1)), "marker": "v"},
    "round-robin": {"color": "#000000", "linestyle": (0, (1, 1.5)), "marker": "x"},
    "ppo": {"color": "#8E2C84", "linestyle": "-.", "marker": "D", "markersize": 8},
    "dqn": {"color": "#555555", "linestyle": "--", "marker": "+", "markersize": 12},
}
_OTHERS = ("D", "v", "P", "*", "<", ">")


def style(policy: str, index: int = 0) -> dict[str, Any]:
    """Keywords for `plot`. `index` tells apart policies that have no style of their own."""
    other = {"color": f"C{4 + index}", "linestyle": "--", "marker": _OTHERS[index % len(_OTHERS)]}
    base = {"linewidth": 1.5, "markersize": 5.5, "markerfacecolor": "none"}
    return base | _STYLES.get(policy, other)


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def as_png(figure: Figure, dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    table: Table | None = None
    pictures: Sequence[bytes] = ()  # PNG
    notes: Sequence[str] = ()
    paired: bool = False  # the pictures stand side by side


def write_page(path: Path, title: str, lead: str, sections: Sequence[Section]) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("taoi_lab"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    page = templates.get_template("page.html")
    write_text(
        path, page.render(title=title, lead=lead, sections=sections, version=version("taoi-gym"))
    )
