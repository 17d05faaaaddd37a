"""Against R's ShiftShareSE, Stata's ssaggregate and published tables."""

import json

import numpy as np
import pandas as pd
import pytest

from skassess import LinearModel, ShiftShareRI, shares_from_long
from skassess.assignment import Normal
from skassess.inference import AKM, Cluster, ShockLevel
from skassess.schemes import NormalErrors, Redraw

START = "l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f + l_sh_routine33 + l_task_outsource"


def reference(shared, name):
    return json.loads((shared / f"reference/{name}.json").read_text())


@pytest.fixture(scope="module")
def china(shared):
    folder = shared / "data/adh_akm"
    data, sectors = pd.read_csv(folder / "regions.csv"), pd.read_csv(folder / "sectors.csv")
    long = pd.read_csv(folder / "shares_long.csv.gz")
    shares = shares_from_long(long, data.rename_axis("row"), unit="row", sector="col")
    clusters = {"sic3": sectors.sic // 10, "sic2": sectors.sic // 100, "none": None}
    return data, shares.to_numpy(), clusters


@pytest.mark.parametrize("number", range(28))
def test_shiftsharese(shared, china, number):
    cases = reference(shared, "shiftsharese")["cases"]
    assert len(cases) == 28
    case, (data, shares, clusters) = cases[number], china
    formula = case["formula"].replace("division", "C(division)")
    formula = formula + " ~ IV" if "|" in formula else formula.replace("~", "~ IV +")
    rows = data.eval(case["subset"].replace("TRUE", "division > 0")).to_numpy()
    model = ShiftShareRI(
        formula, weights=case["weights"], shock_clusters=clusters[case["sector_cvar"]]
    ).fit(data[rows], shares=shares[rows])
    assert (model.n_obs_, model.effect_) == pytest.approx((case["n"], case["beta"]), rel=1e-9)
    for key in ("akm", "akm0"):
        result = model.test(AKM(key == "akm0"), null=case["beta0"], level=1 - case["alpha"])
        low, high = float(case["ci_l"][key]), float(case["ci_r"][key])
        rays = key == "akm0" and case["akm0_type"] == "two_rays"
        expected = [(-np.inf, high), (low, np.inf)] if rays else [(low, high)]
        np.testing.assert_allclose(result.conf_set.intervals, expected, rtol=1e-8)
        assert result.p_value == pytest.approx(case["p"][key], rel=1e-8, abs=1e-14)
    assert model.test(AKM()).std_error == pytest.approx(case["se"]["akm"], rel=1e-8)


@pytest.mark.parametrize("level", ["sic3", "sic2"])
def test_china_shock_rejection_rates(shared, china, level):
    data, shares, clusters = china
    formula = f"d_sh_empl ~ IV + t2 + l_shind_manuf_cbp + {START} + C(division)"
    model = ShiftShareRI(formula, weights="weights", shock_clusters=clusters[level])
    methods = {
        "cluster_statefip": Cluster("statefip", dof="normal"),
        f"akm_{level}": AKM(),
        f"akm0_{level}": AKM(impose_null=True),
    }
    schemes = {
        "normal_errors": NormalErrors(),
        "redrawn_shocks": Redraw(Normal(), outcome="observed"),
    }
    found = model.fit(data, shares=shares).assess(
        [*methods.values()], [*schemes.values()], n_draws=20_000, random_state=0
    )
    published = reference(shared, "assessment")["china_shock"]
    for i, method in enumerate(methods):
        for j, scheme in enumerate(schemes):
            rates = [found.rejection_rate(alpha, i, j) for alpha in (0.05, 0.1)]
            assert rates == pytest.approx(published[scheme][method]["published"], abs=0.012)
            if scheme == "normal_errors":
                assert rates == pytest.approx(published[scheme][method]["exact"], abs=5e-5)


@pytest.fixture(scope="module")
def panel(shared):
    folder = shared / "data/adh_bhj"
    data, shocks, industries = (
        pd.read_stata(folder / f"{name}.dta") for name in ("location_level", "shocks", "industries")
    )
    shocks = shocks.merge(industries).set_index(["year", "sic87dd"])
    long = pd.read_csv(folder / "shares_long.csv.gz")
    with pytest.warns(match="no shares for 2 rows"):
        shares = shares_from_long(
            long, data, unit="czone", sector="sic87dd", share="ind_share", time="year"
        )
    return data, shares, shocks


def table_4(panel, column):
    data, shares, shocks = panel
    start = " + ".join([*data.filter(regex="^reg_"), START])
    third = f"t2 * Lsh_manuf + {start}"
    traits = ["prode_share1991", "cap_va1991", "log_avg_wage1991", "ind_ci_1990", "ind_htsh1_1990"]
    labels = shocks.assign(**shocks.index.to_frame()).astype(str)
    controls, shock_controls = {
        1: (f"t2 + l_shind_manuf_cbp + {start}", None),
        2: (f"t2 + Lsh_manuf + {start}", None),
        3: (third, "year"),
        4: ("t2 * Lsh_manuf", labels.year),
        5: (
            third + "".join(f" + Lsh_sicgroup_{k}" for k in range(1, 10)),
            labels[["year", "sicgroup"]],
        ),
        6: (third + "".join(f" + cz_{name}" for name in traits), [labels.year, shocks[traits]]),
        7: (f"t2 + {start}", ["year", "sic87dd"]),
    }[column]
    return ShiftShareRI(
        f"y ~ {controls} | x ~ z",
        shocks=shocks.g,
        shock_controls=shock_controls,
        shock_clusters=shocks.sic3,
        add_missing=column == 1,
        add_controls=column == 7,
        weights="wei",
        inference=ShockLevel(),
    ).fit(data, shares=shares)


@pytest.mark.filterwarnings("error::skassess.SkassessWarning")
@pytest.mark.parametrize("column", range(1, 8))
def test_shock_level_estimates(shared, panel, column):
    expected, model = (
        reference(shared, "shock_level")["table4"][str(column)],
        table_4(panel, column),
    )
    found = {
        "beta": model.effect_,
        "se": model.test().std_error,
        "F": model.diagnostics().first_stage_f,
        "null_imposed_ci": model.test(ShockLevel(impose_null=True)).conf_set.intervals[0],
    }
    for name, value in found.items():
        assert value == pytest.approx(expected[name]["computed"], rel=1e-6, abs=1e-7)
    stata = pd.read_stata(shared / "data/adh_bhj/industry_level_ext.dta")
    stata = stata.set_index(["year", "sic87dd"]).loc[panel[2].index]
    np.testing.assert_allclose(
        model.shock_level_data().outcome[:794], stata[f"y{column}"], atol=1e-6
    )


@pytest.mark.parametrize(("key", "column"), [("with_missing", 1), ("manufacturing", 2)])
def test_concentration(shared, panel, key, column):
    model = table_4(panel, column)
    table, diagnostics = model.shock_level_data(), model.diagnostics()
    mean, n = table.weight @ table.shock, len(table)
    found = {
        "mean": mean,
        "sd_with_n_over_n-1": np.sqrt(table.weight @ table.residual_shock**2 * n / (n - 1)),
        "ess": diagnostics.effective_shocks,
        "ess_sic3": diagnostics.effective_shock_clusters,
        "max_weight": diagnostics.largest_exposure,
        "max_weight_sic3": diagnostics.largest_cluster_exposure,
    }
    expected = {
        k: v["computed"] for k, v in reference(shared, "shock_level")["table1"][key].items()
    }
    assert found == pytest.approx(expected, rel=1e-6)


def test_balance(shared, panel):
    expected, data = reference(shared, "shock_level")["table3B"]["rows"], panel[0]
    found = table_4(panel, 4).diagnostics(balance=list(expected)).balance
    spread = np.sqrt(np.cov(data.z, aweights=data.wei, ddof=0) * len(data) / (len(data) - 1))
    np.testing.assert_allclose(
        found[["estimate", "std_error"]] * spread,
        [row["computed"] for row in expected.values()],
        rtol=1e-5,
    )


def test_ssaggregate_example(shared, panel):
    expected, (data, shares, shocks) = (
        reference(shared, "shock_level")["ssaggregate_R_readme"],
        panel,
    )
    plain, completed = (
        ShiftShareRI("y ~ t2 + Lsh_manuf | x ~ z", shocks=shocks.g, weights="wei", add_missing=add)
        .fit(data, shares=shares)
        .shock_level_data()
        for add in (False, True)
    )
    first = plain.loc[(1990, 2011)]
    assert first.weight == pytest.approx(expected["s_n"]["computed"], rel=1e-6)
    assert [first.outcome, first.treatment] == pytest.approx(expected["ybar_xbar"]["computed"])
    assert completed.weight.iloc[0] == pytest.approx(expected["s_n_addmissing"]["computed"])
    completed = completed.reset_index()
    completed["year"] *= completed.sic87dd != "missing"
    result = (
        LinearModel("outcome ~ year | treatment ~ shock", weights="weight").fit(completed).test()
    )
    assert [result.estimate, result.std_error] == pytest.approx(expected["iv"]["computed"])


def test_rotemberg_weights(shared):
    folder, expected = shared / "data/bartik", reference(shared, "rotemberg")
    data = pd.read_csv(folder / "master.csv")
    shocks = pd.read_csv(folder / "shocks.csv").set_index(["ind", "year"]).nat_empl_ind_
    long = pd.read_csv(folder / "shares1980_long.csv.gz")
    shares = shares_from_long(
        long, data, unit="czone", sector="ind", share="init_sh_ind_", time="year", shocks=shocks
    )
    formula = f"wage_ch ~ {' + '.join(data.columns[5:])} | czone | emp_ch ~ z"
    model = ShiftShareRI(formula, shocks=shocks, weights="pop1980").fit(data, shares=shares)
    top = model.diagnostics().rotemberg.head()
    assert model.effect_ == pytest.approx(expected["beta"], rel=1e-8)
    np.testing.assert_allclose(top.weight, expected["top5_alpha"], rtol=1e-7)
    np.testing.assert_allclose(top.estimate, expected["top5_beta"], rtol=1e-7)
