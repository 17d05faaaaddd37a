"""The CR2 and CR3 corrections, as clubSandwich defines them.

Each is a function of a cluster's block of the residual maker. That block is the identity plus
low rank, so only matrices as wide as the terms present in the cluster are decomposed.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg, sparse

from skassess._design._groups import Groups
from skassess._design._linear import LinearDesign
from skassess._errors import listing, warn
from skassess._memory import require_memory
from skassess._typing import FloatArray, IntArray, Sparse
from skassess.inference._lanczos import function_times

_SINGULAR = 1e-10
_MOST_LEVELS = 100  # nested in one cluster, beyond which iterating is quicker than decomposing


def corrected_scores(
    design: LinearDesign, clusters: Groups, kind: str, influence: FloatArray
) -> Sparse:
    """Clusters × rows: the map from scaled residuals to corrected scores."""
    key = ("CR2" if kind == "CR2" else "CR3", clusters.name, clusters.columns)
    corrected, losses = design.cached(key, partial(_corrected_basis, design, clusters, kind))
    in_basis = design.maker.basis.T @ influence
    floor = _SINGULAR * (influence @ influence)
    if decisive := [label for label, lost in losses if np.square(lost @ in_basis).sum() > floor]:
        warn(
            f"Without {clusters.name} {listing(decisive)} the term cannot be estimated, so {kind} "
            "cannot correct for that cluster and may be far too small. Check it with assess()."
        )
    return clusters.matrix(corrected @ in_basis)


def _corrected_basis(
    design: LinearDesign, clusters: Groups, kind: str
) -> tuple[FloatArray, list[tuple[object, FloatArray]]]:
    """The correction of each column of the regressors' basis (rows × k), which serves every term.

    Also, for each cluster with a singular block, the map to what the pseudo-inverse leaves out.
    """
    # CR2 is unbiased under iid errors in the user's units, which scaling by weights distorts.
    unequal = kind == "CR2" and not design.frequency and bool(np.ptp(design.weights))
    corrected, losses = np.empty(design.maker.basis.shape), []
    for label, rows, nested, basis, gram in _blocks(design, clusters, unequal):
        own = design.maker.basis[rows]
        vectors, lengths, _ = linalg.svd(basis, full_matrices=False)
        room = 1 - lengths**2
        lost = vectors[:, room <= _SINGULAR].T @ own
        if np.square(lost).sum() > _SINGULAR:
            losses.append((label, lost))
        if gram is None:
            corrected[rows] = _power(vectors, room, -0.5 if kind == "CR2" else -1.0, own)
            continue
        root = design.root_weights[rows, None]
        if nested is not None:
            times = partial(_block_times, sparse.hstack([nested, basis], "csr"), gram, root[:, 0])
            columns = [function_times(partial(_powers, -0.5), times, x) for x in (root * own).T]
            corrected[rows] = np.column_stack(columns) / root
            continue
        span, upper = linalg.qr(np.hstack([basis / root, basis * root]), mode="economic")
        left, right = np.hsplit(upper, 2)
        block = np.eye(len(upper)) - left @ right.T - right @ left.T + left @ gram @ left.T
        values, rotation = linalg.eigh(block)
        corrected[rows] = _power(span @ rotation, values, -0.5, root * own) / root
    return corrected, losses


def _power(vectors: FloatArray, values: FloatArray, power: float, x: FloatArray) -> FloatArray:
    """A pseudo-power, times x, of the matrix with these eigenpairs and eigenvalue 1 elsewhere."""
    return x + vectors @ ((_powers(power, values)[:, None] - 1) * (vectors.T @ x))


def _powers(power: float, values: FloatArray) -> FloatArray:
    return np.power(values, power, out=np.zeros_like(values), where=values > _SINGULAR)


def _block_times(basis: Sparse, gram: Sparse, root: FloatArray, x: FloatArray) -> FloatArray:
    """CR2's weighted block, the covariance of a cluster's residuals, times x."""
    left, right = basis.T @ (x / root), basis.T @ (x * root)
    return x + basis @ (gram @ left - right) / root - basis @ left * root


def _blocks(
    design: LinearDesign, clusters: Groups, unequal: bool
) -> Iterator[tuple[object, IntArray, Sparse | None, FloatArray, FloatArray | Sparse | None]]:
    """Each cluster's label and rows, those rows of an orthonormal basis Q of all terms, and
    Q′WQ if ``unequal``. Columns of Q that are zero in the cluster are left out. If many of them
    are nested levels, those come first and apart, as a sparse matrix; otherwise that is None."""
    absorber, weights = design.absorber, design.weights
    rest = np.hstack([absorber.basis_of_others(), design.maker.basis])
    # An effect nested in the clusters is orthogonal to residuals and influence in each of them.
    # Under CR2's weighting it stays so if each of its levels has one weight.
    first = absorber.first
    nested = bool(first.shape[0]) and absorber.largest.is_nested_in(clusters)
    if not first.shape[0] or (nested and (not unequal or absorber.largest.is_constant(weights))):
        first = None
    if unequal:
        weighted = weights[:, None] * rest
        rest_gram = rest.T @ weighted
        if first is not None:
            first_gram, mixed = first.power(2) @ weights, first @ weighted
    order = np.argsort(clusters.codes, kind="stable")
    for label, rows in zip(
        clusters.labels, np.split(order, np.cumsum(clusters.sizes)[:-1]), strict=True
    ):
        if first is None:
            yield label, rows, None, rest[rows], rest_gram if unequal else None
            continue
        levels, position = np.unique(first.indices[rows], return_inverse=True)
        if nested and len(levels) > _MOST_LEVELS:
            corner, diagonal = mixed[levels], sparse.diags_array(first_gram[levels])
            wide = sparse.block_array([[diagonal, corner], [corner.T, rest_gram]], format="csr")
            apart = sparse.csr_array((first.data[rows], (np.arange(len(rows)), position)))
            yield label, rows, apart, rest[rows], wide
            continue
        require_memory(
            8 * 8 * len(rows) * (len(levels) + rest.shape[1]),
            f"Correcting a cluster of {len(rows):,} rows and {len(levels):,} absorbed levels",
            'Use kind="CR1".',
        )
        dummies = np.zeros((len(rows), len(levels)))
        dummies[np.arange(len(rows)), position] = first.data[rows]
        gram = None
        if unequal:
            corner = mixed[levels]
            gram = np.block([[np.diag(first_gram[levels]), corner], [corner.T, rest_gram]])
        yield label, rows, None, np.hstack([dummies, rest[rows]]), gram
