"""Confidence sets when the reference values are smooth in the null, but of no simple form.

Each draw's t is compared with plus and minus the observed one on a mesh that spans the whole
line. A change of sign brackets a crossing. Where a gap narrows and widens again without one, its
narrowest point is sought, in case two crossings lie between neighbours on the mesh.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skassess._memory import blocks
from skassess._typing import FloatArray, IntArray
from skassess.inference._inversion import _FAR, Comparison, Statistics, _Steps, _sweep
from skassess.inference._p_values import ONE_SIDED

_ANGLES = 160
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class SearchedComparison(Comparison):
    """``scales`` holds the centre and width, in δ, of each stretch where the draws change most.
    The first is about the estimate."""

    scales: Sequence[tuple[float, float]] = ()

    @cached_property
    def _steps(self) -> list[_Steps]:
        unit = self.scales[0][1]
        observed, reference = self.observed.rescaled(unit), self.reference.rescaled(unit)
        mesh = _mesh(np.array(self.scales) / unit)
        draws, roots = [], []
        for part in blocks(len(reference), 2 * len(mesh)):
            draw, root = _crossings(observed, reference.take(part), mesh)
            draws.append(draw + part.start)
            roots.append(root)
        cuts = np.arctan(_by_draw(np.concatenate(draws), np.concatenate(roots), len(reference)))
        edges = np.pad(cuts, ((0, 0), (1, 1)))
        edges[:, 0], edges[:, -1] = -math.pi / 2, math.pi / 2
        probes = (edges[:, 1:] + edges[:, :-1]) / 2
        return [
            _sweep(observed, reference, side, self._typical, probes, unit, self.probabilities)
            for side in (ONE_SIDED if self.side == "equal" else (self.side,))
        ]


def _mesh(scales: FloatArray) -> FloatArray:
    """Even in angle about each centre, and even in the logarithm far from it."""
    near = np.tan(np.linspace(-1.5, 1.5, _ANGLES))
    far = np.geomspace(near[-1], _FAR, 40)[1:]
    mesh = np.unique(scales[:, :1] + scales[:, 1:] * np.concatenate([-far, near, far]))
    return mesh[np.abs(mesh) <= _FAR]


def _crossings(
    observed: Statistics, reference: Statistics, mesh: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Which draw, and where, for each null at which a draw is plus or minus the observed t."""

    def margin(some: Statistics, signs: FloatArray, gaps: FloatArray) -> FloatArray:
        return some.at(gaps[:, None])[:, 0] - signs * observed.at(gaps)[0]

    both = np.array([1.0, -1.0])
    margins = reference.at(mesh) - both[:, None, None] * observed.at(mesh)
    above, sizes = margins > 0, np.abs(margins)
    crosses = above[..., 1:] != above[..., :-1]
    side, draw, step = np.nonzero(crosses)
    low, high = mesh[step], mesh[step + 1]

    before, here, after = sizes[..., :-2], sizes[..., 1:-1], sizes[..., 2:]
    narrows = (here < before) & (here <= after) & ~crosses[..., 1:] & ~crosses[..., :-1]
    near_side, near_draw, step = np.nonzero(narrows)
    some, signs = reference.take(near_draw), both[near_side]
    towards = np.where(above[near_side, near_draw, step], 1, -1)
    left, right = mesh[step], mesh[step + 2]
    for _ in range(20):
        inner = right - _GOLDEN * (right - left), left + _GOLDEN * (right - left)
        first, second = (towards * margin(some, signs, gaps) for gaps in inner)
        left, right = np.where(first < second, (left, inner[1]), (inner[0], right))
    narrowest = (left + right) / 2
    twice = towards * margin(some, signs, narrowest) < 0
    side = np.concatenate([side, near_side[twice], near_side[twice]])
    draw = np.concatenate([draw, near_draw[twice], near_draw[twice]])
    low = np.concatenate([low, mesh[step[twice]], narrowest[twice]])
    high = np.concatenate([high, narrowest[twice], mesh[step[twice] + 2]])

    some, signs = reference.take(draw), both[side]
    starts_above = margin(some, signs, low) > 0
    for _ in range(30):
        middle = (low + high) / 2
        same = (margin(some, signs, middle) > 0) == starts_above
        low, high = np.where(same, (middle, high), (low, middle))
    return draw, (low + high) / 2


def _by_draw(draws: IntArray, roots: FloatArray, n_draws: int) -> FloatArray:
    """A sorted row for each draw, filled up with zeros."""
    order = np.argsort(draws, kind="stable")
    draws = draws[order]
    places = np.arange(len(draws)) - np.searchsorted(draws, draws)
    table = np.zeros((n_draws, places.max(initial=0) + 2))
    table[draws, places] = roots[order]
    return np.sort(table, axis=1)
