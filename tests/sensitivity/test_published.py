"""Simulated figures of the two papers on assessment, within 3.5 simulation errors."""

import json

import numpy as np
import pandas as pd
import pytest

from skassess import LinearModel
from skassess.inference import Cluster, Robust
from skassess.schemes import (
    CustomErrors,
    PairsResampling,
    Redraw,
    ResidualErrors,
    SkewedErrors,
    WildErrors,
)
from skassess.sensitivity import detection_probability, size_after_passing


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference/assessment.json").read_text())


def fit(formula, inference=None, **columns):
    data = pd.DataFrame(columns)
    data["y"] = np.random.default_rng(0).standard_normal(len(data))
    return LinearModel(formula, inference=inference or Robust(dof="normal")).fit(data)


def share(published, n, rounding=0.0005):
    return pytest.approx(published, abs=rounding + 3.5 * (published * (1 - published) / n) ** 0.5)


def lognormal_if_treated(rng, X):
    return np.where(X["d"], rng.lognormal(size=len(X)) - np.exp(0.5), rng.normal(size=len(X)))


def test_lognormal_errors():
    mean, trial = fit("y ~ 1", i=range(20)), fit("y ~ d", d=np.arange(200) < 20)
    for model, scheme, published in (
        (mean, SkewedErrors(), 0.15),
        (trial, CustomErrors(lognormal_if_treated), 0.14),
    ):
        rate = model.assess(scheme=scheme, random_state=0).rejection_rate()
        assert rate == share(published, 10_000, rounding=0.005)


@pytest.mark.parametrize(("relabel", "published"), [(True, 0.05), (False, 0.006)])
def test_pairs_resampling_of_500_states(relabel, published):
    state, t = np.divmod(np.arange(1000), 2)
    method = Cluster("state", dof="normal")
    model = fit("y ~ d | state + t", method, state=state, t=t, d=t * (state % 2))
    result = model.assess(scheme=PairsResampling(relabel=relabel), n_draws=700, random_state=0)
    assert result.rejection_rate() == share(published, 700)


def test_passing_a_residual_assessment_makes_the_test_of_a_mean_worse():
    found = size_after_passing(
        fit("y ~ 1", i=range(20)),
        ResidualErrors(),
        truth=SkewedErrors(),
        n_samples=600,
        n_draws=1000,
        random_state=0,
    ).iloc[0]
    assert found.flagged == share(0.52, 600, rounding=0.005)
    assert found.size_if_passed == share(0.22, found.n_passed, rounding=0.005)
    assert found.size_if_passed > found.size_overall
    assert found.bias_if_passed < -3.5 * found.bias_if_passed_mc_error


@pytest.mark.parametrize(
    ("name", "scheme", "flagged", "n_samples", "n_draws"),
    [
        ("residual", ResidualErrors(), 0, 60, 2000),
        ("wild", WildErrors(), 0, 60, 2000),
        ("wild_null_imposed", WildErrors(impose_null=True), 0, 60, 2000),
        ("permutation", Redraw(outcome="observed"), 0, 30, 2000),
        ("pairs", PairsResampling(), 0.521, 25, 150),
        ("pairs_within_arm", PairsResampling(strata="d"), 0.491, 25, 150),
    ],
)
def test_schemes_on_the_lognormal_trial(reference, name, scheme, flagged, n_samples, n_draws):
    found = size_after_passing(
        fit("y ~ d", d=np.arange(200) < 20),
        scheme,
        truth=CustomErrors(lognormal_if_treated),
        n_samples=n_samples,
        n_draws=n_draws,
        random_state=0,
    ).iloc[0]
    # The standard error of a median, were the rates normal with these deciles.
    error = 0.49 * (found.rate_p90 - found.rate_p10) / n_samples**0.5
    published = reference["schemes_on_lognormal_rct"][name]
    assert found.rate_median == pytest.approx(published, abs=0.0005 + 3.5 * error)
    assert found.flagged == share(flagged, n_samples)


@pytest.mark.parametrize("number", range(5))
def test_design_based_assessments(reference, number):
    case = reference["design_based"]["cases"][number]
    state = np.arange(10 * case["states"]) // 10
    n_samples = 120 if case["states"] == 20 else 40
    found = detection_probability(
        fit("y ~ d", state=state, d=state % 2),
        case["state_shock"],
        cluster="state",
        outcome=["observed", "residual"],
        effect=case["effect"],
        n_samples=n_samples,
        random_state=0,
    )
    assert found.flagged[0] == share(case["observed"], n_samples)
    assert found.flagged[1] == share(case["residual"], n_samples)
