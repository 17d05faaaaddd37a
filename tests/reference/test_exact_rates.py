"""Exact rates against dense calculations by Imhof's inversion."""

import json

import numpy as np
import pandas as pd
import pytest

import bridges
from skassess import LinearModel
from skassess.datasets import load_organ_donations
from skassess.inference import Cluster, Robust
from skassess.schemes import NormalErrors


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference/assessment.json").read_text())


def test_shipped_data_give_the_known_rate():
    model = LinearModel("rate ~ treated | state + quarter", inference=Cluster("state"))
    rate = model.fit(load_organ_donations()).assess().rejection_rate()
    assert rate == pytest.approx(0.6904667, abs=1e-6)


@pytest.mark.parametrize("number", range(4))
def test_real_panels(shared, reference, number):
    case = reference["real_panels"]["cases"][number]
    data = bridges.read(shared / "data" / case["data"])
    if "State" in data:
        late = data.Quarter.isin(["Q32011", "Q42011", "Q12012"])
        data["treated"] = (data.State == "California") & late
    elif "prepare" in case:
        data = data[~data.state.isin([34, 57, 59, 61, 64, 71, 72, 85, 88])]
    model = LinearModel(
        case["formula"], weights=case["weights"], inference=Cluster(case["cluster"])
    )
    result = model.fit(data).test()
    assert model.n_obs_ == case["n"]
    assert result.estimate == pytest.approx(case["estimate"], rel=1e-8)
    assert result.std_error == pytest.approx(case["std_error"], rel=1e-8)
    rates = model.assess(method="exact").to_frame().rejection_rate
    assert rates.tolist() == pytest.approx(list(case["size"].values()), abs=1e-5)


@pytest.mark.parametrize("number", range(15))
def test_stratified_experiment(reference, number):
    case = reference["stratified_experiment"]["cases"][number]
    school = np.repeat(np.arange(case["schools"]), 10)
    data = pd.DataFrame({"school": school, "stratum": school // case["per_stratum"]})
    model = LinearModel("y ~ d | stratum").fit(data.assign(d=school % 2, y=0.0))
    for key in ("school_areg", "stratum_xtreg"):
        by, convention = key.split("_")
        rates = model.assess(Cluster(by, convention=convention, dof="normal"), method="exact")
        assert rates.rejection_rate() == pytest.approx(case[key]["exact"], abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "halves", "weight", "variance", "expected"),
    [
        ("y ~ d", (100, 5), 1, 1, 0.1385),
        ("y ~ d", (180, 20), 1, 1, 0.0662),
        ("y ~ 1", (5, 5), 1, 1, 0.0816),
        ("y ~ 1", (5, 5), 10, 1, 0.1329),
        ("y ~ 1", (5, 5), 1, 0.1, 0.0750),
        ("y ~ 1", (5, 5), 10, 0.1, 0.1128),
    ],
)
def test_small_designs(formula, halves, weight, variance, expected):
    d = np.repeat([0, 1], halves)
    data = pd.DataFrame({"d": d, "y": 0.0, "w": weight**d, "v": variance**d})
    model = LinearModel(formula, weights="w", inference=Robust(dof="normal")).fit(data)
    rate = model.assess(scheme=NormalErrors(variance="v"), method="exact").rejection_rate()
    assert rate == pytest.approx(expected, abs=5e-5)


def test_china_shock_clustered_by_state(shared, reference):
    formula = (
        "d_sh_empl ~ IV + t2 + l_shind_manuf_cbp + l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f"
        " + l_sh_routine33 + l_task_outsource + C(division)"
    )
    model = LinearModel(formula, weights="weights", inference=Cluster("statefip", dof="normal"))
    model.fit(bridges.read(shared / "data/adh_akm/regions.csv"))
    rates = model.assess(alpha=[0.05, 0.1]).to_frame().rejection_rate.tolist()
    expected = reference["china_shock"]["normal_errors"]["cluster_statefip"]["exact"]
    assert rates == pytest.approx(expected, abs=5e-5)
