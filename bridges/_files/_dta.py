"""Stata's .dta files."""

import os
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from bridges._errors import ReadError, warn
from bridges._files._source import Source
from bridges._files._table import Names, check_encoding, chosen, dates, decode, labelled

_MILLISECONDS = {"d": 86_400_000, "td": 86_400_000, "tc": 1, "tC": 1}


@dataclass
class _Stored:
    """A file's content with its text as Latin-1, which keeps every byte for decoding later."""

    frame: pd.DataFrame
    variable_labels: dict[str, str | None]
    value_labels: dict[str, dict[Any, str]]
    formats: dict[str, str | None]
    decoded: tuple[str, ...] = ()  # columns whose text is already right


class _Latin1Reader(StataReader):
    GSO: dict[str, str]  # the long strings, by their column and row packed into one number

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"

    def _insert_strls(self, data: pd.DataFrame) -> pd.DataFrame:
        try:
            return super()._insert_strls(data.copy(deep=False))
        except KeyError:
            if self._format_version != 119:
                raise
            # In format 119 haven gives a strL's column two bytes, as in 118, and Stata three.
            keys = {int(key): text for key, text in self.GSO.items()}
            self.GSO = {str((key >> 24 << 16) + (key & 0xFFFF)): keys[key] for key in keys}
            return super()._insert_strls(data)


def time_unit(format: str) -> int | None:
    """The milliseconds in one step of a Stata format for days or clock times."""
    found = re.match(r"%-?(td|tc|tC|d)", format)
    return _MILLISECONDS[found[1]] if found else None


def is_dta(start: bytes) -> bool:
    old = len(start) > 3 and 102 <= start[0] <= 115 and start[1] in (0, 1, 2) and start[2] == 1
    return old or start.startswith(b"<stata_dta>")


def read_dta(
    path: str | os.PathLike[str],
    *,
    columns: Names = None,
    encoding: str | None = None,
    max_bytes: int | None = None,
) -> pd.DataFrame:
    """Read a Stata file of any format from 102 to 119.

    Labelled numbers stay numbers, and extended missing values are missing. Days and clock times
    become dates; years, quarters, months and weeks stay Stata's numbers, which sort in time
    order. ``frame.attrs`` holds ``variable_labels``, ``value_labels`` and ``formats`` by column.

    Parameters
    ----------
    columns, encoding, max_bytes : as in :func:`read`.

    Examples
    --------
    >>> import pathlib, tempfile, bridges, pandas as pd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "wages.dta")
    ...     bridges.write_dta(pd.DataFrame({"wage": [9.5, 12.0], "age": [31, 45]}), path)
    ...     bridges.read_dta(path, columns=["age"]).age.tolist()
    [31, 45]
    """
    return load_dta(Source(path, max_bytes), columns, encoding)


def load_dta(source: Source, columns: Names, encoding: str | None) -> pd.DataFrame:
    if not is_dta(source.start):
        raise ReadError(f"{source} is not a Stata file. For other kinds, use bridges.read.")
    check_encoding(encoding, source)

    def text(latin1: str | None) -> str:
        return decode((latin1 or "").encode("latin-1"), encoding)

    with source.decoding("Stata"):
        _check_end(source)
        with warnings.catch_warnings(action="ignore"):
            stored = _by_readstat(source, columns, encoding)
        stored = stored or _by_pandas(source, columns, encoding)
        frame = stored.frame
        for name, column in frame.items():
            if column.dtype == object:  # integers with missing values, or text with no rows
                is_text = pd.api.types.infer_dtype(column, skipna=False) in ("string", "empty")
                frame[name] = column = column.astype("str" if is_text else "float64")
            if column.dtype == "str":
                if name not in stored.decoded and not column.str.isascii().all():
                    codes, distinct = pd.factorize(column)
                    frame[name] = pd.array(list(map(text, distinct)), dtype="str").take(codes)
            elif unit := time_unit(stored.formats.get(name) or ""):
                frame[name] = dates(column.to_numpy(dtype=float) * unit, "1960-01-01")
        frame.columns = [text(name) for name in frame.columns]
        return labelled(
            frame,
            variable_labels={text(n): text(label) for n, label in stored.variable_labels.items()},
            value_labels={
                text(name): {value: text(label) for value, label in labels.items()}
                for name, labels in stored.value_labels.items()
            },
            formats={text(name): text(format) for name, format in stored.formats.items()},
        )


def _check_end(source: Source) -> None:
    if source.start.startswith(b"<"):
        with source.open() as file:
            file.seek(max(0, source.size - 4096))
            if b"</stata_dta>" not in file.read():
                raise EOFError("it stops before its closing mark")


def _wanted(names: list[str], columns: Names, encoding: str | None, source: Source) -> list[str]:
    stored = {decode(name.encode("latin-1"), encoding): name for name in names}
    if len(stored) < len(names):
        raise ValueError("its column names repeat")
    return [stored[name] for name in chosen(columns, stored, source)]


def _by_readstat(source: Source, columns: Names, encoding: str | None) -> _Stored | None:
    """The content, unless ReadStat refuses it: the oldest formats, odd strLs and bad labels."""
    import pyreadstat

    def read(**options: Any) -> Any:
        file: Any
        with source.open() as file:
            return pyreadstat.read_dta(
                file, encoding="latin1", disable_datetime_conversion=True, **options
            )

    with suppress(pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        _, meta = read(metadataonly=True)
        # ReadStat sets memory aside for all the rows that the header claims.
        if meta.number_rows is None or meta.number_rows * meta.number_columns > source.size:
            raise EOFError("it is too short for its number of rows")
        wanted = _wanted(meta.column_names, columns, encoding, source)
        strls = tuple(name for name in wanted if not meta.variable_storage_width[name])
        if strls and b"<release>119<" in source.start:
            return None  # it would give "" for those that it cannot find
        frame, meta = read(usecols=None if columns is None else wanted)
        return _Stored(
            frame[wanted], meta.column_names_to_labels, meta.variable_value_labels,
            meta.original_variable_types, decoded=strls,
        )  # fmt: skip
    return None


def _by_pandas(source: Source, columns: Names, encoding: str | None) -> _Stored:
    with source.open() as file, _Latin1Reader(file) as reader:
        with warnings.catch_warnings(action="ignore"):
            frame = reader.read(convert_dates=False, convert_categoricals=False)
        names = list(frame.columns)
        try:
            known = reader.value_labels()
        except Exception:  # whatever is wrong with the labels, the data are whole
            known = {}
            warn(f"{source}: its value labels are damaged, and were left out.")
        # pandas has no public way to a column's format, or to the name of its label set.
        formats = dict(zip(names, getattr(reader, "_fmtlist", ()), strict=False))
        sets = zip(names, getattr(reader, "_lbllist", ()), strict=False)
        value_labels = {
            column: {int(value): label for value, label in known[name].items()}
            for column, name in sets
            if name in known
        }
        frame = frame[_wanted(names, columns, encoding, source)]
        wide = {"i": "int64", "f": "float64"}  # so that the square of a byte does not overflow
        frame = frame.astype({n: wide[t.kind] for n, t in frame.dtypes.items() if t.kind in wide})
        return _Stored(frame, reader.variable_labels(), value_labels, formats)
