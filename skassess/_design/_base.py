"""What every estimator hands to inference methods and schemes."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from skassess._design._groups import Groups
from skassess._design._hypothesis import Hypothesis
from skassess._design._sample import Sample
from skassess._errors import NotApplicableError
from skassess._typing import FloatArray


class Design(ABC):
    """Everything about a fit that does not depend on the outcome.

    An *outcome* is (rows,) and a *batch* of outcomes (rows, B), in the user's units.

    Attributes
    ----------
    sample : the rows used.
    weights : (rows,), with mean 1 unless they count copies of a row.
    names : the terms estimated; ``focus`` is the position of the term under study.
    dropped_terms : why each term that is not estimated was dropped.
    clusters : the columns that the fitted inference method clusters on.
    frequency : whether each weight counts copies of its row.
    """

    frequency = False

    def __init__(self, sample: Sample, weights: FloatArray, names: list[str], focus: int) -> None:
        self.sample = sample
        self.weights = weights
        self.names = names
        self.focus = focus
        self.dropped_terms: dict[str, str] = {}
        self.clusters: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        return self.sample.n

    @property
    def n_obs(self) -> int:
        return round(self.weights.sum()) if self.frequency else self.n

    @abstractmethod
    def coefficients(self, outcomes: FloatArray) -> FloatArray:
        """The estimates, (terms,) or (terms, B)."""

    @abstractmethod
    def residuals(self, outcomes: FloatArray) -> FloatArray:
        """Residuals in the user's units."""

    @abstractmethod
    def regressor(self, position: int) -> FloatArray:
        """The values of one term in the rows used, as the formula gave them."""

    @property
    @abstractmethod
    def residual_dof(self) -> int:
        """Observations less everything estimated."""

    def signal(self, hypothesis: Hypothesis) -> FloatArray:
        """An outcome without error in which each tested combination equals 1."""
        coefficients = np.linalg.pinv(hypothesis.contrast).sum(axis=1)
        used = np.flatnonzero(hypothesis.contrast.any(axis=0))
        return sum((coefficients[j] * self.regressor(int(j)) for j in used), np.zeros(self.n))

    def residual_variance(self, outcome: FloatArray) -> float:
        return float(self.weights @ self.residuals(outcome) ** 2 / self.residual_dof)

    def absorbs(self, values: FloatArray) -> bool:
        """Whether nuisance terms take up all of a vector, so that no test can see it."""
        return False

    def cluster_groups(self, by: Any, user: str) -> Groups | None:
        """The groups that ``by`` means: None the fit's clusters, False (or no clusters) rows."""
        if by is False or (by is None and not self.clusters):
            return None
        if by is None and len(self.clusters) > 1:
            raise NotApplicableError(
                f"{user} works on one grouping, but the fit clusters on {len(self.clusters)}; "
                f'choose one with by="{self.clusters[0]}".'
            )
        return self.sample.groups(self.clusters[0] if by is None else by, user)
