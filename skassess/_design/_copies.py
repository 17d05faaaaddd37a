"""Samples made of copies of another's rows, in which each copy of a cluster is a new cluster."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skassess._design._base import Design
from skassess._design._groups import Groups
from skassess._design._linear import LinearDesign
from skassess._design._sample import Sample
from skassess._typing import FloatArray, IntArray


class Copier:
    """Refits a design on copies of its rows.

    Every grouping that is nested in one of ``units``, such as the units themselves or the
    counties of a state, gets new groups in each copy. The others, such as years, are shared.
    """

    def __init__(self, design: Design, units: Sequence[Groups]) -> None:
        self.design, self._units = design, units
        self._nested: dict[tuple[str, ...], bool] = {}

    def refit(self, rows: IntArray, copy: IntArray) -> Design:
        """The design on ``rows``. ``copy`` numbers the copy that each of them belongs to."""
        return self.design.resampled(rows, _Copies(self, rows, copy))

    def renews(self, groups: Groups) -> bool:
        if groups.columns not in self._nested:
            self._nested[groups.columns] = any(map(groups.is_nested_in, self._units))
        return self._nested[groups.columns]

    def caution(self) -> str | None:
        """A caution if most units have a regressor of their own, which their copies must share."""
        design = self.design
        if not isinstance(design, LinearDesign):
            return None
        for units in self._units:
            if units.n == design.n or 2 * len(design.names) < units.n:
                continue
            owners = (units.codes[design.regressor(j) != 0] for j in range(len(design.names)))
            own = {codes[0] for codes in owners if (codes == codes[0]).all()}
            if len(own) >= max(2, units.n / 2):
                return (
                    f'The copies of each "{units.name}" share its dummies or trends, so the fit '
                    "counts fewer parameters than it would on new groups. Absorb dummies after a "
                    f"bar instead (y ~ x | {units.name})."
                )
        return None


class _Copies(Sample):
    """Takes what it is asked for from the original sample, so that no table is copied."""

    def __init__(self, copier: Copier, rows: IntArray, copy: IntArray) -> None:
        self._original = original = copier.design.sample
        super().__init__(original.data, original.rows[rows], original.dropped)
        self._copier, self._taken, self._copy = copier, rows, copy

    def groups(self, by: str | Sequence[str], user: str) -> Groups:
        old = self._original.groups(by, user)
        if old.columns not in self._groups:
            if self._copier.renews(old):
                keys = old.codes[self._taken] + old.n * self._copy.astype(np.int64)
                codes, used = pd.factorize(keys)
                new = Groups(old.name, codes, pd.RangeIndex(len(used)), old.columns)
            else:
                new = old.take(self._taken)
            self._groups[old.columns] = new
        return self._groups[old.columns]

    def times(self, name: Any, user: str) -> FloatArray:
        return self._original.times(name, user)[self._taken]  # new labels are not dates

    def per_row(self, given: Any, name: str, user: str) -> FloatArray:
        # An array is in the order of the original rows, even if there are as many copies.
        return self._original.per_row(given, name, user)[self._taken]
