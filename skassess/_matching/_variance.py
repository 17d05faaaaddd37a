"""Abadie and Imbens's variance, as a sum of squares of linear functions of the outcome."""

import numpy as np

from skassess._errors import InputError, count
from skassess._matching._design import MatchingDesign
from skassess._typing import FloatArray


class MatchingVariance:
    """Σ exposure · σ² over the rows, plus the spread of the effects unless ``conditional``.

    σ² is the variance among a row and its ``n_neighbors`` nearest in its own group. With 0 it is
    one number for all rows: half the mean square of the matched pairs about the estimate.
    """

    def __init__(self, design: MatchingDesign, n_neighbors: int, conditional: bool) -> None:
        self.design, self.pooled = design, not n_neighbors
        cells, importance = design.points.cells, design.importance
        exposure = (importance + design.usage) ** 2
        own = np.zeros(design.n) if conditional else importance**2
        if not conditional:
            # The spread of the effects already holds each row's error once for each use.
            uses = design.matches.shares.power(2).T @ cells.sum(own)
            counted = own + design.weights**2 * uses[cells.codes]
            exposure = np.where(exposure > counted * (1 + 1e-12), exposure - counted, 0)
        if self.pooled:
            pairs = importance * exposure.sum() / 2
            own, self.spread = own + pairs, design.matches.spread(cells.sum(pairs))
        else:
            alike = design.alike(n_neighbors)
            sizes, needed = alike.links @ alike.mass, cells.sum(exposure)
            if alone := int(((sizes == 1) & (needed > 0)).sum()):
                raise InputError(
                    f"AbadieImbens: {count(alone, 'row has', 'rows have')} no other row with the "
                    "same treatment to give a variance. Use n_neighbors=0."
                )
            self.spread = alike.spread(needed * sizes / np.maximum(sizes - 1, 1))
        self._roots = np.sqrt(own[design.targets])

    @property
    def n_scores(self) -> int:
        return len(self._roots) + len(self.spread.roots)

    @property
    def rows(self) -> np.ndarray:
        """The rows whose outcomes move the estimate or its variance."""
        design, spread = self.design, self.spread
        reached = np.isin(design.points.cells.codes, spread.points)
        return np.flatnonzero(reached | (design.importance + design.usage > 0))

    def scores(self, outcomes: FloatArray) -> FloatArray:
        """Scores × B, whose squares sum to the variance, from rows × B."""
        design = self.design
        gaps = design.differences(outcomes) - design.coefficients(outcomes)
        compared = design.adjusted(outcomes)[1] if self.pooled else outcomes
        return np.vstack([self._roots[:, None] * gaps, self.spread(compared)])
