"""The estimator against a search of all pairs, and what it does with bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

from skassess import InputError, LinearModel, NearestNeighborMatching, SkassessWarning
from skassess.inference import AbadieImbens, MatchPermutation, MatchSignChanges, Robust

FORMULA = "y ~ d + x + age"


def all_pairs(data, columns, n_neighbors, estimand):
    """The estimate and its standard error, pair by pair."""
    x, d, y, w = data[columns].to_numpy(float), *data[["d", "y", "w"]].to_numpy().T
    n = len(y)
    x = x - w @ x / w.sum()
    x /= np.sqrt(w @ x**2 / w.sum() * n / (n - 1))
    squared = np.where(d[:, None] != d, ((x[:, None] - x) ** 2).sum(axis=2), np.inf)
    shares = w * (squared <= np.sort(squared)[:, [n_neighbors - 1]] + 1e-5)
    shares /= shares.sum(axis=1, keepdims=True)
    own = w * {"att": d, "atc": 1 - d, "ate": 1}[estimand]
    own /= own.sum()
    pairs = (2 * d - 1)[:, None] * (y[:, None] - y)
    effects = (shares * pairs).sum(axis=1)
    estimate = own @ effects
    noise = own @ (shares * (pairs - estimate) ** 2).sum(axis=1) / 2
    reuse = (own + own @ shares) ** 2 - own**2 - own**2 @ shares**2
    return estimate, np.sqrt(own**2 @ (effects - estimate) ** 2 + noise * reuse.sum())


@given(
    seed=st.integers(0, 10**6),
    n_neighbors=st.integers(1, 5),
    estimand=st.sampled_from(["att", "atc", "ate"]),
    columns=st.sampled_from([["x"], ["age"], ["x", "age"], ["age", "school"]]),
)
def test_the_search_agrees_with_all_pairs(seed, n_neighbors, estimand, columns):
    rng, n = np.random.default_rng(seed), 60
    data = pd.DataFrame({"x": rng.normal(size=n), "y": rng.normal(size=n)})
    data[["age", "school"]] = rng.integers(6, size=(n, 2))
    data["d"], data["w"] = np.arange(n) % 3 // 2, 1000 * rng.lognormal(size=n)
    model = NearestNeighborMatching(
        f"y ~ d + {' + '.join(columns)}", n_neighbors=n_neighbors, estimand=estimand, weights="w"
    )
    result = model.fit(data).test()
    expected = all_pairs(data, columns, n_neighbors, estimand)
    assert (result.estimate, result.std_error) == pytest.approx(expected, rel=1e-9)


def test_without_covariates_it_is_the_difference_in_means(people):
    expected = people.groupby("d").y.mean().diff().iloc[1]
    assert NearestNeighborMatching("y ~ d").fit(people).effect_ == pytest.approx(expected)


def test_many_ties_are_not_listed_pair_by_pair():
    rng, n = np.random.default_rng(0), 200_000
    data = pd.DataFrame({"d": rng.integers(2, size=n), "g": rng.integers(3, size=n)})
    data["y"] = rng.normal(size=n)
    gaps = data.groupby(["g", "d"]).y.mean().unstack().diff(axis=1)[1]
    expected = np.average(gaps, weights=data.groupby("g").d.sum())
    assert NearestNeighborMatching("y ~ d + g").fit(data).test().estimate == pytest.approx(expected)


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_the_bias_adjustment_removes_a_linear_trend(people, estimand):
    model = NearestNeighborMatching(FORMULA, estimand=estimand, bias_adjust=True, weights="w")
    assert model.fit(people, 2 * people.d + 5 * people.x - people.age).effect_ == pytest.approx(2)


def test_order_units_types_and_missing_rows_change_nothing(people):
    expected = NearestNeighborMatching(FORMULA).fit(people).test()
    messy = pd.concat([people, people.head(2).assign(x=np.nan)]).sample(frac=1, random_state=0)
    messy = messy.assign(d=np.where(messy.d, "yes", "no"), x=1e6 * messy.x + 1e8, y=messy.y + 1e5)
    with pytest.warns(SkassessWarning, match=r"2 rows \(missing x\).*one \(constant\)"):
        model = NearestNeighborMatching(FORMULA + " + one").fit(messy.assign(one=1))
    found = model.test()
    assert (found.estimate, found.p_value) == pytest.approx((expected.estimate, expected.p_value))


def test_the_listed_pairs_give_the_estimate_and_the_balance(people):
    data = people.assign(x=people.x.mask(people.index == 0))
    model = NearestNeighborMatching("y ~ d + x + age | region", n_neighbors=2).fit(data)
    pairs = model.matches()
    gaps = data.loc[pairs.row].reset_index() - data.loc[pairs.match].reset_index()
    assert not gaps.region.any()
    assert pairs.weight @ gaps.y / 24 == pytest.approx(model.effect_)
    found, spread = model.diagnostics(), np.sqrt(data.groupby("d").x.var(ddof=0).mean())
    assert found.balance.loc["x", "after"] == pytest.approx(pairs.weight @ gaps.x / 24 / spread)
    assert found.most_uses == pairs.match.value_counts().max()
    assert found.n_used_as_match == pairs.match.nunique()


def test_predict_imputes_the_other_outcome(people):
    model = NearestNeighborMatching("y ~ d + x + C(school) | region", n_neighbors=2).fit(people)
    treated = people[people.d == 1]
    assert (treated.y - model.predict(treated.assign(d=0))).mean() == pytest.approx(model.effect_)
    unknown = treated.head(3).assign(x=[np.nan, 0, 0], region=[0, 7, 0])
    assert np.isnan(model.predict(unknown)).tolist() == [True, True, False]


def test_it_works_with_scikit_learn(people):
    model = NearestNeighborMatching(FORMULA, inference=MatchSignChanges(random_state=0))
    folds = KFold(3, shuffle=True, random_state=0)
    best = GridSearchCV(model, {"n_neighbors": [1, 3]}, cv=folds).fit(people).best_estimator_
    expected = clone(best).fit(people).test().p_value
    assert best.test().p_value == pickle.loads(pickle.dumps(best)).test().p_value == expected
    assert best.tidy().loc["d", "p_value"] == expected


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + d", {}, "must be 0 or 1"),
        ("y ~ 1", {}, "names no treatment"),
        ("y ~ d * x", {}, "built from the treatment"),
        ("y ~ C(region) + x", {}, "built from the treatment"),
        ("y ~ x | d ~ age", {}, "no instruments"),
        ("y ~ d + x | w", {}, "25 rows have no exact match"),
        (FORMULA, {"subset": lambda X: X.d == 0}, "no row is treated"),
        (FORMULA, {"n_neighbors": 30, "estimand": "ate"}, "25 treated rows"),
        (FORMULA, {"n_neighbors": 0}, "whole number"),
        (FORMULA, {"estimand": "late"}, "not known"),
        (FORMULA, {"tie_tolerance": -1}, "0 or more"),
        (FORMULA, {"subset": lambda X: X.index > 22, "bias_adjust": True}, "a slope for every"),
    ],
)
def test_bad_input_is_refused(people, formula, options, message):
    with pytest.raises(InputError, match=message):
        NearestNeighborMatching(formula, **options).fit(people)


def test_methods_refuse_what_they_do_not_fit(people):
    with pytest.raises(InputError, match="needs NearestNeighborMatching"):
        LinearModel(FORMULA).fit(people).test(AbadieImbens())
    with pytest.raises(InputError, match="needs a regression"):
        NearestNeighborMatching(FORMULA).fit(people).test(Robust())
    with pytest.raises(InputError, match="bias_adjust=False"):
        NearestNeighborMatching(FORMULA, bias_adjust=True).fit(people).test(MatchPermutation())
    one_treated = NearestNeighborMatching(FORMULA).fit(people.iloc[24:])
    with pytest.raises(InputError, match="variance is zero"):
        one_treated.test()
    with pytest.raises(InputError, match="no other row with the same treatment"):
        one_treated.test(AbadieImbens(n_neighbors=1, conditional=True))


def test_text_is_not_taken_for_a_truth_value(people):
    with pytest.raises(InputError, match="True or False"):
        NearestNeighborMatching("y ~ d + x", bias_adjust="no").fit(people)
    with pytest.raises(InputError, match="True or False"):
        NearestNeighborMatching("y ~ d + x").fit(people).test(AbadieImbens(conditional="no"))
