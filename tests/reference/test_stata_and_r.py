"""Standard errors against Stata's printed output and against R."""

import json
import warnings
from functools import cache

from pytest import approx

import bridges
from skassess import LinearModel
from skassess.inference import IID, Cluster, Robust


def test_every_stata_case_from_its_command(shared):
    cases = json.loads((shared / "reference/stata.json").read_text())["cases"]
    read = cache(bridges.read)
    assert len(cases) >= 43
    for case in cases:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = LinearModel.from_stata(case["command"], panel=case.get("panel"))
        assert ("note" in case) == any("Stata 13" in str(w.message) for w in caught), case["id"]
        model.fit(read(shared / "data" / case["data"]))
        assert case["n"] in (None, model.n_obs_), case["id"]
        for term, printed in case["terms"].items():
            result = model.test(term=term.replace("_cons", "Intercept"))
            assert case["dof"] in (None, result.dof), case["id"]
            if "coef" in printed:
                assert result.estimate == approx(printed["coef"], rel=1e-6, abs=1e-7), case["id"]
            if "note" in case:  # the leverage leaves out the weight; R's is tested below
                assert result.std_error == approx(printed["se"], rel=0.02), case["id"]
            elif "coef" not in printed:  # this source printed variances, to eight decimals
                variance = approx(printed["se"] ** 2, rel=1e-6, abs=5e-9)
                assert result.std_error**2 == variance, case["id"]
            else:
                assert result.std_error == approx(printed["se"], rel=1e-6, abs=1e-7), case["id"]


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
    assert ours == approx(expected, rel=1e-8)
