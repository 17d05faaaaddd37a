"""A data frame as Stata sees it: abbreviated names, dates as numbers, and lags."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from bridges._files._table import listed
from bridges.stata._errors import StataError, nearest, shorten
from bridges.stata._varlist import Shift, Variable

Values = NDArray[Any]  # float64 with NaN for missing, or Python strings with "" for missing
EPOCH = np.datetime64("1960-01-01", "ms")
SAMPLE = "e(sample)"  # the name of a column that marks the rows of the last regression
DAY = 86_400_000

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


@dataclass(frozen=True, eq=False)
class Dataset:
    """A frame, and the panel and time variables that ``xtset`` or ``tsset`` would declare."""

    frame: pd.DataFrame
    panel: str | None = None
    time: str | None = None

    def __len__(self) -> int:
        return len(self.frame)

    def names(self, pattern: str, last: str = "") -> list[str]:
        """The variables that a name, an abbreviation, a wildcard or a range stands for."""
        columns = self.frame.columns
        if last:
            start, stop = (list(columns).index(self.name(end)) for end in (pattern, last))
            if start > stop:
                raise StataError(f'The range "{pattern}-{last}" runs against the data\'s order.')
            return list(columns[start : stop + 1])
        if pattern in columns:
            return [pattern]
        if pattern == "_all":
            return list(columns)
        if pattern == SAMPLE:
            raise StataError("The rows behind e(sample) are not known. Mark them in a variable.")
        found = [name for name in columns if stands_for(pattern, name) and name != SAMPLE]
        if not found:
            hint = nearest(pattern, columns) or f" Choose from: {listed(columns, 12)}."
            raise StataError(f'No variable "{shorten(pattern)}".{hint}')
        if len(found) > 1 and not re.search(r"[*?]", pattern):
            raise _ambiguous(pattern, found)
        return found

    def name(self, pattern: str) -> str:
        """The one variable that a name or an abbreviation stands for."""
        found = self.names(pattern)
        if len(found) > 1:
            raise _ambiguous(pattern, found)
        return found[0]

    def column(self, name: str) -> pd.Series:
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise StataError(f'{column.shape[1]} columns are named "{name}". Rename them.')
        return column

    def values(self, variable: Variable) -> Values:
        """A variable's values in every row, under its time-series operators."""
        values = to_values(self.column(self.name(variable.name)))
        if variable.shift == Shift():
            return values
        if self.time is None:
            raise StataError(
                f'"{variable.label}" needs the time variable. Give panel=("id", "year"), or '
                'panel=(None, "year") for one series.'
            )
        values = require_numbers(values, variable.name)
        for _ in range(variable.shift.differences):
            with np.errstate(invalid="ignore"):
                values = values - self._lagged(values, 1)
        return self._lagged(values, variable.shift.lag)

    def _lagged(self, values: Values, lag: int) -> Values:
        """The value ``lag`` periods earlier, which is missing across a gap in time."""
        assert self.time is not None
        time = require_numbers(self.values(Variable(self.time)), self.time)
        unit = np.zeros(len(self), dtype=int)
        if self.panel is not None:
            unit = pd.factorize(self.column(self.name(self.panel)))[0]
        known = np.flatnonzero(~np.isnan(time) & (unit >= 0))
        index = pd.MultiIndex.from_arrays([unit[known], time[known]])
        if index.has_duplicates or (time[known] % 1).any():
            raise StataError(
                f'Lags need whole numbers in "{self.time}" that do not repeat within a panel. '
                "Check the panel and time variables."
            )
        source = index.get_indexer(pd.MultiIndex.from_arrays([unit[known], time[known] - lag]))
        lagged = np.full(len(self), np.nan)
        lagged[known[source >= 0]] = values[known[source[source >= 0]]]
        return lagged


def stands_for(pattern: str, name: str) -> bool:
    """Whether a name fits a wildcard, or an abbreviation such as ``displ`` or ``displ~t``."""
    if re.search(r"[*?~]", pattern):
        return fnmatchcase(name, pattern.replace("~", "*").replace("[", "[[]"))
    return name.startswith(pattern)


def _ambiguous(pattern: str, found: list[str]) -> StataError:
    return StataError(f'"{pattern}" could mean {shorten(", ".join(found))}. Write the name out.')


def to_values(column: pd.Series) -> Values:
    """Numbers or text. Dates count days since 1960, or milliseconds if they have a time of day."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if types.is_datetime64_any_dtype(column):
        elapsed = _milliseconds(column)
        return elapsed if (elapsed[~np.isnan(elapsed)] % DAY).any() else elapsed / DAY
    if types.is_numeric_dtype(column) or types.infer_dtype(column.dropna()) in _NUMBERS:
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    return np.asarray(column.astype(object).fillna("").map(str).to_numpy(dtype=object))


def _milliseconds(column: pd.Series) -> Values:
    moments = column.dt.tz_localize(None).to_numpy(dtype="datetime64[ms]")
    return np.asarray((moments - EPOCH) / np.timedelta64(1, "ms"))


def with_clock_times(frame: pd.DataFrame, formats: dict[str, str]) -> pd.DataFrame:
    """The frame with ``%tc`` variables as numbers, since at midnight they would pass for days."""
    frame = frame.copy(deep=False)
    for name, display in formats.items():
        clock = re.match(r"%-?t[cC]", display or "")
        if clock and types.is_datetime64_any_dtype(frame.get(name)):
            frame[name] = _milliseconds(frame[name])
    return frame


def is_text(values: Values) -> bool:
    return values.dtype.kind in "OU"


def require_numbers(values: Values, name: str) -> Values:
    if is_text(values):
        raise StataError(
            f'"{shorten(name)}" holds text where numbers are needed. Convert it, or write i. '
            "before a category. bridges.read keeps labelled numbers as numbers."
        )
    return values
