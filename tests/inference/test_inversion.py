import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skassess.inference._inversion import Comparison, Statistics
from skassess.inference._p_values import resampling_p_values

SIDES = ("symmetric", "equal", "greater", "less")


def studentized(rng, k, unit):
    a, b = rng.normal(size=(2, k, 4))
    b /= unit
    bottom = np.column_stack([(a * a).sum(1), 2 * (a * b).sum(1), (b * b).sum(1)])
    return Statistics(np.column_stack([a.sum(1), b.sum(1)]), bottom)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("kind", ["constant", "lines", "bootstrap", "studentized"])
@given(seed=st.integers(0, 10**6), power=st.integers(-6, 6), listed=st.booleans())
def test_the_set_is_the_values_not_rejected(side, kind, seed, power, listed):
    rng, unit, k = np.random.default_rng(seed), 10.0**power, 59
    observed = Statistics.lines(0.0, -1 / unit)
    if kind in ("constant", "lines"):
        reference = Statistics.lines(
            rng.normal(size=k), (kind == "lines") * rng.normal(size=k) / unit
        )
    else:
        reference = studentized(rng, k, unit)
        observed = reference.take(slice(1)) if kind == "studentized" else observed
    chances = rng.dirichlet(np.ones(k)) if listed else None
    comparison = Comparison(3 * unit, observed, reference, side, chances)
    intervals = comparison.not_rejected(0.2)
    ends = np.array([end for piece in intervals for end in piece if np.isfinite(end)])
    grid = unit * (3 + np.tan(np.linspace(-1.57, 1.57, 400)))
    nudge = 1e-6 * (unit + abs(ends))
    nulls = np.concatenate([grid, ends, ends - nudge, ends + nudge])
    inside = [any(low <= b <= high for low, high in intervals) for b in nulls]
    assert inside == list(comparison.p_values(nulls) > 0.2 + 1e-12)


def test_fixed_reference_values_give_their_order_statistics():
    reference = Statistics.lines(np.arange(1.0, 40), 0.0)
    comparison = Comparison(100.0, Statistics.lines(0.0, -1.0), reference, "equal")
    assert comparison.not_rejected(0.10) == [pytest.approx((100 - 38, 100 - 2), abs=1e-8)]
    assert comparison.smallest_p == pytest.approx(2 / 40)


def test_ties_within_rounding_count_as_extreme():
    reference = np.array([[0.1 + 0.2], [0.0], [0.0]])
    assert resampling_p_values(np.array([0.3]), reference, "less") == 1
    assert resampling_p_values(np.array([0.3]), reference, "greater") == 2 / 4
    chances = np.array([0.1, 0.4, 0.5])
    assert resampling_p_values(np.array([0.3]), reference, "equal", chances) == 0.2
