"""With 16 concentrated shocks, which tests of a shift-share regression hold their level?"""

from skassess import ShiftShareRI
from skassess.assignment import Normal
from skassess.datasets import make_shift_share
from skassess.inference import AKM, Cluster, Randomization, ShockLevel
from skassess.schemes import Redraw

data, shocks = make_shift_share(n_shocks=16, effect=1.0, random_state=0)
model = ShiftShareRI("y ~ z + control", shares="share_*", shocks=shocks, random_state=0).fit(data)
print(model.diagnostics(balance="placebo"), end="\n\n")

methods = [
    Cluster("state"),
    AKM(),
    ShockLevel(),
    ShockLevel(impose_null=True),
    Randomization(n_draws=399),
    Randomization(statistic="unrestricted", n_draws=399),
]
print(model.assess(methods, Redraw(Normal()), n_draws=2000, random_state=0), end="\n\n")
print(repr(model.test()))
