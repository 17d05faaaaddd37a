"""Errors that do not depend on the outcome, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from skassess import InputError, LinearModel
from skassess.schemes import CustomErrors, HeavyTailedErrors, NormalErrors, SkewedErrors


@pytest.mark.parametrize(
    ("scheme", "law", "sign"),
    [
        *((HeavyTailedErrors(dof=dof), stats.t(dof), 1) for dof in (2.2, 3, 10, 999, 1e9)),
        *((SkewedErrors(sigma=s), stats.lognorm(abs(s)), np.sign(s)) for s in (0.01, 1, -0.5, 2)),
    ],
)
def test_draws_have_the_named_law_with_mean_zero_and_variance_one(panel, draw, scheme, law, sign):
    errors = draw(LinearModel("y ~ x").fit(panel), scheme, 1000).ravel()
    assert errors.dtype == np.float64
    ranks = law.cdf(law.mean() + sign * law.std() * errors)
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    assert (ranks > 0.999).sum() == pytest.approx(120, abs=4 * 120**0.5)


@pytest.mark.parametrize("kind", [HeavyTailedErrors, SkewedErrors])
def test_variance_and_correlation_are_those_asked_for(panel, draw, kind):
    shape = {"dof": 12} if kind is HeavyTailedErrors else {"sigma": 0.3}
    scheme = kind(variance="w", cluster="g", icc=0.4, **shape)
    errors = draw(LinearModel("y ~ x").fit(panel), scheme, 10_000) / np.sqrt(panel[["w"]].values)
    expected = 0.4 * np.equal.outer(panel.g.values, panel.g.values) + 0.6 * np.eye(120)
    assert np.abs(errors @ errors.T / 10_000 - expected).max() < 5 * (3 / 10_000) ** 0.5


def test_power_takes_the_residual_variance(panel):
    model = LinearModel("y ~ x").fit(panel)
    result = model.assess(
        scheme=[HeavyTailedErrors(dof=500), NormalErrors()], effect=0.4, random_state=0
    )
    assert result.rejection_rate(scheme=0) == pytest.approx(
        result.rejection_rate(scheme=1), abs=0.02
    )
    assert "learns" not in result.summary()


def test_a_sampler_may_return_any_numbers_and_reuse_its_array(panel, draw):
    model, kept = LinearModel("y ~ x").fit(panel), np.empty(120)
    expected = np.random.default_rng(0).random((3, 120)).T
    for sampler in (lambda rng, X: rng.random(out=kept), lambda rng, X: list(rng.random(120))):
        assert np.array_equal(draw(model, CustomErrors(sampler), 3), expected)
    assert (draw(model, CustomErrors(lambda rng, X: X.g), 1)[:, 0] == panel.g).all()


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (HeavyTailedErrors(dof=2), "dof=2 must be a number above 2"),
        (SkewedErrors(sigma=0), "sigma=0 must be"),
        (SkewedErrors(icc=0.5), "^SkewedErrors: icc needs clusters"),
        (HeavyTailedErrors(variance="x"), "^HeavyTailedErrors: the variance is not positive"),
        (CustomErrors(lambda rng, X: rng.normal()), "one value for each row"),
        (CustomErrors(lambda rng, X: np.full(len(X), np.nan)), "undefined in 120 rows"),
    ],
)
def test_bad_options(panel, scheme, message):
    with pytest.raises(InputError, match=message):
        LinearModel("y ~ x").fit(panel).assess(scheme=scheme)
