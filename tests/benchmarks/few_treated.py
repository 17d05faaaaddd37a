"""10,000 assessment draws of Ferman-Pinto on 3,000 units × 20 periods, against pyfixest refits."""

import sys
import timeit

import numpy as np
import pyfixest

from skassess import ConleyTaberDID
from skassess.datasets import make_few_treated
from skassess.inference import FermanPinto

DRAWS, REFITS, TARGET = 10_000, 20, 100


def compare(n_treated):
    data = make_few_treated(3000 - n_treated, n_treated, 20, random_state=0)
    rng = np.random.default_rng(0)

    def ours():
        model = ConleyTaberDID("y ~ treated", unit="unit", time="time", size="size", weights="size")
        return model.fit(data).assess(FermanPinto(), n_draws=DRAWS, random_state=0)

    def refit():  # the residuals alone: the test itself is left out, in the peer's favour
        draw = data.assign(y=rng.standard_normal(len(data)))
        return pyfixest.feols("y ~ treated | unit + time", draw, "iid", weights="size").resid()

    our_time = min(timeit.repeat(ours, number=1, repeat=2))
    peer_time = DRAWS * min(timeit.repeat(refit, number=1, repeat=REFITS))
    ratio = peer_time / our_time
    print(
        f"{n_treated} treated: {our_time:.2f} s against {peer_time:.0f} s of refits, "
        f"{ratio:.0f} times faster (target: {TARGET})"
    )
    return ratio


if __name__ == "__main__":
    sys.exit(int(min(compare(1), compare(5)) < TARGET))
