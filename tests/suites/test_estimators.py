import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

import skassess
from tests.suites.examples import SHARES, SHOCKS, data, estimators

FOLDS = [(np.flatnonzero(np.arange(120) % 5 != k), np.arange(k, 120, 5)) for k in (0, 4)]


@pytest.fixture(params=estimators())
def model(request):
    model = estimators()[request.param]
    return model.set_params(random_state=0) if "random_state" in model.get_params() else model


def answers(model):
    rates = model.assess(method="simulate", n_draws=20, random_state=1)
    return [model.effect_, model.n_obs_, model.test().p_value, *rates.p_values]


def test_a_clone_and_a_pickle_give_the_same_results(model):
    expected = answers(clone(model).fit(data()))
    assert answers(pickle.loads(pickle.dumps(model)).fit(data())) == expected
    assert answers(pickle.loads(pickle.dumps(model.fit(data())))) == expected
    assert not hasattr(clone(model), "effect_")


def test_parameters_are_stored_untouched_and_reach_the_method(model):
    before = model.get_params(deep=False)
    assert all(value is before[name] for name, value in model.fit(data()).get_params(False).items())
    if not isinstance(model, skassess.NearestNeighborMatching):
        model.set_params(inference=skassess.inference.Robust()).set_params(inference__kind="HC0")
        assert model.fit(data()).test().method.startswith("HC0")


@pytest.mark.parametrize(
    "call", ["test", "assess", "summary", "tidy", "diagnostics", "crosscheck", "power_curve"]
)
def test_nothing_works_before_fit(model, call):
    for attempt in (
        getattr(model, call),
        lambda: model.predict(data()),
        lambda: model.score(data()),
    ):
        with pytest.raises(NotFittedError):
            attempt()


def test_inputs_are_left_unchanged_and_not_kept(model):
    frame, shocks = data(), SHOCKS.copy()
    expected = answers(model.fit(frame))
    for text in (model.summary(), model.diagnostics(), skassess.table(model, n_draws=20)):
        assert repr(text)
    pd.testing.assert_frame_equal(frame, data())
    np.testing.assert_array_equal(SHOCKS, shocks)
    frame.loc[:, ["y", "c", "size", "unit"]] = 1
    assert answers(model) == expected


def test_the_index_and_the_kind_of_frame_do_not_matter(model):
    expected = answers(model.fit(data()))
    for frame in (
        data().set_axis([7, 3] * 60),
        pl.from_pandas(data()),
        pl.from_pandas(data()).lazy(),
    ):
        assert answers(model.fit(frame)) == pytest.approx(expected)
        assert len(model.predict(frame)) == 120


def test_a_separate_outcome_replaces_the_formulas(model):
    expected = model.fit(data()).effect_
    assert model.fit(data().drop(columns="y"), 2 * data().y).effect_ == pytest.approx(2 * expected)


def test_it_ends_a_pipeline(model):
    pipeline = Pipeline(
        [("double", FunctionTransformer(lambda X: X.assign(y=2 * X.y))), ("fit", clone(model))]
    )
    assert pipeline.fit(data())[-1].effect_ == pytest.approx(2 * model.fit(data()).effect_)
    np.testing.assert_allclose(pipeline.predict(data()), 2 * model.predict(data()), atol=1e-9)
    options = {"n_draws": 20, "random_state": 0}
    assert skassess.assess(pipeline, **options).rejection_rate() == pytest.approx(
        model.assess(**options).rejection_rate()
    )


def test_cross_validation_slices_the_weights(model):
    if "weights" in model.get_params():
        model.set_params(weights=None)
    frame = data()
    weights = frame["size"].to_numpy()
    found = cross_validate(
        model,
        frame,
        frame.y,
        cv=FOLDS,
        params={"sample_weight": weights},
        return_estimator=True,
        error_score="raise",
    )
    rows = FOLDS[1][0]
    literal = clone(model).fit(frame.iloc[rows], sample_weight=weights[rows])
    assert found["estimator"][1].effect_ == pytest.approx(literal.effect_)
    assert np.isfinite(found["test_score"]).all()


@pytest.mark.parametrize("extra_name", ["shares", "counterfactuals"])
def test_cross_validation_slices_matrices(extra_name):
    frame = data()
    matrix, model = frame[SHARES].to_numpy(), skassess.ShiftShareRI("y ~ z + c", shocks=SHOCKS)
    if extra_name == "counterfactuals":
        matrix = matrix @ np.random.default_rng(0).normal(size=(12, 30))
        model = skassess.RecenteredIV("y ~ c | x ~ z")
    found = cross_validate(
        model,
        frame,
        cv=KFold(2),
        params={extra_name: matrix},
        return_estimator=True,
        error_score="raise",
    )
    literal = clone(model).fit(frame[60:], **{extra_name: matrix[60:]})
    assert found["estimator"][0].effect_ == pytest.approx(literal.effect_)


def test_a_grid_search_finds_the_better_formula(model):
    if not isinstance(model.formula, str):
        model = skassess.LinearModel("y ~ chosen + c")
    formulas = [
        model.formula.replace("c", "lat", 1)
        if "~ c " in model.formula
        else model.formula.replace("+ c", "+ lat"),
        model.formula,
    ]
    search = GridSearchCV(model, {"formula": formulas}, cv=FOLDS, error_score="raise").fit(data())
    assert search.best_params_ == {"formula": model.formula}
    assert search.best_estimator_.effect_ == pytest.approx(model.fit(data()).effect_)
