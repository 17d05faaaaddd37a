"""Fitted values on new rows, absorbed effects included."""

import numpy as np
import pandas as pd

from skassess._design._columns import get_column
from skassess._design._formula import Formula
from skassess._design._linear import INTERCEPT, LinearDesign
from skassess._errors import count, warn
from skassess._typing import FloatArray


def predict(
    design: LinearDesign, formula: Formula, outcome: FloatArray, frame: pd.DataFrame, user: str
) -> FloatArray:
    coefficients = dict(zip(design.names, design.coefficients(outcome), strict=True))
    regression = design.regression
    fitted = np.full(len(frame), coefficients[INTERCEPT] if design.has_constant else 0.0)
    for part, names in (
        (formula.regressors, regression.exogenous),
        (formula.endogenous, regression.endogenous),
    ):
        if part is not None:
            for name, values in zip(names, part.transform(frame).T, strict=True):
                if name in coefficients:
                    fitted += coefficients[name] * values
    if not regression.effects:
        return fitted

    rest = outcome - sum(c * design.regressor(j) for j, c in enumerate(coefficients.values()))
    levels = design.absorber.level_effects(design.scale(rest))
    for columns, groups, effects in zip(formula.effects, regression.effects, levels, strict=True):
        keys = pd.concat([get_column(frame, name, user) for name in columns], axis=1)
        index = pd.MultiIndex.from_frame(keys) if len(columns) > 1 else pd.Index(keys.iloc[:, 0])
        position, missing = groups.labels.get_indexer(index), keys.isna().any(axis=1).to_numpy()
        if unseen := int(((position < 0) & ~missing).sum()):
            warn(
                f'{count(unseen, "row")} with a level of "{groups.name}" that the fit did not '
                "see took the average effect."
            )
        average = np.average(effects[groups.codes], weights=design.weights)
        fitted += np.where(position < 0, average, effects[position])
        fitted[missing] = np.nan
    return fitted
