"""The search for nearest neighbours, ties included, among distinct points."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd
from scipy import sparse

from skassess._design._groups import Groups
from skassess._memory import require_memory
from skassess._typing import FloatArray, IntArray, Sparse


def scaling(covariates: FloatArray, weights: FloatArray, metric: str) -> FloatArray:
    """The matrix that takes centred covariates (rows × k) to where the metric is Euclidean."""
    n, k = covariates.shape
    if metric == "euclidean" or not k:
        return np.eye(k)
    spread = np.sqrt(np.average(covariates**2, axis=0, weights=weights) * n / (n - 1))
    if metric == "standardized":
        return np.diag(1 / spread)
    standardized = covariates / spread
    values, vectors = np.linalg.eigh(standardized.T @ standardized / n)
    kept = values > 1e-10 * values[-1]  # a collinear covariate adds no distance
    return vectors[:, kept] / np.sqrt(values[kept]) / spread[:, None]


@dataclass(frozen=True, eq=False)
class Points:
    """The distinct points among the rows. Rows at one point tie, so it is searched only once.

    Attributes
    ----------
    cells : the point of each row.
    places : points × coordinates.
    pools : for each point, a code for its stratum and treatment: 2 · stratum + treated.
    tolerance : squared distances this close to the last neighbour's tie with it.
    """

    cells: Groups
    places: FloatArray
    pools: IntArray
    tolerance: float

    @classmethod
    def of(cls, places: FloatArray, pools: IntArray, tolerance: float) -> "Points":
        codes = np.unique(np.column_stack([pools, places]), axis=0, return_inverse=True)[1]
        cells = Groups.of("point", codes.ravel())
        return cls(cells, places[cells.first], pools[cells.first], tolerance)

    @cached_property
    def _members(self) -> dict[int, IntArray]:
        return _positions(self.pools)

    def nearest(self, places: FloatArray, pools: IntArray, n_rows: int) -> Sparse:
        """Places × points: 1 at the points that hold the ``n_rows`` nearest rows of a given pool.

        A pool with fewer rows gives all of them, and one that does not exist gives none.
        """
        from scipy.spatial import KDTree

        asked: list[IntArray] = [np.empty(0, dtype=np.intp)]
        found = asked.copy()
        for pool, queries in _positions(pools).items():
            if (members := self._members.get(pool)) is None:
                continue
            tree, at = KDTree(self.places[members]), places[queries]
            # One point beyond those needed shows whether the last has a tie.
            distances, points = tree.query(at, k=range(1, min(n_rows + 1, len(members)) + 1))
            held = np.cumsum(self.cells.sizes[members][points], axis=1)
            last = np.minimum((held < n_rows).sum(axis=1), points.shape[1] - 1)
            squared = distances[np.arange(len(at)), last] ** 2
            radii = np.sqrt(squared + self.tolerance) * (1 + 1e-12)
            inside = distances <= radii[:, None]
            tied = inside[:, -1] & (points.shape[1] < len(members))
            query, rank = np.nonzero(inside & ~tied[:, None])
            counts = tree.query_ball_point(at[tied], radii[tied], return_length=True)
            require_memory(
                120 * float(counts.sum()),
                f"Keeping {counts.sum():,} tied matches",
                "Lower tie_tolerance, or match on more covariates.",
            )
            balls = chain.from_iterable(tree.query_ball_point(at[tied], radii[tied]))
            asked += [queries[query], np.repeat(queries[tied], counts)]
            found += [members[points[query, rank]], members[np.fromiter(balls, np.intp)]]
        pairs = np.concatenate(asked), np.concatenate(found)
        return sparse.csr_array((np.ones(len(pairs[0])), pairs), (len(places), self.cells.n))


def _positions(codes: IntArray) -> dict[int, IntArray]:
    return pd.Series(codes).groupby(codes).indices


@dataclass(frozen=True, eq=False)
class Sets:
    """Sets of rows, each made of whole points, with a weighted mean and variance.

    ``links`` is sets × points, and ``weights`` (rows,).
    """

    cells: Groups
    links: Sparse
    weights: FloatArray

    @cached_property
    def mass(self) -> FloatArray:
        """The weight at each point."""
        return self.cells.sum(self.weights)

    @cached_property
    def shares(self) -> Sparse:
        """Sets × points: the share of one unit of weight at a point in the set's mean."""
        totals = self.links @ self.mass
        return sparse.csr_array(sparse.diags_array(1 / np.where(totals, totals, 1)) @ self.links)

    def means(self, values: FloatArray) -> FloatArray:
        """Sets × B from rows × B."""
        return self.shares @ (self.cells.matrix(self.weights) @ values)

    def spread(self, importance: FloatArray) -> "Spread":
        """The sum over sets of ``importance`` times the variance within the set."""
        pairs = sparse.coo_array(sparse.diags_array(importance) @ self.shares)
        of_rows = self.weights * pairs.sum(axis=0)[self.cells.codes]
        rows = np.flatnonzero((of_rows > 0) & (self.cells.sizes[self.cells.codes] > 1))
        kept = (pairs.data > 0) & (np.diff(self.links.indptr)[pairs.row] > 1)
        sets, points = pairs.row[kept], pairs.col[kept]
        roots = np.sqrt(np.concatenate([of_rows[rows], pairs.data[kept] * self.mass[points]]))
        return Spread(self, rows, sets, points, roots)


@dataclass(frozen=True, eq=False)
class Spread:
    """A sum of squares: of some rows about their point's mean, and of points about their set's."""

    of: Sets
    rows: IntArray
    sets: IntArray
    points: IntArray
    roots: FloatArray

    def __call__(self, values: FloatArray) -> FloatArray:
        """The terms to square, terms × B, from rows × B."""
        cells = self.of.cells
        sums = cells.matrix(self.of.weights) @ values
        at_point = sums / self.of.mass[:, None]
        within = values[self.rows] - at_point[cells.codes[self.rows]]
        between = at_point[self.points] - (self.of.shares @ sums)[self.sets]
        return self.roots[:, None] * np.vstack([within, between])
