"""CR2, CR3 and Satterthwaite's degrees of freedom against R, and against leaving clusters out."""

import numpy as np
import pytest

import bridges
from skassess import LinearModel, SkassessWarning
from skassess.datasets import load_organ_donations
from skassess.inference import Cluster, Robust

R_CODE = """
suppressMessages({library(clubSandwich); library(AER)})
p <- read.csv(commandArgs(TRUE)[1])
f <- l_homicide ~ post + unemployrt + factor(sid) + factor(year)
fits <- list(lm(f, p), lm(f, p, weights = w),
             lm(l_homicide ~ post + unemployrt + factor(year), p, weights = w),
             ivreg(l_homicide ~ post + poverty | unemployrt + l_income + poverty, data = p))
for (i in 1:4) for (by in c("sid", "year")) for (kind in c("CR0", "CR2", if (i > 3) "CR3")) {
  t <- coef_test(fits[[i]], vcov = kind, cluster = p[[by]], coefs = "post")
  cat(sprintf("%.17g", c(t$SE, t$df)), "")
}
"""


def test_castle_doctrine_against_r(shared, run_r, tmp_path):
    data = bridges.read(shared / "data/did/castle.dta")
    columns = ["l_homicide", "post", "unemployrt", "poverty", "l_income", "sid", "year"]
    data = data[columns].assign(w=data.popwt / 1e6).astype(float)
    data.to_csv(tmp_path / "castle.csv")
    (tmp_path / "fit.R").write_text(R_CODE)
    output = run_r(tmp_path / "fit.R", tmp_path / "castle.csv")
    models = [
        LinearModel("l_homicide ~ post + unemployrt | sid + year"),
        LinearModel("l_homicide ~ post + unemployrt | sid + year", weights="w"),
        LinearModel("l_homicide ~ post + unemployrt | year", weights="w"),
        LinearModel("l_homicide ~ poverty | post ~ unemployrt + l_income"),
    ]
    results = [
        model.fit(data).test(Cluster(by, kind=kind, dof="satterthwaite"))
        for i, model in enumerate(models)
        for by in ("sid", "year")
        for kind in ("CR0", "CR2", "CR3")[: 3 if i == 3 else 2]
    ]
    ours = [value for result in results for value in (result.std_error, result.dof)]
    assert ours == pytest.approx(list(map(float, output.stdout.split())), rel=1e-8), output.stderr


@pytest.mark.parametrize("formula", ["y ~ x + c", "y ~ x | g + t", "y ~ x | t + h"])
def test_cr3_sums_the_changes_from_leaving_out_a_cluster(panel, formula):
    def fit(data):
        return LinearModel(formula, weights="w").fit(data)

    changes = [fit(panel[panel.g != g]).effect_ - fit(panel).effect_ for g in range(10)]
    std_error = fit(panel).test(Cluster("g", kind="CR3")).std_error
    assert std_error == pytest.approx(np.linalg.norm(changes), rel=1e-8)


def test_two_sample_degrees_of_freedom_have_their_closed_form(panel):
    data = panel.loc[panel.index.repeat(5)].assign(d=np.arange(600) < 7)
    expected = (1 / 7 + 1 / 593) ** 2 / (1 / (7**2 * 6) + 1 / (593**2 * 592))
    method = Robust(kind="HC2", dof="satterthwaite")
    assert LinearModel("y ~ d").fit(data).test(method).dof == pytest.approx(expected)


def test_a_cluster_that_alone_identifies_the_term_is_named():
    model = LinearModel("rate ~ treated | state + quarter").fit(load_organ_donations())
    with pytest.warns(SkassessWarning, match="Without state California"):
        model.test(Cluster("state", kind="CR3"))
