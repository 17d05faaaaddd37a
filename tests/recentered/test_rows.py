"""Rows that a fit or a balance test leaves out, and rows in another order."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skassess import InputError, RecenteredIV, SkassessWarning
from skassess.instruments import Spillover


@pytest.mark.parametrize("max_memory", [0, 1e9])
@pytest.mark.parametrize("adjust", ["recenter", "control"])
@pytest.mark.parametrize("n_missing", [3, 30])
@pytest.mark.parametrize("undefined", ["never", "in some draws", "always"])
def test_rows_without_an_outcome(study, max_memory, adjust, n_missing, undefined):
    used, calls = np.arange(60) >= n_missing, []

    def instrument(g, X):
        calls.append(1)
        z = study.exposure(g, X).to_numpy(copy=True)
        if undefined == "always" or (undefined != "never" and g[0] != study.shocks[0]):
            z[:2] = np.nan, np.inf
        return z

    model = study.model(instrument=instrument, adjust=adjust, weights="w", max_memory=max_memory)
    result = model.fit(study.data.assign(y=study.data.y.where(used))).test(null=1.7)
    n_calls = len(calls)
    model.test(null=2.0)
    assert len(calls) == n_calls <= 2 + 99 * (2 if adjust == "control" and not max_memory else 1)

    data, draws = study.data[used], study.draws[used]
    w, mu = (data.w / data.w.mean()).to_numpy(), draws.mean(axis=1)
    controls = np.column_stack([study.controls[used], *[mu] * (adjust == "control")])
    e = w * study.residuals(data.y - 1.7 * data.x, controls, w)
    assert result.statistic == pytest.approx((study.z[used] - mu) @ e)
    np.testing.assert_allclose(result.reference, (draws.T - mu) @ e, atol=1e-10)
    np.testing.assert_allclose(model.expected_instrument_, mu)
    np.testing.assert_allclose(model.counterfactual_instruments(), draws)
    shares = w * draws.var(axis=1)
    np.testing.assert_allclose(model.implied_weights(), shares / shares.sum())


@pytest.mark.parametrize("adjust", ["recenter", "control"])
def test_a_bad_row_is_named_by_its_position_in_the_data(study, adjust):
    def instrument(g, X):
        z = study.exposure(g, X)
        return z.mask(z.index.isin([0, 7])) if np.array_equal(g, study.matrix[47]) else z

    data = study.data.assign(y=study.data.y.mask(study.data.index < 2))
    with pytest.raises(InputError, match="draw 47, in 1 row, the first at position 7"):
        study.model(instrument=instrument, adjust=adjust).fit(data)


def test_a_result_sorted_by_the_function_gives_a_warning(study):
    with pytest.warns(SkassessWarning, match="index of X in another order"):
        study.model(instrument=lambda g, X: study.exposure(g, X.sort_values("g"))).fit(study.data)
    shuffled = study.data.sample(frac=1, random_state=0)
    with warnings.catch_warnings(action="error"):
        study.model().fit(shuffled)
        study.model(instrument=lambda g, X: pd.Series(study.exposure(g, X).values)).fit(shuffled)


def test_the_function_sees_the_labels_of_a_file(study):
    study.data.attrs["unit"] = 2.0
    model = study.model(instrument=lambda g, X: X.attrs.pop("unit") * study.exposure(g, X))
    np.testing.assert_allclose(model.fit(study.data).counterfactual_instruments(), 2 * study.draws)


@pytest.mark.parametrize("names", ["lat", ["lat", "lon"]])
def test_balance_leaves_out_rows_without_the_variable(study, names):
    data = study.data.assign(lat=study.data.lat.where(study.data.c > -0.7))
    data.loc[4, "y"] = np.nan
    model = study.model(weights="w").fit(data)
    with pytest.warns(SkassessWarning, match=r'left out \d+ rows \(missing "?lat'):
        found = model.test_balance(names)
    fewer = study.model(weights="w", subset=lambda X: X.lat.notna()).fit(data).test_balance(names)
    assert found.p_value == fewer.p_value
    np.testing.assert_allclose(found.estimate, fewer.estimate)
    np.testing.assert_allclose(found.reference, fewer.reference)


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_balance_takes_text_as_dummies(study, dtype):
    zone = pd.cut(study.data.lat, 3, labels=["south", "middle", "north"]).astype(dtype)
    model = study.model().fit(study.data.assign(zone=zone))
    dummies = model.test_balance(pd.get_dummies(zone)[["south", "north"]])
    for given in ("zone", zone):
        np.testing.assert_allclose(model.test_balance(given).reference, dummies.reference)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array, pd.DataFrame])
def test_numbered_nodes_find_their_row_of_the_network(form):
    rng = np.random.default_rng(0)
    network = (rng.random((20, 20)) < 0.3) * (1 - np.eye(20))
    people = pd.DataFrame({"id": range(20), "treated": np.arange(20) % 2})
    shuffled = people.sample(frac=1, random_state=0)
    found = Spillover(form(network), node="id")("treated", shuffled)
    np.testing.assert_allclose(found, (network @ people.treated)[shuffled.id])


def test_the_warning_about_a_column_says_what_is_used(study):
    with pytest.warns(SkassessWarning, match="computed values are used and not the column"):
        model = study.model().fit(study.data.assign(z=study.z + study.data.lat))
    given = RecenteredIV(model.formula, counterfactuals=study.draws)
    assert model.effect_ == pytest.approx(given.fit(study.data.assign(z=study.z)).effect_)
