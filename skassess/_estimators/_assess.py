"""Assessment as a function."""

from typing import Any

from sklearn.base import clone

from skassess._assessment._result import Assessment
from skassess._errors import InputError
from skassess._estimators._base import Estimator


def assess(anything: Any, data: Any = None, **options: Any) -> Assessment:
    """Assess a fitted estimator, or a copy of one fitted on ``data``.

    ``options`` are those of the estimator's own ``assess``.
    """
    if not isinstance(anything, Estimator):
        raise InputError(
            f"Cannot assess a {type(anything).__name__}. Write the model as a LinearModel."
        )
    return (anything if data is None else clone(anything).fit(data)).assess(**options)
