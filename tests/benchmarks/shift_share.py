"""Redrawn shocks on the China shock data against one matrix product; memory with sparse shares."""

import numpy as np
import pandas as pd
from harness import SHARED, finish, peak_gb, report, seconds
from scipy import sparse

from skassess import ShiftShareRI, shares_from_long
from skassess.assignment import Normal
from skassess.inference import AKM, Cluster, Randomization, ShockLevel
from skassess.schemes import Redraw

FORMULA = (
    "d_sh_empl ~ IV + t2 + l_shind_manuf_cbp + l_sh_popedu_c + l_sh_popfborn + l_sh_empl_f"
    " + l_sh_routine33 + l_task_outsource + C(division)"
)


def sparse_shares():
    rng, n, n_shocks, each = np.random.default_rng(0), 100_000, 5000, 20
    places = np.repeat(np.arange(n), each), rng.integers(n_shocks, size=n * each)
    shares = sparse.csr_array((rng.dirichlet(np.ones(each), n).ravel(), places), (n, n_shocks))
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["y", "control"])
    model = ShiftShareRI(
        "y ~ z + control", shocks=rng.normal(size=n_shocks), shock_clusters=np.arange(n_shocks) // 5
    ).fit(data, shares=shares)
    for method in (ShockLevel(), Randomization(), Randomization(statistic="unrestricted")):
        took = seconds(lambda method=method: model.test(method), repeat=1)
        report(f"{method}, 100,000 x 5,000 sparse shares", peak_gb(), "GB", at_most=2, took=took)


def redrawn_shocks():
    folder = SHARED / "data/adh_akm"
    data, sectors = pd.read_csv(folder / "regions.csv"), pd.read_csv(folder / "sectors.csv")
    long = pd.read_csv(folder / "shares_long.csv.gz")
    shares = shares_from_long(long, data.rename_axis("row"), unit="row", sector="col").to_numpy()
    draws = np.random.default_rng(0).normal(size=(shares.shape[1], 10_000))
    methods = [Cluster("statefip", dof="normal"), AKM(), AKM(impose_null=True)]

    def ours():
        model = ShiftShareRI(FORMULA, weights="weights", shock_clusters=sectors.sic3)
        model.fit(data, shares=shares).assess(methods, Redraw(Normal(), outcome="observed"))

    took = seconds(ours)
    products = took / seconds(lambda: shares @ draws)
    what = "Fit, then clustered, AKM and AKM0 tests on 10,000 redrawn shock vectors"
    report(what, products, "products shares @ draws", at_most=6, took=took)


if __name__ == "__main__":
    sparse_shares()
    redrawn_shocks()
    finish()
