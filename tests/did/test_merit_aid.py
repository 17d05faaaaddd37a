"""Conley and Taber's application, and Hagemann's table."""

import json

import numpy as np
import pandas as pd
import pytest

from skassess import ConleyTaberDID
from skassess.datasets import make_few_treated
from skassess.inference import Cluster, ConleyTaber, Rearrangement

FORMULA = "coll ~ merit + male + black + asian"


@pytest.fixture(scope="module")
def known(shared):
    return json.loads((shared / "reference" / "few_treated.json").read_text())


@pytest.fixture(scope="module")
def merit(shared):
    return pd.read_stata(shared / "data" / "did" / "regm.dta")


def fitted(data, two_step):
    model = ConleyTaberDID(FORMULA, unit="state", time="year", two_step=two_step, random_state=0)
    return model.fit(data)


@pytest.mark.parametrize("name", ["hope_micro", "hope_two_step"])
def test_georgia(known, merit, name):
    others = [int(state) for state in known["adoption"] if state != "58"]
    model, known = fitted(merit[~merit.state.isin(others)], "two_step" in name), known[name]
    assert model.effect_ == pytest.approx(known["coef"], abs=1e-7)
    ordered = np.sort(model.test().reference)
    assert len(ordered) == 41
    assert model.effect_ - ordered[[39, 0]] == pytest.approx(known["ct_gamma"]["95"], abs=1e-5)
    assert model.effect_ - ordered[[38, 1]] == pytest.approx(known["ct_gamma"]["90"], abs=1e-5)


def test_ten_states_in_one_step(known, merit):
    model, numbers = fitted(merit, False), known["merit_micro"]
    assert model.n_obs_ == numbers["N"]
    assert model.effect_ == pytest.approx(numbers["coef"], abs=1e-7)
    clustered = model.test(Cluster(convention="areg"))
    assert clustered.std_error == pytest.approx(numbers["se_cluster"], rel=1e-5)
    adoption = model.diagnostics().treated_units.adoption
    assert {str(int(state)): year for state, year in adoption.items()} == known["adoption"]


@pytest.mark.parametrize(("imposed", "name"), [(False, "ct_gamma_95"), (True, "ct_gamma_star_95")])
def test_ten_states_in_two_steps(known, merit, imposed, name):
    model, known = fitted(merit, True), known["merit_two_step"]
    assert model.effect_ == pytest.approx(known["coef"], abs=1e-7)
    (interval,) = model.test(ConleyTaber(impose_null=imposed, tails="equal")).conf_set.intervals
    assert interval == pytest.approx(known[name], abs=0.002)


@pytest.mark.parametrize(
    ("q", "alpha", "rho", "weight"),
    [
        (10, 0.1, 2, 0.6333),
        (20, 0.05, 2, 0.502),
        (30, 0.05, 2, 0.4318),
        (25, 0.05, 5, 0.7854),
        (40, 0.01, 3, 0.729),
    ],
)
def test_hagemanns_weights(fit, q, alpha, rho, weight):
    model = fit(make_few_treated(q, random_state=0))
    result = model.test(Rearrangement(rho), level=1 - alpha, alternative="greater")
    assert result.weight == pytest.approx(weight, abs=2e-4)
    reach = model.effect_ - result.conf_set.intervals[0][0]
    assert 1 - result.reference.max() / reach == pytest.approx(weight, abs=2e-4)
