"""Errors from the user's own function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skassess._design._base import Design
from skassess._design._hypothesis import Hypothesis
from skassess._design._sample import Sample
from skassess._errors import InputError
from skassess._typing import FloatArray
from skassess.schemes._base import Sampler, Scheme


class CustomErrors(Scheme):
    """Errors drawn by a function.

    Parameters
    ----------
    sampler : ``sampler(rng, X)`` gives one error, with mean zero, for each row of ``X``, the rows
        that the fit used. Draw from ``rng`` alone, so that ``random_state`` fixes the result.
    """

    def __init__(self, sampler: Callable[[np.random.Generator, pd.DataFrame], Any]) -> None:
        self.sampler = sampler

    def _bind(
        self, design: Design, outcome: FloatArray, hypothesis: Hypothesis, effect: float
    ) -> Sampler:
        if not callable(self.sampler):
            raise InputError(
                "CustomErrors needs a function such as lambda rng, X: rng.standard_t(3, len(X))."
            )
        note = "This cannot detect problems from errors unlike those that the sampler draws."
        return Sampler("custom errors", partial(self._draw, design.sample), (note,))

    def _draw(self, sample: Sample, rng: np.random.Generator, size: int) -> FloatArray:
        def draw(X: pd.DataFrame) -> Any:
            return np.atleast_1d(self.sampler(rng, X))  # one number is a mistake, not a constant

        return np.column_stack(
            [sample.per_row(draw, "the sampler's result", "CustomErrors") for _ in range(size)]
        )
