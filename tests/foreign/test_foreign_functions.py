"""Functions from a data frame to a p-value, and pipelines."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skassess import InputError, LinearModel, assess, schemes
from skassess.assignment import Permutation
from skassess.inference import IID, Cluster

OPTIONS = {"outcome": "y", "n_draws": 20, "random_state": 0}


def pooled_t(frame):
    arms = (frame.y[frame.treated == value].dropna() for value in (0, 1))
    return stats.ttest_ind(*arms).pvalue


def mean_t(frame):
    y = frame.y.to_numpy()
    return 2 * stats.norm.sf(abs(y.mean()) * len(y) ** 0.5)


@pytest.mark.parametrize(
    "scheme",
    [
        schemes.NormalErrors(cluster="state", icc=0.5, variance="w"),
        schemes.CustomErrors(lambda rng, X: X.x * rng.normal(size=len(X))),
        schemes.Redraw(Permutation(cluster="state", time="year")),
        schemes.WildErrors("state"),
        schemes.WildErrors(impose_null=True),
        schemes.ResidualErrors(),
        schemes.HeteroskedasticErrors("copies"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("effect", [0, 0.5])
def test_a_function_gets_the_draws_that_an_estimator_gets(states, scheme, effect):
    options = {"scheme": scheme, "effect": effect, "n_draws": 20, "random_state": 0}
    model = LinearModel("y ~ treated", inference=IID()).fit(states)
    found = assess(pooled_t, states, outcome="y", term="treated", **options)
    assert found.p_values == pytest.approx(model.assess(method="simulate", **options).p_values)


def test_a_test_of_known_size_has_it(states):
    result = assess([mean_t, lambda X: mean_t(X) / 2], states, **{**OPTIONS, "n_draws": 2000})
    assert result.rejection_rate(0.05, "mean_t") == pytest.approx(0.05, abs=0.02)
    assert result.rejection_rate(0.05, 1) == result.rejection_rate(0.1, 0)


def test_workers_do_not_change_the_result(states):
    serial, parallel = (
        assess(
            lambda X: stats.ttest_1samp(X.y, 0),
            states,
            outcome="y",
            n_draws=70,
            n_jobs=n_jobs,
            random_state=1,
        )
        for n_jobs in (None, 2)
    )
    assert np.array_equal(serial.p_values, parallel.p_values)


def test_the_function_sees_the_frame_as_given_and_cannot_spoil_it(states):
    data = states.assign(y=states.y.mask(states.year == 2000), treated=states.treated == 1)
    data = data.set_index(["state", "year"])
    before, seen = data.copy(), []

    def careless(frame):
        seen.append(frame.copy())
        frame.loc[:, "x"] = 0.0
        del frame["z"]
        return pd.Series([0.5])

    scheme = schemes.Redraw(outcome="normal")
    result = assess(careless, data, term="treated", scheme=scheme, **OPTIONS)
    pd.testing.assert_frame_equal(data, before)
    moved = ["y", "treated"]
    pd.testing.assert_frame_equal(seen[-1].drop(columns=moved), before.drop(columns=moved))
    assert seen[-1].y.isna().equals(before.y.isna())
    assert seen[-1].treated.dtype == bool and not seen[-1].treated.equals(before.treated)
    assert "12 rows (missing y)" in result.summary()


def test_failed_draws_are_counted_and_the_first_error_is_shown(states):
    errors = []

    def fragile(frame):
        if frame.y.iloc[0] > 0:
            errors.append(f"trouble {len(errors)}!")
            raise ZeroDivisionError(errors[-1])
        return 0.01

    result = assess(fragile, states, **{**OPTIONS, "n_draws": 100})
    assert set(result.to_frame().n_failed) == {len(errors)} and 30 < len(errors) < 70
    assert result.rejection_rate(0.05) == 1
    assert "ZeroDivisionError: trouble 0!" in result.summary()


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda X: X["why"], "KeyError: 'why'"),
        (lambda X: 1.7, "returned 1.7"),
        (lambda X: np.nan, "returned nan"),
        (lambda X: None, "returned None"),
        (lambda X: True, "returned True"),
        (lambda X: X.y, "returned 96 values"),
    ],
)
def test_a_function_that_always_fails_stops_early(states, returned, message):
    calls = []
    with pytest.raises(InputError, match=f"every draw failed.*{message}"):
        assess(lambda X: calls.append(1) or returned(X), states, outcome="y")
    assert len(calls) == 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": None}, "the column to redraw"),
        ({"outcome": "yy"}, 'Did you mean "y"'),
        ({"outcome": "state"}, "must hold numbers"),
        ({"effect": 1}, "needs the column that has the effect"),
        ({"term": "y"}, "both outcome= and term="),
        ({"inference": IID()}, "its own test"),
        ({"scheme": schemes.Redraw()}, "needs the column to redraw"),
        ({"scheme": schemes.PairsResampling()}, "cannot be told"),
    ],
)
def test_bad_options_are_refused(states, options, message):
    with pytest.raises(InputError, match=message):
        assess(mean_t, states, **{**OPTIONS, **options})


def late_years(frame):
    return frame.assign(late=frame.year > 2003)


def test_a_pipeline_is_assessed_on_what_its_last_step_saw(states):
    model = LinearModel("y ~ treated + late | state", inference=Cluster("state"))
    expected = assess(model, late_years(states)).rejection_rate()
    pipeline = make_pipeline(FunctionTransformer(late_years), make_pipeline(model))
    assert assess(pipeline, states).rejection_rate() == expected
    assert not hasattr(model, "coef_")
    assert assess(pipeline.fit(states)).rejection_rate() == expected
    scaled = make_pipeline(StandardScaler(), LinearModel())
    found = assess(scaled, states[["treated", "y", "x"]], outcome="y").rejection_rate()
    assert found == pytest.approx(assess(LinearModel("y ~ treated + x"), states).rejection_rate())


@pytest.mark.parametrize(
    ("thing", "message"),
    [
        (make_pipeline(StandardScaler(), Ridge()), "Pipeline that ends in a Ridge"),
        ("y ~ treated", "Cannot assess a str"),
        (LinearModel, "class LinearModel"),
    ],
)
def test_other_things_are_refused(states, thing, message):
    with pytest.raises(InputError, match=message):
        assess(thing, states)


def test_a_scheme_may_name_a_level_of_the_index(states):
    scheme, indexed = schemes.NormalErrors(cluster="state", icc=0.5), states.set_index("state")
    found = assess(pooled_t, indexed, scheme=scheme, inference="all", **OPTIONS)
    assert np.array_equal(
        found.p_values, assess(pooled_t, states, scheme=scheme, **OPTIONS).p_values
    )
    with pytest.raises(InputError, match='no column "y"'):
        assess(pooled_t, states.set_index("y"), **OPTIONS)
