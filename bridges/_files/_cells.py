"""Columns of text cells, turned into numbers where they are numbers."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from bridges._errors import ReadError, warn
from bridges._files._numbers import ANY_NUMBER, Bare, is_number, parse_numbers, undress

MISSING = (
    r"|\.[a-z]?|\.\.\.?|NA|N/A|n/a|n\.a\.?|N\.A\.?|<NA>|NaN|nan|NULL|null|None|\\N"
    r"|#N/A|#DIV/0!|#VALUE!|#NUM!|#REF!|#NAME\?|#NULL!"
)
_TRUTH = {"true": True, "false": False}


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
    present, bare = {}, {}
    for name, column in cells.items():
        present[name] = values = column[~column.str.fullmatch(MISSING)]
        typed = values.drop(stored[name].index) if name in stored else values
        bare[name] = undress(typed, stored.get(name))
    certain = _certain(one for one in bare.values() if not one.notes) or _certain(bare.values())
    usual = next(iter(certain)) if len(certain) == 1 else None
    frame = {}
    for name in wanted:
        column, about = bare[name], f'{where}: in column "{name}"'
        if not column.marks:
            _warn_if_mostly_numbers(present[name], where)
            frame[name] = _text(cells[name], present[name])
            continue
        mark = next(iter(column.marks)) if len(column.marks) == 1 else decimal
        if mark is None and len(unclear := _unclear(column, usual, doubtful)):
            doubt = (
                f'{where}: "{cells.at[unclear.index[0], name]}" in column "{name}" could hold a '
                'decimal mark or a thousands separator. Give decimal="." or decimal=",".'
            )
            if not column.notes:
                raise ReadError(doubt)
            warn(f"{doubt} The column was read as text.")
            frame[name] = _text(cells[name], present[name])
            continue
        if column.marks == {","} and (decimal == "." or "." in certain):
            warn(f"{about}, commas were read as decimal marks, though the file uses points.")
        numbers = parse_numbers(column.values, mark or usual or ".", column.percent)
        if name in stored:
            numbers = pd.concat([numbers.astype(float), stored[name]])
        for note in column.notes:
            warn(f"{about}, {note}.")
        frame[name] = numbers.reindex(cells.index)
    return pd.DataFrame(frame)


def _certain(columns: Iterable[Bare]) -> set[str]:
    """The decimal marks that some column cannot be read without."""
    return {mark for column in columns if len(column.marks) == 1 for mark in column.marks}


def _unclear(column: Bare, usual: str | None, doubtful: str) -> pd.Series:
    """The values, such as 1,200, that the file's usual decimal mark does not settle."""
    if column.currency:
        # Money seldom has three decimals, and may be typed in another country's way.
        doubtful = "," if usual == "," else "." if column.currency == "€" else ""
    elif usual:
        doubtful = ""
    values = column.values
    return values[values.str.contains(f"[{doubtful}]")] if doubtful else values[:0]


def is_total(cells: pd.DataFrame, label: object) -> bool:
    """Whether the row with this label is the sum of the others, and not by chance.

    One column of dummies or small counts may add up for a firm that is named Total.
    """
    sums, n_columns = [], 0
    for _, column in cells.items():
        bare = undress(column[~column.str.fullmatch(MISSING)])
        if label in bare.values.index and bare.marks:
            n_columns += 1
            for mark in bare.marks:
                numbers = parse_numbers(bare.values, mark).astype(float)
                parts = numbers.drop(label)
                if np.isclose(parts.sum(), numbers[label], 1e-3, 0):
                    sums.append(parts[parts != 0])
                    break
    amounts = [amount for parts in sums if len(parts) > 1 for amount in parts]
    if len(sums) == n_columns and (len(amounts) > 2 or not set(amounts) <= set(range(10))):
        return True
    return any(parts.nunique() > 2 and (parts > 0).all() for parts in sums)


def _warn_if_mostly_numbers(present: pd.Series, where: object) -> None:
    odd = present[~present.str.fullmatch(ANY_NUMBER)]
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
