import math

import numpy as np
import pandas as pd
import pytest

from skassess import InputError
from skassess._design._shocks import Shocks
from skassess.assignment import (
    Bernoulli,
    Bootstrap,
    Draws,
    Multiplier,
    Normal,
    Permutation,
    SignFlip,
)
from skassess.assignment._given import bind_assignment


def planned(assignment, values, n_draws=5000):
    process = bind_assignment(assignment, Shocks.of(values, "test"))
    plan = process.plan(n_draws, np.random.default_rng(0))
    return np.hstack([plan.shocks(part) for part in plan.parts()]).T, plan.probabilities


@pytest.mark.parametrize(
    ("assignment", "values", "distinct"),
    [
        (Permutation(), [1, 1, 0, 0, 0, 0], math.comb(6, 2)),
        (Permutation(), [1, 2, 2, 3, 3, 3], 60),
        (Permutation(strata=list("aaabbbb")), [1, 2, 3, 0, 0, 1, 1], 6 * 6),
        (Permutation(cluster=[1, 1, 2, 3, 3, 3]), [5, 5, 0, 0, 0, 0], 3),
        (Permutation(cluster=[1, 1, 2, 2, 3, 3, 4]), [1, 2, 3, 4, 5, 6, 7], 6),
        (Permutation(cluster=[1, 1, 1, 2, 2, 2], time=[1, 2, 3, 3, 2, 1]), [0, 1, 1, 0, 0, 0], 2),
        (SignFlip(center=0), [1, 2, 3], 8),
        (SignFlip(cluster=[1, 1, 2]), [1, 3, 8], 4),
        (Bootstrap(strata=[1, 1, 1, 2, 2]), [1, 2, 3, 4, 5], 27 * 4),
        (Bernoulli([0.2, 0.5, 1, 0.7]), [0, 1, 1, 0], 8),
    ],
)
def test_listed_draws_have_the_law_of_random_ones(assignment, values, distinct):
    listed, chances = planned(assignment, values)
    assert len(listed) == len(np.unique(listed, axis=0)) == distinct
    assert np.isclose(listed, values).all(axis=1).any()
    process = bind_assignment(assignment, Shocks.of(values, "test"))
    random = process.apply(process.choose(np.random.default_rng(1), 20_000)).T
    shares = np.array([(random == draw).all(axis=1).mean() for draw in listed])
    assert shares.sum() == pytest.approx(1)
    assert (abs(shares - chances) < 4.5 * np.sqrt(chances / 20_000)).all()


def test_adoption_dates_move_between_units_of_an_unbalanced_panel():
    paths = Permutation(
        cluster=[1, 1, 2, 2, 2], time=["2001q1", "2000q3", "2000q3", "2000q4", "2001q1"]
    )
    assert sorted(planned(paths, [1, 0, 0, 0, 0])[0].tolist()) == [[0, 0, 0, 0, 1], [1, 0, 0, 0, 0]]


def test_normal_draws_have_the_stated_moments():
    labels, covariance = ["a", "b"], np.array([[1, 1.5], [1.5, 4]])
    reversed_frame = pd.DataFrame(covariance, labels, labels).iloc[::-1, ::-1]
    law = Normal(pd.Series({"b": 5, "a": -5}), reversed_frame)
    draws = planned(law, pd.Series([0.0, 1], labels), 40_000)[0]
    np.testing.assert_allclose(draws.mean(axis=0), [-5, 5], atol=0.04)
    np.testing.assert_allclose(np.cov(draws.T), covariance, rtol=0.04)


def test_multipliers_scale_deviations_from_the_mean():
    draws = planned(Multiplier(cluster=[1, 1, 2]), [1, 3, 8], 20_000)[0]
    np.testing.assert_allclose(draws.std(axis=0), [3, 1, 4], rtol=0.03)
    np.testing.assert_allclose(draws[:, 0] - 4, 3 * (draws[:, 1] - 4), atol=1e-12)


def test_given_draws_are_used_as_they_are_and_aligned_by_label():
    matrix = pd.DataFrame({"b": [1.0, 2, 3], "a": [4.0, 5, 6]})
    draws, chances = planned(Draws(matrix), pd.Series({"a": 0.0, "b": 1.0}), n_draws=2)
    assert chances is None
    assert draws.tolist() == [[4, 1], [5, 2], [6, 3]]


def test_a_function_cannot_change_the_shocks():
    def spoil(rng, shocks):
        shocks += 1
        return shocks

    assert (planned(spoil, np.zeros(3), 5)[0] == 1).all()


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        (Permutation(strata=[1, 2]), "one value for each"),
        (Permutation(time=[1, 2, 3]), "needs units"),
        (Bernoulli(1.5), "from 0 to 1"),
        (Bernoulli(0.0), "no chance"),
        (Normal(covariance=-np.eye(3)), "positive semi-definite"),
        (Draws(np.ones((3, 5))), "a row for each draw"),
        (Draws([[1, 2, np.nan]]), "draw 0"),
        (lambda rng, shocks: shocks[:2], "each of 3 shocks"),
        ("permute", "not an assignment"),
    ],
)
def test_bad_input_names_the_cure(assignment, message):
    with pytest.raises(InputError, match=message):
        planned(assignment, [1, 0, 0])
