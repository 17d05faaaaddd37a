"""AKM and ShockLevel against their definitions in dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from skassess import InputError, ShiftShareRI
from skassess.assignment import Draws
from skassess.datasets import make_shift_share
from skassess.inference import AKM, Cluster, ShockLevel
from skassess.schemes import NormalErrors, PairsResampling, Redraw

METHODS = [kind(null) for kind in (AKM, ShockLevel) for null in (False, True)]


def dense_form(small, method, iv, clusters):
    """The estimate is a @ y, and its standard error ‖scores @ y‖."""
    z, x = (small.maker @ small.data[name] for name in ("z", "x" if iv else "z"))
    a = small.w * z / (small.w * z @ x)
    root = np.sqrt(small.w)
    shocks = np.linalg.lstsq(root[:, None] * small.shares, root * z)[0]
    if isinstance(method, ShockLevel):
        shocks = small.residualize(small.shocks, small.trait)
    maker = small.maker if method.impose_null else small.maker - np.outer(x, a)
    members = np.eye(clusters.max() + 1)[clusters].T
    return a, members * shocks @ (small.shares.T * small.w) @ maker / (small.w * z @ x)


def imhof(form, root, mean):
    """P(y' form y > 0) for y = root @ N(0, I) + mean."""
    values, vectors = np.linalg.eigh(root.T @ form @ root)
    values, shift = values / np.abs(values).max(), (vectors.T @ np.linalg.solve(root, mean)) ** 2

    def integrand(log_u):
        v = values * np.exp(log_u)
        angle = np.sum(np.arctan(v) + shift * v / (1 + v**2)) / 2
        return np.sin(angle) * np.exp(-np.sum(np.log1p(v**2) / 4 + shift * v**2 / (1 + v**2) / 2))

    return 0.5 + integrate.quad(integrand, -25, 22, limit=2000, points=[-3, 0, 3])[0] / np.pi


@pytest.mark.parametrize("effect", [0, 0.7, -4])
@pytest.mark.parametrize(("iv", "n_clusters"), [(False, 20), (True, 8), (False, 5), (True, 3)])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_exact_size_and_power_equal_dense_imhof(small, method, iv, n_clusters, effect):
    clusters = np.arange(20) % n_clusters
    a, scores = dense_form(small, method, iv, clusters)
    sd, block = 0.5 + np.abs(small.data.c.to_numpy()), np.arange(60) // 6
    omega = np.outer(sd, sd) * (0.7 * np.eye(60) + 0.3 * np.equal.outer(block, block))
    form = np.outer(a, a) - stats.norm.isf(0.025) ** 2 * scores.T @ scores
    expected = imhof(form, np.linalg.cholesky(omega), effect * small.data["x" if iv else "z"])

    data = small.data.assign(block=block)
    model = small.fit(iv, data, shock_controls=small.trait, shock_clusters=clusters)
    schemes = [
        NormalErrors(variance=sd**2, cluster="block", icc=0.3),
        NormalErrors(covariance=omega),
    ]
    found = model.assess(method, schemes, alpha=0.05, effect=effect, method="exact").to_frame()
    assert found.rejection_rate.tolist() == pytest.approx([expected] * 2, abs=1e-6)


@pytest.mark.parametrize("effect", [0.5, -0.5, 3, 300])
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_exact_one_sided_power_equals_simulation(small, alternative, effect):
    model = small.fit(True, shock_clusters=small.clusters)
    options = {"effect": effect, "alternative": alternative, "alpha": [0.1, 0.7]}
    exact = model.assess(METHODS, method="exact", **options).to_frame().rejection_rate
    drawn = model.assess(METHODS, method="simulate", random_state=0, **options).to_frame()
    margin = 4 * np.sqrt(exact * (1 - exact) / 10_000) + 1e-4
    assert ((exact - drawn.rejection_rate).abs() < margin).all()


def test_power_is_simulated_when_the_errors_cannot_undo_the_effect(small):
    scheme = NormalErrors(variance=1.0 * (np.arange(60) < 6))
    model = small.fit(inference=AKM(impose_null=True))
    assert model.assess(scheme=scheme).to_frame().exact.all()
    assert not model.assess(scheme=scheme, effect=1, n_draws=100).to_frame().exact.any()


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_result_follows_the_definition(small, method, sign, alternative):
    small.data["x"] *= sign
    a, scores = dense_form(small, method, True, small.clusters)
    model = small.fit(True, shock_controls=small.trait, shock_clusters=small.clusters)
    result = model.test(method, null=0.3, level=0.8, alternative=alternative)
    nulls = np.concatenate([[0.3], np.linspace(-8, 8, 81), [-1e5, 1e5]])
    residuals = small.data.y.to_numpy()[:, None] - np.outer(small.data.x, nulls)
    errors = np.linalg.norm(scores @ residuals, axis=0)
    t = a @ residuals / errors
    expected = stats.norm.sf({"greater": t, "less": -t}.get(alternative, np.abs(t)))
    expected *= 1 + (alternative == "two-sided")
    found = (result.std_error, result.statistic, result.p_value)
    assert found == pytest.approx((errors[0], t[0], expected[0]), rel=1e-9)
    np.testing.assert_allclose(result.p_value_at(nulls), expected, atol=1e-9)
    assert [null in result.conf_set for null in nulls] == list(expected > 0.2)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_degrees_of_freedom(small, method):
    scores = dense_form(small, method, False, small.clusters)[1]
    model = small.fit(shock_controls=small.trait, shock_clusters=small.clusters)
    gram = scores @ scores.T
    for dof, expected in [(7, 7), ("satterthwaite", np.trace(gram) ** 2 / np.sum(gram**2))]:
        result = model.test(type(method)(method.impose_null, dof=dof))
        assert result.dof == pytest.approx(expected)
        assert result.p_value == pytest.approx(2 * stats.t.sf(abs(result.statistic), expected))
    with pytest.raises(InputError, match="dof must be"):
        model.test(type(method)(dof="t"))


@pytest.mark.parametrize("options", [{}, {"add_missing": True}, {"shocks": None}])
@pytest.mark.parametrize("effect", [0, 0.4])
@pytest.mark.parametrize("iv", [False, True])
def test_each_redraw_equals_a_refit(small, iv, effect, options):
    options = options | {"shock_clusters": small.clusters, "shock_controls": small.trait}
    draws, methods = np.random.default_rng(0).normal(size=(60, 20)), [*METHODS, Cluster("g")]
    model, data = small.fit(iv, **options), small.data
    found = model.assess(methods, Redraw(Draws(draws)), effect=effect).p_values
    slope = small.fit(data=data.assign(y=data.x)).effect_
    for shocks, p_values in zip(draws[:3], found, strict=False):
        z = small.shares @ shocks
        old, x = (data.x, data.x + slope * (z - data.z)) if iv else (data.z, z)
        moved = data.assign(z=z, x=x, y=data.y - model.effect_ * old + effect * x)
        refit = small.fit(iv, moved, **({"shocks": shocks} | options))
        np.testing.assert_allclose(p_values, [refit.test(m).p_value for m in methods], rtol=1e-8)


@pytest.mark.parametrize(
    "formula", ["y ~ z + c", "y ~ z + c | g + h", "y ~ c | g | x ~ z", "y ~ z + c | many"]
)
@pytest.mark.parametrize("add_missing", [False, True])
def test_redrawn_akm_equals_a_refit_with_collinear_and_empty_shares(formula, add_missing):
    rng, n = np.random.default_rng(0), 150
    shares = rng.dirichlet(np.ones(60), n) * rng.uniform(0.4, 0.6, (n, 1))
    shares[:, 3], shares[:, 9] = 0, shares[:, :3].mean(axis=1)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["y", "x", "c"])
    data = data.assign(g=np.arange(n) % 4, h=np.arange(n) % 3, many=np.arange(n) % 30)
    data["w"], draws = rng.uniform(1, 3, n), rng.normal(1, 1, (60, 60))

    def fit(shocks):
        options = {"shocks": shocks, "weights": "w", "add_missing": add_missing}
        return ShiftShareRI(formula, inference=AKM(True), **options).fit(data, shares=shares)

    found = fit(draws[0]).assess(scheme=Redraw(Draws(draws), outcome="observed")).p_values
    np.testing.assert_allclose(found[:3], [fit(one).test().p_value for one in draws[:3]], rtol=1e-8)


def test_the_shocks_location_costs_no_accuracy():
    data, _ = make_shift_share(100, 16, random_state=0)
    model = ShiftShareRI("y ~ z + control", shares="share_*", inference=AKM())
    errors = [model.fit(data.assign(z=data.z + at)).test().std_error for at in (0, 1e6)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-6)


def test_resampled_rows_take_their_shares_along(small):
    design = small.fit(inference=ShockLevel())._design
    rows = np.random.default_rng(0).integers(60, size=60)
    again = design.resampled(rows, type(design.sample)(design.sample.data, rows))
    np.testing.assert_allclose(again.expose(small.shocks), small.data.z[rows])
    rates = small.fit().assess(METHODS, PairsResampling(), n_draws=10, random_state=0).to_frame()
    assert not rates.n_failed.any()
