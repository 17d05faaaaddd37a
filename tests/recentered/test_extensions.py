import numpy as np
import pandas as pd
import pytest

from skassess import InputError, LinearModel, RecenteredIV
from skassess.assignment import Bernoulli, Draws
from skassess.inference import Randomization, Robust
from skassess.instruments import Spillover

ONES = np.ones(60)


def check_linear_map(study, model, matrix, w=ONES):
    every = matrix @ (np.column_stack([study.z, study.draws]) - study.draws.mean(axis=1)[:, None])
    y, x = study.residuals(study.data[["y", "x"]], study.controls, w).T
    assert model.effect_ == pytest.approx(every[:, 0] @ (w * y) / (every[:, 0] @ (w * x)))
    for null in (1.2, 1.8, 2.6):
        t = w * (y - null * x) @ every
        assert model.test(null=null).p_value == pytest.approx(study.equal_tails(t[0], t[1:]))


@pytest.mark.parametrize("max_memory", [0, 1e9])
def test_implied_weights_and_the_rescaled_instrument(study, max_memory):
    w, variance = study.data.w.to_numpy(), study.draws.var(axis=1)
    model = study.model(weights="w", max_memory=max_memory).fit(study.data)
    np.testing.assert_allclose(model.implied_weights(), w * variance / (w @ variance))
    model.set_params(rescale=True).fit(study.data)
    check_linear_map(study, model, np.diag(1 / variance), w)
    np.testing.assert_allclose(model.implied_weights(), w / w.sum())


def test_rescaling_targets_the_average_effect():
    rng, n = np.random.default_rng(0), 20_000
    p = np.where(np.arange(n) % 2, 0.5, 0.1)
    data = pd.DataFrame({"d": rng.binomial(1, p), "p": p})
    data["y"] = np.where(p == 0.5, 1.0, 5.0) * data.d + 0.1 * rng.normal(size=n)
    model = RecenteredIV(
        "y ~ z", instrument=lambda g, X: g, shocks="d", assignment=Bernoulli("p"), n_draws=400
    ).set_params(random_state=0)
    assert model.fit(data).effect_ == pytest.approx((0.25 + 5 * 0.09) / 0.34, abs=0.12)
    assert model.set_params(rescale=True).fit(data).effect_ == pytest.approx(3, abs=0.12)


def test_the_efficient_instrument(study):
    psi, v = study.data["size"].to_numpy(), study.data.w.to_numpy()
    model = study.model(error_mean="size", error_covariance="w").fit(study.data)
    check_linear_map(study, model, np.linalg.inv(np.diag(v) + np.outer(psi, psi)))
    omega = 0.6 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    model.set_params(error_covariance=omega).fit(study.data)
    check_linear_map(study, model, np.linalg.inv(omega + np.outer(psi, psi)))
    with pytest.raises(InputError, match="without weights"):
        model.set_params(weights="w").fit(study.data)


def test_controlling_for_two_expected_instruments(study):
    other = np.random.default_rng(1).normal(size=(30, 12))
    model = study.model("y ~ z + c", adjust="control", control_for=Draws(other)).fit(study.data)
    second = np.mean([study.exposure(g, study.data) for g in other], axis=0)
    data = study.data.assign(z=study.z, mu=study.draws.mean(axis=1), second=second)
    by_hand = LinearModel("y ~ z + c + mu + second").fit(data)
    assert list(model.coef_.index) == ["Intercept", "z", "c", "E[z]", "E2[z]"]
    np.testing.assert_allclose(model.coef_, by_hand.coef_)
    np.testing.assert_allclose(model.predict(study.data), by_hand.predict(data))


def lm_p_value(t):
    statistics = np.einsum("km,km->k", t @ np.linalg.inv(t[1:].T @ t[1:] / (len(t) - 1)), t)
    return (statistics >= statistics[0]).mean()


@pytest.fixture
def pair(study):
    def second(g, X):
        return np.abs(X.filter(like="share_").to_numpy() @ g)

    others = np.array([second(g, study.data) for g in [study.shocks, *study.matrix]])
    every = np.stack([np.vstack([study.z, study.draws.T]), others], axis=1)
    return {"z": study.exposure, "q": second}, every, every - every[1:].mean(axis=0)


@pytest.mark.parametrize("form", ["dict", "list", "table", "counterfactuals"])
def test_two_treatments_jointly(study, pair, form):
    functions, every, recentered = pair
    formula, data, w = "y ~ z + q + c | g", study.data, study.data.w.to_numpy()
    if form == "counterfactuals":
        draws = {"q": every[1:, 1].T, "z": every[1:, 0].T}
        model = RecenteredIV(formula, weights="w")
        model.fit(data.assign(z=every[0, 0], q=every[0, 1]), counterfactuals=draws)
    else:
        instrument = {
            "dict": functions,
            "list": list(functions.values()),
            "table": lambda g, X: pd.DataFrame({k: functions[k](g, X) for k in "qz"}),
        }[form]
        model = study.model(formula, instrument=instrument, weights="w").fit(data)
    y, x = (study.residuals(v, study.controls, w) for v in (data.y, every[0].T))
    slopes = np.linalg.solve(recentered[0] * w @ x, recentered[0] * w @ y)
    np.testing.assert_allclose(model.coef_[["z", "q"]], slopes)
    for null in ([2, 0], [1.5, 0.5], [2.5, -1]):
        expected = lm_p_value(recentered @ (w * (y - x @ null)))
        assert model.test(term=["z", "q"], null=null).p_value == pytest.approx(expected)
    assert "approximate" in model.test().notes[0]
    assert model.tidy().p_value.notna().tolist() == [True, True, False]


def test_two_instruments_for_one_treatment(study, pair):
    functions, _, recentered = pair
    model = study.model("y ~ c | g | x ~ z + q", instrument=functions).fit(study.data)
    y, x = study.residuals(study.data[["y", "x"]], study.controls, ONES).T
    result = model.test(null=1.5, level=0.8)
    assert result.p_value == pytest.approx(lm_p_value(recentered @ (y - 1.5 * x)))
    ends = np.ravel(result.conf_set.intervals)
    for null in [*np.linspace(-3, 7, 41), *(ends - 1e-6), *(ends + 1e-6)]:
        assert (null in result.conf_set) == (lm_p_value(recentered @ (y - null * x)) > 0.2 + 1e-12)
    data = study.data.assign(z=recentered[0, 0], q=recentered[0, 1])
    by_hand = LinearModel("y ~ c | g | x ~ z + q").fit(data)
    assert model.test(Robust()).p_value == pytest.approx(by_hand.test().p_value)


def test_size_with_direct_and_spillover_effects():
    from skassess.assignment import Permutation
    from skassess.schemes import Redraw

    rng, n = np.random.default_rng(0), 150
    network = np.triu(rng.random((n, n)) < np.linspace(0.01, 0.08, n), 1)
    network = network | network.T
    data = pd.DataFrame({"d": np.arange(n) % 2, "y": network.sum(0) / 3 + rng.normal(size=n)})
    instrument = {"peers": Spillover(network), "own": lambda g, X: g}
    model = RecenteredIV(
        "y ~ peers + own", instrument=instrument, shocks="d", assignment=Permutation()
    )
    model.set_params(random_state=0).fit(data)
    joint = model.assess(term=["peers", "own"], n_draws=1000, random_state=0)
    assert joint.rejection_rate(0.1) == pytest.approx(0.1, abs=0.035)
    marginal = model.assess(
        Randomization(), Redraw(outcome="observed"), n_draws=600, random_state=0
    )
    assert marginal.rejection_rate(0.1) == pytest.approx(0.1, abs=0.045)


def test_a_nonlinear_model(study):
    data, w = study.data, study.data.w.to_numpy()
    model = study.model(weights="w").fit(data)
    linear, exact = (
        model.test_nonlinear(lambda X, b: b * X.x, (-5, 9), null=1.5),
        model.test(null=1.5),
    )
    assert (linear.estimate, linear.p_value) == pytest.approx((exact.estimate, exact.p_value))
    np.testing.assert_allclose(linear.conf_set.intervals, exact.conf_set.intervals, atol=1e-8)

    every = np.vstack([study.z, study.draws.T]) - study.draws.mean(axis=1)

    def moments(b):
        return every @ (w * study.residuals(data.y - np.exp(b * data.x), study.controls, w))

    result = model.test_nonlinear(lambda X, b: np.exp(b * X.x), (0, 2), null=0.6)
    assert moments(result.estimate)[0] == pytest.approx(0, abs=1e-8)
    assert result.p_value == pytest.approx(study.equal_tails(moments(0.6)[0], moments(0.6)[1:]))
    with pytest.raises(InputError, match="Widen the bounds"):
        model.test_nonlinear(lambda X, b: b * X.x, (10, 11))
