"""Dense, literal versions of the bootstraps: every effect is dummies, and every draw a refit."""

import numpy as np
import pandas as pd
import pytest

from skassess import LinearModel
from skassess._design._hypothesis import read_hypothesis
from skassess.inference._base import prepare


class Dense:
    def __init__(self, data, exogenous, effects=(), endogenous=(), instruments=(), weights=None):
        self.data, self.weights, self.effects = data, weights, list(effects)
        self.parts = list(exogenous), list(endogenous), list(instruments)
        formula = "y ~ " + " + ".join(exogenous)
        formula += " | " + " + ".join(effects) if effects else ""
        formula += f" | {' + '.join(endogenous)} ~ {' + '.join(instruments)}" if endogenous else ""
        self.model = LinearModel(formula, weights=weights, drop_singletons=False).fit(data)
        self.names = [*endogenous, *exogenous]

    def arrays(self, data):
        exogenous, endogenous, instruments = self.parts
        dummies = [pd.get_dummies(data[e]).to_numpy(float) for e in self.effects]
        rest = np.column_stack([data[exogenous], *dummies, np.ones(len(data))])
        root = np.sqrt(data[self.weights].to_numpy()) if self.weights else np.ones(len(data))
        x, z = (root[:, None] * np.column_stack([data[v], rest]) for v in (endogenous, instruments))
        return root * data.y.to_numpy(), x.astype(float), z.astype(float)

    def contrast(self, terms, width):
        rows = [[term.get(name, 0) for name in self.names] for term in terms]
        return np.pad(np.array(rows, float), ((0, 0), (0, width - len(self.names))))

    @staticmethod
    def fit(y, x, z):
        """The map from an outcome to coefficients, those coefficients, and the residuals."""
        to_coefficients = np.linalg.pinv(z @ np.linalg.lstsq(z, x, rcond=1e-10)[0], rcond=1e-10)
        return to_coefficients, to_coefficients @ y, y - x @ (to_coefficients @ y)

    @staticmethod
    def statistic(gaps, row_scores, codes, factor=1.0):
        scores = np.array([np.bincount(codes, row) for row in row_scores])
        variance = factor * scores @ scores.T
        if len(gaps) == 1:
            return gaps[0] / np.sqrt(variance[0, 0])
        return gaps @ np.linalg.solve(variance, gaps) / len(gaps)

    def prepared(self, method, terms=None, null=0.0, alternative="two-sided"):
        design = self.model._design
        return prepare(method, design, read_hypothesis(design, terms, null, alternative))


@pytest.fixture(scope="session")
def dense():
    return Dense


@pytest.fixture(scope="session")
def agrees():
    """Checks that a result's set holds exactly the nulls that it does not reject."""

    def check(result, spread):
        ends = np.array([e for piece in result.conf_set.intervals for e in piece if np.isfinite(e)])
        grid = result.estimate + spread * np.tan(np.linspace(-1.5707, 1.5707, 301))
        nudge = 1e-7 * (spread + abs(ends - result.estimate))
        nulls = np.concatenate([grid, ends, ends - nudge, ends + nudge])
        kept = ~(result.p_value_at(nulls) <= 1 - result.level + 1e-12)
        assert [null in result.conf_set for null in nulls] == list(kept)

    return check


@pytest.fixture
def large():
    rng, n = np.random.default_rng(2), 900
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["y", "c", "z", "u"])
    data["g"], data["t"] = rng.integers(25, size=n), rng.integers(4, size=n)
    data["x"] = (data.g < 12) * (data.t > 1) * 1.0
    data["d"], data["w"] = data.z + data.u, rng.uniform(0.5, 2, n)
    return data
