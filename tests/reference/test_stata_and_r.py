"""Standard errors against Stata's printed output and against R."""

import json

import pytest

import bridges
from skassess import LinearModel
from skassess.inference import IID, Cluster, Robust

NLS = "ln_wage ~ age + grade + ttl_exp + tenure + not_smsa + south | idcode + year"
LMSIM = "y_clustered ~ x3 + x4 + x5 | x1 ~ z1 + z2"
STATA = {
    "mtcars_regress_classicalw": ("mpg ~ hp", IID(), {"weights": "w"}),
    "mtcars_regress_HC2": ("mpg ~ hp", Robust(kind="HC2"), {}),
    "mtcars_areg_stata_cl": (
        "mpg ~ hp | carb", Cluster("cyl", convention="areg"), {"drop_singletons": False}),
    "mtcars_ivregress_cl_w": ("mpg ~ 1 | hp + am ~ wt + gear", Cluster("cyl"), {"weights": "w"}),
    "grunfeld_cluster_2groups_large": (
        "invest ~ mvalue + kstock", Cluster(["company", "time"]), {"small": False}),
    "grunfeld_hc1_wls_small": (
        "invest ~ mvalue + kstock", Robust(), {"weights": lambda X: 1 / X.mvalue}),
    "housing_unadjusted-asymptotic": (
        "rent ~ pcturban | hsngval ~ faminc + C(region)", IID(), {"small": False}),
    "lmsim_ivregress_clustered_aw_large": (
        LMSIM, Cluster("cluster_id"), {"small": False, "weights": "weights"}),
    "nls_reghdfe_nested": ("ttl_exp ~ wks_ue + tenure | year + idcode", Cluster("idcode"), {}),
    "nlswork_reghdfe_twoway": (NLS, Cluster(["idcode", "wks_work"]), {}),
    "auto_reghdfe_singletons": ("price ~ weight + length | turn + trunk", IID(), {}),
    "nls100_xtreg_cluster": (
        "ln_wage ~ age + tenure | idcode", Cluster("idcode", convention="xtreg"),
        {"subset": lambda X: X.index < 100, "drop_singletons": False}),
}  # fmt: skip


@pytest.mark.parametrize("name", STATA)
def test_stata(shared, name):
    cases = json.loads((shared / "reference/stata.json").read_text())["cases"]
    case = next(case for case in cases if case["id"] == name)
    formula, inference, options = STATA[name]
    model = LinearModel(formula, inference=inference, **options)
    model.fit(bridges.read(shared / "data" / case["data"]))
    for term, printed in case["terms"].items():
        result = model.test(term=term.replace("_cons", "Intercept"))
        if name.startswith("mtcars"):  # this source printed variances, to eight decimals
            assert result.std_error**2 == pytest.approx(printed["se"] ** 2, rel=1e-6, abs=5e-9)
        else:
            assert result.std_error == pytest.approx(printed["se"], rel=1e-5, abs=1e-7)
        assert case["dof"] in (None, result.dof)
    assert case["n"] in (None, model.n_obs_)


R_CODE = """
suppressMessages({library(sandwich); library(AER)})
p <- read.csv(commandArgs(TRUE)[1])
fits <- list(lm(y ~ d + x + factor(g) + factor(t) + factor(h), p, weights = w),
             ivreg(y ~ d + e + x + factor(t) | z1 + z2 + c + x + factor(t), data = p))
for (f in fits) for (v in c(list(vcov(f), vcovCL(f, ~g, type = "HC1")),
                            lapply(paste0("HC", 0:3), function(k) vcovHC(f, type = k))))
  cat(sprintf("%.17g", sqrt(v["d", "d"])), "")
"""


def test_r(panel, run_r, tmp_path):
    panel.to_csv(tmp_path / "panel.csv")
    (tmp_path / "fit.R").write_text(R_CODE)
    expected = [float(x) for x in run_r(tmp_path / "fit.R", tmp_path / "panel.csv").stdout.split()]
    models = [
        LinearModel("y ~ d + x | g + t + h", weights="w").fit(panel),
        LinearModel("y ~ x | t | d + e ~ z1 + z2 + c").fit(panel),
    ]
    methods = [IID(), Cluster("g", convention="areg"), *(Robust(kind=f"HC{k}") for k in range(4))]
    ours = [model.test(method).std_error for model in models for method in methods]
    assert ours == pytest.approx(expected, rel=1e-8)
