"""The CR2 and CR3 corrections, as clubSandwich defines them.

Each is a function of a cluster's block of the residual maker. That block is the identity plus
low rank, so only matrices as wide as the terms present in the cluster are decomposed.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg

from skassess._design._groups import Groups
from skassess._design._linear import LinearDesign
from skassess._errors import listing, warn
from skassess._memory import require_memory
from skassess._typing import FloatArray, IntArray, Sparse

_SINGULAR = 1e-10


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
    for label, rows, basis, gram in _blocks(design, clusters, unequal):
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
        span, upper = linalg.qr(np.hstack([basis / root, basis * root]), mode="economic")
        left, right = np.hsplit(upper, 2)
        block = np.eye(len(upper)) - left @ right.T - right @ left.T + left @ gram @ left.T
        values, rotation = linalg.eigh(block)
        corrected[rows] = _power(span @ rotation, values, -0.5, root * own) / root
    return corrected, losses


def _power(vectors: FloatArray, values: FloatArray, power: float, x: FloatArray) -> FloatArray:
    """A pseudo-power, times x, of the matrix with these eigenpairs and eigenvalue 1 elsewhere."""
    factors = np.power(values, power, out=np.zeros_like(values), where=values > _SINGULAR)
    return x + vectors @ ((factors[:, None] - 1) * (vectors.T @ x))


def _blocks(
    design: LinearDesign, clusters: Groups, unequal: bool
) -> Iterator[tuple[object, IntArray, FloatArray, FloatArray | None]]:
    """Each cluster's label and rows, those rows of an orthonormal basis Q of all terms, and
    Q′WQ if ``unequal``. Columns of Q that are zero in the cluster are left out."""
    absorber, weights = design.absorber, design.weights
    rest = np.hstack([absorber.basis_of_others(), design.maker.basis])
    # An effect nested in the clusters is orthogonal to residuals and influence in each of them.
    # Under CR2's weighting it stays so if each of its levels has one weight.
    first = absorber.first
    if not first.shape[0] or (
        absorber.largest.is_nested_in(clusters)
        and (not unequal or absorber.largest.is_constant(weights))
    ):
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
            yield label, rows, rest[rows], rest_gram if unequal else None
            continue
        levels, position = np.unique(first.indices[rows], return_inverse=True)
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
        yield label, rows, np.hstack([dummies, rest[rows]]), gram
