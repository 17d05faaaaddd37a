"""Assessments as screens, against what is known without them."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

from skassess import InputError, LinearModel, ShiftShareRI, SkassessWarning
from skassess.assignment import Permutation
from skassess.inference import Robust
from skassess.schemes import CustomErrors, NormalErrors, PairsResampling, WildErrors
from skassess.sensitivity import detection_probability, size_after_passing


@pytest.fixture
def states():
    state = np.arange(100) // 10
    data = pd.DataFrame({"state": state, "t": np.arange(100) % 2, "d": state % 2})
    return data.assign(y=np.random.default_rng(0).normal(size=100))


def test_every_column_against_samples_known_in_advance(states):
    samples = np.random.default_rng(1).lognormal(size=(40, 100)) * (1 + states.d.to_numpy() / 3)
    queue = iter(samples)
    found = size_after_passing(
        LinearModel("y ~ d").fit(states),
        NormalErrors(variance=1 + 5 * states.d),
        truth=CustomErrors(lambda rng, X: next(queue)),
        effect=3.0,
        n_samples=40,
        alpha=0.2,
        threshold=0.5,
    ).iloc[0]
    fits = [LinearModel("~ d").fit(states, errors + 3 * states.d) for errors in samples]
    rejected = [fit.test(null=3.0).p_value <= 0.2 for fit in fits]
    errors = pd.Series([fit.effect_ - 3 for fit in fits])
    rate = fits[0].assess(scheme=NormalErrors(variance=1 + 5 * states.d)).rejection_rate(0.2)
    assert found.size_overall == found.size_if_passed == np.mean(rejected)
    assert (found.bias_overall, found.bias_overall_mc_error) == pytest.approx(
        (errors.mean(), errors.sem())
    )
    assert (found.flagged, found.n_passed, found.rate_median) == pytest.approx((0, 40, rate))


def test_nothing_is_conditional_when_no_sample_passes(states):
    model = LinearModel("y ~ d").fit(states)
    found = size_after_passing(model, NormalErrors(), threshold=0.01, n_samples=5).iloc[0]
    assert (found.flagged, found.n_passed) == (1, 0)
    assert np.isnan([found.size_if_passed, found.bias_if_passed]).all()


def test_the_size_at_a_strength_is_the_exact_one_at_that_correlation(states):
    model = LinearModel("y ~ d").fit(states)
    found = detection_probability(
        model, 0.5, cluster="state", n_samples=400, n_draws=10, random_state=0
    ).iloc[0]
    exact = model.assess(scheme=NormalErrors(cluster="state", icc=0.2)).rejection_rate()
    assert found.size_overall == pytest.approx(exact, abs=4 * found.size_overall_mc_error)


def test_shares_that_mark_states_spread_the_errors_as_clusters_do(states):
    shares, shocks = np.eye(10)[states.state], np.arange(10.0) % 2
    model = ShiftShareRI("y ~ d", shocks=shocks, assignment=Permutation())
    model.fit(states, shares=shares)
    found = detection_probability(
        model, 0.5, inference=Robust(), n_samples=300, n_draws=40, random_state=0
    ).iloc[0]
    exact = model.assess(Robust(), NormalErrors(cluster="state", icc=0.2)).rejection_rate()
    assert found.size_overall == pytest.approx(exact, abs=4 * found.size_overall_mc_error)
    assert found.flagged > 0.7


def test_failed_samples_are_counted_and_workers_change_nothing(states):
    model = LinearModel("y ~ two").fit(states.assign(two=states.index < 2))
    options = {"truth": PairsResampling(), "n_samples": 40, "n_draws": 20, "random_state": 0}
    with pytest.warns(SkassessWarning, match="of 40 samples, which failed.*no row is treated"):
        found = size_after_passing(model, WildErrors(), **options)
    assert 0 < found.n_failed[0] < 15
    with parallel_config("threading"):
        assert found.equals(size_after_passing(model, WildErrors(), n_jobs=2, **options))


@pytest.mark.parametrize(
    ("function", "first", "options", "message"),
    [
        (size_after_passing, "wild", {}, "scheme='wild' is not a scheme"),
        (size_after_passing, WildErrors(), {"truth": np.ones(100)}, "truth=array"),
        (size_after_passing, WildErrors("stat"), {}, 'no column "stat"'),
        (size_after_passing, WildErrors(), {"threshold": 10}, "threshold=10"),
        (size_after_passing, WildErrors(), {"effect": np.nan}, "effect=nan"),
        (detection_probability, 0.3, {}, 'cluster="state"'),
        (detection_probability, -1, {"cluster": "state"}, "0 or more"),
        (detection_probability, 0.3, {"cluster": "state", "outcome": "y"}, "outcome='y'"),
        (detection_probability, 0.3, {"cluster": "t"}, "absorbs errors"),
    ],
)
def test_bad_options(states, function, first, options, message):
    with pytest.raises(InputError, match=message):
        function(LinearModel("y ~ d | t").fit(states), first, n_samples=5, **options)


def test_detection_in_a_panel_swaps_whole_treatment_paths(states):
    model = LinearModel("y ~ after | state + t").fit(states.assign(after=states.d * states.t))
    options = {"cluster": ["state", "t"], "n_samples": 10, "n_draws": 100, "random_state": 0}
    paths = Permutation(cluster="state", time="t")
    found = detection_probability(model, 2, **options)
    pd.testing.assert_frame_equal(
        found, detection_probability(model, 2, assignment=paths, **options)
    )
    assert found.flagged[0] > 0.5
