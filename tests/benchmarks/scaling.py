"""Time and memory when the job grows tenfold in one direction.

A job that grows tenfold may cost 15 times as much, since larger arrays outgrow the caches.
"""

import tracemalloc

import numpy as np
import pandas as pd
from harness import finish, report, seconds

from skassess import LinearModel, ShiftShareRI
from skassess.inference import Cluster, ShockLevel
from skassess.schemes import Redraw


def regression(rows=200_000, clusters=50, draws=None):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["y", "x"])
    data["g"], data["t"] = np.arange(rows) % clusters, rng.integers(10, size=rows)
    options = {"method": "simulate", "n_draws": draws} if draws else {"method": "exact"}
    model = LinearModel("y ~ x | g + t", inference=Cluster("g"))
    return lambda: model.fit(data).assess(**options).to_frame()


def shift_share(shocks):
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(shocks), size=2000)
    data = pd.DataFrame({"y": rng.normal(size=2000)})
    model = ShiftShareRI("y ~ z", shocks=rng.normal(size=shocks), random_state=0)

    def run():
        model.fit(data, shares=shares).test()
        return model.assess(ShockLevel(), Redraw(), n_draws=1000).to_frame()

    return run


def peak(function):
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


for what, build, size in (
    ("rows", lambda k: regression(rows=k), 200_000),
    ("clusters", lambda k: regression(clusters=k), 200),
    ("clusters", lambda k: regression(clusters=k), 2000),
    ("shocks", shift_share, 300),
    ("draws", lambda k: regression(rows=2000, draws=k), 5000),
):
    small, large = build(size), build(10 * size)
    took, what = seconds(large), f"{size:,} to {10 * size:,} {what}"
    report(f"{what}, time", took / seconds(small), "times", at_most=15, took=took)
    report(f"{what}, memory", peak(large) / peak(small), "times", at_most=15)
finish()
