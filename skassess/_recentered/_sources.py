"""From the options of an estimator or transformer to the instrument and its counterfactuals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skassess._design._columns import get_column, to_float
from skassess._errors import InputError, check_integer, is_number, warn
from skassess._options import resolve_seed
from skassess._recentered._built import Builder
from skassess._recentered._columns import read_matrix, with_columns
from skassess._recentered._draws import Supplied
from skassess._recentered._simulated import Settings
from skassess._typing import BoolArray, IntArray

MEMORY = 500_000_000  # the default budget for draws, in bytes
_AGREEMENT = 1e-4  # in standard deviations


def read_settings(owner: Any, memory: Any) -> Settings:
    user = type(owner).__name__
    if not (memory == np.inf or (is_number(memory) and memory >= 0)):
        raise InputError(f"{user}: max_memory={memory!r} must be a number of bytes.")
    if owner.n_jobs is not None and not (
        isinstance(owner.n_jobs, int | np.integer) and owner.n_jobs
    ):
        raise InputError(f"{user}: n_jobs={owner.n_jobs!r} must be a number of workers, or -1.")
    n_draws = check_integer(user, "n_draws", owner.n_draws)
    n_jobs = None if owner.n_jobs is None else int(owner.n_jobs)
    return Settings(n_draws, resolve_seed(owner.random_state), memory, n_jobs)


def check_one_source(instrument: Any, assignment: Any, counterfactuals: Any, user: str) -> None:
    if counterfactuals is not None and (instrument is not None or assignment is not None):
        raise InputError(
            f"{user} got counterfactuals, and also an instrument or assignment to draw them from. "
            "Give one or the other."
        )
    if counterfactuals is None and instrument is None:
        raise InputError(
            f"{user} needs to know what the instrument could have been. Give instrument=, shocks= "
            "and assignment=, or counterfactuals= computed elsewhere."
        )
    if counterfactuals is None and assignment is None:
        raise InputError(
            f"{user} needs assignment=, the process that drew the shocks, such as Permutation() "
            "from skassess.assignment."
        )


def with_instruments(frame: pd.DataFrame, names: Sequence[str], builder: Builder) -> pd.DataFrame:
    """The data with the computed instruments. A column that is already there is checked."""
    computed = {}
    for name, values in zip(names, builder.observed, strict=True):
        # Only the rows of the fit must be finite, and those are not yet known.
        computed[name] = np.where(np.isfinite(values), values, 0.0)
        if name not in frame.columns:
            continue
        given = to_float(get_column(frame, name, builder.user), builder.user)
        both = np.isfinite(given) & np.isfinite(values)
        gap = np.abs(given[both] - values[both]).max(initial=0)
        if gap and gap > _AGREEMENT * given[both].std():
            warn(
                f'The column "{name}" differs from instrument(shocks, X) by up to {gap:.3g}. The '
                "computed values are used and not the column, since the draws come from that "
                "formula. Check the order and units of the shocks, or drop the column."
            )
        computed[name][np.isnan(given)] = np.nan
    return with_columns(frame, computed)


class Matrices:
    """Counterfactuals that were computed elsewhere, for all rows of the data.

    Attributes
    ----------
    means : the expected instruments, M × rows, NaN where a draw is missing.
    columns : the columns that they came from, if they came from the data.
    """

    def __init__(self, given: Any, frame: pd.DataFrame, names: Sequence[str], user: str) -> None:
        each = list(given.values()) if isinstance(given, Mapping) else [given]
        read = [read_matrix(one, frame, "counterfactuals", user, names) for one in each]
        self._matrices = [m.toarray().astype(float) if sparse.issparse(m) else m for m, _ in read]
        self.columns = [label for _, labels in read for label in labels or ()]
        self._user = user
        if len({matrix.shape[1] for matrix in self._matrices}) != 1:
            raise InputError(f"{user}: give each instrument the same number of counterfactuals.")
        ones = np.ones(self._matrices[0].shape[1])
        with np.errstate(invalid="ignore"):
            self.means = np.stack([matrix @ ones / len(ones) for matrix in self._matrices])

    @property
    def missing(self) -> BoolArray:
        missing = np.zeros(self.means.shape[1], dtype=bool)
        for matrix, mean in zip(self._matrices, self.means, strict=True):
            suspect = np.flatnonzero(np.isnan(mean))
            missing[suspect] |= np.isnan(matrix[suspect]).any(axis=1)
        return missing

    def on(self, rows: IntArray, settings: Settings) -> Supplied:
        """The draws in some rows: a copy, unless all rows are used and exceed the budget."""
        for matrix, mean in zip(self._matrices, self.means, strict=True):
            if len(bad := rows[~np.isfinite(mean[rows])]):
                raise InputError(
                    f"{self._user}: the counterfactuals are not finite in draw "
                    f"{np.argmin(np.isfinite(matrix[bad[0]]))}, at row position {bad[0]}. Correct "
                    "the value, or set it to missing to leave the row out."
                )
        if len(rows) < self.means.shape[1]:
            return Supplied([matrix[rows] for matrix in self._matrices], self.means[:, rows])
        copy = settings.holds(sum(matrix.size for matrix in self._matrices)) or None
        return Supplied([np.array(matrix, copy=copy) for matrix in self._matrices], self.means)
