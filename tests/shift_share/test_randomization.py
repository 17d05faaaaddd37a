"""Shift-share randomization tests against a literal loop, and their size."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skassess import InputError, LinearModel, ShiftShareRI
from skassess._design._shocks import Shocks
from skassess.assignment import (
    Bernoulli,
    Bootstrap,
    Draws,
    Exchangeable,
    Logit,
    Multiplier,
    Normal,
    Permutation,
    SignFlip,
)
from skassess.assignment._centres import plausible_centres
from skassess.datasets import make_shift_share
from skassess.inference import AKM, Cluster, Randomization, ShockLevel
from skassess.schemes import CustomErrors, Redraw

STATISTICS = ["covariance", "null_imposed", "unrestricted"]
CASES = [*product(STATISTICS, [False]), *product(STATISTICS[:2], [True])]


def literal(small, statistic, shocks, residuals, clusters):
    shocks, residuals = small.residualize(shocks, small.trait), small.maker @ residuals
    top = shocks @ (small.shares.T @ (small.w * residuals))
    if statistic == "covariance":
        return top
    if statistic == "unrestricted":
        z = small.maker @ small.shares @ shocks
        residuals = residuals - z * (small.w * z @ residuals) / (small.w * z @ z)
    return top / np.linalg.norm(
        np.bincount(clusters, shocks * (small.w * residuals @ small.shares))
    )


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(("statistic", "iv"), CASES)
def test_statistics_and_set_follow_the_definition(small, statistic, iv, clustered):
    draws = np.random.default_rng(0).normal(size=(39, 20))
    clusters = small.clusters if clustered else np.arange(20)
    model = small.fit(
        iv, shock_controls=small.trait, shock_clusters=clusters if clustered else None
    )
    result = model.test(Randomization(Draws(draws), statistic=statistic), null=0.2, level=0.8)

    def every(null):
        residuals = (small.data.y - null * small.data["x" if iv else "z"]).to_numpy()
        shocks = [small.shocks, *draws]
        return np.array([literal(small, statistic, g, residuals, clusters) for g in shocks])

    def p_value(null):
        return np.mean(np.abs(found := every(null)) >= abs(found[0]))

    np.testing.assert_allclose([result.statistic, *result.reference], every(0.2), rtol=1e-8)
    assert result.p_value == pytest.approx(p_value(0.2))
    ends = [end for piece in result.conf_set.intervals for end in piece if np.isfinite(end)]
    for null in [-50, 50, *(end + step for end in ends for step in (-1e-6, 1e-6))]:
        assert (null in result.conf_set) == (p_value(null) > 0.2 + 1e-12)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_few_clusters_are_flipped_in_every_way(small, statistic):
    model = small.fit(shock_controls=small.trait, shock_clusters=small.clusters)
    result = model.test(Randomization(statistic=statistic))
    centre = np.polyval(np.polyfit(small.trait, small.shocks, 1), small.trait)
    flips = np.array(list(product([1, -1], repeat=8)))[:, small.clusters]
    y = small.data.y.to_numpy()
    sizes = np.abs(
        [
            literal(small, statistic, g, y, small.clusters)
            for g in centre + flips * (small.shocks - centre)
        ]
    )
    assert result.p_value == pytest.approx(np.mean(sizes >= sizes[0] * (1 - 1e-9)))
    assert "all 256 draws" in result.method and "approximate" in result.notes[0]


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(("statistic", "iv"), CASES)
def test_a_batch_of_outcomes_equals_one_at_a_time(small, statistic, iv, clustered):
    sizes = [0, 0.1, 0.3, 1, 1e2, 1e4]
    outcomes = np.random.default_rng(0).normal(size=(6, 60)) + np.outer(sizes, small.data.z)
    options = {"shock_clusters": small.clusters if clustered else None}
    options["inference"] = Randomization(statistic=statistic, n_draws=299)
    queue = iter(outcomes)
    found = small.fit(iv, **options).assess(scheme=CustomErrors(lambda *_: next(queue)), n_draws=6)
    expected = [small.fit(iv, small.data.assign(y=y), **options).test().p_value for y in outcomes]
    np.testing.assert_allclose(found.p_values, expected)


def shuffled(rng, shocks):
    return rng.permutation(shocks)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shock_clusters": np.arange(20) % 6, "shock_controls": np.arange(20) ** 2},
        {"add_missing": True},
        {"shocks": None},
    ],
)
@pytest.mark.parametrize(
    ("iv", "alternative"), [(False, "two-sided"), (True, "two-sided"), (True, "greater")]
)
def test_each_redraw_equals_a_refit(small, iv, alternative, options):
    processes = [
        None,
        SignFlip(center=0.5),
        SignFlip(cluster=np.arange(20) % 10),
        SignFlip(gamma=0.05),
        Multiplier(),
        Normal(),
        Bootstrap(),
        Permutation(),
        Permutation(strata=np.r_[0, 0, 0, 0, 1:17], cluster=False),
        Exchangeable(mean=small.trait),
        shuffled,
    ]
    methods = [
        Randomization(process, statistic=statistic, n_draws=79)
        for process, statistic in product(processes, STATISTICS[: 3 - iv])
    ]
    data = small.data.assign(x=-small.data.x)
    model, draws = small.fit(iv, data, **options), np.random.default_rng(1).normal(size=(2, 20))
    scheme = Redraw(Draws(draws), outcome="observed")
    found = model.assess(methods, scheme, alternative=alternative).p_values[1]
    z, slope = small.shares @ draws[1], small.fit(data=data.assign(y=data.x)).effect_
    moved = data.assign(z=z, x=data.x + slope * (z - data.z))
    refit = small.fit(iv, moved, **({"shocks": draws[1]} | options))
    expected = [refit.test(method, alternative=alternative).p_value for method in methods]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("clusters", [None, np.arange(20) // 2])
def test_redrawn_binary_shocks_equal_a_refit(small, clusters):
    draws = np.random.default_rng(1).integers(2, size=(4, 20))
    draws[0] = np.repeat(draws[0, :10], 2)  # as if drawn by cluster, unlike the others
    processes = [Logit(), Bernoulli(0.4), Normal(), Permutation(), Bootstrap()]
    methods = [Randomization(process, n_draws=79) for process in processes]

    def fit(shocks):
        return small.fit(data=small.data.drop(columns="z"), shocks=shocks, shock_clusters=clusters)

    found = fit(draws[1]).assess(methods, Redraw(Draws(draws), outcome="observed")).p_values
    expected = [[fit(one).test(method).p_value for method in methods] for one in draws]
    np.testing.assert_allclose(found, expected)


def test_a_redraw_that_the_assignment_refuses_counts_as_failed(small):
    draws = np.random.default_rng(1).integers(2, size=(4, 20)) * [[1], [1], [2], [1]]
    model = small.fit(data=small.data.drop(columns="z"), shocks=draws[0])
    methods = [Randomization(one, n_draws=39) for one in (Logit(), Bernoulli(0.5))]
    found = model.assess(methods, Redraw(Draws(draws)))
    assert (found.to_frame().n_failed == 1).all()


def test_one_sided_tests_follow_the_effect_when_the_first_stage_is_negative():
    data, shocks = make_shift_share(effect=5, concentration=0, random_state=0)
    for sign in (1, -1):
        model = ShiftShareRI("y ~ control | x ~ z", shares="share_*", shocks=sign * shocks)
        model.fit(data.drop(columns="z"))
        assert model.test(alternative="greater").p_value < 0.02
        assert model.test(alternative="less").p_value > 0.98


def test_a_variance_method_studentizes_on_the_rows(small):
    draws = np.random.default_rng(0).normal(size=(9, 20))
    result = small.fit().test(Randomization(Draws(draws), statistic=Cluster("g")))
    model = LinearModel("y ~ z + c | g", weights="w", inference=Cluster("g"))
    expected = [model.fit(small.data.assign(z=small.shares @ g)).test().statistic for g in draws]
    np.testing.assert_allclose(result.reference, expected)


def test_the_missing_sector_is_never_redrawn(small):
    seen = []

    def assignment(rng, shocks):
        seen.append(shocks)
        return shocks[::-1]

    method = Randomization(assignment, n_draws=1)
    result = small.fit(add_missing=True).test(method)
    np.testing.assert_array_equal(seen[0], small.shocks)
    shares = np.column_stack([small.shares, 1 - small.shares.sum(axis=1)])
    by_hand = ShiftShareRI("y ~ z + c | g", shocks=[*small.shocks, 0], weights="w")
    draws = Draws([[*small.shocks[::-1], 0]])
    expected = by_hand.fit(small.data, shares=shares).test(Randomization(draws))
    assert [result.statistic, *result.reference] == pytest.approx(
        [expected.statistic, *expected.reference]
    )


@given(st.floats(-50, 50), st.sampled_from([1e-5, -1.0, 3e4]), st.sampled_from(STATISTICS[1:]))
def test_studentized_tests_ignore_the_shocks_scale_and_location(location, scale, statistic):
    data, shocks = make_shift_share(50, 12, random_state=0)

    def p_value(values):
        model = ShiftShareRI("y ~ z", shares="share_*", shocks=values, random_state=0)
        method = Randomization(Normal(), statistic=statistic, n_draws=99)
        return model.fit(data.drop(columns="z")).test(method).p_value

    assert p_value(scale * (shocks + location)) == p_value(shocks)


def fitted(n_rows, n_shocks, **options):
    data, shocks = make_shift_share(n_rows, n_shocks, random_state=0, **options)
    return ShiftShareRI("y ~ z + control", shares="share_*", shocks=shocks).fit(data)


def test_with_16_concentrated_shocks_akm_fails_and_randomization_holds():
    methods = [AKM(), *(Randomization(statistic=name, n_draws=399) for name in STATISTICS[1:])]
    methods.append(Randomization(Permutation(), n_draws=99))
    found = fitted(400, 16).assess(methods, Redraw(Normal()), n_draws=4000, random_state=0)
    akm, *others = (found.rejection_rate(0.05, i) for i in range(4))
    assert akm > 0.15
    assert all(0.03 < rate < 0.065 for rate in others)


def test_only_the_studentized_test_survives_a_wrong_scale():
    methods = [Randomization(Normal(), statistic=name, n_draws=399) for name in STATISTICS[:2]]
    model = fitted(500, 400, concentration=0)
    found = model.assess(methods, Redraw(Normal(covariance=9)), n_draws=4000, random_state=0)
    assert found.rejection_rate(0.05, 0) > 0.4
    assert found.rejection_rate(0.05, 1) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("statistic", STATISTICS[1:])
def test_equicorrelated_draws_give_the_same_p_value(statistic):
    model = fitted(100, 16, effect=0.5)
    independent, correlated = (
        model.test(Randomization(one, statistic=statistic, n_draws=9999, random_state=seed)).p_value
        for seed, one in enumerate([Normal(), Normal(covariance=0.7 + 0.3 * np.eye(16))])
    )
    assert abs(independent - correlated) < 4 * np.sqrt(2 * independent * (1 - independent) / 9999)


@pytest.mark.parametrize("options", [{"add_missing": True}, {"shocks": None, "add_controls": True}])
def test_the_default_holds_its_level_with_incomplete_shares(small, options):
    model = small.fit(inference=Randomization(n_draws=399), random_state=None, **options)
    rate = model.assess(scheme=Redraw(Normal(mean=2)), n_draws=4000, random_state=0)
    assert 0.01 < rate.rejection_rate(0.05) < 0.065


def test_berger_boos_takes_the_largest_p_value_over_the_centres(small):
    model, nulls = small.fit(add_missing=True), np.linspace(-3, 3, 13)
    result = model.test(Randomization(SignFlip(gamma=0.01), n_draws=199), level=0.8)
    centres = plausible_centres(Shocks.of(small.shocks, ""), None, 0.01)[:, 0]
    each = [
        model.test(Randomization(SignFlip(centre), n_draws=199)).p_value_at(nulls)
        for centre in [None, *centres]
    ]
    expected = np.minimum(1, np.max(each, axis=0) + 0.01)
    np.testing.assert_allclose(result.p_value_at(nulls), expected)
    assert [null in result.conf_set for null in nulls] == list(expected > 0.2 + 1e-12)


@pytest.mark.parametrize("n_shocks", [5, 30])
def test_the_set_for_the_centre_covers_it(n_shocks):
    rng, gamma = np.random.default_rng(0), 0.125
    samples = 3 + rng.standard_t(2, (1500, n_shocks)) * np.arange(1, n_shocks + 1)
    sets = (plausible_centres(Shocks(one, None), None, gamma)[:, 0] for one in samples)
    assert np.mean([not one[0] <= 3 <= one[-1] for one in sets]) == pytest.approx(gamma, abs=0.03)


def test_with_controls_the_centres_reach_walds_ellipse():
    import statsmodels.api as sm
    from scipy import stats

    rng = np.random.default_rng(0)
    values, controls = rng.normal(size=30), sm.add_constant(rng.normal(size=30))
    centres = plausible_centres(Shocks(values, None, controls=controls), None, 0.05)
    fit = sm.OLS(values, controls).fit(cov_type="HC1")
    gaps = np.linalg.lstsq(controls, centres.T)[0].T - fit.params
    distances = np.einsum("pi,ij,pj->p", gaps, np.linalg.inv(fit.cov_params()), gaps)
    assert distances.max() == pytest.approx(2 * 29 / 28 * stats.f.isf(0.05, 2, 28))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Randomization(statistic="unrestricted"), 'reduced form only.*use "null_imposed"'),
        (Randomization(SignFlip(0, gamma=0.01)), "estimated centre"),
        (Randomization(SignFlip(gamma=2)), "small probability"),
        (Randomization(SignFlip(gamma=1e-8)), "needs 28 independent shocks"),
        (Randomization(SignFlip(gamma=0.01), statistic=Cluster("g")), "correction by gamma"),
        (Randomization(statistic=ShockLevel()), "cannot studentize"),
    ],
)
def test_refusals(small, method, message):
    with pytest.raises(InputError, match=message):
        small.fit(iv=True).test(method)
