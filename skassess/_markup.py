"""Text kept as text in each markup language, and files written whole."""

import html
import os
import re
from pathlib import Path

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "[": "{[}",  # after a line break, a bare bracket or star would be read as its option
    "]": "{]}",
    "*": "{*}",
    "∞": r"$\infty$",
    "−": "$-$",
    "∪": r"$\cup$",
}


def as_html(text: object) -> str:
    return html.escape(str(text))


def as_latex(text: object) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))


def as_markdown(text: object) -> str:
    plain = html.escape(_one_line(text), quote=False)
    return re.sub(r"([\\`*_|\[\]$~])", r"\\\1", plain)


def _one_line(text: object) -> str:
    return " ".join(str(text).split())


def written(text: str, path: str | os.PathLike[str] | None) -> str:
    """``text``, after writing it to ``path`` if there is one."""
    if path is not None:
        from bridges._atomic import atomic_path

        with atomic_path(path) as scratch:
            Path(scratch).write_text(text, encoding="utf-8")
    return text


class Displayed:
    """In a notebook, show ``repr`` with its layout kept."""

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{as_html(repr(self))}</pre>'
