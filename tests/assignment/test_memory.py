import numpy as np
import pandas as pd
import pytest

from skassess import (
    ConleyTaberDID,
    InputError,
    LinearModel,
    NearestNeighborMatching,
    RecenteredIV,
    ShiftShareRI,
)
from skassess.assignment import SignFlip
from skassess.inference import MatchPermutation, MatchSignChanges, Randomization

ABSURD = 10**13
rng = np.random.default_rng(0)
SHARES, SHOCKS = rng.dirichlet(np.ones(60), 300), rng.normal(size=60)
DATA = pd.DataFrame(rng.normal(size=(300, 2)), columns=["y", "x"]).assign(d=np.arange(300) < 70)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (LinearModel("y ~ x"), Randomization),
        (NearestNeighborMatching("y ~ d + x"), MatchPermutation),
        (NearestNeighborMatching("y ~ d + x"), MatchSignChanges),
    ],
)
def test_draws_beyond_memory_are_refused(model, method):
    with pytest.raises(InputError, match=r"GB of memory.*Lower n_draws"):
        model.fit(DATA).test(method(n_draws=ABSURD))


def test_draws_of_shocks_beyond_memory_are_refused():
    with pytest.raises(InputError, match="Lower n_draws"):
        model = ShiftShareRI("y ~ z", shocks=SHOCKS).fit(DATA, shares=SHARES)
        model.test(Randomization(n_draws=ABSURD))
    options = {"shocks": SHOCKS, "assignment": SignFlip(), "n_draws": ABSURD}
    with pytest.raises(InputError, match="Lower n_draws"):
        RecenteredIV("y ~ z", instrument=lambda g, X: SHARES @ g, **options).fit(DATA)


def test_few_distinct_draws_are_listed_however_many_are_asked_for():
    model = LinearModel("y ~ d").fit(DATA.iloc[66:74])
    assert len(model.test(Randomization(n_draws=ABSURD)).reference) == 70


def test_permutations_of_controls_beyond_memory_are_refused():
    unit, time = np.divmod(np.arange(300), 3)
    panel = DATA.assign(unit=unit, time=time, state=unit // 10, d=(unit == 0) & (time == 2))
    model = ConleyTaberDID("y ~ d", unit="unit", time="time").fit(panel)
    with pytest.raises(InputError, match="Lower n_draws"):
        model.test_correlation("state", n_draws=ABSURD)
