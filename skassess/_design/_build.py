"""From a frame, a formula and weights to the rows and columns of a regression."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skassess._design._columns import check_finite, get_column, is_missing, to_float, to_vector
from skassess._design._formula import Formula
from skassess._design._regression import Regression
from skassess._design._sample import Sample
from skassess._design._terms import Terms
from skassess._errors import InputError, count
from skassess._typing import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class ModelData:
    """A regression, its outcome in the rows used, and the formula that gave both."""

    regression: Regression
    outcome: FloatArray
    formula: Formula


def read_model(
    frame: pd.DataFrame,
    formula: str,
    user: str,
    *,
    y: Any = None,
    weights: Any = None,
    sample_weight: Any = None,
    frequency: bool = False,
    subset: Any = None,
    columns: Iterable[tuple[Any, str]] = (),
    missing: Mapping[str, BoolArray] | None = None,
    effects: Sequence[tuple[str, ...]] = (),
    drop_singletons: bool = True,
) -> ModelData:
    """Choose the rows once, for every input, and evaluate the formula on them.

    ``columns`` pairs further columns that must be complete with the object that uses them.
    ``missing`` marks, by name, the rows that are missing in arrays given beside the data.
    ``effects`` are absorbed before those that the formula names.
    """
    if frame.empty:
        raise InputError(f"{user}: the data have no rows or no columns. Check what was read.")
    parsed = Formula(formula, frame, user, has_y=y is not None)
    parsed.effects = list(dict.fromkeys([*effects, *parsed.effects]))
    given = None if y is None else to_vector(y, "y", len(frame), user)
    weight_name, all_weights = _read_weights(frame, weights, sample_weight, user)

    sample = Sample(frame)
    if subset is not None:
        sample = sample.without(~_read_subset(frame, subset, user), "outside the subset")
    arrays = {"y": given, weight_name: all_weights}
    used = [*parsed.columns, *(name for effect in parsed.effects for name in effect)]
    sample = sample.without_missing(
        [*((name, user) for name in used), *columns],
        {name: np.isnan(v) for name, v in arrays.items() if v is not None} | dict(missing or {}),
    )
    if all_weights is not None:
        _check_weights(sample.take(all_weights), weight_name, frequency, user)
        sample = sample.without(sample.take(all_weights) == 0, "zero weight")
    if drop_singletons:
        sample = sample.without_singletons(parsed.effects, user, all_weights if frequency else None)

    kept_weights = None if all_weights is None else sample.take(all_weights)
    if kept_weights is not None and not frequency:
        kept_weights = kept_weights / kept_weights.mean()
    none = Terms([], [])
    regressors = parsed.regressors.fit(sample)
    endogenous = parsed.endogenous.fit(sample) if parsed.endogenous else none
    instruments = parsed.instruments.fit(sample) if parsed.instruments else none
    if lost := (endogenous if parsed.endogenous else regressors).lost_first:
        raise InputError(
            f'The term under study, "{lost}", has one level in the rows used, or is collinear '
            "with other terms. Check the column and the subset."
        )
    regression = Regression(
        sample,
        regressors.by_name(),
        endogenous.by_name(),
        instruments.by_name(),
        effects=[sample.groups(effect, user) for effect in parsed.effects],
        weights=kept_weights,
        intercept=regressors.intercept,
        frequency=frequency,
        unused=[*regressors.unused, *endogenous.unused, *instruments.unused],
    )
    return ModelData(regression, _read_outcome(parsed, sample, given, user), parsed)


def _read_outcome(
    formula: Formula, sample: Sample, given: FloatArray | None, user: str
) -> FloatArray:
    if formula.outcome is None:
        return check_finite(sample.take(given), "y", user)
    if formula.outcome.is_column:
        return sample.numeric(formula.outcome.columns[0], user)
    terms = formula.outcome.fit(sample)
    if len(terms.names) != 1:
        raise InputError(
            f'{user}: "{formula.text.outcome}" gives {count(len(terms.names), "outcome")}. Fit '
            "one at a time, and put arithmetic inside I()."
        )
    return terms.values[0]


def _read_weights(
    frame: pd.DataFrame, weights: Any, sample_weight: Any, user: str
) -> tuple[str, FloatArray | None]:
    if weights is not None and sample_weight is not None:
        raise InputError(f"{user} got both weights= and sample_weight. Give one of them.")
    if sample_weight is not None:
        if np.ndim(np.asarray(sample_weight)) == 0:
            sample_weight = np.full(len(frame), sample_weight)
        return "sample_weight", to_vector(sample_weight, "sample_weight", len(frame), user)
    if callable(weights):
        return "weights", to_vector(weights(frame.copy(deep=False)), "weights", len(frame), user)
    if weights is not None:
        return weights, to_float(get_column(frame, weights, f"{user}(weights=)"), user)
    return "weights", None


def _check_weights(weights: FloatArray, name: str, frequency: bool, user: str) -> None:
    check_finite(weights, name, user)
    if negative := int((weights < 0).sum()):
        raise InputError(
            f'{user}: the weight "{name}" is negative in {count(negative, "row")}. Correct those '
            "values, or set them to zero to leave the rows out."
        )
    if not weights.any():
        raise InputError(f'{user}: the weight "{name}" is zero in every row. Check that column.')
    if frequency and (fractions := int((weights != np.round(weights)).sum())):
        raise InputError(
            f'{user}: the frequency weight "{name}" is not a whole number in '
            f'{count(fractions, "row")}. Use weight_type="analytic".'
        )


def _read_subset(frame: pd.DataFrame, subset: Any, user: str) -> BoolArray:
    user = f"{user}(subset=)"
    if callable(subset):
        values = to_vector(subset(frame.copy(deep=False)), "subset", len(frame), user)
    else:
        column = get_column(frame, subset, user)
        values = np.where(is_missing(column), 0, to_float(column, user))
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError(f"{user} must be true or false in each row, as a comparison is.")
    return values == 1
