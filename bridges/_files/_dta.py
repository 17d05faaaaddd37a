"""Stata's .dta files."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bridges._errors import ReadError, first_bytes

_MILLISECONDS = {"d": 86_400_000, "td": 86_400_000, "tc": 1, "tC": 1}


def time_unit(format: str) -> int | None:
    """The milliseconds in one step of a Stata format for days or clock times."""
    found = re.match(r"%-?(td|tc|tC|d)", format)
    return _MILLISECONDS[found[1]] if found else None


def is_dta(start: bytes) -> bool:
    old = len(start) > 3 and 102 <= start[0] <= 115 and start[1] in (0, 1, 2) and start[2] == 1
    return old or start.startswith(b"<stata_dta>")


def read_dta(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read a Stata file of any format from 102 to 119.

    Labelled numbers stay numbers, and extended missing values are missing. Days and clock times
    become dates; years, quarters, months and weeks stay Stata's numbers, which sort in time
    order. ``frame.attrs`` holds ``variable_labels``, ``value_labels`` and ``formats`` by column.
    """
    if not is_dta(first_bytes(path)):
        raise ReadError(f"{path} is not a Stata file. For CSV, use bridges.read.")
    file = Path(path).expanduser()
    frame, labels, value_labels, formats = _read(file, encoding)
    for name in frame.columns:
        column = frame[name]
        if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
            frame[name] = column = pd.to_numeric(column)  # integers with missing values
        unit = re.match(r"%-?(td|tc|tC|d)", formats.get(name) or "")
        if unit and pd.api.types.is_numeric_dtype(column):
            elapsed = column.to_numpy(dtype=float) * _MILLISECONDS[unit[1]]
            frame[name] = np.datetime64("1960-01-01", "ms") + elapsed.astype("timedelta64[ms]")
    frame.attrs = {
        "variable_labels": {name: label for name, label in labels.items() if label},
        "value_labels": value_labels,
        "formats": formats,
    }
    return frame


def _read(file: Path, encoding: str | None) -> tuple[pd.DataFrame, Any, Any, Any]:
    """The data, variable labels, value labels and formats, from the first reader that accepts."""
    import pyreadstat

    # Formats before 118 do not record an encoding. Text that is valid UTF-8 almost surely is.
    for attempt in [encoding] if encoding else ["utf-8", "windows-1252"]:
        try:
            frame, meta = pyreadstat.read_dta(
                str(file), encoding=attempt, disable_datetime_conversion=True
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
            continue
        labels, formats = meta.column_names_to_labels, meta.original_variable_types
        return frame, labels, meta.variable_value_labels, formats
    try:
        with warnings.catch_warnings(action="ignore"), pd.read_stata(file, iterator=True) as reader:
            frame = reader.read(convert_dates=False, convert_categoricals=False)
            # pandas has no public way to a column's format, or to the name of its label set.
            formats = dict(zip(frame.columns, getattr(reader, "_fmtlist", ()), strict=False))
            sets = zip(frame.columns, getattr(reader, "_lbllist", ()), strict=False)
            known = reader.value_labels()
            value_labels = {column: known[name] for column, name in sets if name in known}
            return frame, reader.variable_labels(), value_labels, formats
    except Exception as error:  # a damaged file fails in many ways
        raise ReadError(
            f"{file} is a truncated or damaged Stata file ({error}). Save or download it again."
        ) from error
