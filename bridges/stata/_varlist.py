"""Lists of variables in factor and time-series notation, parsed before any data are seen."""

import re
from dataclasses import dataclass, replace

from bridges.stata._errors import MAX_NESTING, StataError, check_count, shorten
from bridges.stata._text import parse_numbers, tokenize

_MAX_ORDER = 16
_MAX_SHIFT = 1000
_PATTERN = r"(?!\d)[\w*?~]+"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<operators>(?:[A-Za-z0-9]|\([^()]{{0,500}}\)){{1,24}})\.
    | (?P<pattern>{_PATTERN})(?:\s*-\s*(?P<last>{_PATTERN}))?
    | (?P<symbol>\#\#?|[()]))""",
    re.VERBOSE,
)
_OPERATOR = re.compile(
    r"""(?P<kind>[icIC])
    | (?P<shift>[LFDlfd])(?P<steps>\d{1,4}|\([^()]*\))?
    | b(?:(?P<base>n|\d{1,15})|\(\s*(?P<rule>\#?\d{1,15}|first|last|freq|frequent|none)\s*\))
    | o(?P<omit>\d{1,15}|\([^()]*\))?
    | (?P<levels>\d{1,15}|\([^()]*\))(?P<mark>bn|b(?![\d(])|o(?![\d(]))?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Shift:
    """A lag (a lead if negative) of a variable that was differenced some number of times."""

    lag: int = 0
    differences: int = 0

    def __str__(self) -> str:
        steps = [("L" if self.lag > 0 else "F", abs(self.lag)), ("D", self.differences)]
        return "".join(letter + (str(n) if n > 1 else "") for letter, n in steps if n)


@dataclass(frozen=True)
class Variable:
    """A name with its operators. Until it meets the data it may be a pattern, or a range.

    ``factor`` is None where the notation leaves it open. ``levels`` selects levels of a factor;
    ``base`` is a level, ``"#2"`` for the second, "first", "last", "freq", or "n" for none.
    """

    name: str
    last: str = ""
    factor: bool | None = None
    levels: tuple[int, ...] = ()
    base: str = ""
    omitted_levels: tuple[int, ...] = ()
    omitted: bool = False
    shift: Shift = Shift()

    @property
    def label(self) -> str:
        """The name with its time-series operators, as in ``L2.x``."""
        return f"{self.shift}.{self.name}" if str(self.shift) else self.name


Term = tuple[Variable, ...]


def parse_varlist(text: str) -> list[Term]:
    """The terms of a list, each the product of its variables, with ``##`` multiplied out."""
    return _Parser(text).parse()


def apply_operators(variable: Variable, operators: str) -> list[Variable]:
    """A variable under the operators before a dot. ``L(1/3)`` gives several."""
    variables, position = [variable], 0
    while position < len(operators):
        match = _OPERATOR.match(operators, position)
        if not match:
            raise StataError(
                f'The operator "{shorten(operators)}." is not supported. Use i., c., ib#., a '
                "level such as 2., or L., F. and D."
            )
        if match["shift"]:
            steps = _numbers(match["steps"] or "1")
            check_count(len(variables) * len(steps))
            variables = [_shifted(v, match["shift"].upper(), n) for v in variables for n in steps]
        else:
            variables = [_marked(v, match) for v in variables]
        position = match.end()
    return variables


def _numbers(text: str) -> tuple[int, ...]:
    return parse_numbers(text.strip("()"))


def _shifted(variable: Variable, letter: str, steps: int) -> Variable:
    lag = variable.shift.lag + {"L": steps, "F": -steps}.get(letter, 0)
    differences = variable.shift.differences + (steps if letter == "D" else 0)
    if abs(lag) > _MAX_SHIFT or not 0 <= differences <= _MAX_ORDER:
        raise StataError(f"Lags go up to {_MAX_SHIFT:,}, and differences from 0 to {_MAX_ORDER}.")
    return replace(variable, shift=Shift(lag, differences))


def _marked(variable: Variable, match: re.Match[str]) -> Variable:
    if match["kind"]:  # in i.(a c.x), the inner operator wins
        factor = match["kind"] in "iI" if variable.factor is None else variable.factor
        return replace(variable, factor=factor)
    if match[0] == "o":
        return replace(variable, omitted=True)
    variable = replace(variable, factor=True)
    if base := match["base"] or match["rule"]:
        return replace(variable, base={"none": "n", "frequent": "freq"}.get(base, base))
    if match["omit"]:
        return replace(variable, omitted_levels=_numbers(match["omit"]))
    levels = _numbers(match["levels"])
    omitted = levels if match["mark"] in ("b", "o") else variable.omitted_levels
    return replace(variable, levels=levels, omitted_levels=omitted)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens, rest = tokenize(_TOKEN, text)
        if rest:
            raise self._error(f'"{shorten(rest, 20)}" is not a variable')
        self.work = 0

    def parse(self) -> list[Term]:
        terms = self._list(0)
        if self.tokens:
            raise self._error('a ")" closes nothing')
        return terms

    def _error(self, cause: str) -> StataError:
        return StataError(f'Cannot read the variable list "{shorten(self.text)}": {cause}.')

    def _take(self, symbol: str) -> bool:
        found = bool(self.tokens) and self.tokens[-1]["symbol"] == symbol
        if found:
            self.tokens.pop()
        return found

    def _spend(self, n_terms: int) -> None:
        """Count the terms on the way too, which deep brackets would otherwise multiply."""
        self.work += n_terms
        check_count(max(n_terms, self.work // 5))

    def _list(self, depth: int) -> list[Term]:
        terms: list[Term] = []
        while self.tokens and self.tokens[-1]["symbol"] != ")":
            terms += self._factorial(depth)
            check_count(len(terms))
        return terms

    def _factorial(self, depth: int) -> list[Term]:
        terms = self._interaction(depth)
        while self._take("##"):
            left, right = _as_factors(terms), _as_factors(self._interaction(depth))
            terms = [*left, *right, *self._cross(left, right)]
        return terms

    def _interaction(self, depth: int) -> list[Term]:
        terms = self._unit(depth)
        while self._take("#"):
            terms = self._cross(_as_factors(terms), _as_factors(self._unit(depth)))
        return terms

    def _cross(self, left: list[Term], right: list[Term]) -> list[Term]:
        self._spend(len(left) * len(right))
        terms = [a + b for a in left for b in right]
        if max(map(len, terms)) > _MAX_ORDER:
            raise self._error(f"an interaction has over {_MAX_ORDER} variables")
        return terms

    def _unit(self, depth: int) -> list[Term]:
        if depth > MAX_NESTING:
            raise self._error(f"it is nested over {MAX_NESTING} deep")
        if self._take("("):
            terms = self._list(depth + 1)
            if not terms or not self._take(")"):
                raise self._error("brackets are empty or not closed")
            return terms
        if not self.tokens or self.tokens[-1]["symbol"]:
            raise self._error("an operator lacks its variable")
        token = self.tokens.pop()
        if token["pattern"]:
            return [(Variable(token["pattern"], token["last"] or ""),)]
        terms = []
        for term in self._unit(depth + 1):
            choices = [apply_operators(variable, token["operators"]) for variable in term]
            self._spend(len(choices[0]))
            terms += zip(*choices, strict=True)
        return terms


def _as_factors(terms: list[Term]) -> list[Term]:
    """In an interaction, a variable without ``c.`` is a factor."""
    return [tuple(replace(v, factor=True) if v.factor is None else v for v in t) for t in terms]
