"""10,000 draws of each error scheme with a clustered test, against as many standard normals.

Runs on did/regm.dta in $SKASSESS_REFERENCE_DATA. An argument sets another number of draws.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

import bridges
from skassess import LinearModel, schemes
from skassess.inference import Cluster

TARGET = 3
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


def seconds(function, **options):
    start = time.process_time()
    function(**options)
    return time.process_time() - start


def main(n_draws=10_000):
    default = Path(__file__).parents[3] / "shared"
    data = bridges.read(
        Path(os.environ.get("SKASSESS_REFERENCE_DATA", default)) / "data/did/regm.dta"
    )
    data["people"] = data.groupby(["state", "year"]).coll.transform("size")
    formula = "coll ~ merit + male + black + asian | state + year"
    model = LinearModel(formula, inference=Cluster("state")).fit(data)

    def normals():
        rng = np.random.default_rng(0)
        for start in range(0, n_draws, 50):
            rng.standard_normal((len(data), min(50, n_draws - start)))

    baseline = min(seconds(normals) for _ in range(2))
    print(
        f"{len(data):,} x {n_draws:,} standard normals: {baseline:.2f} s (target: {TARGET} times)"
    )
    model.assess(n_draws=10, method="simulate")  # pays for the imports
    ratios = []
    for scheme in SCHEMES:
        taken = seconds(model.assess, scheme=scheme, n_draws=n_draws, method="simulate")
        ratios.append(taken / baseline)
        print(f"{ratios[-1]:5.2f}  {scheme}")
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
