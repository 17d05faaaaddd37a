"""The variables of a balance test, and the rows in which they are known."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skassess._design._columns import check_finite, get_column, is_missing, is_numeric, to_float
from skassess._design._sample import Sample
from skassess._errors import InputError, count, listing, warn
from skassess._memory import require_memory
from skassess._recentered._statistics import Reference
from skassess._typing import FloatArray

_USER = "test_balance"


def read_variables(reference: Reference, given: Any) -> tuple[Reference, dict[str, FloatArray]]:
    """The reference on the rows where no variable is missing, and the variables there.

    ``given`` is a name, a list of names, a table or an array. Text becomes dummies.
    """
    sample = reference.members[0][0].sample
    columns = {str(name): _column(sample, one, str(name)) for name, one in _by_name(given)}
    if not columns:
        raise InputError(f"{_USER} got no variables. Name at least one.")
    gaps = {name: is_missing(column) for name, column in columns.items()}
    missing = np.any(list(gaps.values()), axis=0)
    if missing.any():
        reason = f"missing {listing(name for name, gap in gaps.items() if gap.any())}"
        if missing.all():
            raise InputError(f"{_USER}: no row of the fit is left ({reason}). Test other columns.")
        warn(f"{_USER} left out {count(int(missing.sum()), 'row')} ({reason}).")
        reference = reference.on(np.flatnonzero(~missing), sample.without(missing, reason))
    variables: dict[str, FloatArray] = {}
    for name, column in columns.items():
        variables |= _numbers(name, column[~missing])
    return reference, variables


def _by_name(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, str):
        return [(given, given)]
    if isinstance(given, pd.DataFrame | Mapping):
        return list(given.items())
    if np.ndim(given) == 2:
        return [(f"variable {j}", column) for j, column in enumerate(np.asarray(given).T)]
    listed = np.ndim(given) == 1 and not isinstance(given, pd.Series)
    if listed and all(isinstance(name, str) for name in given):
        return [(name, name) for name in given]
    return [(getattr(given, "name", None) or "the variable", given)]


def _column(sample: Sample, given: Any, name: str) -> pd.Series:
    """In the rows of the fit. Values may cover those rows, or all rows of the data."""
    if isinstance(given, str):
        given = get_column(sample.data, given, _USER)
    if np.shape(given) not in ((sample.n,), (len(sample.data),)):
        raise InputError(
            f"{_USER}: {name} has shape {np.shape(given)}, but the data have "
            f"{count(len(sample.data), 'row')}. Give a column's name, or a value for each row."
        )
    column = pd.Series(given)
    return column if len(column) == sample.n else column.take(sample.rows)


def _numbers(name: str, column: pd.Series) -> dict[str, FloatArray]:
    if is_numeric(column):
        return {name: check_finite(to_float(column, _USER), name, _USER)}
    codes, levels = pd.factorize(column, sort=True)
    if len(levels) == 1:
        return {name: np.ones(len(column))}
    what = f'A dummy for each of the {len(levels):,} values of "{name}"'
    require_memory(32 * len(levels) * len(column), what, "Convert it to numbers.")
    return {f"{name}[{levels[j]}]": (codes == j).astype(float) for j in range(1, len(levels))}
