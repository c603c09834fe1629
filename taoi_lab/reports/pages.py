"""Self-contained HTML pages."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import jinja2
import numpy as np

from taoi_gym import Fleet
from taoi_gym.display import wording
from taoi_gym.display.wording import Table
from taoi_gym.files.storage import write_text
from taoi_gym.fleets.fleet import kind_of, size_in_words

_KINDS_SHOWN = 50


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    table: Table | None = None
    pictures: Sequence[bytes] = ()  # PNG
    notes: Sequence[str] = ()
    paired: bool = False  # the pictures stand side by side


def kinds_section(fleet: Fleet, title: str = "The devices") -> Section:
    """A table with a row for each kind of device."""
    kinds, places = [{"weight": k.weight} | k.to_dict() for k in fleet.kinds], kind_of(fleet)
    names = [n for n in dict.fromkeys(n for kind in kinds for n in kind) if not hasattr(Fleet, n)]
    rows = [
        [str(np.argmax(places == place)), f"{np.sum(places == place):,}"]
        + [wording.value(kind.get(name, "")) for name in names]
        for place, kind in enumerate(kinds[:_KINDS_SHOWN])
    ]
    text = f"{size_in_words(fleet)}, with a row for each kind of device"
    text += f" up to {_KINDS_SHOWN}, of {len(kinds):,}." if len(kinds) > _KINDS_SHOWN else "."
    header = ["First device", "Count", *names]
    return Section(title, [text], Table(header, rows, range(len(header))))


def write_page(
    path: Path, title: str, lead: str, sections: Sequence[Section], *, figures: bool = False
) -> None:
    """With `figures`, it says where their files are."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("taoi_lab"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    page = templates.get_template("page.html")
    write_text(
        path,
        page.render(
            title=title, lead=lead, sections=sections, figures=figures, version=version("taoi-gym")
        ),
    )
