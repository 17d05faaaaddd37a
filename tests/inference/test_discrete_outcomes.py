"""Outcomes with few values, where rounding error must not break a tie."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skassess import InputError, LinearModel, NearestNeighborMatching
from skassess.assignment import Bernoulli, Permutation
from skassess.inference import (
    MatchPermutation,
    MatchSignChanges,
    Randomization,
    Robust,
    WildBootstrap,
)
from skassess.schemes import CustomErrors, Redraw


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_a_wild_draw_that_fits_perfectly_counts_as_extreme(alternative):
    milk, guess = np.repeat([1, 0], 4), np.array([1, 1, 1, 0, 1, 0, 0, 0])
    model = LinearModel("guess ~ milk").fit(pd.DataFrame({"milk": milk, "guess": guess}))
    draws = np.array(list(product([1, -1], repeat=8))) * (guess - 0.5)
    gaps = draws[:, :4].mean(axis=1) - draws[:, 4:].mean(axis=1)
    spreads = np.sqrt(draws[:, :4].var(axis=1) + draws[:, 4:].var(axis=1))
    gaps = np.abs(gaps) if alternative == "two-sided" else gaps
    expected = np.mean((spreads == 0) | (gaps * spreads[0] >= gaps[0] * spreads - 1e-12))
    assert model.test(WildBootstrap(), alternative=alternative).p_value == expected


@pytest.mark.parametrize("seed", range(10))
def test_two_discordant_pairs_give_the_sign_test(seed):
    rng = np.random.default_rng(seed)
    y = np.repeat(rng.integers(2, size=(9, 1)), 2, axis=1)
    y[rng.choice(9, 2, replace=False)] = [[1, 0], [0, 1]]
    data = pd.DataFrame({"y": 0.1 + 0.7 * y.ravel(), "d": [1, 0] * 9, "pair": np.arange(18) // 2})
    method = Randomization(Permutation(strata="pair"), statistic="covariance")
    found = LinearModel("y ~ d").fit(data).test(method, alternative="greater")
    assert found.p_value == pytest.approx(stats.binom.sf(0, 2, 0.5))


def test_a_draw_that_treats_no_row_has_covariance_zero():
    y, d = np.array([5.0, 6, 7, 1, 2, 0]), np.repeat([1, 0], 3)
    model = LinearModel("y ~ d").fit(pd.DataFrame({"y": y, "d": d}))
    values = np.array(list(product([0, 1], repeat=6))) @ (y - y.mean())
    found = model.test(Randomization(Bernoulli(0.5), statistic="covariance"))
    assert found.p_value == np.mean(np.abs(values) >= d @ (y - y.mean())) == 2 / 64


def test_an_outcome_that_the_controls_explain_is_never_significant(panel):
    model = LinearModel("y ~ x + c | h").fit(panel.assign(y=0.3 + 0.7 * panel.c))
    covariance = Randomization(statistic="covariance", n_draws=99)
    assert model.test(covariance).p_value == 1
    with pytest.raises(InputError, match="standard error"):
        model.test(Randomization(n_draws=99))
    with pytest.raises(InputError, match="every draw failed"):
        model.assess(Robust(), Redraw(outcome="observed"), n_draws=20)
    with pytest.raises(InputError, match="cannot be a placebo"):
        model.assess(scheme=Redraw(outcome="c"))


@pytest.mark.parametrize("method", [MatchPermutation(), MatchSignChanges()], ids=repr)
@pytest.mark.parametrize("value", [0.0, 0.1, 1.0])
def test_matched_rows_with_one_outcome_show_no_effect(panel, method, value):
    panel["a"] = np.arange(len(panel)) < 9
    model = NearestNeighborMatching("y ~ a + x + c", n_neighbors=3)
    matched = np.unique(model.fit(panel).matches()[["row", "match"]])
    panel.loc[matched, "y"] = value
    found = model.fit(panel).test(method)
    assert found.p_value == pytest.approx(1) and 0 in found.conf_set
    same = CustomErrors(lambda rng, X: X.y.to_numpy())
    np.testing.assert_allclose(model.assess(method, same, n_draws=2).p_values, 1)
