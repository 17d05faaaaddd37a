"""Assessments against a literal refit of each draw."""

import itertools

import numpy as np
import pytest

from skassess import LinearModel, RecenteredIV
from skassess._design._hypothesis import read_hypothesis
from skassess._design._sample import Sample
from skassess.assignment import Draws, Permutation
from skassess.inference import Cluster, Randomization, Robust
from skassess.inference._base import prepare
from skassess.schemes import CustomErrors, Redraw


@pytest.mark.parametrize("effect", [0.0, 0.4])
@pytest.mark.parametrize("options", [{}, {"adjust": "control"}, {"rescale": True}])
@pytest.mark.parametrize("formula", ["y ~ c | g | x ~ z", "y ~ z + c | g"])
def test_redrawn_shocks(study, formula, options, effect):
    data, redraws = study.data, np.random.default_rng(2).normal(0.5, 1, (3, 12))
    model = study.model(formula, weights="w", **options).fit(data)
    methods = [Randomization(), Cluster("g"), Randomization(statistic="null_imposed")]
    found = model.assess(methods, Redraw(Draws(redraws)), effect=effect)

    mu = study.draws.mean(axis=1)
    factor = 1 / study.draws.var(axis=1) if "rescale" in options else 1
    first = "x ~ v + c" + " + mu" * ("adjust" in options) + " | g"
    slope = (
        LinearModel(first, weights="w").fit(data.assign(v=factor * (study.z - mu), mu=mu)).effect_
    )
    for k, shocks in enumerate(redraws):
        z = study.exposure(shocks, data)
        old, new = (
            (data.x, data.x + slope * factor * (z - study.z)) if "x" in formula else (study.z, z)
        )
        redrawn = data.assign(x=new, z=z, y=data.y - model.effect_ * old + effect * new)
        refit = RecenteredIV(formula, weights="w", **options)
        refit.fit(redrawn, counterfactuals=study.draws)
        for j, method in enumerate(methods):
            assert found._cell(j, 0).p_values[k] == pytest.approx(refit.test(method).p_value)


def test_given_counterfactuals_serve_as_redraws(study):
    given = RecenteredIV("y ~ z").fit(study.data.assign(z=study.z), counterfactuals=study.draws)
    drawn = study.model("y ~ z").fit(study.data)
    for method in (Randomization(), Robust()):
        p_values = [model.assess(method, Redraw()).p_values for model in (given, drawn)]
        np.testing.assert_allclose(*p_values)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_errors(study, alternative):
    seen = []

    def errors(rng, X):
        seen.append(rng.normal(size=len(X)))
        return seen[-1]

    data = study.data.assign(z=-study.z)
    model = RecenteredIV("y ~ c | g | x ~ z", weights="w").fit(data, counterfactuals=-study.draws)
    found = model.assess(scheme=CustomErrors(errors), n_draws=5, alternative=alternative).p_values
    refits = (model.fit(data, e, counterfactuals=-study.draws) for e in seen[-5:])
    np.testing.assert_allclose(
        np.ravel(found), [m.test(alternative=alternative).p_value for m in refits]
    )


def test_resampled_rows_keep_their_counterfactuals(study):
    model, rows = study.model("y ~ c | x ~ z").fit(study.data), np.arange(60) ** 2 % 59
    design = model._design.resampled(rows, Sample(model._design.sample.data, rows))
    test = prepare(Randomization(), design, read_hypothesis(design, None, 1.5))
    refit = study.model("y ~ c | x ~ z").fit(study.data.iloc[rows])
    assert test.p_values(model._outcome[rows, None], None)[0] == refit.test(null=1.5).p_value


@pytest.mark.parametrize("adjust", ["recenter", "control"])
def test_with_every_assignment_listed_the_size_is_exact(study, adjust):
    every = [np.isin(range(12), pair) * 1.0 for pair in itertools.combinations(range(12), 2)]
    model = study.model(shocks=every[0], assignment=Permutation(), adjust=adjust, weights="w")
    found = model.fit(study.data).assess(scheme=Redraw(Draws(every)))
    ranks = np.repeat(np.arange(1, 34), 2)
    np.testing.assert_allclose(np.sort(np.ravel(found.p_values)), 2 * ranks / 66)
