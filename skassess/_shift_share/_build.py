"""From the arguments of ShiftShareRI to its design."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skassess._design._regression import Regression
from skassess._design._shocks import Shocks
from skassess._errors import InputError, NotApplicableError, count, warn
from skassess._shift_share._design import MISMATCH, ShiftShareDesign
from skassess._shift_share._sectors import Sectors, find_periods, independent_columns
from skassess._typing import FloatArray, Sparse

USER = "ShiftShareRI"


def build_design(
    regression: Regression,
    name: str,
    shares: Sparse,
    shocks: Shocks,
    labels: pd.Index,
    controls: pd.DataFrame,
    *,
    has_shocks: bool,
    add_missing: Any,
) -> ShiftShareDesign:
    """``shares`` covers the rows used, and ``name`` is the shift-share variable."""
    if len(regression.endogenous) > 1 or len(regression.instruments) > 1:
        raise NotApplicableError(
            f"{USER} takes one endogenous variable and one instrument; use LinearModel for more."
        )
    if name not in (regression.instruments or regression.exogenous):
        raise InputError(f'{USER}: "{name}" must hold numbers. Convert it with pandas.to_numeric.')
    weights = np.ones(shares.shape[0]) if regression.weights is None else regression.weights
    matrix = controls.to_numpy()
    sectors = Sectors(shares, weights, labels, matrix, shocks.clusters, shocks.n)
    if not sectors.exposure.any():
        raise InputError(f"{USER}: every share is zero in the rows used. Check the shares.")
    if negative := int((shares < 0).sum()):
        warn(
            f"{count(negative, 'share is', 'shares are')} negative, so exposure is measured by "
            "absolute values."
        )
    if isinstance(add_missing, str):
        sectors = sectors.with_missing(regression.sample.groups(add_missing, USER), USER)
    elif add_missing:
        sectors = sectors.with_missing(find_periods(sectors, regression.sample, USER), USER)
    shocks = replace(shocks, controls=matrix[:, independent_columns(matrix)])
    design = ShiftShareDesign(regression, sectors, shocks, has_shocks)
    if (design.instruments or [design.names[design.focus]]) != [name]:
        raise InputError(f'{USER}: put the shift-share variable, "{name}", first in the formula.')
    if has_shocks:
        gap = np.abs(design.expose(shocks.values) - design.exposure).max() / design.exposure.std()
        if gap > MISMATCH:
            warn(
                f'The column "{name}" differs from shares @ shocks by up to {gap:.2g} of its '
                "standard deviation. The estimate uses the column. Check the order and units of "
                "the shocks, or drop the column to have it computed."
            )
    return design


def uncontrolled(design: ShiftShareDesign) -> list[str]:
    """A note if the controls do not span what the shocks' mean adds to the variable."""
    sectors = design.sectors

    def is_left(shocks: FloatArray) -> bool:
        scaled = design.scale(sectors.shares @ shocks)
        return bool(np.linalg.norm(design.controls(scaled)) > 1e-4 * np.linalg.norm(scaled))

    span = sectors.fit_factors[0]
    if is_left(np.ones(sectors.n)):
        return [
            "The shares are incomplete: the controls do not span the sum of shares, so the "
            "shocks' mean can bias the estimate. Add that sum as a control, which "
            "add_controls=True does, or set add_missing=True."
        ]
    if is_left(span @ np.random.default_rng(0).standard_normal(span.shape[1])):
        return [
            "The controls do not span the sum of shares times shock_controls, which can bias the "
            "estimate. Add those sums as controls, which add_controls=True does."
        ]
    return []
