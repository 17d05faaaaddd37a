"""All that a shift-share design knows before it sees the shocks' values or the outcome."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from skassess._design._groups import Groups
from skassess._design._rank import independent
from skassess._design._sample import Sample
from skassess._errors import InputError, count
from skassess._typing import FloatArray, IntArray, Sparse

_MISSING = "missing"
_MANY_SHARES = 200_000
_MANY_DRAWS = 50  # fewer do not repay a search for blocks
_MOST_BLOCKS = 50
_ROUNDING = 1e-4  # shares whose sum is this close to 1 are complete


@dataclass(frozen=True, eq=False)
class Sectors:
    """J sectors: first the ``n_real`` that have shocks, then any added for the missing share.

    Attributes
    ----------
    shares : the rows used × J, dense or CSR.
    weights : of those rows.
    controls : J × k, with a constant.
    clusters : None if each sector is its own.
    """

    shares: Sparse
    weights: FloatArray
    labels: pd.Index
    controls: FloatArray
    clusters: Groups | None
    n_real: int

    @property
    def n(self) -> int:
        return self.shares.shape[1]

    @cached_property
    def exposure(self) -> FloatArray:
        """(J,): the weighted sum of each sector's shares."""
        return abs(self.shares).T @ self.weights

    @property
    def n_clusters(self) -> int:
        """Those to which some row is exposed."""
        return int(np.count_nonzero(self.cluster_sums(self.exposure)))

    @property
    def is_large_and_dense(self) -> bool:
        return not sparse.issparse(self.shares) and self.shares.size > _MANY_SHARES

    def components(self) -> tuple[IntArray, IntArray]:
        """A code for each row and each sector, equal where a chain of shares links them."""
        held = sparse.csr_array(self.shares != 0)
        codes = csgraph.connected_components(sparse.block_array([[None, held], [held.T, None]]))[1]
        return codes[: held.shape[0]], codes[held.shape[0] :]

    def times(self, shocks: FloatArray) -> FloatArray:
        """shares @ shocks (J × ...), skipping the zeros between the periods of a panel."""
        if shocks.size < _MANY_DRAWS * self.n or not (self.is_large_and_dense and self._blocks):
            return self.shares @ shocks
        product = np.zeros((self.shares.shape[0], shocks.shape[1]))
        for rows, columns, block in self._blocks:
            product[rows] = block @ shocks[columns]
        return product

    @cached_property
    def _blocks(self) -> list[tuple[IntArray, IntArray, FloatArray]]:
        """The rows, columns and shares of each component; none unless that saves work."""
        of_rows, of_sectors = self.components()
        if len(codes := np.intersect1d(of_rows, of_sectors)) > _MOST_BLOCKS:
            return []
        places = [(np.flatnonzero(of_rows == c), np.flatnonzero(of_sectors == c)) for c in codes]
        if sum(len(rows) * len(columns) for rows, columns in places) > 0.7 * self.shares.size:
            return []
        return [(*place, self.shares[np.ix_(*place)]) for place in places]

    def cluster_sums(self, values: FloatArray) -> FloatArray:
        """Clusters × ... from J × ..."""
        if self.clusters is None:
            return values
        return (self._members @ values.reshape(self.n, -1)).reshape(-1, *values.shape[1:])

    @cached_property
    def _members(self) -> Sparse:
        assert self.clusters is not None
        return self.clusters.matrix().tocsr()

    def spread(self, values: FloatArray) -> FloatArray:
        """J × ... from clusters × ...: each sector gets its cluster's value."""
        return values if self.clusters is None else values[self.clusters.codes]

    def padded(self, shocks: FloatArray) -> FloatArray:
        """J × ... from the real shocks: an added sector's shock is always 0."""
        if self.n == self.n_real:
            return shocks
        return np.concatenate([shocks, np.zeros((self.n - self.n_real, *shocks.shape[1:]))])

    @cached_property
    def fit_factors(self) -> tuple[FloatArray, FloatArray]:
        """U and V, J × rank: U V′g is the exposure-weighted fit of g on the controls."""
        root = np.sqrt(self.exposure)[:, None]
        controls = self.controls[:, independent_columns(root * self.controls)]
        basis, upper = np.linalg.qr(root * controls)
        return np.linalg.solve(upper.T, controls.T).T, root * basis

    def residualize(self, shocks: FloatArray) -> FloatArray:
        """g̃, J × ..., from the real shocks (n_real,) or (n_real, B)."""
        left, right = self.fit_factors
        shocks = self.padded(shocks)
        fitted = np.dot(left, right.T @ shocks)
        return np.subtract(shocks, fitted, out=fitted)

    def take(self, rows: IntArray, weights: FloatArray) -> Self:
        return replace(self, shares=self.shares[rows], weights=weights)

    def with_missing(self, periods: Groups | None, user: str) -> Self:
        """With a sector in each period for what the shares leave, all in one new cluster.

        It takes the controls that are the same for all of its period's sectors, and 0 for others.
        """
        rest = 1 - self.shares @ np.ones(self.n)
        if above := int((rest < -_ROUNDING).sum()):
            raise InputError(
                f"{user}: add_missing needs shares that sum to at most 1, but they sum to more in "
                f"{count(above, 'row')} (up to {1 - rest.min():.4g}). Divide percentages by 100."
            )
        if rest.max() <= _ROUNDING:
            return self
        cells = periods or Groups.of(_MISSING, np.zeros(len(rest)))
        added = cells.matrix(np.maximum(rest, 0)).T
        if sparse.issparse(self.shares):
            shares = sparse.hstack([self.shares, added], format="csr")
        else:
            shares = np.hstack([self.shares, added.toarray()])
        controls = np.zeros((cells.n, self.controls.shape[1]))
        controls[:, 0] = 1
        for row, held in zip(controls, cells.matrix() @ abs(self.shares), strict=True):
            own = self.controls[held.nonzero()[-1]]
            if len(own):
                row[:] = np.where(np.ptp(own, axis=0) == 0, own[0], 0)
        clusters = self.clusters or Groups.of("shock", np.arange(self.n))
        codes = np.concatenate([clusters.codes, np.full(cells.n, clusters.n)])
        names = pd.Index([*clusters.labels, _MISSING], dtype=object, tupleize_cols=False)
        return replace(
            self,
            shares=shares,
            labels=_with_missing_labels(self.labels, periods),
            controls=np.vstack([self.controls, controls]),
            clusters=Groups(clusters.name, codes, names),
        )


def independent_columns(matrix: FloatArray) -> list[int]:
    """Positions of the columns that are not combinations of earlier ones, whatever their units."""
    return independent(matrix, 3e-7 * np.linalg.norm(matrix, axis=0))


def _with_missing_labels(labels: pd.Index, periods: Groups | None) -> pd.Index:
    found: list[Any] = [_MISSING] if periods is None else list(periods.labels)
    if labels.nlevels == 1:
        added = found if periods is None else [f"{_MISSING} {period}" for period in found]
        return pd.Index([*labels, *added], dtype=object, name=labels.name)
    time = None if periods is None else periods.name
    at = labels.names.index(time) if time in labels.names else labels.nlevels - 1
    added = [tuple(p if i == at else _MISSING for i in range(labels.nlevels)) for p in found]
    return pd.MultiIndex.from_tuples([*labels, *added], names=labels.names)


def find_periods(sectors: Sectors, sample: Sample, user: str) -> Groups | None:
    """The periods of a panel: the column whose groups of rows have no sector in common."""
    of_rows, of_sectors = sectors.components()
    exposed = np.isin(of_rows, of_sectors)
    blocks = Groups.of("", of_rows[exposed])
    if blocks.n == 1:
        return None
    named = [name for name in sectors.labels.names if name in sample.data.columns]
    for name in [*named, *sample.data.columns.drop_duplicates(keep=False)]:
        codes, found = pd.factorize(sample.take(sample.data[name].to_numpy()))
        fits = len(found) == blocks.n or (name in named and len(found) > 1)
        if fits and codes.min() >= 0 and blocks.is_constant(codes[exposed]):
            return sample.groups(name, user)
    return None
