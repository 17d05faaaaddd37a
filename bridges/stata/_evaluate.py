"""The values of expressions, and the rows that ``if`` and ``in`` select."""

import re

import numpy as np
import pandas as pd

from bridges.stata._dataset import Dataset, Values, is_text, require_numbers
from bridges.stata._errors import StataError, shorten
from bridges.stata._expression import Call, Chain, Node, parse_expression
from bridges.stata._functions import FUNCTIONS, mismatch, operate
from bridges.stata._varlist import Variable

_ROW = r"(-?\d{1,15}|[fFlL])"
_ROWS = re.compile(rf"{_ROW}(?:\s*/\s*{_ROW})?")


def evaluate(expression: str, data: Dataset, groups: Values | None = None) -> Values:
    """A value for each row. ``_n``, ``_N`` and subscripts count within runs of equal ``groups``."""
    with np.errstate(all="ignore"):
        values = _Evaluator(data, groups).value(parse_expression(expression))
    return np.broadcast_to(values, len(data)).copy()


def evaluate_once(expression: str, data: Dataset) -> float | str:
    """One value, as a macro or a branch takes it: a variable stands for its first row."""
    with np.errstate(all="ignore"):
        values = _Evaluator(data, None).value(parse_expression(expression))
    if not len(values):
        raise StataError(f'"{shorten(expression)}" has no value, since the data have no rows.')
    return values[0] if is_text(values) else float(values[0])


def select(condition: str, rows: str, data: Dataset, groups: Values | None = None) -> Values:
    """Whether each row passes ``if condition in rows``. Either may be empty."""
    chosen = np.ones(len(data), dtype=bool)
    if condition:
        chosen = require_numbers(evaluate(condition, data, groups), condition) != 0
    if rows:
        first, last = (end + len(data) + 1 if end < 0 else end for end in parse_rows(rows))
        if not 1 <= first <= last <= len(data):
            raise StataError(f'"in {rows}" does not fit data with {len(data):,} rows. Correct it.')
        chosen[: first - 1] = chosen[last:] = False
    return chosen


def parse_rows(text: str) -> tuple[int, int]:
    """The ends of an ``in`` range, counted from 1, or back from -1."""
    match = _ROWS.fullmatch(text)
    if not match:
        raise StataError(f'Cannot read "in {shorten(text)}". Write rows as in 1/100 or -10/L.')
    first, last = (end.lower() for end in (match[1], match[2] or match[1]))
    ends = {"f": "1", "l": "-1"}
    return int(ends.get(first, first)), int(ends.get(last, last))


class _Evaluator:
    """Constants are arrays of one value, which NumPy broadcasts."""

    def __init__(self, data: Dataset, groups: Values | None) -> None:
        self.data = data
        self.groups = np.zeros(len(data), dtype=int) if groups is None else groups

    def value(self, node: Node) -> Values:
        if isinstance(node, Chain):
            values = self.value(node.first)
            for symbol, operand in node.rest:
                values = _finite(operate(symbol, values, self.value(operand)))
            return values
        if isinstance(node, Variable):
            return _finite(self._variable(node))
        if isinstance(node, Call):
            return _finite(self._call(node.function, [self.value(a) for a in node.arguments]))
        return _finite(np.array([node], dtype=object if isinstance(node, str) else float))

    def _position(self) -> Values:
        return np.asarray(pd.Series(self.groups).groupby(self.groups).cumcount()) + 1

    def _size(self) -> Values:
        return np.bincount(self.groups)[self.groups]

    def _variable(self, variable: Variable) -> Values:
        if variable.name in ("_n", "_N"):
            return self._position() if variable.name == "_n" else self._size()
        values = self.data.values(variable)
        if variable.levels:
            values = require_numbers(values, variable.name)
            return np.where(np.isnan(values), np.nan, values == variable.levels[0])
        return values

    def _call(self, name: str, arguments: list[Values]) -> Values:
        if name == "[]":
            return self._subscript(*arguments)
        function = FUNCTIONS[name]
        for position, values in enumerate(arguments):
            kind = function.kinds[min(position, len(function.kinds) - 1)]
            if kind != "a" and is_text(values) != (kind == "t"):
                raise mismatch(f"{name}()" if name.isidentifier() else f'"{name}"')
        return np.asarray(function.apply(*arguments))

    def _subscript(self, values: Values, index: Values) -> Values:
        index = np.trunc(require_numbers(index, "A subscript"))
        inside = (index >= 1) & (index <= self._size())
        rows = np.where(inside, np.arange(len(values)) - self._position() + index, 0).astype(int)
        return np.where(inside, values[rows], "" if is_text(values) else np.nan)


def _finite(values: Values) -> Values:
    """Stata has no infinities: what overflows or divides by zero is missing."""
    return (
        values if is_text(values) else np.where(np.isfinite(values), values, np.nan).astype(float)
    )
