"""Build the manual with ``sphinx-build -W docs build/manual``."""

import re

import skassess

project = "skassess"
release = skassess.__version__
copyright = "The skassess developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
napoleon_use_ivar = True
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}


def _move_descriptions(app, what, name, obj, options, lines):
    """Docstrings describe a parameter right after its colon, where Napoleon expects a type."""
    moved, listing = [], False
    for line, below in zip(lines, [*lines[1:], ""], strict=False):
        if below.startswith("---"):
            listing = line in ("Parameters", "Attributes")
        entry = re.fullmatch(r"([\w, *]+) : (.*)", line) if listing else None
        moved += [entry[1], f"    {entry[2]}"] if entry else [line]
    lines[:] = moved


def setup(app):
    app.connect("autodoc-process-docstring", _move_descriptions, priority=100)
