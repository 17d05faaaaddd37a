"""The calls that the guide for R users pairs with ours give the same standard errors."""

import pytest

from skassess import LinearModel
from skassess.inference import IID, Cluster, NeweyWest, Robust

PAIRS = {
    "vcov(fit)": IID(),
    'vcovHC(fit, "HC1")': Robust(),
    "vcovHC(fit)": Robust(kind="HC3"),
    "vcovCL(fit, ~g)": Cluster("g", convention="areg"),
    'vcovCR(fit, d$g, "CR1S")': Cluster("g", convention="areg"),
    'vcovCR(fit, d$g, "CR2")': Cluster("g", kind="CR2"),
    'vcovCR(fit, rep(1:6, 20), "CR3")': Cluster("sixth", kind="CR3"),
    "NeweyWest(fit, 4, prewhite = FALSE, adjust = TRUE)": NeweyWest("year", 4),
}


def test_the_table_of_standard_errors(run_r, panel, tmp_path):
    panel.to_csv(tmp_path / "panel.csv")
    (tmp_path / "fit.R").write_text(
        "library(sandwich); library(clubSandwich); d <- read.csv(commandArgs(TRUE)[1])\n"
        "fit <- lm(y ~ x + factor(g), d)\n"
        + "".join(f'cat(sprintf("%.17g ", sqrt({call}[2, 2])))\n' for call in PAIRS)
    )
    output = run_r(tmp_path / "fit.R", tmp_path / "panel.csv")
    model = LinearModel("y ~ x | g").fit(panel.assign(year=panel.index, sixth=panel.index % 6))
    ours = [model.test(method).std_error for method in PAIRS.values()]
    assert ours == pytest.approx(list(map(float, output.stdout.split())), rel=1e-8), output.stderr
