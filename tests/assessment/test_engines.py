"""Each fast path against a slow one written from the definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from skassess import LinearModel
from skassess._design import _absorb
from skassess._exact import _covariance
from skassess._exact._spectrum import Spectrum
from skassess.datasets import load_organ_donations
from skassess.inference import IID, Cluster, Robust
from skassess.schemes import CustomErrors, NormalErrors

FORMULAS = ["y ~ x + c", "y ~ x | g + t + h", "y ~ c | g + t | d ~ z1 + z2"]
METHODS = [IID(), Robust(kind="HC3"), Cluster("g"), Cluster("t", kind="CR2")]


def imhof(form, root, mean):
    """P(y' form y > 0) for y = root @ N(0, I) + mean."""
    values, vectors = np.linalg.eigh(root.T @ form @ root)
    values, shift = values / np.abs(values).max(), (vectors.T @ np.linalg.solve(root, mean)) ** 2

    def integrand(log_u):
        v = values * np.exp(log_u)
        angle = np.sum(np.arctan(v) + shift * v / (1 + v**2)) / 2
        size = np.sum(np.log1p(v**2) / 4 + shift * v**2 / (1 + v**2) / 2)
        return np.sin(angle) * np.exp(-size)

    return 0.5 + integrate.quad(integrand, -25, 20, limit=1000, points=[-3, 0, 3])[0] / np.pi


@pytest.mark.parametrize("effect", [0, 0.3])
@pytest.mark.parametrize("icc", [0, 0.4])
@pytest.mark.parametrize("by", ["g", "t", False])
@pytest.mark.parametrize("iv", [False, True])
def test_exact_equals_dense_imhof(panel, iv, by, icc, effect):
    n, w = len(panel), panel.w.to_numpy()
    dummies = pd.get_dummies(panel[["g", "t"]].astype(str), drop_first=True).assign(one=1)
    X = np.column_stack([panel.d, panel.c, dummies]).astype(float)
    Z = np.column_stack([panel.z1, panel.z2, X[:, 1:]]) if iv else X
    fitted = Z @ np.linalg.solve(Z.T * w @ Z, Z.T * w @ X)
    estimator = np.linalg.solve(fitted.T * w @ X, fitted.T * w)
    members = pd.get_dummies(panel[by]).to_numpy().T if by else np.eye(n)
    scores = members * estimator[0] @ (np.eye(n) - X @ estimator)
    form = np.outer(estimator[0], estimator[0]) - stats.t.isf(0.025, 7) ** 2 * scores.T @ scores
    sd = 1 + np.abs(panel.x.to_numpy())
    omega = np.outer(sd, sd) * ((1 - icc) * np.eye(n) + icc * np.equal.outer(*[panel.h.values] * 2))
    expected = imhof(form, np.linalg.cholesky(omega), effect * X[:, 0])

    model = LinearModel("y ~ c | g + t | d ~ z1 + z2" if iv else "y ~ d + c | g + t", weights="w")
    schemes = [NormalErrors(variance=sd**2, cluster="h", icc=icc), NormalErrors(covariance=omega)]
    found = model.fit(panel).assess(
        Cluster(by, kind="CR0", dof=7), schemes, alpha=0.05, effect=effect, method="exact"
    )
    assert found.to_frame().rejection_rate.tolist() == pytest.approx([expected] * 2, abs=1e-6)


@pytest.mark.parametrize("effect", [0, 0.1, -0.3, 1, 50])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_classical_test_follows_the_noncentral_t(panel, alternative, effect):
    model = LinearModel("y ~ x", inference=IID()).fit(panel[:12])
    law = stats.nct(10, effect * panel.x[:12].std(ddof=0) * 12**0.5)
    found = model.assess(None, NormalErrors(variance=1), effect=effect, alternative=alternative)
    for alpha in (0.05, 0.7):
        c = stats.t.isf(alpha / (2 if alternative == "two-sided" else 1), 10)
        above, below = (1, 0) if effect == 50 else (law.sf(c), law.cdf(-c))
        expected = {"two-sided": above + below, "greater": above, "less": below}[alternative]
        assert found.rejection_rate(alpha) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"effect": 0.2, "alternative": "greater"}])
@pytest.mark.parametrize("formula", FORMULAS)
def test_simulation_agrees_with_exact(panel, formula, options):
    model = LinearModel(formula, weights="w").fit(panel)
    schemes = [NormalErrors(), NormalErrors(variance="w", cluster=["g", "t"], icc=0.5)]
    exact = model.assess(METHODS, schemes, method="exact", **options).to_frame()
    drawn = model.assess(
        METHODS, schemes, method="simulate", n_draws=20_000, random_state=0, **options
    ).to_frame()
    assert not drawn.exact.any()
    assert ((exact.rejection_rate - drawn.rejection_rate).abs() < 4 * drawn.mc_error).all()


@pytest.mark.parametrize("formula", FORMULAS)
def test_each_draw_equals_a_refit(panel, formula):
    draws, methods = [], [*METHODS, Cluster(["g", "h"])]

    def sampler(rng, X):
        draws.append(rng.standard_t(3, len(X)))
        return draws[-1]

    model = LinearModel(formula, weights="w").fit(panel)
    found = model.assess(methods, CustomErrors(sampler), n_draws=12, random_state=0).p_values
    for errors, p_values in zip(draws, found, strict=True):
        refit = LinearModel(formula, weights="w").fit(panel, errors)
        expected = [refit.tidy(method).p_value.loc[model.test().term] for method in methods]
        np.testing.assert_allclose(p_values, expected, rtol=1e-8)


@pytest.mark.parametrize("effect", [0, 0.2])
@pytest.mark.parametrize("formula", FORMULAS)
def test_low_rank_form_equals_dense(panel, formula, effect, monkeypatch):
    model = LinearModel(formula, weights="w", inference=Robust(kind="HC2")).fit(panel)
    dense = model.assess(effect=effect).rejection_rate()
    monkeypatch.setattr(_covariance, "_DENSE_SCORES", 50)
    low_rank = model.assess(effect=effect, method="exact").rejection_rate()
    assert low_rank == pytest.approx(dense, abs=1e-7)


@pytest.mark.parametrize("formula", FORMULAS[1:])
def test_iterative_solver_equals_direct(panel, formula, monkeypatch):
    def run():
        model = LinearModel(formula, weights="w", inference=Cluster("g")).fit(panel)
        return [model.effect_, model.test().std_error, model.assess().rejection_rate()]

    direct = run()
    monkeypatch.setattr(_absorb, "_DIRECT_LEVELS", 0)
    assert run() == pytest.approx(direct, rel=1e-8)


@given(st.integers(0, 2**32), st.sampled_from([1e-6, 1.0, 1e6]))
def test_rate_ignores_outcome_order_labels_and_scale(seed, scale):
    rng = np.random.default_rng(seed)
    data = load_organ_donations().sample(frac=1, random_state=rng)
    data["state"] = rng.permutation(27)[pd.factorize(data.state)[0]]
    data = data.assign(rate=rng.normal(size=len(data)), treated=data.treated / scale)
    model = LinearModel("rate ~ treated | quarter + state", inference=Cluster("state")).fit(data)
    rate = model.assess(scheme=NormalErrors(variance=scale)).rejection_rate()
    assert rate == pytest.approx(0.6904667, abs=1e-6)


def test_result_depends_on_the_seed_alone(panel):
    model = LinearModel("y ~ x | g").fit(panel)

    def run(seed, n_jobs):
        return model.assess(method="simulate", n_draws=900, random_state=seed, n_jobs=n_jobs)

    np.testing.assert_array_equal(run(1, None).p_values, run(1, 2).p_values)
    assert not np.array_equal(run(1, None).p_values, run(2, None).p_values)


@pytest.mark.parametrize("s", [1e-6, 0.15, 0.1 + 0.1j, 3.0, 2j])
def test_diagonal_plus_low_rank_solves_as_the_dense_matrix(s):
    rng, signs = np.random.default_rng(0), np.array([1.0, -1, -1])
    values, vectors, right = rng.uniform(0.5, 1, 40), rng.normal(size=(40, 3)) / 20, np.eye(40)
    dense = np.eye(40) + s * (np.diag(values) + vectors * signs @ vectors.T)
    log_det, solved = Spectrum(values, vectors, signs).resolve(s, right)
    assert log_det == pytest.approx(np.log(np.linalg.eigvals(dense)).sum(), abs=1e-11)
    np.testing.assert_allclose(solved, np.linalg.inv(dense), atol=1e-13)
