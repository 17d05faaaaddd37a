"""Confidence sets for the centre about which shocks are symmetric."""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from skassess._design._groups import Groups
from skassess._design._shocks import Shocks
from skassess._errors import InputError
from skassess._memory import blocks
from skassess._typing import FloatArray
from skassess.assignment._base import digits

_POINTS = 24  # along an interval; a set in more dimensions gets twice as many
_IN_EACH_TAIL = 5  # random subsets whose mean falls beyond each end of the interval


def _rank(shocks: Shocks) -> int:
    return 1 if shocks.controls is None else shocks.controls.shape[1]


def check_enough(shocks: Shocks, n_clusters: int, gamma: float) -> None:
    """Refuse a level at which the set for the centre has no end."""
    needed = math.ceil(math.log2(2 / gamma)) if _rank(shocks) == 1 else _rank(shocks) + 2
    if n_clusters < needed:
        raise InputError(
            f"SignFlip: gamma={gamma:g} needs {needed} independent shocks or clusters to bound "
            f"their centre, but there are {n_clusters}. Raise gamma, or give the center."
        )


def plausible_centres(shocks: Shocks, clusters: Groups | None, gamma: float) -> FloatArray:
    """Points × J, spread over a 1 − γ set: exact for a common centre, Wald's with controls."""
    clusters = clusters or Groups.of("shock", np.arange(shocks.n))
    if _rank(shocks) == 1:
        ends = _interval(clusters.sum(shocks.values), clusters.sizes.astype(float), gamma)
        return np.outer(np.linspace(*ends, _POINTS), np.ones(shocks.n))
    basis = linalg.orth(shocks.controls)
    fit, (n, k), n_clusters = shocks.fitted(shocks.values), basis.shape, clusters.n
    scores = clusters.sum(basis * (shocks.values - fit)[:, None])
    scores *= math.sqrt(n_clusters / (n_clusters - 1) * (n - 1) / (n - k))
    # Hotelling's T², which allows for a covariance estimated from few clusters.
    radius = k * (n_clusters - 1) / (n_clusters - k) * special.fdtri(k, n_clusters - k, 1 - gamma)
    directions = np.random.default_rng(0).standard_normal((_POINTS // 2, k))
    directions *= math.sqrt(radius) / np.linalg.norm(directions, axis=1, keepdims=True)
    steps = np.vstack([directions * scale for scale in (1, -1, 0.5, -0.5)])
    return fit + steps @ np.linalg.qr(scores, mode="r") @ basis.T


def _interval(totals: FloatArray, sizes: FloatArray, gamma: float) -> tuple[float, float]:
    """The inverse of the sign-flip test of the centre.

    By Hartigan's theorem, the means of M subsets of the clusters cut the line into M + 1 pieces
    that are equally likely to hold the centre.
    """
    n_subsets = math.ceil(2 * _IN_EACH_TAIL / gamma) - 1
    listed = len(totals) <= math.log2(n_subsets + 1)
    if listed:
        n_subsets = 2 ** len(totals) - 1
    sums = np.hstack(
        [
            np.stack([totals, sizes]) @ _subsets(len(totals), part.start, part.stop, listed)
            for part in blocks(n_subsets, len(totals))
        ]
    )
    means = np.sort(sums[0] / sums[1])
    beyond = max(1, math.floor(gamma / 2 * (n_subsets + 1) + 1e-9))
    return means[beyond - 1], means[-beyond]


@lru_cache(maxsize=2)
def _subsets(n: int, start: int, stop: int, listed: bool) -> FloatArray:
    """n × subsets of zeros and ones, none empty, and the same at every call."""
    if listed:
        return digits(np.arange(start + 1, stop + 1), [2] * n).astype(float)
    rng = np.random.default_rng([n, start])
    chosen = rng.integers(2, size=(n, stop - start), dtype=np.int8)
    while (empty := ~chosen.any(axis=0)).any():
        chosen[:, empty] = rng.integers(2, size=(n, empty.sum()))
    return chosen.astype(float)
