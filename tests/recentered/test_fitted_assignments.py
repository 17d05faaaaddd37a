import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

from skassess import InputError, RecenteredIV
from skassess._design._shocks import Shocks
from skassess.assignment import Bernoulli, Exchangeable, Logit


def bind(assignment, values):
    return assignment._bind(Shocks.of(values, "test"))


def lottery(seed, n=200):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"length": rng.normal(size=n), "kind": rng.choice(list("abc"), n)})
    data["built"] = rng.binomial(1, special.expit(0.3 - data.length))
    return data.assign(y=2 * data.length + rng.normal(size=n))


def test_logit_chances_match_statsmodels():
    data = lottery(0)
    columns = pd.get_dummies(data[["length", "kind"]]).astype(float)
    expected = sm.Logit(data.built, columns).fit(disp=0).predict()
    np.testing.assert_allclose(bind(Logit(data[["length", "kind"]]), data.built).p, expected)


def test_the_logit_set_is_that_of_the_score_test():
    data = lottery(1)
    columns = sm.add_constant(data.length.to_numpy())
    variants, gamma = bind(Logit(data.length, gamma=0.01), data.built).variants()
    for variant in variants:
        theta = np.linalg.lstsq(columns, special.logit(variant.p))[0]
        model = sm.Logit(data.built, columns)
        score = model.score(theta)
        assert (
            1
            <= -score @ np.linalg.solve(model.hessian(theta), score) / stats.chi2.isf(gamma, 2)
            < 1.2
        )


@pytest.mark.parametrize("adjust", ["recenter", "control"])
def test_berger_boos_is_the_largest_p_value_plus_gamma(adjust):
    data, assignment = lottery(2), Logit("length", gamma=0.01, n_points=6)
    model = RecenteredIV("y ~ z", instrument=lambda g, X: g, shocks="built", adjust=adjust)
    model.set_params(n_draws=199, random_state=0)
    result = model.set_params(assignment=assignment).fit(data).test(null=0.5)
    process = model._design.draws.plan.process
    fits = (
        model.set_params(assignment=Bernoulli(one.p)).fit(data).test(null=0.5, level=0.96)
        for one in (process, *process.variants()[0])
    )
    p_values, sets = zip(*((one.p_value, one.conf_set.intervals[0]) for one in fits), strict=True)
    assert result.p_value == pytest.approx(min(1, max(p_values) + 0.01))
    np.testing.assert_allclose(result.conf_set.intervals, [(np.min(sets), np.max(sets))])
    assert "approximate" in model.set_params(assignment=Logit("length")).fit(data).test().notes[0]


def test_plugging_in_the_logit_removes_the_bias():
    data = lottery(3, 3000)
    model = RecenteredIV("y ~ z", instrument=lambda g, X: g, shocks="built", n_draws=299)
    model.set_params(random_state=0)
    assert model.set_params(assignment=Logit()).fit(data).effect_ < -1
    assert abs(model.set_params(assignment=Logit("length")).fit(data).effect_) < 0.15


def test_exchangeable_residuals_match_the_normal_likelihood():
    rng = np.random.default_rng(0)
    q, s = rng.normal(size=(2, 300))
    shocks = 50 + 30 * q + 10 * np.exp(0.5 * s) * rng.standard_t(5, 300)

    def parts(theta):
        return theta[0] + theta[1] * q, np.exp(theta[2] + theta[3] * s)

    fit = optimize.minimize(lambda t: -stats.norm.logpdf(shocks, *parts(t)).sum(), [50, 30, 2, 0])
    mean, scale = parts(fit.x)
    drawn = Exchangeable(q, s)(rng, shocks)
    assert not np.allclose(drawn, shocks)
    np.testing.assert_allclose(
        np.sort((drawn - mean) / scale), np.sort((shocks - mean) / scale), atol=1e-3
    )
    trend = np.polyval(np.polyfit(q, shocks, 1), q)
    np.testing.assert_allclose(
        np.sort(Exchangeable(q)(rng, shocks) - trend), np.sort(shocks - trend)
    )


@pytest.mark.parametrize("part", ["mean", "scale"])
def test_the_exchangeable_set_covers(part):
    rng, covered = np.random.default_rng(0), []
    q = np.linspace(-1, 1, 150)
    for _ in range(150):
        u = rng.normal(size=150)
        shocks = 0.7 * q + u if part == "mean" else np.exp(0.7 * q) * u
        variants = bind(Exchangeable(**{part: q}, gamma=0.2, n_points=8), shocks).variants()[0]
        fitted = (v.mean if part == "mean" else np.log(v.scale) for v in variants)
        slopes = [(values[-1] - values[0]) / 2 for values in fitted]
        covered.append(min(slopes) <= 0.7 <= max(slopes))
    assert 0.72 < np.mean(covered) < (0.92 if part == "mean" else 0.98)


@pytest.mark.parametrize(
    ("assignment", "shocks", "message"),
    [
        (Logit([1, 2, 3, 4]), [0, 0, 1, 1], "perfectly"),
        (Logit([0, 0, 0, 1, 1]), [0, 1, 0, 1, 1], "perfectly"),
        (Logit(), [0, 2, 1, 1], "0 and 1"),
        (Logit(gamma=2), [0, 0, 1, 1], "gamma"),
        (Logit([1, 2]), [0, 0, 1, 1], "4 shocks"),
        (Exchangeable(), [1, 2, 3], "Permutation"),
        (Exchangeable([2, 4, 6]), [1, 2, 3], "perfectly"),
    ],
)
def test_bad_input(assignment, shocks, message):
    with pytest.raises(InputError, match=message):
        assignment(np.random.default_rng(0), shocks)
