"""Fit plus exact assessment on 2.4 million rows, against one pyfixest fit of the same model."""

import resource
import sys
import timeit

import numpy as np
import pandas as pd

from skassess import LinearModel
from skassess.inference import Cluster

FORMULA = "y ~ treated + a + b | state + year"


def main():
    rng, n = np.random.default_rng(0), 2_400_000
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["y", "a", "b"])
    data["state"], data["year"] = rng.integers(43, size=n), rng.integers(2000, 2010, size=n)
    data["treated"] = ((data.state < 5) & (data.year >= 2005)).astype(float)

    def ours():
        model = LinearModel(FORMULA, inference=Cluster("state")).fit(data)
        return model.assess(method="exact").to_frame()

    our_time = min(timeit.repeat(ours, number=1, repeat=4))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9

    import pyfixest  # only now, so that the peak above is ours

    def peer():
        return pyfixest.feols(FORMULA, data, vcov={"CRV1": "state"})

    ratio = our_time / min(timeit.repeat(peer, number=1, repeat=4))
    print(f"fit + exact assessment: {our_time:.2f} s, {ratio:.2f} pyfixest fits (target: 1)")
    print(f"peak memory of the process: {peak:.2f} GB (target: 2)")
    return int(ratio > 1 or peak > 2)


if __name__ == "__main__":
    sys.exit(main())
