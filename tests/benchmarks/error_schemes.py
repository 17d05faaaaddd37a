"""10,000 draws of each error scheme with a clustered test, against as many standard normals.

Runs on did/regm.dta in $SKASSESS_REFERENCE_DATA. An argument sets another number of draws.
"""

import sys
from functools import partial

import numpy as np
from harness import SHARED, finish, report, seconds

import bridges
from skassess import LinearModel, schemes
from skassess.inference import Cluster

SCHEMES = [
    schemes.NormalErrors(),
    schemes.NormalErrors(cluster=["state", "year"], icc=0.1),
    schemes.HeteroskedasticErrors("people"),
    schemes.HeavyTailedErrors(),
    schemes.SkewedErrors(),
    schemes.CustomErrors(lambda rng, X: rng.standard_normal(len(X))),
    schemes.ResidualErrors(),
    schemes.WildErrors(),
    schemes.WildErrors(False, impose_null=True),
]


def main(n_draws=10_000):
    data = bridges.read(SHARED / "data/did/regm.dta")
    data["people"] = data.groupby(["state", "year"]).coll.transform("size")
    formula = "coll ~ merit + male + black + asian | state + year"
    model = LinearModel(formula, inference=Cluster("state")).fit(data)

    def normals():
        rng = np.random.default_rng(0)
        for start in range(0, n_draws, 50):
            rng.standard_normal((len(data), min(50, n_draws - start)))

    baseline = seconds(normals, repeat=2)
    model.assess(n_draws=10, method="simulate")  # pays for the imports
    for scheme in SCHEMES:
        took = seconds(partial(model.assess, None, scheme, n_draws=n_draws, method="simulate"), 1)
        unit = "times rows x draws normals"
        report(f"{n_draws:,} draws of {scheme}", took / baseline, unit, at_most=3, took=took)
    finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
