"""Columns of text cells, turned into numbers where they are numbers."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bridges._errors import ReadError, warn

MISSING = (
    r"|\.[a-z]?|\.\.\.?|NA|N/A|n/a|n\.a\.?|N\.A\.?|<NA>|NaN|nan|NULL|null|None|\\N"
    r"|#N/A|#DIV/0!|#VALUE!|#NUM!|#REF!|#NAME\?|#NULL!"
)
_TRUTH = {"true": True, "false": False}
_BLANK = " \u00a0\u202f\u2009"
_MINUS = "\u2212\u2013"  # the minus sign, and the dash that word processors put for it
_CURRENCY = "[$€£¥₹]"


def _number(decimal: str, thousands: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{thousands}{_BLANK}'’][0-9]{{3}})+"
    digits = rf"(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return f"[-+{_MINUS}]?(?:{digits}(?:[eE][+-]?[0-9]+)?|[Ii]nf)"


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_ANY_NUMBER = "|".join(_NUMBER.values())
_NEGATIVE = r"^\(([0-9.,][^()]*)\)$|^([0-9.,].*)-$"


def convert_columns(
    cells: pd.DataFrame,
    wanted: Sequence[str],
    where: object,
    *,
    decimal: str | None,
    doubtful: str,
    stored: Mapping[str, pd.Series] = {},
) -> pd.DataFrame:
    """Each wanted column as numbers, truth values or text. One decimal mark serves the whole file.

    ``doubtful`` lists the marks that may not be taken for a decimal point without evidence.
    ``stored`` holds the cells that a spreadsheet already has as numbers.
    """
    if decimal not in (None, ".", ","):
        raise ReadError(f'decimal={decimal!r} is not known. Use "." or ",".')
    present, bare, marks = {}, {}, {}
    for name, column in cells.items():
        present[name] = values = column[~column.str.fullmatch(MISSING)]
        typed = values.drop(stored[name].index) if name in stored else values
        bare[name] = _undressed(typed, stored.get(name))
        marks[name] = _marks(bare[name][0])
    certain = {next(iter(found)) for found in marks.values() if len(found) == 1}
    frame = {}
    for name in wanted:
        (values, notes), found = bare[name], marks[name]
        if not found:
            _warn_if_mostly_numbers(present[name], where)
            frame[name] = _text(cells[name], present[name])
            continue
        if len(found) == 1:
            mark = next(iter(found))
        elif decimal or len(certain) == 1:
            mark = decimal or next(iter(certain))
        else:
            mark = "."
            unclear = values[values.str.contains(f"[{doubtful}]")]
            if len(unclear):
                raise ReadError(
                    f'{where}: "{unclear.iloc[0]}" in column "{name}" could hold a decimal mark '
                    'or a thousands separator. Give decimal="." or decimal=",".'
                )
        numbers = _numbers(values, mark, percent="percent" in notes)
        if name in stored:
            numbers = pd.concat([numbers.astype(float), stored[name]])
        for note in notes.values():
            warn(f'{where}: in column "{name}", {note}.')
        frame[name] = numbers.reindex(cells.index)
    return pd.DataFrame(frame)


def is_number(cells: pd.Series) -> pd.Series:
    """Which cells are numbers, with or without a currency, a percent sign or brackets."""
    dress = f"{_CURRENCY}|[%()]|-$"
    return cells.str.replace(dress, "", regex=True).str.strip().str.fullmatch(_ANY_NUMBER)


def adds_up(column: pd.Series, label: object) -> bool:
    """Whether the cell with this label is the sum of the others, up to rounding."""
    values, _ = _undressed(column[~column.str.fullmatch(MISSING)])
    if label not in values.index or len(values) < 3:
        return False
    for mark in _marks(values):
        numbers = _numbers(values, mark).astype(float)
        if numbers[label] and np.isclose(numbers.drop(label).sum(), numbers[label], 1e-3, 0):
            return True
    return False


def _marks(values: pd.Series) -> set[str]:
    """The decimal marks under which every value is a number."""
    return {
        mark
        for mark, pattern in _NUMBER.items()
        if values[:100].str.fullmatch(pattern).all() and values.str.fullmatch(pattern).all()
    }


def _undressed(values: pd.Series, stored: pd.Series | None = None) -> tuple[pd.Series, dict]:
    """The values without what accountants add, where the whole column agrees on its meaning."""
    notes = {}
    if values[:100].str.contains("[０-９]").any():  # the wide digits of East Asian keyboards
        values = values.str.normalize("NFKC")
    if not values.str.contains(f"{_CURRENCY}|[%)-]$").any() or not is_number(values[:100]).all():
        return values, {}
    if len(symbols := set(re.findall(_CURRENCY, values.str.cat()))) == 1:
        values = values.str.replace(f"[{_BLANK}]*[{symbols.pop()}][{_BLANK}]*", "", regex=True)
    if (values.str.contains(r"%\)?$") | (values == "0")).all():
        notes["percent"] = f'percentages such as "{values.iloc[0]}" were divided by 100'
        values = values.str.replace(f"[{_BLANK}]*%", "", regex=True)
    negative = values.str.fullmatch(_NEGATIVE)
    # Beside a minus sign, or all the way down, brackets mean something else: standard errors.
    signed = values.str.match(f"[-{_MINUS}]").any() or (stored is not None and (stored < 0).any())
    all_brackets = values.str.startswith("(").all() and stored is None
    if negative.any() and not signed and not all_brackets:
        notes["sign"] = f'values such as "{values[negative].iloc[0]}" were read as negative'
        values = values.mask(negative, "-" + values.str.strip("()-"))
    return values, notes


def _warn_if_mostly_numbers(present: pd.Series, where: object) -> None:
    odd = present[~present.str.fullmatch(_ANY_NUMBER)]
    if 2 * len(odd) <= len(present) or 2 * is_number(present[:1000]).sum() > len(present[:1000]):
        words = odd[~is_number(odd)]
        odd = words if len(words) else odd
        cause = f'"{odd.iloc[0]}" is not a number' if len(odd) else "it mixes decimal marks"
        warn(
            f'{where}: column "{present.name}" was read as text, because {cause}. If it should '
            "hold numbers, mend the file, or list its codes for no value in missing=."
        )


def _text(column: pd.Series, present: pd.Series) -> pd.Series:
    if present.str.lower().isin(_TRUTH).all():
        return present.str.lower().map(_TRUTH).astype("boolean").reindex(column.index)
    # Among two-letter codes NA is Namibia or North America; elsewhere R wrote it for missing.
    codes = present.str.fullmatch("[A-Z]{2}").mean() > 0.5
    return column.mask(column.isin(["", "."] if codes else ["", ".", "NA", "#N/A"]))


def _numbers(values: pd.Series, decimal: str, percent: bool = False) -> pd.Series:
    if len(values) and not percent and values.str.fullmatch("[0-9]+").all():
        padded = values.str.match("0[0-9]").any()
        if padded or values.str.len().max() > 18:
            return values  # a code such as FIPS 01001, or too long for an integer
    plain = values
    if decimal == "," or values.str.contains("[^0-9.eE-]").any():
        plain = values.str.replace(f"[^0-9eEinfI{_MINUS}{decimal}-]", "", regex=True)
        plain = plain.str.replace(",", ".").str.replace(f"[{_MINUS}]", "-", regex=True)
    if percent:  # 1.1e-2 is nearer to 0.011 than 1.1 / 100 is
        if plain.str.contains("[eEn]").any():
            return _parsed(plain, "float64") / 100
        return _parsed(plain + "e-2", "float64")
    if len(plain) and plain.str.fullmatch("-?[0-9]{1,18}").all():
        integers = _parsed(plain, "int64")
        # Floats could not hold these identifiers apart once a missing value joins them.
        return integers.astype("Int64" if integers.abs().max() > 2**53 else "int64")
    return _parsed(plain, "float64")


def _parsed(plain: pd.Series, dtype: str) -> pd.Series:
    """By Arrow's parser, which is quick and, unlike that of pandas, finds the nearest float."""
    import pyarrow as pa

    return pd.Series(np.array(pa.array(plain, pa.large_string()).cast(dtype)), plain.index)
