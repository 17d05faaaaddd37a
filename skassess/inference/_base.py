"""What an inference method must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from skassess._design._base import Design
from skassess._design._gaussian import GaussianErrors
from skassess._design._hypothesis import Hypothesis
from skassess._errors import InputError, count
from skassess._options import Options
from skassess._results import TestResult
from skassess._typing import FloatArray


class PreparedTest(ABC):
    """A method bound to a design and a hypothesis, with all that needs no outcome worked out."""

    failure = "the test could not be computed"  # why a p-value may be NaN

    @abstractmethod
    def p_values(self, outcomes: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A p-value for each column of rows × B, NaN where there is none."""

    @abstractmethod
    def result(self, outcome: FloatArray, level: float) -> TestResult:
        """The whole result for one outcome, by the code behind ``p_values``."""

    def exact(self, errors: GaussianErrors, effect: float) -> Callable[[float], float] | None:
        """The rejection rate as a function of the level, or None if it must be simulated."""
        return None


class InferenceMethod(Options, ABC):
    """A way to turn a design and outcomes into p-values."""

    def _columns(self) -> list[Any]:
        """The columns that must be complete, which join the fit's row mask."""
        return []

    def _clusters(self) -> tuple[str, ...]:
        """The columns that become the fit's clusters."""
        return ()

    @abstractmethod
    def _prepare(self, design: Design, hypothesis: Hypothesis) -> PreparedTest:
        """Check the options against the design, and bind to it."""


def check_method(method: Any) -> InferenceMethod:
    if not isinstance(method, InferenceMethod):
        raise InputError(
            f"inference={method!r} is not an inference method. Build one from "
            'skassess.inference, such as Robust() or Cluster("state").'
        )
    return method


def prepare(method: Any, design: Design, hypothesis: Hypothesis) -> PreparedTest:
    if design.residual_dof <= 0:
        raise InputError(
            f"No residual degrees of freedom: {count(design.n_obs, 'observation')} for "
            f"{count(design.n_obs - design.residual_dof, 'parameter')}. Use fewer terms or "
            "absorbed effects."
        )
    return check_method(method)._prepare(design, hypothesis)
