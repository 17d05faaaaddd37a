"""10,000 assessment draws of Ferman-Pinto on 3,000 units × 20 periods, against pyfixest refits."""

import numpy as np
import pyfixest
from harness import finish, report, seconds

from skassess import ConleyTaberDID
from skassess.datasets import make_few_treated
from skassess.inference import FermanPinto

DRAWS = 10_000


def compare(n_treated):
    data = make_few_treated(3000 - n_treated, n_treated, 20, random_state=0)
    rng = np.random.default_rng(0)

    def ours():
        model = ConleyTaberDID("y ~ treated", unit="unit", time="time", size="size", weights="size")
        return model.fit(data).assess(FermanPinto(), n_draws=DRAWS, random_state=0)

    def refit():  # the residuals alone: the test itself is left out, in the peer's favour
        draw = data.assign(y=rng.standard_normal(len(data)))
        return pyfixest.feols("y ~ treated | unit + time", draw, "iid", weights="size").resid()

    took = seconds(ours, repeat=2)
    ratio = DRAWS * seconds(refit, repeat=20) / took
    what = f"Ferman-Pinto with {n_treated} treated"
    report(what, ratio, "times faster than refits", at_least=100, took=took)


if __name__ == "__main__":
    compare(1)
    compare(5)
    finish()
