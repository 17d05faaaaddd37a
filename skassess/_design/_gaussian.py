"""Normal errors, described by their covariance."""

from dataclasses import dataclass

import numpy as np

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
