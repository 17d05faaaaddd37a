"""Covariance matrices in the forms that make ``I + sΣ`` cheap for many s."""

from dataclasses import dataclass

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
            shrunk = shrink[:, None] * self.vectors
            small = np.diag(self.signs) + s * (self.vectors.T @ shrunk)
            if np.iscomplexobj(small):
                roots = np.linalg.eigvals(small)
                angle = np.abs(np.angle(roots)).sum() - np.pi * (self.signs < 0).sum()
                log_det += np.log(np.abs(roots)).sum() + 1j * angle
            else:
                log_det += np.linalg.slogdet(small)[1]
            solved = solved - s * shrunk @ np.linalg.solve(small, shrunk.T @ right)
        return log_det, solved
