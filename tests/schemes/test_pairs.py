"""Pairs resampling against literal refits on resampled data frames."""

import numpy as np
import pandas as pd
import pytest

from skassess import LinearModel
from skassess._design._hypothesis import read_hypothesis
from skassess.inference import Cluster, Robust
from skassess.inference._base import prepare
from skassess.schemes import PairsResampling


@pytest.mark.parametrize("relabel", [True, False])
@pytest.mark.parametrize(
    ("formula", "term", "method"),
    [
        ("y ~ x + c | g + t", None, Cluster("g", convention="areg")),
        ("y ~ x | county + t | d ~ z1 + z2", None, Cluster("county")),
        ("y ~ x + c | g^h", "x - 2*c", Robust()),
        ("y ~ x + c", ["x", "c"], Cluster("g")),
    ],
)
def test_each_draw_is_the_test_of_the_estimate_on_stacked_clusters(
    panel, draw, formula, term, method, relabel
):
    data = panel.assign(county=2 * panel.g + panel.h % 2)
    data.loc[3, "x"] = np.nan
    options = {"weights": "w", "inference": method, "drop_singletons": False}
    model = LinearModel(formula, **options).fit(data)
    batch = draw(model, PairsResampling("g", relabel=relabel), 3, term=term)
    labels = data.dropna().g.unique()
    for i in range(3):
        pieces = [data[data.g == label] for label in labels[batch.donors[i]]]
        if relabel:
            pieces = [p.assign(g=j, county=p.county + 100 * j) for j, p in enumerate(pieces)]
        literal = LinearModel(formula, **options).fit(pd.concat(pieces))
        expected = literal.test(term=term, null=model.test(term=term).estimate).p_value
        design, outcome = batch.refit(i)
        test = prepare(method, design, read_hypothesis(design, term))
        assert test.p_values(outcome[:, None], None)[0] == pytest.approx(expected, rel=1e-8)


def test_strata_keep_their_size_and_units_are_drawn_evenly(panel, draw):
    batch = draw(LinearModel("y ~ x").fit(panel), PairsResampling(strata="h"), 500)
    assert (panel.h.to_numpy()[batch.donors] == panel.h.to_numpy()).all()
    assert np.abs(np.bincount(batch.donors.ravel()) - 500).max() < 4.5 * 500**0.5


def test_an_effect_moves_every_estimate_by_that_much(panel, draw):
    model = LinearModel("y ~ x + c").fit(panel)
    estimates = []
    for effect in (0.0, 0.7):
        design, outcome = draw(model, PairsResampling(), 1, effect).refit(0)
        estimates.append(design.coefficients(outcome)[design.focus])
    assert estimates[1] - estimates[0] == pytest.approx(0.7)


def test_arrays_given_beside_the_data_follow_the_drawn_rows(panel, draw):
    design, _ = draw(LinearModel("y ~ x").fit(panel), PairsResampling(), 1).refit(0)
    for given in (panel.x.to_numpy(), "x", lambda X: X.x):
        assert np.array_equal(design.sample.per_row(given, "x", "test"), design.regressor(1))


def test_draws_without_the_treated_state_count_as_failed(one_treated_state):
    result = one_treated_state.assess(scheme=PairsResampling(), n_draws=300, random_state=0)
    absent = (26 / 27) ** 27
    failed = result.to_frame().n_failed[0] / 300
    assert failed == pytest.approx(absent, abs=4 * (absent * (1 - absent) / 300) ** 0.5)
    assert "no variance" in result.summary()


def test_workers_do_not_change_the_result(panel):
    from joblib import parallel_config

    model = LinearModel("y ~ x | g", inference=Cluster("g")).fit(panel)
    options = {"scheme": PairsResampling(), "n_draws": 120, "random_state": 0}
    with parallel_config("threading"):
        shared = model.assess(n_jobs=2, **options)
    assert np.array_equal(shared.p_values, model.assess(**options).p_values)


def test_dummies_that_copies_share_are_noted(panel):
    for formula, shared in (("y ~ x + C(g)", True), ("y ~ x + C(t) | g", False)):
        model = LinearModel(formula, inference=Cluster("g")).fit(panel)
        summary = model.assess(scheme=PairsResampling(), n_draws=5, random_state=0).summary()
        assert ('copies of each "g" share its dummies' in summary) == shared
