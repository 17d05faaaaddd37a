import numpy as np
import pytest

import skassess
from skassess import InputError, LinearModel, SkassessWarning
from skassess._assessment._cell import Cell
from skassess.inference import IID, Cluster
from skassess.schemes import CustomErrors, NormalErrors


@pytest.fixture
def model(panel):
    return LinearModel("y ~ x + c | g", inference=Cluster("g")).fit(panel)


@pytest.mark.parametrize(
    ("rejected", "n", "verdict"),
    [
        (1001, 10_000, "severe"),
        (800, 10_000, "over-rejects"),
        (600, 10_000, "no distortion found"),
        (200, 10_000, "conservative"),
        (6, 100, "inconclusive"),
    ],
)
def test_verdicts(rejected, n, verdict):
    p_values = np.repeat([0.05, 0.5, np.nan], [rejected, n - rejected, n])
    assert Cell("", "", "", p_values=p_values).verdict(0.05) == verdict


def test_negative_variances_are_failures_not_acceptances(model):
    found = model.assess(Cluster(["t", "h"]), n_draws=1000, random_state=0)
    row, p = found.to_frame().iloc[1], found.p_values
    assert not row.exact and row.n_failed == np.isnan(p).sum() > 0
    assert row.rejection_rate == np.mean(p[~np.isnan(p)] <= 0.05)
    assert f"failed in {row.n_failed}" in found.summary()


def test_labels_plot_and_function(model, panel):
    found = skassess.assess(LinearModel("y ~ x + c | g"), panel, inference=[Cluster("g"), IID()])
    assert found.rejection_rate(0.2, "IID()", "NormalErrors()") == pytest.approx(0.2)
    clustered, classical, _ = found.plot().lines
    np.testing.assert_allclose(*classical.get_data(), atol=1e-7)
    assert np.interp(0.05, *clustered.get_data()) == pytest.approx(model.assess().rejection_rate())


def test_joint_classical_test_has_its_size(model):
    rate = model.assess(IID(), term=["x", "c"], random_state=0).rejection_rate()
    assert rate == pytest.approx(0.05, abs=0.008)


def test_absorbed_correlation_warns(model):
    with pytest.warns(SkassessWarning, match="absorbs"):
        rate = model.assess(scheme=NormalErrors(icc=0.5)).rejection_rate()
    assert rate == pytest.approx(model.assess().rejection_rate(), abs=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 5}, "between 0 and 1"),
        ({"inference": Cluster("gg")}, 'Did you mean "g"'),
        ({"inference": Cluster(["t", "h"]), "method": "exact"}, "No exact rate"),
        ({"scheme": CustomErrors(lambda rng, X: np.ones(3))}, "one value for each row"),
        ({"scheme": CustomErrors(lambda rng, X: rng.normal())}, "one value for each row"),
        ({"scheme": NormalErrors(variance="x")}, "not positive"),
        ({"scheme": NormalErrors(covariance=-np.eye(120))}, "semi-definite"),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises(InputError, match=message):
        model.assess(**options)


def test_a_standard_error_that_is_always_zero_is_refused(panel):
    model = LinearModel("y ~ a", inference=Cluster("a")).fit(panel.assign(a=panel.x > 0))
    for call in (model.test, model.assess):
        with pytest.raises(InputError, match="variance is zero"):
            call()
