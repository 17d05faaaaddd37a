"""Many columns of the data at once."""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skassess._design._columns import get_column, to_float
from skassess._errors import InputError, count, listing
from skassess._typing import FloatArray


def with_columns(frame: pd.DataFrame, columns: Mapping[str, FloatArray]) -> pd.DataFrame:
    rest = frame.loc[:, ~frame.columns.isin(list(columns))]
    return pd.concat([rest, pd.DataFrame(columns, frame.index)], axis=1)


def read_matrix(
    given: Any, frame: pd.DataFrame, name: str, user: str, skip: Collection[str] = ()
) -> tuple[Any, list[str] | None]:
    """A row for each row of the data, dense or sparse, and the names of its columns if it has any.

    ``given`` is a list of columns, a pattern (which passes over ``skip``), or a matrix.
    """
    if isinstance(given, str):
        pattern = given
        given = [c for c in frame.columns if c not in skip and fnmatchcase(c, pattern)]
        if not given:
            raise InputError(
                f'{user}: no column matches {name}="{pattern}". Give a pattern such as "draw_*", '
                f"or a list. The columns are {listing(frame.columns)}."
            )
    if np.ndim(given) == 1 and len(given) and all(isinstance(one, str) for one in given):
        for column in set(given) - set(frame.columns):
            get_column(frame, column, f"{user}({name}=)")
        given = frame[list(given)]
    labels = None
    if isinstance(given, pd.DataFrame):
        labels = list(given.columns)
        if not all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in given.dtypes):
            given = np.column_stack([to_float(column, user) for _, column in given.items()])
    try:
        matrix = sparse.csr_array(given) if sparse.issparse(given) else np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{user}: {name} must be columns or a matrix of numbers.") from error
    if matrix.ndim != 2 or matrix.shape[0] != len(frame) or not matrix.shape[1]:
        raise InputError(
            f"{user}: {name} has shape {matrix.shape}, but the data have "
            f"{count(len(frame), 'row')}. Give a matrix with a row for each."
        )
    return matrix, labels
