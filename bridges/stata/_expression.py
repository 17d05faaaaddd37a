"""Stata's expressions, parsed into trees. Only the functions in a fixed table can be called."""

import math
import re
from dataclasses import dataclass

from bridges.stata._errors import MAX_NESTING, StataError, nearest, shorten
from bridges.stata._functions import FUNCTIONS, date_literal
from bridges.stata._text import NAME, STRING, tokenize
from bridges.stata._varlist import Variable, apply_operators

_TOKEN = re.compile(
    rf"""\s*(?:(?P<text>{STRING})
    | (?P<sample>e\(sample\))
    | (?P<unit>td|tm|tq|d)\(\s*(?P<date>\d[\w\s/.-]{{0,30}})\)
    | (?P<operators>(?:[LFDlfd]\d{{0,4}}){{1,4}}|\d{{1,15}})\.(?![eE][+-]?\d)(?P<operand>{NAME})
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
    | (?P<missing>\.[a-z]?(?!\w))
    | (?P<name>{NAME})
    | (?P<symbol>[=!~<>]=|[-+*/^&|!~<>=()\[\],]))""",
    re.VERBOSE,
)
# From the loosest to the tightest. Negation lies between the last two.
_LEVELS = (("|",), ("&",), ("==", "!=", "~=", "<", "<=", ">", ">="), ("+", "-"), ("*", "/"), ("^",))


@dataclass(frozen=True)
class Call:
    """A function, or one of ``!``, ``-`` and the subscript ``[]``."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Chain:
    """Operators of one precedence, applied from the left. A flat list keeps long ones shallow."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


Node = float | str | Variable | Call | Chain


def parse_expression(text: str) -> Node:
    return _Parser(text).parse()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens, rest = tokenize(_TOKEN, text)
        if rest:
            raise self._error(f'"{shorten(rest, 20)}" is not understood')

    def parse(self) -> Node:
        tree = self._chain(0, 0)
        if self._take("="):
            raise self._error("equality is written ==")
        if self.tokens:
            raise self._error(f'"{shorten(self.tokens[-1][0], 20)}" is out of place')
        return tree

    def _error(self, cause: str) -> StataError:
        return StataError(f'Cannot read the expression "{shorten(self.text)}": {cause}.')

    def _take(self, *symbols: str) -> str:
        found = self.tokens and self.tokens[-1]["symbol"] in symbols
        return self.tokens.pop()["symbol"] if found else ""

    def _close(self, symbol: str) -> None:
        if not self._take(symbol):
            raise self._error(f'"{symbol}" was expected')

    def _chain(self, level: int, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise self._error(f"it is nested over {MAX_NESTING} deep")
        if level == len(_LEVELS):
            return self._operand(depth)
        if _LEVELS[level] == ("^",) and self._take("-"):
            return Call("-", (self._chain(level, depth + 1),))
        first, rest = self._chain(level + 1, depth), []
        while operator := self._take(*_LEVELS[level]):
            rest.append((operator, self._chain(level + 1, depth)))
        return Chain(first, tuple(rest)) if rest else first

    def _operand(self, depth: int) -> Node:
        if sign := self._take("!", "~", "-", "+"):
            inner = self._chain(len(_LEVELS), depth + 1)
            return inner if sign == "+" else Call("-" if sign == "-" else "!", (inner,))
        if self._take("("):
            inner = self._chain(0, depth + 1)
            self._close(")")
            return inner
        if not self.tokens or self.tokens[-1]["symbol"]:
            raise self._error("a value is missing")
        token = self.tokens.pop()
        if token["name"]:
            return self._named(token["name"], depth)
        if token["sample"]:
            return Variable(token["sample"])
        if token["operand"]:
            return apply_operators(Variable(token["operand"]), token["operators"])[0]
        if token["text"]:
            return token["text"][2:-2] if token["text"][0] == "`" else token["text"][1:-1]
        if token["date"]:
            return date_literal(token["unit"], token["date"])
        if token["missing"] not in (None, "."):
            raise self._error(f"{token['missing']} is read as plain missing, so use missing()")
        return float(token["number"]) if token["number"] else math.nan

    def _named(self, name: str, depth: int) -> Node:
        if name in ("_b", "_se") or (name in ("e", "r", "c", "s") and self._take("(")):
            raise self._error("results that Stata stored are not available. Use their values")
        if self._take("["):
            index = self._chain(0, depth + 1)
            self._close("]")
            return Call("[]", (Variable(name), index))
        if not self._take("("):
            return math.pi if name == "_pi" else Variable(name)
        if name not in FUNCTIONS:
            raise StataError(
                f"The function {shorten(name)}() is not supported. Build that column in the "
                f"data.{nearest(name, FUNCTIONS)}"
            )
        arguments = [self._chain(0, depth + 1)]
        while self._take(","):
            arguments.append(self._chain(0, depth + 1))
        self._close(")")
        if not FUNCTIONS[name].fewest <= len(arguments) <= FUNCTIONS[name].most:
            raise self._error(f"{name}() has the wrong number of arguments")
        return Call(name, tuple(arguments))
