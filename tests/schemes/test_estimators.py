"""The schemes on estimators other than LinearModel."""

import numpy as np
import pandas as pd
import pytest

from skassess import ConleyTaberDID, NearestNeighborMatching, ShiftShareRI
from skassess.datasets import load_organ_donations
from skassess.inference import AKM, Cluster
from skassess.schemes import (
    CustomErrors,
    HeavyTailedErrors,
    HeteroskedasticErrors,
    PairsResampling,
    ResidualErrors,
    SkewedErrors,
    WildErrors,
)
from skassess.sensitivity import replicated_size


@pytest.mark.parametrize(
    "scheme",
    [
        HeteroskedasticErrors("w"),
        ResidualErrors(),
        WildErrors(),
        PairsResampling(),
        HeavyTailedErrors(),
        SkewedErrors(),
    ],
    ids=repr,
)
def test_the_null_is_true_in_the_draws_however_large_the_observed_effect(panel, scheme):
    rng = np.random.default_rng(0)
    shares, shocks = rng.dirichlet(np.full(40, 0.1), 120), rng.normal(size=40)
    data = panel.assign(a=panel.index % 2, z=shares @ shocks)
    matching = NearestNeighborMatching("y ~ a + x").fit(data, data.c + 3 * data.a)
    shift_share = ShiftShareRI("y ~ z", shocks=shocks, inference=AKM(impose_null=True))
    for model in (matching, shift_share.fit(data, data.c + 9 * data.z, shares=shares)):
        assert model.test().p_value < 0.01
        found = model.assess(scheme=scheme, alpha=0.05, n_draws=60, random_state=0).to_frame()
        assert found.rejection_rate[0] < 0.25
        assert found.n_failed[0] == 0


def test_a_difference_in_differences_gets_new_units_in_each_copy(one_treated_state):
    did = ConleyTaberDID("rate ~ treated", unit="state", time="quarter").fit(load_organ_donations())
    options = {"scheme": PairsResampling(), "n_draws": 20, "random_state": 0}
    as_regression = one_treated_state.assess(**options).p_values
    assert did.assess(Cluster("state"), **options).p_values == pytest.approx(
        as_regression, nan_ok=True
    )
    assert replicated_size(did, Cluster("state")).rejection_rate.tolist() == pytest.approx(
        replicated_size(one_treated_state).rejection_rate.tolist()
    )


def test_conley_and_taber_see_each_copy_of_a_unit_as_another_unit():
    data = load_organ_donations()
    twice = pd.concat([data, data.assign(state="West " + data.state.astype(str))])
    once, literal = (
        ConleyTaberDID("rate ~ treated", unit="state", time="quarter").fit(frame)
        for frame in (data, twice)
    )
    options = {"scheme": CustomErrors(lambda rng, X: rng.normal(size=len(X))), "random_state": 0}
    levels = [0.05, 0.2, 0.5]
    found = replicated_size(once, copies=2, alpha=levels, n_draws=200, **options)
    expected = literal.assess(alpha=levels, n_draws=200, **options).to_frame()
    assert found.rejection_rate.tolist() == expected.rejection_rate.tolist()
