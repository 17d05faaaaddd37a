"""Normal errors, described by their covariance."""

from dataclasses import dataclass

import numpy as np

from skassess._errors import InputError
from skassess._typing import FloatArray, Sparse


@dataclass(frozen=True, eq=False)
class GaussianErrors:
    """Errors with covariance ``diag(variance) + loadings.T @ loadings``, in the user's units.

    ``loadings`` is sparse, common shocks × rows, or None when rows are independent.
    """

    variance: FloatArray
    loadings: Sparse | None = None

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        """Rows × size."""
        errors = rng.standard_normal((len(self.variance), size))
        errors *= np.sqrt(self.variance)[:, None]
        if self.loadings is not None:
            errors += self.loadings.T @ rng.standard_normal((self.loadings.shape[0], size))
        return errors


def covariance_root(matrix: FloatArray, user: str) -> FloatArray:
    """R with R R′ = ``matrix``, which may be singular."""
    size = np.abs(matrix).max()
    if np.isfinite(size) and size > 0 and np.abs(matrix - matrix.T).max() <= 1e-8 * size:
        values, vectors = np.linalg.eigh(matrix)
        if values[0] >= -1e-8 * values[-1]:
            return vectors * np.sqrt(np.maximum(values, 0))
    raise InputError(
        f"{user}: covariance must be finite, symmetric and positive semi-definite. "
        "Check how it was built."
    )
