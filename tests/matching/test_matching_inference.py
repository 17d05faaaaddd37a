"""The three tests: against enumeration, against their own sets, and their size."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skassess import NearestNeighborMatching
from skassess.assignment import Draws
from skassess.inference import AbadieImbens, MatchPermutation, MatchSignChanges
from skassess.schemes import CustomErrors, NormalErrors, Redraw

FORMULA = "y ~ d + x + age"
METHODS = [AbadieImbens(), MatchPermutation(random_state=1), MatchSignChanges(random_state=1)]


def on_a_line(treated, controls, n_neighbors):
    x = np.concatenate([treated, controls])
    d = np.arange(len(x)) < len(treated)
    data = pd.DataFrame({"x": x, "d": d, "y": np.random.default_rng(0).normal(size=len(x)) + d})
    return NearestNeighborMatching("y ~ d + x", n_neighbors=n_neighbors).fit(data), data.y.values


def share_extreme(values):
    """The observed value comes first."""
    return np.mean(np.abs(values) >= abs(values[0]) - 1e-12)


@pytest.mark.parametrize("null", [0.0, 0.7])
def test_without_shared_matches_both_enumerate_the_papers_groups(null):
    at = 10.0 * np.arange(4)
    model, y = on_a_line(at, [*at + 1, *at - 2], 2)
    sets = y.reshape(3, 4).T - [null, 0, 0]
    moved = [np.mean([s[list(p)] @ [1, -0.5, -0.5] for s, p in zip(sets, ps, strict=True)])
             for ps in product(permutations(range(3)), repeat=4)]  # fmt: skip
    assert model.test(MatchPermutation(), null=null).p_value == pytest.approx(share_extreme(moved))
    flipped = np.array(list(product([1, -1], repeat=4))) * (sets @ [1, -0.5, -0.5])
    t = flipped.mean(axis=1) / flipped.std(axis=1)
    assert model.test(MatchSignChanges(), null=null).p_value == pytest.approx(share_extreme(t))


def test_rows_that_share_a_match_move_together():
    model, y = on_a_line([0, 1, 10, 20], [0.4, 11, 21], 1)
    sums = [y[0] + y[1] - 2 * y[4], y[2] - y[5], y[3] - y[6]]
    expected = np.array(list(product([1, -1], repeat=3))) @ sums / 4
    assert np.sort(model.test(MatchSignChanges()).reference) == pytest.approx(np.sort(expected))
    shared = y[[0, 1, 4]].sum() - 3 * y[[0, 1, 4]]
    expected = [(a + b * sums[1] + c * sums[2]) / 4 for a, b, c in product(shared, *[[1, -1]] * 2)]
    result = model.test(MatchPermutation())
    assert np.sort(result.reference) == pytest.approx(np.sort(expected))
    assert result.conf_set.intervals == [(-np.inf, np.inf)]
    assert "smallest attainable" in result.notes[0]


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_the_set_holds_the_values_not_rejected(people, method, alternative, estimand):
    model = NearestNeighborMatching(FORMULA, estimand=estimand).fit(people)
    low = model.test(method, level=0.9, alternative=alternative).conf_set.intervals[0][0]
    outside, inside = (
        model.test(method, null=low + step, alternative=alternative).p_value
        for step in (-1e-6, 1e-6)
    )
    assert outside <= 0.1 + 1e-12 < inside


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_batch_gives_what_refits_give(people, method):
    model, drawn = NearestNeighborMatching(FORMULA, n_neighbors=2, inference=method), []

    def sampler(rng, X):
        drawn.append(rng.normal(size=len(X)))
        return drawn[-1]

    found = model.fit(people).assess(scheme=CustomErrors(sampler), n_draws=4, random_state=0)
    assert found.p_values == pytest.approx([model.fit(people, y).test().p_value for y in drawn])


def test_a_redrawn_treatment_is_matched_anew(people):
    model = NearestNeighborMatching(FORMULA)
    draws = np.array([np.roll(people.d, 7), np.roll(people.d, 40)])
    found = model.fit(people).assess(scheme=Redraw(Draws(draws), outcome="observed"))
    expected = [model.fit(people.assign(d=d)).test().p_value for d in draws]
    assert found.p_values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "method", "scheme", "effect"),
    [
        ({}, AbadieImbens(), NormalErrors(), 0),
        ({"n_neighbors": 3, "weights": "w"}, AbadieImbens(), NormalErrors(variance="w"), 0),
        ({"estimand": "ate"}, AbadieImbens(n_neighbors=2), NormalErrors(cluster="age", icc=0.5), 0),
        ({"bias_adjust": True}, AbadieImbens(conditional=True, dof=5), NormalErrors(), 0.6),
    ],
)
def test_exact_rates_agree_with_simulation(people, options, method, scheme, effect):
    model = NearestNeighborMatching("y ~ d + school + age", **options).fit(people.iloc[17:])
    exact, drawn = (
        model.assess(method, scheme, effect=effect, method=how, n_draws=40_000, random_state=0)
        for how in ("exact", "simulate")
    )
    exact, drawn = exact.to_frame(), drawn.to_frame()
    assert ((exact.rejection_rate - drawn.rejection_rate).abs() < 4 * drawn.mc_error).all()


def test_separate_pairs_have_the_paired_t_distribution():
    at = 10.0 * np.arange(5)
    model = on_a_line(at, at + 1, 1)[0]
    expected = 2 * stats.t.sf(stats.norm.isf(0.025) * np.sqrt(4 / 5), 4)
    assert model.assess().rejection_rate(0.05) == pytest.approx(expected, rel=1e-8)
    assert model.test(AbadieImbens(dof="satterthwaite")).dof == pytest.approx(4)


def sizes(n_treated, n_controls, method, scheme=None, **options):
    rng, n = np.random.default_rng(0), n_treated + n_controls
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["y", "x", "age"])
    model = NearestNeighborMatching(FORMULA, **options).fit(data.assign(d=data.index < n_treated))
    return model.assess(method, scheme, n_draws=5000, random_state=0).rejection_rate(0.05)


def test_abadie_imbens_needs_many_treated_rows():
    assert sizes(5, 500, AbadieImbens()) > 0.14
    assert sizes(200, 400, AbadieImbens(), n_neighbors=4) == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize(
    ("n_treated", "n_controls", "options"),
    [(5, 500, {"n_neighbors": 4}), (20, 20, {"n_neighbors": 3}), (15, 30, {"estimand": "ate"})],
)
def test_permutations_hold_their_level_with_skewed_errors(n_treated, n_controls, options):
    skewed = CustomErrors(lambda rng, X: rng.exponential(size=len(X)) ** 2 - 2)
    rate = sizes(n_treated, n_controls, MatchPermutation(n_draws=399), skewed, **options)
    assert rate == pytest.approx(0.05, abs=0.011)


@pytest.mark.parametrize(
    ("n_treated", "n_controls", "options"),
    [(10, 500, {"n_neighbors": 2}), (60, 20, {}), (30, 30, {"estimand": "ate"})],
)
def test_sign_changes_hold_their_level_with_unequal_variances(n_treated, n_controls, options):
    unequal = NormalErrors(variance=lambda X: np.exp(X.x + 2 * X.d))
    rate = sizes(n_treated, n_controls, MatchSignChanges(n_draws=399), unequal, **options)
    assert rate == pytest.approx(0.05, abs=0.011)
