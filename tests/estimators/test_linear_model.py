import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.base import clone
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

from skassess import LinearModel, SkassessWarning
from skassess.inference import IID, Cluster, Robust


def test_check_estimator():
    results = check_estimator(LinearModel(), on_fail=None, on_skip=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_formula_in_scikit_learn(panel):
    model = LinearModel("y ~ x + d + C(t) | g", inference=Cluster("g")).fit(panel)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.test().p_value == clone(model).fit(panel).test().p_value == model.test().p_value
    np.testing.assert_array_equal(copy.predict(panel), model.predict(panel))
    assert clone(model).set_params(inference__kind="CR0").inference.kind == "CR0"
    scores = cross_validate(make_pipeline(FunctionTransformer(), model), panel, error_score="raise")
    assert scores["test_score"].mean() > 0.5


def test_against_dummies_in_statsmodels(panel):
    ours = LinearModel("y ~ x + c | g + t^h", weights="w", drop_singletons=False).fit(panel)
    cells = panel.assign(cell=panel.t * 10 + panel.h)
    theirs = smf.wls("y ~ x + c + C(g) + C(cell)", cells, weights=panel.w).fit()
    np.testing.assert_allclose(ours.predict(panel), theirs.fittedvalues, atol=1e-9)
    assert ours.score(panel, sample_weight=panel.w) == pytest.approx(theirs.rsquared)
    table = ours.tidy(IID(), level=0.9)
    np.testing.assert_allclose(
        table[["conf_low", "conf_high"]], theirs.conf_int(0.1).loc[["x", "c"]]
    )
    combined = ours.test(IID(), term="x - 2*c", null=1).p_value
    assert combined == pytest.approx(theirs.t_test("x - 2*c = 1").pvalue)
    joint = ours.test(IID(), term=["x", "c"], null=[1, 0]).p_value
    assert joint == pytest.approx(theirs.f_test("x = 1, c = 0").pvalue)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_set_is_the_inverse_of_the_test(panel, alternative):
    model = LinearModel("y ~ x | g | d ~ z1", inference=Cluster("g")).fit(panel)
    conf_set = model.test(alternative=alternative).conf_set
    for end in filter(np.isfinite, conf_set.intervals[0]):
        for null in (end - 1e-6, end + 1e-6):
            p_value = model.test(null=null, alternative=alternative).p_value
            assert (null in conf_set) == (p_value > 0.05)


@pytest.mark.parametrize(
    "method", [IID(), Robust(), Robust(kind="HC3"), Cluster("g"), Cluster("g", kind="CR2")]
)
def test_frequency_weights_equal_repeated_rows(panel, method):
    panel["n"] = panel.h + 1
    model = LinearModel("y ~ x | t", weights="n", weight_type="frequency", inference=method)
    long = LinearModel("y ~ x | t", inference=method).fit(panel.loc[panel.index.repeat(panel.n)])
    np.testing.assert_allclose(model.fit(panel).tidy(), long.tidy(), rtol=1e-8)
    assert model.assess().rejection_rate() == pytest.approx(long.assess().rejection_rate())


def test_unseen_level_takes_the_average_effect(panel):
    model = LinearModel("y ~ x | g").fit(panel)
    with pytest.warns(SkassessWarning, match="did not see"):
        assert model.predict(panel.assign(g=99)).mean() == pytest.approx(panel.y.mean())


def test_later_changes_to_the_data_do_not_reach_the_fit(panel):
    before, y = panel.copy(), panel.y.to_numpy(copy=True)
    model = LinearModel("y ~ x", weights="w").fit(panel, y)
    assert panel.equals(before)
    y[:], panel.loc[:50, ["x", "g", "w"]] = 0, 1
    expected = LinearModel("y ~ x", weights="w").fit(before).test(Cluster("g"))
    assert model.test(Cluster("g")).p_value == expected.p_value
