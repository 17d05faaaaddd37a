from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from skassess import ShiftShareRI


@pytest.fixture
def small():
    """60 weighted rows with incomplete shares of 20 shocks, and its algebra in dense matrices."""
    rng, n, n_shocks = np.random.default_rng(3), 60, 20
    shares = rng.dirichlet(np.full(n_shocks, 0.4), n) * rng.uniform(0.4, 0.9, (n, 1))
    shocks, trait = 1 + rng.normal(size=n_shocks), rng.normal(size=n_shocks)
    data = pd.DataFrame({"z": shares @ shocks, "c": rng.normal(size=n), "g": np.arange(n) % 5})
    data["w"] = rng.lognormal(sigma=0.5, size=n)
    data["x"] = data.z + 0.1 * rng.normal(size=n)
    data["y"] = 0.5 * data.x + data.c + shares @ rng.normal(size=n_shocks) + rng.normal(size=n) / 5
    w, controls = data.w.to_numpy() / data.w.mean(), np.column_stack([data.c, np.eye(5)[data.g]])
    maker = np.eye(n) - controls @ np.linalg.solve(controls.T * w @ controls, controls.T * w)

    def fit(iv=False, data=data, **options):
        formula = "y ~ c | g | x ~ z" if iv else "y ~ z + c | g"
        options = {"shocks": shocks, "weights": "w", "random_state": 0} | options
        return ShiftShareRI(formula, **options).fit(data, shares=shares)

    def residualize(values, shock_controls=None):
        q = np.column_stack([np.ones(n_shocks), *[shock_controls] * (shock_controls is not None)])
        s = w @ shares
        return values - q @ np.linalg.solve(q.T * s @ q, q.T * s @ values)

    clusters = np.array([0] * 9 + [1, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7])
    return SimpleNamespace(**{k: v for k, v in locals().items() if k != "rng"})
