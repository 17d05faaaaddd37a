"""Columns of text cells, turned into numbers where they are numbers."""

import warnings
from pathlib import Path

import pandas as pd

from bridges._errors import ReadError

_MISSING = r"|\.[a-z]?|NA|N/A|n/a|NaN|nan|NULL|null|None|#N/A|#DIV/0!|#VALUE!|#NUM!|#REF!"
_TRUTH = {"true": True, "false": False}


def _number(decimal: str, thousands: str) -> str:
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} \u00a0\u202f'][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return f"[-+\u2212]?(?:{digits}|[Ii]nf)"


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}


def convert_columns(cells: pd.DataFrame, path: Path, sep: str, decimal: str | None) -> pd.DataFrame:
    """Each column as numbers, truth values or text. One decimal mark serves the whole file."""
    if decimal not in (None, ".", ","):
        raise ReadError(f'decimal={decimal!r} is not known. Use "." or ",".')
    present = {name: column[~column.str.fullmatch(_MISSING)] for name, column in cells.items()}
    marks = {
        name: {mark for mark, pattern in _NUMBER.items() if values.str.fullmatch(pattern).all()}
        for name, values in ((n, v.drop_duplicates()) for n, v in present.items())
    }
    certain = {next(iter(found)) for found in marks.values() if len(found) == 1}
    frame = {}
    for name, values in present.items():
        found = marks[name]
        if not found:
            _warn_if_mostly_numbers(values, path)
            frame[name] = _text(cells[name], values)
            continue
        if len(found) == 1:
            mark = next(iter(found))
        elif decimal or len(certain) == 1:
            mark = decimal or next(iter(certain))
        else:
            mark = "."
            unclear = values[values.str.contains("[.,]" if sep == ";" else ",")]
            if len(unclear):
                raise ReadError(
                    f'{path}: "{unclear.iloc[0]}" in column "{name}" could hold a decimal mark '
                    'or a thousands separator. Give decimal="." or decimal=",".'
                )
        frame[name] = _numbers(values, mark).reindex(cells.index)
    return pd.DataFrame(frame)


def _warn_if_mostly_numbers(present: pd.Series, path: Path) -> None:
    odd = present[~present.str.fullmatch("|".join(_NUMBER.values()))]
    if 2 * len(odd) <= len(present):
        cause = f'"{odd.iloc[0]}" is not a number' if len(odd) else "it mixes decimal marks"
        warnings.warn(
            f'{path}: column "{present.name}" was read as text, because {cause}. If it should '
            "hold numbers, mend the file.",
            stacklevel=5,
        )


def _text(column: pd.Series, present: pd.Series) -> pd.Series:
    if present.str.lower().isin(_TRUTH).all():
        return present.str.lower().map(_TRUTH).astype("boolean").reindex(column.index)
    # Among two-letter codes NA is Namibia or North America; elsewhere R wrote it for missing.
    codes = present.str.fullmatch("[A-Z]{2}").mean() > 0.5
    return column.mask(column.isin(["", "."] if codes else ["", ".", "NA", "#N/A"]))


def _numbers(values: pd.Series, decimal: str) -> pd.Series:
    if len(values) and values.str.fullmatch("[0-9]+").all():
        padded = values.str.match("0[0-9]").any()
        if padded or values.str.len().max() > 18:
            return values  # a code such as FIPS 01001, or too long for an integer
    plain = values.str.replace(f"[^0-9eEinfI+\u2212{decimal}-]", "", regex=True)
    plain = plain.str.replace(",", ".").str.replace("\u2212", "-")
    if len(plain) and plain.str.fullmatch("[+-]?[0-9]{1,18}").all():
        integers = plain.astype(object).map(int)
        # Floats could not hold these identifiers apart once a missing value joins them.
        return integers.astype("Int64" if integers.abs().max() > 2**53 else "int64")
    return plain.astype(object).astype(float)
