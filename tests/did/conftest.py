import numpy as np
import pandas as pd
import pytest

from skassess import ConleyTaberDID
from skassess.datasets import make_few_treated


@pytest.fixture(scope="session")
def fit():
    def fit(data, formula="y ~ treated + x", **options):
        options = {"unit": "unit", "time": "time", "random_state": 0} | options
        return ConleyTaberDID(formula, **options).fit(data)

    return fit


@pytest.fixture(scope="session")
def dummy_regression():
    """Weighted least squares on explicit dummies: the slopes, and the residuals."""

    def regress(data, terms, weights=None, effects=("unit", "time")):
        dummies = [pd.get_dummies(data[effect]).to_numpy(float) for effect in effects]
        X, y = np.column_stack([data[terms].to_numpy(float), *dummies]), data.y.to_numpy()
        root = np.sqrt(data[weights].to_numpy(float)) if weights else np.ones(len(data))
        slopes = np.linalg.lstsq(X * root[:, None], y * root, rcond=1e-10)[0]
        return slopes[: len(terms)], y - X @ slopes

    return regress


@pytest.fixture
def people():
    """Individual rows: 3 to 8 in each cell of 14 units and 5 periods. Two units are treated."""
    rng = np.random.default_rng(3)
    cells = make_few_treated(12, 2, 5, staggered=True, random_state=3)
    rows = cells.loc[cells.index.repeat(rng.integers(3, 9, len(cells)))].reset_index(drop=True)
    rows["z"], rows["w"] = rng.normal(size=len(rows)), rng.lognormal(0, 0.5, len(rows))
    rows["kind"] = rng.integers(3, size=len(rows))
    rows["y"] += rows.z + rows.kind + rng.normal(size=len(rows))
    return rows
