"""Fits and assessments of three shapes of regression, against one pyfixest fit of each."""

import numpy as np
import pandas as pd
import pyfixest
from harness import SHARED, finish, report, seconds

import bridges
from skassess import LinearModel
from skassess.inference import Cluster


def timed(formula, data, cluster, repeat):
    """Seconds for our fit and test, for our assessment, and for the peer's fit."""
    model = LinearModel(formula, inference=Cluster(cluster))
    return (
        seconds(lambda: model.fit(data).test(), repeat),
        seconds(lambda: model.fit(data).assess(random_state=0).to_frame(), repeat),
        seconds(lambda: pyfixest.feols(formula, data, vcov={"CRV1": cluster}), repeat),
    )


merit = bridges.read(SHARED / "data/did/regm.dta")
_, both, peer = timed("coll ~ merit + male + black + asian | state + year", merit, "state", 10)
report("regm.dta, fit and exact assessment", both / peer, "pyfixest fits", at_most=2, took=both)

rng, n = np.random.default_rng(0), 1_000_000
jobs = pd.DataFrame(rng.normal(size=(n, 2)), columns=["y", "x"]).assign(worker=np.arange(n) // 10)
moves = (np.arange(n) % 10 == 0) | (rng.random(n) < 0.2)
jobs["firm"] = rng.integers(10_000, size=n)[np.cumsum(moves) - 1]
jobs["region"] = jobs.firm % 50
fit, both, peer = timed("y ~ x | worker + firm", jobs, "region", 3)
report("workers and firms, fit and test", fit / peer, "pyfixest fits", at_most=1, took=fit)
report("workers and firms, fit and assessment", both / fit, "of our fits", at_most=20, took=both)

n = 200_000
panel = pd.DataFrame(rng.normal(size=(n, 2)), columns=["y", "x"])
panel["unit"], panel["year"] = np.arange(n) // 10, np.arange(n) % 10
panel["d"] = ((panel.unit < 4000) & (panel.year >= 5)).astype(float)
fit, both, peer = timed("y ~ d + x | unit + year", panel, "unit", 5)
report("20,000 clusters, fit and assessment", both / fit, "of our fits", at_most=20, took=both)
finish()
