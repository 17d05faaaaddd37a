"""Stata's markup language, turned into the plain text that Stata would show."""

import re

from bridges.stata._errors import MAX_NESTING

_WIDEST = 255  # Stata's longest line
_TOKEN = re.compile(r"\{(?P<name>[^{}:\s]{1,20})(?P<argument>[^{}:]{0,300})(?P<end>[:}])|\}")
_CHARACTERS = {
    **dict.fromkeys(("-", "TT", "BT"), "-"),
    **dict.fromkeys(("+", "TLC", "TRC", "BLC", "BRC"), "+"),
    **dict.fromkeys(("|", "LT", "RT"), "|"),
    **{"-(": "{", ")-": "}", "S|": "$", "'g": "`"},
}


def is_smcl(text: str) -> bool:
    return text.lstrip().startswith("{smcl}") or "{com}. " in text


def render(text: str) -> list[tuple[int, str]]:
    """The lines of text, each with the number of the line of markup on which it starts."""
    lines, held, start = [], "", 1
    for number, line in enumerate(text.split("\n"), start=1):
        joined = line.rstrip().endswith("{...}")
        held = _render_line(line.rstrip() if joined else line, held)
        if not joined or len(held) > _WIDEST:
            lines.append((start, held))
            held, start = "", number + 1
    return [*lines, (start, held)]


def _render_line(line: str, text: str) -> str:
    outer: list[tuple[str, str, str]] = []  # for each open directive: text so far, name, argument
    position = 0
    for token in _TOKEN.finditer(line):
        text += line[position : token.start()]
        position = token.end()
        if token["end"] == ":" and len(outer) < MAX_NESTING:
            outer.append((text, token["name"], token["argument"].strip()))
            text = ""
        elif token["end"] == "}":
            text += _directive(token["name"], token["argument"].strip(), len(text))
        elif outer:
            before, name, argument = outer.pop()
            text = before + _aligned(name, _width(argument), text)
        else:
            text += token[0]
    return "".join(before for before, _, _ in outer) + text + line[position:]


def _width(argument: str) -> int:
    return min(int(argument), _WIDEST) if re.fullmatch(r"[0-9]{1,9}", argument) else 0


def _directive(name: str, argument: str, column: int) -> str:
    if name in ("c", "char"):
        return _CHARACTERS.get(argument, chr(_width(argument)) if _width(argument) > 31 else "?")
    room = max(_WIDEST - column, 1)
    if name in ("hline", ".-"):
        return "-" * min(_width(argument) or 79 - column, room)
    if name == "space":
        return " " * min(_width(argument), room)
    if name == "col":
        return " " * (_width(argument) - 1 - column)
    return argument if name in ("help", "helpb", "search") else ""


def _aligned(name: str, width: int, text: str) -> str:
    if name == "ralign":
        return text.rjust(width)
    if name == "lalign":
        return text.ljust(width)
    return text.center(width) if name in ("center", "centre") else text
