"""Estimates and standard errors against Match in R's package Matching."""

from itertools import product

import pandas as pd
import pytest

import bridges
from skassess import NearestNeighborMatching
from skassess.inference import AbadieImbens

LALONDE = "age + educ + black + hisp + married + nodegr + re74 + re75"
CASES = [
    *({"estimand": e, "M": m} for e, m in product(["ATT", "ATC", "ATE"], [1, 4])),
    *({"estimand": e, "Var.calc": 2} for e in ["ATT", "ATC", "ATE"]),
    *({"estimand": e, "M": 2, "BiasAdjust": 1} for e in ["ATT", "ATC", "ATE"]),
    {"estimand": "ATE", "M": 2, "sample": 1},
    {"M": 3, "sample": 1, "Var.calc": 1, "BiasAdjust": 1},
    {"M": 2, "Weight": 2},
    {"distance.tolerance": 0.05},
]


def ours(data, formula, case):
    model = NearestNeighborMatching(
        formula,
        estimand=case.get("estimand", "att"),
        n_neighbors=case.get("M", 1),
        bias_adjust="BiasAdjust" in case,
        metric="mahalanobis" if "Weight" in case else "standardized",
        tie_tolerance=case.get("distance.tolerance", 1e-5),
    )
    method = AbadieImbens(n_neighbors=case.get("Var.calc", 0), conditional="sample" in case)
    result = model.fit(data).test(method)
    return [result.estimate, result.std_error]


def theirs(run_r, folder, data, formula, options):
    data.to_csv(folder / "data.csv")
    (folder / "fit.R").write_text(
        "suppressMessages(library(Matching)); p <- read.csv(commandArgs(TRUE)[1])\n"
        f"X <- model.matrix({formula}, p); Y <- p[[all.vars({formula})[1]]]\n"
        + "".join(
            f"m <- Match(Y, X[, 2], X[, -(1:2)], {one})\n"
            'cat(sprintf("%.17g", c(m$est, m$se)), "")\n'
            for one in options
        )
    )
    output = run_r(folder / "fit.R", folder / "data.csv")
    assert not output.returncode, output.stderr
    return list(map(float, output.stdout.split()))


def check(run_r, folder, data, formula):
    options = [", ".join(f"{k}={v!r}" for k, v in case.items()) for case in CASES]
    found = [value for case in CASES for value in ours(data, formula, case)]
    assert found == pytest.approx(theirs(run_r, folder, data, formula, options), rel=1e-8)


@pytest.fixture(scope="module")
def lalonde(run_r, tmp_path_factory):
    path = tmp_path_factory.mktemp("lalonde") / "lalonde.csv"
    script = 'data(lalonde, package = "Matching"); write.csv(lalonde, commandArgs(TRUE)[1])'
    run_r("-e", script, path)
    return pd.read_csv(path)


@pytest.mark.parametrize("covariates", [LALONDE, "age + educ"])
def test_job_training(lalonde, run_r, tmp_path, covariates):
    check(run_r, tmp_path, lalonde, f"re78 ~ treat + {covariates}")


def test_union_wages(shared, run_r, tmp_path):
    columns = ["wage", "union", "age", "grade", "ttl_exp", "south"]
    data = bridges.read(shared / "data/stata/nlsw88.dta")[columns].dropna().astype(float)
    check(run_r, tmp_path, data.iloc[::3], "wage ~ union + age + grade + ttl_exp + south")


def test_exact_matching_and_the_weighted_estimate(lalonde, run_r, tmp_path):
    data, formula = lalonde.assign(w=1 + lalonde.index % 4), "re78 ~ treat + age + re75 + married"
    options = ["M=2, exact=c(FALSE, FALSE, TRUE)", "weights=p$w"]
    expected = theirs(run_r, tmp_path, data, formula, options)
    exact = ours(data, "re78 ~ treat + age + re75 | married", {"M": 2})
    weighted = NearestNeighborMatching(formula, weights="w").fit(data).effect_
    assert [*exact, weighted] == pytest.approx(expected[:3], rel=1e-8)
