"""Covariance matrices in the forms that make ``I + sΣ`` cheap for many s."""

import math
from dataclasses import dataclass, field

import numpy as np

from skassess._typing import FloatArray


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Σ = diag(values) + vectors @ diag(signs) @ vectors.T, with each sign ±1.

    A value counts ``repeats`` times in the determinant. ``vectors`` may have no column.
    """

    values: FloatArray
    vectors: FloatArray
    signs: FloatArray
    repeats: float = 1.0
    _moments: dict[int, FloatArray] = field(default_factory=dict)

    @classmethod
    def diagonal(cls, values: FloatArray, repeats: float = 1.0) -> "Spectrum":
        return cls(np.maximum(values, 0), np.empty((len(values), 0)), np.empty(0), repeats)

    @property
    def trace(self) -> float:
        return float(self.repeats * self.values.sum() + (self.vectors**2).sum(axis=0) @ self.signs)

    @property
    def trace_of_square(self) -> float:
        inner = self.vectors.T @ self.vectors
        return float(
            self.repeats * (self.values @ self.values)
            + 2 * self.values @ self.vectors**2 @ self.signs
            + self.signs @ inner**2 @ self.signs
        )

    def resolve(self, s: complex, right: FloatArray) -> tuple[complex, np.ndarray]:
        """log det(I + sΣ) and (I + sΣ)⁻¹ right, by the determinant lemma and Woodbury's identity.

        A complex s lies in the upper half plane. So do the eigenvalues of the small matrix
        below, which keeps every logarithm on one branch.
        """
        shrink = 1 / (1 + s * self.values)
        log_det = self.repeats * np.log1p(s * self.values).sum()
        solved = shrink[:, None] * right
        if len(self.signs):
            small = np.diag(self.signs) + s * self._shrunk_gram(s, shrink)
            if np.iscomplexobj(small):
                roots = np.linalg.eigvals(small)
                angle = np.abs(np.angle(roots)).sum() - np.pi * (self.signs < 0).sum()
                log_det += np.log(np.abs(roots)).sum() + 1j * angle
            else:
                log_det += np.linalg.slogdet(small)[1]
            correction = self.vectors @ np.linalg.solve(small, self.vectors.T @ solved)
            solved = solved - s * shrink[:, None] * correction
        return log_det, solved

    def _shrunk_gram(self, s: complex, shrink: np.ndarray) -> np.ndarray:
        """V′ diag(shrink) V. With many small values, a short series in s needs no new product."""
        largest = float(np.abs(self.values).max())
        ratio = abs(s) * largest
        if not 0 < ratio < 0.2:
            return self.vectors.T @ (shrink[:, None] * self.vectors)
        powers = range(math.ceil(math.log(1e-16) / math.log(ratio)))
        for power in powers:
            if power not in self._moments:
                scaled = (self.values[:, None] / largest) ** power * self.vectors
                self._moments[power] = self.vectors.T @ scaled
        return np.sum([(-s * largest) ** power * self._moments[power] for power in powers], axis=0)
