"""The wild cluster bootstrap on Conley and Taber's merit-aid data, against pyfixest's.

pyfixest's loop is timed on a few outcomes and scaled to 10,000.
"""

import os
import sys
import timeit
from pathlib import Path

import numpy as np
import pyfixest

import bridges
from skassess import LinearModel
from skassess.inference import WildBootstrap

FORMULA = "coll ~ merit + male + black + asian | state + year"
OUTCOMES, DRAWS = 10_000, 999


def best(run, repeat):
    return min(timeit.repeat(run, number=1, repeat=repeat))


def main():
    shared = Path(os.environ.get("SKASSESS_REFERENCE_DATA", Path(__file__).parents[3] / "shared"))
    data = bridges.read(shared / "data/did/regm.dta")
    data = data[["coll", "merit", "male", "black", "asian", "state", "year"]].astype(float)
    data = data.astype({"state": int, "year": int})
    method, rng = WildBootstrap("state", n_draws=DRAWS, random_state=0), np.random.default_rng(0)

    def peer_fit(frame):
        return pyfixest.feols(FORMULA, frame, vcov={"CRV1": "state"})

    def peer_test(fit):
        return fit.wildboottest(param="merit", reps=DRAWS, seed=0)

    model, fit = LinearModel(FORMULA).fit(data), peer_fit(data)
    theirs = peer_test(fit)  # the first call also compiles
    ours = model.test(method)
    print(f"t = {ours.statistic:.4f}, p = {ours.p_value:.3f}, 95% set {ours.conf_set}")
    print(f"pyfixest: t = {float(theirs['t value']):.4f}, p = {float(theirs['Pr(>|t|)']):.3f}")

    test_time, peer_time = best(lambda: model.test(method), 5), best(lambda: peer_test(fit), 3)
    print(
        f"one test with its set: {test_time:.3f} s, {peer_time / test_time:.1f} times faster than "
        f"pyfixest's p-value, {peer_time:.3f} s (target: 1)"
    )
    assess_time = best(lambda: model.assess(method, n_draws=OUTCOMES, random_state=0), 2)
    each = best(lambda: peer_test(peer_fit(data.assign(coll=rng.normal(size=len(data))))), 3)
    ratio = OUTCOMES * each / assess_time
    print(
        f"assessment of {OUTCOMES:,} x {DRAWS} draws: {assess_time:.1f} s, {ratio:,.0f} times "
        f"faster than pyfixest on each outcome, {OUTCOMES * each:,.0f} s (target: 200)"
    )
    return int(test_time > peer_time or ratio < 200)


if __name__ == "__main__":
    sys.exit(main())
