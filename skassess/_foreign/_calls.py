"""A test that can only be called, once for each draw."""

from collections.abc import Callable

import numpy as np

from skassess._errors import InputError, NotApplicableError
from skassess._results import TestResult
from skassess._typing import FloatArray
from skassess.inference._base import PreparedTest


class CalledTest(PreparedTest):
    """A draw in which ``p_value(outcome)`` raises has failed. ``failure`` is the first error."""

    def __init__(self, p_value: Callable[[FloatArray], float]) -> None:
        self._p_value, self._has_failed = p_value, False

    def p_values(self, outcomes: FloatArray, rng: np.random.Generator) -> FloatArray:
        found = np.full(outcomes.shape[1], np.nan)
        for draw, outcome in enumerate(outcomes.T):
            try:
                found[draw] = self._p_value(outcome.copy())
            except Exception as error:
                if not self._has_failed:
                    self.failure, self._has_failed = f"first because {describe(error)}", True
        return found

    def result(self, outcome: FloatArray, level: float, rng: np.random.Generator) -> TestResult:
        raise NotApplicableError("this one is run on the draws only; call it yourself on the data.")


def describe(error: Exception) -> str:
    """An error in one line, to follow "because"."""
    text = " ".join(str(error).split()).removesuffix(".")
    if isinstance(error, InputError):
        return text
    return f"it raised {type(error).__name__}" + (f": {text}" if text else "")
