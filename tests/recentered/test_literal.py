"""Estimates, p-values and sets against a literal loop over the same draws."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skassess import LinearModel, RecenteredIV
from skassess.assignment import Bernoulli, Draws, Permutation
from skassess.datasets import make_island
from skassess.inference import IID, Cluster, Conley, Randomization, Robust


def check_set(result, p_value):
    ends = [end for piece in result.conf_set.intervals for end in piece if np.isfinite(end)]
    assert ends
    near = [end + step for end in ends for step in (-1e-7, 1e-7)]
    for null in [*near, *np.linspace(min(ends) - 1, max(ends) + 1, 23)]:
        assert (null in result.conf_set) == (p_value(null) > 1 - result.level + 1e-12)
        assert result.p_value_at(null) == pytest.approx(p_value(null))


@pytest.mark.parametrize("adjust", ["recenter", "control"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("formula", ["y ~ c | g | x ~ z", "y ~ z + c | g"])
@pytest.mark.parametrize("source", ["kept", "regenerated", "columns", "matrix"])
def test_estimate_p_value_and_set(study, adjust, weighted, formula, source):
    data, options = study.data, {"adjust": adjust, "weights": "w" if weighted else None}
    if source == "columns":
        wide = data.assign(z=study.z).join(pd.DataFrame(study.draws).add_prefix("z"))
        model = RecenteredIV(formula, counterfactuals="z*", **options).fit(wide)
    elif source == "matrix":
        model = RecenteredIV(formula, **options)
        model.fit(data.assign(z=study.z), counterfactuals=study.draws)
    else:
        model = study.model(formula, max_memory=1e9 * (source == "kept"), **options).fit(data)
    w, mu = data.w.to_numpy() if weighted else np.ones(60), study.draws.mean(axis=1)
    controls = np.column_stack([study.controls, *[mu] * (adjust == "control")])
    y = study.residuals(data.y, controls, w)
    x = study.residuals(data.x if "x" in formula else study.z, controls, w)
    moment = w * (study.z - mu)

    def p_value(null):
        reference = np.array([w * (draw - mu) @ (y - null * x) for draw in study.draws.T])
        return study.equal_tails(moment @ (y - null * x), reference)

    assert model.effect_ == pytest.approx(moment @ y / (moment @ x), rel=1e-10)
    np.testing.assert_allclose(model.expected_instrument_, mu)
    np.testing.assert_allclose(model.recentered_instrument_, study.z - mu)
    np.testing.assert_allclose(model.counterfactual_instruments(), study.draws)
    assert model.test(null=1.7).p_value == pytest.approx(p_value(1.7))
    check_set(model.test(level=0.9), p_value)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_sided_tests_point_at_the_effect_whatever_the_first_stage(study, sign):
    model = study.model(instrument=lambda g, X: sign * study.exposure(g, X)).fit(study.data)
    e = study.residuals(study.data.y - 1.5 * study.data.x, study.controls, np.ones(60))
    above = (study.draws.T @ e >= study.z @ e).sum()
    assert model.test(null=1.5, alternative="greater").p_value == pytest.approx((1 + above) / 100)
    assert model.test(null=1.5, alternative="less").p_value == pytest.approx((100 - above) / 100)


def test_symmetric_tails(study):
    mu = study.draws.mean(axis=1)
    e = study.residuals(study.data.y - 1.5 * study.data.x, study.controls, np.ones(60))
    beyond = np.abs((study.draws.T - mu) @ e) >= abs((study.z - mu) @ e)
    result = study.model().fit(study.data).test(Randomization(tails="symmetric"), null=1.5)
    assert result.p_value == pytest.approx((1 + beyond.sum()) / 100)


@pytest.mark.parametrize("adjust", ["recenter", "control"])
def test_a_studentized_statistic_is_the_t_of_each_draw(study, adjust):
    data = study.data.assign(mu=study.draws.mean(axis=1))
    data["e"] = data.y - 1.5 * study.z
    formula = "e ~ d + c" + " + mu" * (adjust == "control")

    def t(z):
        fit = LinearModel(formula, weights="w").fit(data.assign(d=z - data.mu))
        return fit.test(Cluster("g")).statistic

    model = study.model("y ~ z + c", weights="w", adjust=adjust).fit(study.data)
    result = model.test(Randomization(statistic=Cluster("g")), null=1.5)
    assert result.p_value == study.equal_tails(t(study.z), np.array([*map(t, study.draws.T)]))


def test_few_assignments_are_listed_with_their_probabilities(study):
    p, shocks = np.array([0.2, 0.5, 0.7, 0.4, 0.6, 0.3]), np.array([1, 0, 1, 1, 0, 0])

    def instrument(g, X):
        return study.exposure(np.repeat(g, 2), X)

    model = study.model("y ~ z", instrument=instrument, shocks=shocks, assignment=Bernoulli(p))
    model.fit(study.data)
    every = np.array(list(itertools.product([0, 1], repeat=6)))
    chances = np.where(every, p, 1 - p).prod(axis=1)
    draws = np.array([instrument(g, study.data) for g in every])
    np.testing.assert_allclose(model.expected_instrument_, chances @ draws)
    e = (study.data.y - study.data.y.mean()).to_numpy()
    gaps = draws @ e - instrument(shocks, study.data) @ e
    tail = min(chances @ (gaps >= -1e-9), chances @ (gaps <= 1e-9))
    assert model.n_draws_ == 64
    assert model.test().p_value == pytest.approx(2 * tail)


@pytest.mark.parametrize("method", [IID(), Robust(), Cluster("g"), Conley("lat", "lon", 60)])
@pytest.mark.parametrize(
    ("formula", "adjust", "by_hand"),
    [
        ("y ~ c | x ~ z", "recenter", "y ~ c | x ~ I(z - mu)"),
        ("y ~ c | x ~ z", "control", "y ~ c + mu | x ~ z"),
        ("y ~ z + c | g", "recenter", "y ~ c | g | z ~ I(z - mu)"),
        ("y ~ z + c | g", "control", "y ~ z + c + mu | g"),
    ],
)
def test_variance_methods_and_predictions_match_the_regression_by_hand(
    study, method, formula, adjust, by_hand
):
    model = study.model(formula, adjust=adjust, weights="w").fit(study.data)
    data = study.data.assign(z=study.z, mu=study.draws.mean(axis=1))
    other = LinearModel(by_hand, weights="w").fit(data)
    assert model.test(method).std_error == pytest.approx(other.test(method).std_error, rel=1e-9)
    np.testing.assert_allclose(model.predict(study.data[:9]), other.predict(data[:9]))


def test_another_assignment_or_seed_in_the_method(study):
    model = study.model(assignment=Permutation(), n_draws=49, random_state=1).fit(study.data)
    given = study.model().fit(study.data).test(null=1.5)
    assert model.test(Randomization(Draws(study.matrix)), null=1.5).p_value == given.p_value
    refit = study.model(assignment=Permutation(), n_draws=79, random_state=2).fit(study.data)
    other = model.test(Randomization(n_draws=79, random_state=2))
    np.testing.assert_allclose(other.conf_set.intervals, refit.test().conf_set.intervals)


ISLAND = make_island(4, effect=1.0, random_state=3)


@given(st.floats(0.01, 100), st.floats(-100, 100), st.floats(-3, 3))
def test_units_of_the_instrument_and_the_true_effect_change_nothing(scale, shift, effect):
    options = {"shocks": ISLAND.shocks, "assignment": Permutation(), "n_draws": 39}
    data = ISLAND.data
    base = RecenteredIV("growth ~ 1 | access ~ z", instrument=ISLAND.instrument, random_state=0)
    base.set_params(**options).fit(data)
    draws = scale * base.counterfactual_instruments() + shift * data[["lat"]].to_numpy()
    moved = data.assign(z=scale * data.access + shift * data.lat)
    other = RecenteredIV("growth ~ 1 | access ~ z")
    other.fit(moved, data.growth + effect * data.access, counterfactuals=draws)
    assert other.effect_ == pytest.approx(base.effect_ + effect, abs=1e-7)
    assert other.test(null=effect + 0.3).p_value == base.test(null=0.3).p_value


def test_balance_and_first_stage(study):
    data, w = study.data, study.data.w.to_numpy()
    model = study.model(weights="w").fit(data)
    mu = study.draws.mean(axis=1)
    every = np.vstack([study.z, study.draws.T]) - mu
    for result, name in ((model.test_balance("lat"), "lat"), (model.test_first_stage(), "x")):
        r, z = (study.residuals(v, study.controls, w) for v in (data[name], every[0]))

        def p_value(null, r=r, z=z):
            t = every @ (w * (r - null * z))
            return study.equal_tails(t[0], t[1:])

        assert result.estimate == pytest.approx(w * z @ r / (w * z @ z))
        assert result.p_value == pytest.approx(p_value(0))
        check_set(result, p_value)

    def joint(variables):
        squares = np.array([w @ (z - study.residuals(z, variables, w)) ** 2 for z in every])
        return pytest.approx((squares >= squares[0]).mean())

    names = ["lat", "lon", "size"]
    assert model.test_balance(names).p_value == joint(
        study.residuals(data[names], study.controls, w)
    )
    centred = study.residuals(data[["c", "lat"]], np.ones((60, 1)), w)
    assert model.test_balance(["c", "lat"], controls=False).p_value == joint(centred)
    pooled = np.column_stack([np.ones(60), mu + every.mean(axis=0)])
    every -= every.mean(axis=0)
    assert model.test_assignment().p_value == joint(pooled)


def test_one_common_shock_cannot_bound_the_effect(study):
    model = study.model("y ~ z", instrument=lambda g, X: g[:3] @ [1, 2, 3] * X.lat).fit(study.data)
    result = model.test()
    assert result.p_value > 0.05
    assert result.conf_set.intervals == [(-np.inf, np.inf)]
    assert result.p_value_at(model.effect_) == 1
