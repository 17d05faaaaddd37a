"""Schemes that take their errors from the residuals."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

import bridges
from skassess import InputError, LinearModel, SkassessWarning
from skassess.datasets import load_organ_donations
from skassess.inference import Cluster
from skassess.schemes import (
    HeteroskedasticErrors,
    NormalErrors,
    PairsResampling,
    ResidualErrors,
    WildErrors,
)

LEARNERS = [
    HeteroskedasticErrors("w"),
    ResidualErrors(),
    WildErrors(),
    WildErrors(False, impose_null=True),
    PairsResampling(),
]


def residuals_of(y, X, w=1.0):
    root = np.sqrt(np.broadcast_to(w, len(y)))
    return np.asarray(y - X @ np.linalg.lstsq(X * root[:, None], y * root)[0])


@pytest.mark.parametrize("impose_null", [False, True])
def test_wild_errors_are_the_residuals_with_one_sign_a_cluster(panel, draw, impose_null):
    model = LinearModel("y ~ x + c", weights="w", inference=Cluster("g")).fit(panel)
    X = panel.assign(one=1.0)[["one", "c"] if impose_null else ["one", "c", "x"]].to_numpy()
    errors = draw(model, WildErrors(impose_null=impose_null), 2000)
    signs = errors / residuals_of(panel.y, X, panel.w)[:, None]
    by_cluster = pd.DataFrame(signs).groupby(panel.g).mean().to_numpy()
    assert np.abs(signs) == pytest.approx(1)
    assert np.abs(by_cluster) == pytest.approx(1)
    assert np.abs(by_cluster @ by_cluster.T / 2000 - np.eye(10)).max() < 4 / 2000**0.5


def test_wild_errors_miss_one_treated_state_and_say_so(one_treated_state):
    with pytest.warns(SkassessWarning, match=r"1 treated cluster \(state California\) no variance"):
        result = one_treated_state.assess(scheme=[NormalErrors(), WildErrors()], random_state=0)
    assert result.rejection_rate(scheme=0) > 0.6
    assert result.rejection_rate(scheme=1) < 0.075
    assert "no variance" in result.summary()


def test_the_warning_holds_in_an_unbalanced_panel_with_covariates(shared):
    data = bridges.read(shared / "data/did/regm.dta")
    georgia = data[~data.state.isin([34, 57, 59, 61, 64, 71, 72, 85, 88])]
    formula = "coll ~ merit + male + black + asian | state + year"
    model = LinearModel(formula, inference=Cluster("state")).fit(georgia)
    for scheme in (WildErrors(), WildErrors("state")):
        with pytest.warns(SkassessWarning, match="1 treated cluster .* no variance"):
            result = model.assess(scheme=scheme, n_draws=500, random_state=0)
        assert result.rejection_rate() < 0.1 < 0.8 < model.assess().rejection_rate()
    assert "no variance" not in model.fit(data).assess(scheme=WildErrors(), n_draws=1).summary()


@pytest.mark.parametrize("scheme", [WildErrors(), PairsResampling()])
@pytest.mark.parametrize(("lone", "arm"), [(1, "treated"), (0, "control")])
def test_a_lone_row_in_either_arm_is_warned_of(panel, scheme, lone, arm):
    model = LinearModel("y ~ a").fit(panel.assign(a=np.where(panel.index == 7, lone, 1 - lone)))
    with pytest.warns(SkassessWarning, match=f"1 {arm} row no variance"):
        model.assess(scheme=scheme, n_draws=20, random_state=0)


def test_no_warning_where_every_treated_cluster_has_variance(panel, one_treated_state):
    always_or_late = (panel.g < 4) | ((panel.g < 7) & (panel.t > 2))
    model = LinearModel("y ~ a | g + t", inference=Cluster("g")).fit(panel.assign(a=always_or_late))
    with warnings.catch_warnings(action="error", category=SkassessWarning):
        model.assess(scheme=WildErrors(), n_draws=10)
        one_treated_state.assess(
            scheme=[WildErrors(impose_null=True), WildErrors(False), ResidualErrors()], n_draws=10
        )


def test_residual_errors_are_uniform_over_the_centred_residuals(panel, draw):
    model = LinearModel("y ~ x", weights="w").fit(panel)
    residuals = residuals_of(panel.y, np.column_stack([np.ones(120), panel.x]), panel.w)
    values, counts = np.unique(draw(model, ResidualErrors(), 1000), return_counts=True)
    assert values == pytest.approx(np.sort(residuals - residuals.mean()) * (120 / 118) ** 0.5)
    assert np.abs(counts - 1000).max() < 4.5 * 1000**0.5


def test_whole_clusters_are_matched_by_period_in_any_row_order(draw):
    data = load_organ_donations().sample(frac=1, random_state=0)
    model = LinearModel("rate ~ treated | state + quarter", inference=Cluster("state")).fit(data)

    def paths(values):
        return data.assign(e=values).pivot(index="state", columns="quarter", values="e").to_numpy()

    observed = paths(data.rate - model.predict(data))
    drawn = paths(draw(model, ResidualErrors(), 1)[:, 0])
    gaps = np.abs(drawn[:, None] - observed).max(axis=2)
    assert gaps.min(axis=1).max() < 1e-12
    assert (gaps.argmin(axis=1) != np.arange(27)).sum() > 20


def test_unequal_clusters_fall_back_to_rows_unless_they_were_asked_for(panel):
    model = LinearModel("y ~ x", inference=Cluster("g")).fit(panel)
    assert "drew single rows" in model.assess(scheme=ResidualErrors(), n_draws=10).summary()
    with pytest.raises(InputError, match=r'one size only.*WildErrors\("g"\)'):
        model.assess(scheme=ResidualErrors("g"))


def test_heteroskedastic_errors_follow_least_squares_on_the_squared_residuals(draw):
    rng, n = np.random.default_rng(0), 400
    data = pd.DataFrame({"m": rng.lognormal(10, 1, n), "x": rng.normal(size=n), "g": range(n)})
    data["y"] = rng.normal(0, np.sqrt(1 + 40_000 / data.m))
    model = LinearModel("y ~ x", weights="m").fit(data)
    squares = residuals_of(data.y, np.column_stack([np.ones(n), data.x]), data.m) ** 2
    slope, constant = np.polyfit(1 / data.m, squares * n / (n - 2), 1)
    schemes = [HeteroskedasticErrors("m"), NormalErrors(variance=constant + slope / data.m)]
    for effect in (0.0, 0.2):
        result = model.assess(scheme=schemes, effect=effect, method="exact")
        assert result.rejection_rate(scheme=0) == pytest.approx(result.rejection_rate(scheme=1))
    assert f"{constant:.4g} + {slope:.4g} / size" in result.summary()


def test_variance_that_grows_with_size_is_fitted_as_constant(panel):
    model = LinearModel("y ~ x").fit(panel.assign(y=panel.c * panel.w))
    result = model.assess(scheme=[HeteroskedasticErrors("w"), NormalErrors()])
    assert result.rejection_rate(scheme=0) == pytest.approx(result.rejection_rate(scheme=1))
    with pytest.warns(SkassessWarning, match="same in every row"):
        model.assess(scheme=HeteroskedasticErrors(5))


@pytest.mark.parametrize("scheme", [ResidualErrors(), WildErrors()])
def test_power_counts_the_variance_that_absorbed_effects_take(scheme):
    rng, unit = np.random.default_rng(0), np.arange(1000) // 2
    data = pd.DataFrame({"unit": unit, "x": rng.normal(size=1000), "y": rng.normal(size=1000)})
    model = LinearModel("y ~ x | unit").fit(data)
    result = model.assess(
        scheme=[scheme, NormalErrors()], effect=0.09, n_draws=1000, random_state=0
    )
    assert result.rejection_rate(scheme=0) == pytest.approx(
        result.rejection_rate(scheme=1), abs=0.1
    )


@pytest.mark.parametrize("scheme", LEARNERS, ids=repr)
def test_each_says_that_it_learns_and_survives_copying(panel, scheme):
    model = LinearModel("y ~ x | t | d ~ z1", weights="w", inference=Cluster("g")).fit(panel)
    first, again = (
        model.assess(scheme=one, n_draws=20, method="simulate", random_state=0)
        for one in (scheme, pickle.loads(pickle.dumps(clone(scheme))))
    )
    assert "learns from the observed outcome" in first.summary()
    assert np.isfinite(first.p_values).all()
    assert np.array_equal(first.p_values, again.p_values)


@given(st.sampled_from(LEARNERS), st.floats(-6, 6), st.floats(-5, 5))
def test_the_units_of_the_outcome_and_the_controls_change_nothing(scheme, log_scale, slope):
    data = pd.DataFrame(np.random.default_rng(0).lognormal(size=(30, 4)), columns=list("yxcw"))
    first, second = (
        LinearModel("~ x + c")
        .fit(data, y)
        .assess(scheme=scheme, n_draws=5, method="simulate", random_state=0)
        for y in (data.y, 10**log_scale * (data.y + slope * data.c))
    )
    assert first.p_values == pytest.approx(second.p_values, abs=1e-8)


@pytest.mark.parametrize("scheme", LEARNERS, ids=repr)
def test_a_perfect_fit_leaves_nothing_to_learn(panel, scheme):
    with pytest.raises(InputError, match="fit is perfect"):
        LinearModel("y ~ x + c").fit(panel.assign(y=1 + panel.c)).assess(scheme=scheme)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (HeteroskedasticErrors("x"), "size is not positive in"),
        (HeteroskedasticErrors("ww"), 'no column "ww"'),
        (HeteroskedasticErrors(None), "needs the size"),
        (WildErrors("one"), "only one group"),
        (ResidualErrors("one"), "only one group"),
        (WildErrors(impose_null="yes"), "impose_null='yes'"),
        (PairsResampling("g", strata="g"), "each stratum holds one g only"),
        (PairsResampling("g", strata="t"), '"t" varies within "g"'),
    ],
)
def test_bad_options(panel, scheme, message):
    with pytest.raises(InputError, match=message):
        LinearModel("y ~ x").fit(panel.assign(one=1)).assess(scheme=scheme)


@pytest.fixture
def reforms():
    """An unbalanced panel of 30 groups, with treatments that all but one group decides."""
    rng, (g, t) = np.random.default_rng(0), np.divmod(np.arange(180), 6)
    data = pd.DataFrame(rng.normal(size=(180, 3)), columns=["x", "y", "u"]).assign(g=g, t=t)
    data["one"], data["two"], data["most"] = ((t > 2) * who for who in (g < 1, g < 2, g > 0))
    return data.assign(w=np.where(g == 1, 0.02, 1), dose=data.one + data.u / 100).drop([4, 50, 77])


@pytest.mark.parametrize(
    ("formula", "weights"),
    [
        ("y ~ two + x | g + t", "w"),
        ("y ~ most + x | g + t", None),
        ("y ~ most + x + C(g) + C(t)", None),
        ("y ~ dose | g + t", None),
        ("y ~ x | g + t | dose ~ one", None),
    ],
)
def test_wild_errors_warn_whenever_one_cluster_decides_the_estimate(reforms, formula, weights):
    model = LinearModel(formula, weights=weights, inference=Cluster("g")).fit(reforms)
    with pytest.warns(SkassessWarning, match=r"1 influential cluster \(g 0\) almost no variance"):
        result = model.assess(scheme=[NormalErrors(), WildErrors()], n_draws=500, random_state=0)
    assert result.rejection_rate(scheme=0) > 0.6
    assert result.rejection_rate(scheme=1) < 0.1


def test_two_like_treated_clusters_keep_their_variance(reforms):
    model = LinearModel("y ~ two + x | g + t", inference=Cluster("g")).fit(reforms)
    assert "no variance" not in model.assess(scheme=WildErrors(), n_draws=10).summary()
