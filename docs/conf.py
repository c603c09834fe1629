"""Sphinx's settings for `make docs`."""

import dataclasses
from importlib import metadata
from typing import Any

project, release = "taoi-gym", metadata.version("taoi-gym")
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_title, html_show_copyright = "furo", project, False
autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_typehints, autodoc_preserve_defaults, default_role = "none", True, "code"


def _describe_fields(_app: Any, _what: str, _name: str, thing: Any, _: Any, lines: list) -> None:
    """A dataclass's parameters are described by the help of their flags."""
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    described = [f"    {f.name}: {f.metadata['help']}." for f in fields if "help" in f.metadata]
    place = lines.index("Example:") if "Example:" in lines else len(lines)
    lines[place:place] = ["", "Args:", *described, ""] * bool(described)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _describe_fields, priority=0)
