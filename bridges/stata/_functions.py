"""The functions and operators of Stata's expressions, with its rules for missing values."""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from bridges.stata._dataset import EPOCH, Values, is_text
from bridges.stata._errors import StataError

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "~=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LAST_DAY = 2_936_549  # 31 December 9999


@dataclass(frozen=True)
class Function:
    """``kinds`` has a letter for each argument, the last repeating: number, text or any."""

    apply: Callable[..., Any]
    fewest: int = 1
    most: float = 1
    kinds: str = "n"


def mismatch(what: str) -> StataError:
    return StataError(
        f"{what} got text where it needs numbers, or the reverse. Check the variables' types; "
        "bridges.read keeps labelled numbers as numbers."
    )


def operate(symbol: str, left: Values, right: Values) -> Values:
    """A binary operator. Missing is larger than any number, and so counts as true."""
    text = is_text(left)
    if text != is_text(right) or (text and symbol != "+" and symbol not in _COMPARISONS):
        raise mismatch(f'"{symbol}"')
    if symbol in _COMPARISONS:
        return np.asarray(_COMPARISONS[symbol](_ordered(left), _ordered(right)), dtype=float)
    if symbol in ("&", "|"):
        join = np.logical_and if symbol == "&" else np.logical_or
        return np.asarray(join(left != 0, right != 0), dtype=float)
    if text:
        return np.asarray(left + right)
    # NumPy takes missing to the power 0 to be 1.
    return np.where(np.isnan(left) | np.isnan(right), np.nan, _ARITHMETIC[symbol](left, right))


def _ordered(values: Values) -> Values:
    return values if is_text(values) else np.where(np.isnan(values), np.inf, values)


def is_missing(values: Values) -> Values:
    return np.asarray(values == "" if is_text(values) else np.isnan(values))


def _missing(*arguments: Values) -> Any:
    return reduce(np.logical_or, map(is_missing, arguments))


def _inlist(value: Values, *choices: Values) -> Any:
    return reduce(np.logical_or, (operate("==", value, choice) for choice in choices))


def _inrange(value: Values, low: Values, high: Values) -> Any:
    above, below = operate(">=", value, low) != 0, operate("<=", value, high) != 0
    return above & below if is_text(value) else (above | np.isnan(low)) & below & ~np.isnan(value)


def _cond(test: Values, yes: Values, no: Values, unknown: Values | None = None) -> Any:
    unknown = yes if unknown is None else unknown
    if not is_text(yes) == is_text(no) == is_text(unknown):
        raise mismatch("cond()")
    return np.where(np.isnan(test), unknown, np.where(test != 0, yes, no))


def _round(value: Values, unit: Any = 1.0) -> Any:
    return np.where(unit == 0, value, np.floor(value / unit + 0.5) * unit)


def _date_part(part: str, days: Values) -> Any:
    known = np.where(np.abs(days) <= _LAST_DAY, np.floor(days), np.nan)
    dates = pd.DatetimeIndex(EPOCH + known.astype("timedelta64[D]"))
    return getattr(dates, part).to_numpy(dtype=float)


def _mdy(month: Values, day: Values, year: Values) -> Any:
    valid = (month >= 1) & (month <= 12) & (year >= 100) & (year <= 9999)
    months = np.where(valid, 12 * (np.floor(year) - 1970) + np.floor(month) - 1, np.nan)
    days = (months.astype("datetime64[M]") - EPOCH) / np.timedelta64(1, "D") + np.floor(day) - 1
    return np.where((_date_part("day", days) == np.floor(day)) & (day <= 31), days, np.nan)


def _period(per_year: int, year: Values, part: Values) -> Any:
    return np.where((part >= 1) & (part <= per_year), per_year * (year - 1960) + part - 1, np.nan)


def _substr(text: str, start: float, length: float) -> str:
    if math.isnan(start) or start == 0 or -start > len(text) or length <= 0:
        return ""
    rest = text[int(start) - (start > 0) :]
    return rest if math.isnan(length) else rest[: int(length)]


def _real(text: Values) -> Any:
    return pd.to_numeric(pd.Series(text), errors="coerce").to_numpy(dtype=float)


def _each(function: Callable[..., Any], result: type = object) -> Callable[..., Any]:
    return np.vectorize(function, otypes=[result])


def date_literal(unit: str, text: str) -> float:
    """The number behind ``td(1jan2000)``, ``tm(2000m1)`` or ``tq(2000q1)``."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    try:
        if unit in ("td", "d"):
            day, month, year = parts
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            if len(year) == 4:
                return float((datetime(int(year), number, int(day)) - datetime(1960, 1, 1)).days)
        else:
            year, part = (p for p in parts if p != unit[1])
            per_year = 12 if unit == "tm" else 4
            if len(year) == 4 and 1 <= int(part) <= per_year:
                return float(per_year * (int(year) - 1960) + int(part) - 1)
    except (ValueError, OverflowError):
        pass
    raise StataError(f"{unit}({text}) is not a date. Write td(31jan2000), tm(2000m1), tq(2000q1).")


_BY_NAMES = {
    "!": Function(lambda x: x == 0),
    "-": Function(np.negative),
    "abs": Function(np.abs),
    "asinh": Function(np.arcsinh),
    "ceil": Function(np.ceil),
    "cos": Function(np.cos),
    "exp": Function(np.exp),
    "float": Function(lambda x: x.astype(np.float32)),
    "floor": Function(np.floor),
    "int trunc": Function(np.trunc),
    "ln log": Function(np.log),
    "ln1p log1p": Function(np.log1p),
    "log10": Function(np.log10),
    "sign": Function(np.sign),
    "sin": Function(np.sin),
    "sqrt": Function(np.sqrt),
    "round": Function(_round, 1, 2),
    "mod": Function(lambda x, y: np.where(y > 0, x - y * np.floor(x / y), np.nan), 2, 2),
    "max": Function(lambda *x: reduce(np.fmax, x), 2, math.inf),
    "min": Function(lambda *x: reduce(np.fmin, x), 2, math.inf),
    "missing mi": Function(_missing, 1, math.inf, "a"),
    "inlist": Function(_inlist, 2, math.inf, "a"),
    "inrange": Function(_inrange, 3, 3, "a"),
    "cond": Function(_cond, 3, 4, "na"),
    "year": Function(partial(_date_part, "year")),
    "quarter": Function(partial(_date_part, "quarter")),
    "month": Function(partial(_date_part, "month")),
    "day": Function(partial(_date_part, "day")),
    "dow": Function(lambda days: (_date_part("day_of_week", days) + 1) % 7),
    "mdy": Function(_mdy, 3, 3),
    "ym": Function(partial(_period, 12), 2, 2),
    "yq": Function(partial(_period, 4), 2, 2),
    "lower strlower": Function(_each(str.lower), kinds="t"),
    "upper strupper": Function(_each(str.upper), kinds="t"),
    "trim strtrim": Function(_each(lambda text: text.strip(" ")), kinds="t"),
    "length strlen": Function(
        _each(lambda text: len(text.encode(errors="replace")), float), kinds="t"
    ),
    "real": Function(_real, kinds="t"),
    "strpos": Function(_each(lambda text, part: text.find(part) + 1, float), 2, 2, "t"),
    "substr": Function(_each(_substr), 3, 3, "tn"),
}
FUNCTIONS = {name: function for names, function in _BY_NAMES.items() for name in names.split()}
