"""Redrawn shocks, without a pass over the rows for each draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skassess._design._batch import Redrawn
from skassess._shift_share._design import ShiftShareDesign
from skassess._typing import FloatArray


@dataclass(frozen=True, eq=False)
class RedrawnSums:
    """A batch of other shocks at shock level, worked out once for all tests. Each is J × B."""

    design: ShiftShareDesign
    shocks: FloatArray
    base: FloatArray
    effect: float

    @classmethod
    def of(cls, design: ShiftShareDesign, batch: Redrawn) -> "RedrawnSums":
        shocks = design.sectors.padded(batch.shocks)
        return vars(batch).setdefault(cls.__name__, cls(design, shocks, batch.base, batch.effect))

    @cached_property
    def _instrument(self) -> FloatArray:
        return self.design.exposure_sums(self.shocks)

    @cached_property
    def treatment(self) -> FloatArray:
        design = self.design
        if not design.endogenous:
            return self._instrument
        slope = design.first_stage_slopes[0]
        fixed = design.sums(design.regressor(design.focus) - slope * design.exposure)
        return fixed[:, None] + slope * self._instrument

    @cached_property
    def outcome(self) -> FloatArray:
        base = self.design.sums(self.base)
        if self.effect:
            return base + self.effect * self.treatment
        return np.broadcast_to(base, self.shocks.shape)

    @cached_property
    def length(self) -> FloatArray:
        """Σ w z⊥² (B,)."""
        return np.einsum("jb,jb->b", self.shocks, self._instrument)

    @cached_property
    def first_stage(self) -> FloatArray:
        """D (B,), NaN where the controls leave nothing of the shift-share variable."""
        design = self.design
        whole = (design.sectors.exposure @ np.abs(self.shocks)) ** 2 / design.weights.sum()
        found = np.einsum("jb,jb->b", self.shocks, self.treatment)
        return np.where(self.length > 1e-14 * whole, found, np.nan)

    @cached_property
    def implied(self) -> FloatArray:
        return self.design.implied_shocks(self.shocks)

    @cached_property
    def values(self) -> FloatArray:
        """Each draw's ``shock_values``, n_real × B."""
        design, shocks = self.design, self.shocks
        if not design.has_shocks and len(design.share_fit.collinear):
            shocks = design.share_fit(design.scale(design.sectors.shares @ shocks))
        return shocks[: design.sectors.n_real]
