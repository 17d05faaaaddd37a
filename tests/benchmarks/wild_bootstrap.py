"""The wild cluster bootstrap on Conley and Taber's merit-aid data, against pyfixest's.

pyfixest's loop is timed on a few outcomes and scaled to 10,000.
"""

import numpy as np
import pyfixest
from harness import SHARED, finish, report, seconds

import bridges
from skassess import LinearModel
from skassess.inference import WildBootstrap

FORMULA = "coll ~ merit + male + black + asian | state + year"
OUTCOMES, DRAWS = 10_000, 999


def main():
    data = bridges.read(SHARED / "data/did/regm.dta")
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

    took = seconds(lambda: model.test(method), 5)
    ratio = seconds(lambda: peer_test(fit)) / took
    report("one test with its set", ratio, "times faster than pyfixest's p", at_least=1, took=took)

    took = seconds(lambda: model.assess(method, n_draws=OUTCOMES, random_state=0), 2)
    each = seconds(lambda: peer_test(peer_fit(data.assign(coll=rng.normal(size=len(data))))))
    what, unit = f"assessing {OUTCOMES:,} x {DRAWS} draws", "times faster than a pyfixest loop"
    report(what, OUTCOMES * each / took, unit, at_least=200, took=took)


if __name__ == "__main__":
    main()
    finish()
