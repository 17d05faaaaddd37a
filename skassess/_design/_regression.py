"""The columns of a regression, before anything is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from skassess._design._groups import Groups
from skassess._design._sample import Sample
from skassess._memory import require_memory
from skassess._typing import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Regression:
    """The right-hand side of a regression on the rows used: vectors by name, in typed order.

    ``intercept`` is ignored when there are ``effects``. Weights have mean 1 unless ``frequency``.
    """

    sample: Sample
    exogenous: dict[str, FloatArray]
    endogenous: dict[str, FloatArray] = field(default_factory=dict)
    instruments: dict[str, FloatArray] = field(default_factory=dict)
    effects: Sequence[Groups] = ()
    weights: FloatArray | None = None
    intercept: bool = True
    frequency: bool = False
    small: bool = True
    drop_collinear_focus: bool = False
    unused: Sequence[str] = ()

    def expanded(self) -> "Regression":
        """The same regression with a row for each observation that frequency weights count."""
        assert self.weights is not None
        width = len(self.exogenous) + len(self.endogenous) + len(self.instruments)
        require_memory(
            8 * self.weights.sum() * (5 * width + 12),
            f"A row for each of the {self.weights.sum():,.0f} observations that the weights count",
            'If they are population or cell sizes, use weight_type="analytic".',
        )
        rows = np.repeat(np.arange(self.sample.n), self.weights.astype(np.int64))
        sample = Sample(self.sample.data, self.sample.rows[rows], self.sample.dropped)
        return replace(self.take(rows, sample), weights=None, frequency=False)

    def take(self, rows: IntArray, sample: Sample) -> "Regression":
        """The regression on some of its rows. The effects follow the labels in ``sample``."""

        def some(columns: dict[str, FloatArray]) -> dict[str, FloatArray]:
            return {name: values[rows] for name, values in columns.items()}

        weights = None if self.weights is None else self.weights[rows]
        return replace(
            self,
            sample=sample,
            exogenous=some(self.exogenous),
            endogenous=some(self.endogenous),
            instruments=some(self.instruments),
            effects=[
                sample.groups(effect.columns, "The fit") if effect.columns else effect.take(rows)
                for effect in self.effects
            ],
            weights=weights if weights is None or self.frequency else weights / weights.mean(),
        )
