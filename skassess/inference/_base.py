"""What an inference method must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skassess._design._base import Design
from skassess._design._batch import Redrawn
from skassess._design._gaussian import GaussianErrors
from skassess._design._hypothesis import Hypothesis
from skassess._errors import InputError, count
from skassess._options import Options, resolve_seed
from skassess._results import TestResult
from skassess._typing import FloatArray


@dataclass(frozen=True, eq=False)
class Shortcut:
    """``p_values(rng for errors, size, rng for the test)``, holding ``width`` numbers a draw."""

    width: int
    p_values: Callable[[np.random.Generator, int, np.random.Generator], FloatArray]


class PreparedTest(ABC):
    """A method bound to a design and a hypothesis, with all that needs no outcome worked out."""

    failure = "the test could not be computed"  # why a p-value may be NaN
    notes: tuple[str, ...] = ()  # what an assessment should say about this test on this design
    critical_dof: float | None = None  # of the t distribution behind the critical value, if any
    seed: int | None = None  # the random_state of the method, or else of the estimator

    def generator(self, otherwise: int | np.random.SeedSequence) -> np.random.Generator:
        """The source of the test's own draws. A seeded test makes the same ones every time."""
        return np.random.default_rng(otherwise if self.seed is None else self.seed)

    @abstractmethod
    def p_values(self, outcomes: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A p-value for each column of rows × B, NaN where there is none."""

    @abstractmethod
    def result(self, outcome: FloatArray, level: float, rng: np.random.Generator) -> TestResult:
        """The whole result for one outcome, with the p-value that ``p_values`` would give."""

    def exact(self, errors: GaussianErrors, effect: float) -> Callable[[float], float] | None:
        """The rejection rate as a function of the level, or None if it must be simulated."""
        return None

    def shortcut(self, errors: GaussianErrors, signal: FloatArray) -> Shortcut | None:
        """A way to simulate ``signal`` plus normal errors without drawing every row."""
        return None

    def redrawn_p_values(self, batch: Redrawn, rng: np.random.Generator) -> FloatArray | None:
        """The p-values under other shocks, or None if each draw must be refitted."""
        return None


class InferenceMethod(Options, ABC):
    """A way to turn a design and outcomes into p-values."""

    _needs_copies = False  # whether frequency weights must first become one row each

    def _assumes(self) -> str:
        """What the test needs in order to hold its level, in a few words."""
        return ""

    def _columns(self) -> list[Any]:
        """The columns that must be complete, which join the fit's row mask."""
        return []

    def _clusters(self) -> tuple[str, ...]:
        """The columns that become the fit's clusters."""
        return ()

    @abstractmethod
    def _prepare(self, design: Design, hypothesis: Hypothesis) -> PreparedTest:
        """Check the options against the design, and bind to it."""


class GroupedMethod(InferenceMethod):
    """A method whose option ``by`` names its clusters."""

    by: Any

    def _clusters(self) -> tuple[Any, ...]:
        if self.by is None or self.by is False:
            return ()
        return tuple(self.by) if isinstance(self.by, list | tuple) else (self.by,)

    def _columns(self) -> list[Any]:
        return list(self._clusters())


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
    test = check_method(method)._prepare(design, hypothesis)
    own = getattr(method, "random_state", None)
    test.seed = design.seed if own is None else resolve_seed(own)
    return test
