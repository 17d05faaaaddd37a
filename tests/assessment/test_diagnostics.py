import pickle

import numpy as np
import pandas as pd
import pytest

from skassess import LinearModel
from skassess.inference import Cluster


def test_figures_equal_dense_algebra(panel):
    panel["a"] = (panel.g < 3) * 1
    found = LinearModel("y ~ a + c | t", inference=Cluster("g")).fit(panel).diagnostics()
    X = np.column_stack([panel.a, panel.c, pd.get_dummies(panel.t)]).astype(float)
    inverse = np.linalg.inv(X.T @ X)
    blocks = [X[panel.g == g] for g in range(10)]
    table = found.clusters.sort_index()
    np.testing.assert_allclose(table.leverage, [np.trace(x @ inverse @ x.T) for x in blocks])
    for name, rho in (("effective_clusters", 0), ("effective_clusters_correlated", 1)):
        gamma = np.array(
            [
                (inverse @ x.T @ (rho + (1 - rho) * np.eye(len(x))) @ x @ inverse)[0, 0]
                for x in blocks
            ]
        )
        assert found[name] == pytest.approx(10 / (1 + gamma.var() / gamma.mean() ** 2))
        if not rho:
            np.testing.assert_allclose(table.partial_leverage, gamma / gamma.sum())
    assert (found.n_clusters, found.n_treated_clusters) == (10, 3)
    assert table["size"].tolist() == [len(x) for x in blocks]
    assert "3 of 10 clusters are treated" in pickle.loads(pickle.dumps(found)).summary()
