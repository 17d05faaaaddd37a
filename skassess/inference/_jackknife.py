"""The cluster jackknife for two-stage least squares, whose first stage moves with each cluster."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skassess._design._groups import Groups
from skassess._design._linear import LinearDesign
from skassess._design._sample import Sample
from skassess._errors import InputError, listing, warn
from skassess._memory import require_memory
from skassess._typing import FloatArray, Sparse


def refitted_scores(design: LinearDesign, clusters: Groups, influence: FloatArray) -> Sparse:
    """Clusters × rows: the map from scaled residuals to each leave-one-out change."""
    require_memory(
        40 * clusters.n * design.n,
        f"Refitting without each of {clusters.n:,} clusters",
        'Use kind="CR3", which holds the first stage fixed.',
    )
    regression, sample = design.regression, design.sample
    regressors = design.scale(
        np.column_stack(list(map(design.regressor, range(len(design.names)))))
    )
    contrast = influence @ regressors
    terms = dict(zip(design.names, contrast, strict=True))
    cosines = contrast / np.linalg.norm(regressors, axis=0) / np.linalg.norm(influence)
    needed = {
        name for name, cosine in zip(design.names, cosines, strict=True) if abs(cosine) > 1e-10
    }
    scores, decisive = np.zeros((clusters.n, design.n)), []
    for g, label in enumerate(clusters.labels):
        rows = np.flatnonzero(clusters.codes != g)
        smaller = regression.take(rows, Sample(sample.data, sample.rows[rows]))
        try:
            refit = LinearDesign(replace(smaller, drop_collinear_focus=False))
        except InputError:
            refit = None
        if refit is None or not needed <= set(refit.names):
            decisive.append(label)
            continue
        kept = np.array([[terms.get(name, 0.0) for name in refit.names]])
        scores[g, rows] = refit.scale(refit.influence(kept)[:, 0]) / design.root_weights[rows]
    if decisive:
        warn(
            f"Without {clusters.name} {listing(decisive)} the term cannot be estimated, so the "
            "jackknife leaves that out and may be far too small. Check it with assess()."
        )
    return sparse.csc_array(scores)
