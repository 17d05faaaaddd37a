import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower

from skassess import InputError, LinearModel, SkassessWarning
from skassess.datasets import load_organ_donations
from skassess.inference import IID, Cluster, Randomization, Robust
from skassess.schemes import NormalErrors


@pytest.fixture
def trial():
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=30), "d": np.arange(30) < 10})
    return LinearModel("y ~ d", inference=IID()).fit(frame)


@pytest.mark.parametrize(("ours", "theirs"), [("two-sided", "two-sided"), ("less", "smaller")])
def test_the_detectable_effect_has_the_textbook_power(trial, ours, theirs):
    effect = trial.minimum_detectable_effect(scheme=NormalErrors(variance=4), alternative=ours)
    assert TTestIndPower().power(effect / 2, 10, 0.05, 2, alternative=theirs) == pytest.approx(0.8)


def test_a_simulated_detectable_effect_is_near_the_exact_one(trial):
    drawn = trial.minimum_detectable_effect(method="simulate", random_state=0)
    assert drawn == pytest.approx(trial.minimum_detectable_effect(), rel=0.03)


def test_a_test_that_cannot_reject_detects_nothing(trial):
    assert trial.minimum_detectable_effect(Randomization(n_draws=9), n_draws=20) == np.inf


def test_the_curve_is_the_noncentral_t(trial):
    curve = trial.power_curve([0, 0.5, 1], [IID(), Robust()], NormalErrors(variance=1))
    table = curve.to_frame()
    expected = TTestIndPower().power(np.array([0, 0.5, 1]), 10, 0.05, 2)
    np.testing.assert_allclose(table.power[table.inference == "IID()"], expected, atol=1e-6)
    np.testing.assert_allclose(curve.plot().lines[0].get_ydata(), expected, atol=1e-6)
    assert table.exact.all() and "5.0%" in repr(curve)
    assert trial.power_curve().to_frame().power.iloc[-1] > 0.99


def test_the_corrected_critical_value_is_students(trial):
    found = trial.assess(IID(dof="normal"))
    with pytest.warns(SkassessWarning, match="only with iid normal errors"):
        assert found.critical_value() == pytest.approx(stats.t.isf(0.025, 28))
    assert found.coverage(0.9) == pytest.approx(1 - 2 * stats.t.sf(stats.norm.isf(0.05), 28))


def test_a_severe_test_is_corrected_alike_by_both_engines():
    model = LinearModel("rate ~ treated | state + quarter", inference=Cluster("state"))
    model.fit(load_organ_donations())
    exact, drawn = model.assess(), model.assess(method="simulate", random_state=0)
    assert drawn.critical_value() == pytest.approx(exact.critical_value(), rel=0.05)
    assert drawn.rejection_rate(drawn.corrected_level()) == 0.05
    with pytest.warns(SkassessWarning, match="power is overstated"):
        model.minimum_detectable_effect()
    with pytest.raises(InputError, match="effect=0"):
        model.assess(effect=1).coverage()
