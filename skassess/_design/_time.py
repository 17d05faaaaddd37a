"""Time columns as numbers in time order, whatever way they were typed."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from skassess._design._columns import is_numeric
from skassess._errors import InputError, listing
from skassess._typing import FloatArray

_SEPARATOR = r"[\s\-_/:]?"
_PERIODS = {"q": 4, "m": 12, "h": 2, "w": 53}
_DATE_FORMATS = (
    *(f"%{a}{s}%{b}{s}%Y" for s in "/.-" for a, b in ("dm", "md")),
    *("%d%b%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
    *("%b %Y", "%B %Y", "%b-%Y", "%b%Y", "%m/%Y", "%Y/%m/%d", "ISO8601"),
)


def time_values(labels: pd.Index, name: str, user: str) -> FloatArray:
    """A number for each distinct label, increasing with time.

    Numbers stay as they are. Dates, and periods typed as text, count calendar steps (years,
    quarters, months, weeks or days, whichever is the coarsest that tells them apart), so that
    gaps keep their length.
    """
    if isinstance(labels, pd.CategoricalIndex):
        plain = pd.Index(labels.astype(object).tolist())
        try:
            return time_values(plain, name, user)
        except InputError:
            if labels.ordered:
                return labels.codes.astype(float)
            raise
    if is_numeric(labels.to_series()):
        return labels.to_numpy(dtype=float)
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8.astype(float)
    if isinstance(labels, pd.TimedeltaIndex):
        return (labels / pd.Timedelta(days=1)).to_numpy()
    if pd.api.types.infer_dtype(labels) in {"datetime64", "datetime", "date"}:
        return _calendar_steps(pd.DatetimeIndex(labels))

    texts = [str(label).strip() for label in labels]
    readings = [r for read in _READERS for r in read(texts) if len(set(r)) == len(texts)]
    if not readings:
        raise InputError(
            f'{user}: column "{name}" is text that does not read as time ({listing(texts, 3)}). '
            "Convert it to numbers, dates or an ordered categorical."
        )
    if any(not np.array_equal(np.argsort(r), np.argsort(readings[0])) for r in readings):
        raise InputError(
            f'{user}: the dates in "{name}" ({listing(texts, 3)}) could have the day or the '
            "month first. Convert them with pandas.to_datetime and a format."
        )
    return min(readings, key=np.ptp)


def _as_numbers(texts: list[str]) -> list[FloatArray]:
    if all(re.fullmatch(r"[+-]?\d+(\.\d+)?", text) for text in texts):
        return [np.array(texts, dtype=float)]
    return []


def _as_periods(texts: list[str]) -> list[FloatArray]:
    """Q42010, 2011q1, 2020m3 and the like."""
    for letter, per_year in _PERIODS.items():
        year, part = r"(?P<year>\d{4})", rf"{letter}(?P<part>\d{{1,2}})"
        for pattern in (year + _SEPARATOR + part, part + _SEPARATOR + year):
            found = [m for text in texts if (m := re.fullmatch(pattern, text, re.IGNORECASE))]
            if len(found) == len(texts) and all(1 <= int(m["part"]) <= per_year for m in found):
                steps = max(52, *(int(m["part"]) for m in found)) if letter == "w" else per_year
                return [np.array([int(m["year"]) * steps + int(m["part"]) for m in found], float)]
    return []


def _as_dates(texts: list[str]) -> list[FloatArray]:
    if _as_numbers(texts):
        return []
    parsed = (pd.to_datetime(texts, format=f, errors="coerce", utc=True) for f in _DATE_FORMATS)
    return [_calendar_steps(dates) for dates in parsed if dates.notna().all()]


def _calendar_steps(dates: pd.DatetimeIndex) -> FloatArray:
    dates = dates.tz_localize(None)
    months = (dates.year * 12 + dates.month).to_numpy()
    same_day = dates.day.nunique() == 1 or dates.is_month_end.all()
    if len(set(months)) == len(dates) and (same_day or np.diff(np.sort(months)).max() == 1):
        steps = months - months.min()
    else:
        steps = ((dates - dates.min()) // pd.Timedelta(microseconds=1)).to_numpy()
    return (steps // max(1, np.gcd.reduce(steps))).astype(float)


_READERS: tuple[Callable[[list[str]], list[FloatArray]], ...] = (
    _as_numbers,
    _as_periods,
    _as_dates,
)
