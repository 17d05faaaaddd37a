"""Leverage corrections on large data, in bounded memory."""

import numpy as np
import pandas as pd
from harness import finish, peak_gb, report, seconds

from skassess import LinearModel
from skassess.inference import Cluster, Robust

rng, n = np.random.default_rng(0), 1_000_000
data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["y", "x"])
data["state"], data["year"] = np.arange(n) % 20, rng.integers(10, size=n)
data["d"] = ((data.state < 5) & (data.year >= 5)).astype(float)

model = LinearModel("y ~ d + x | year").fit(data[:100_000])
kinds = [Robust(kind=f"HC{k}") for k in range(4)]
took = seconds(lambda: model.assess(kinds, method="exact").to_frame(), 1)
report("exact HC0 to HC3 on 100,000 rows, peak memory", peak_gb(), "GB", at_most=2, took=took)

model = LinearModel("y ~ d + x | state + year", inference=Cluster("state", kind="CR2"))
took = seconds(lambda: model.fit(data).test(), 1)
report("CR2 with 20 clusters of 50,000 rows, peak memory", peak_gb(), "GB", at_most=2, took=took)
finish()
