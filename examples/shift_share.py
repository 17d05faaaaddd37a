"""With 16 concentrated shocks, which tests of a shift-share regression hold their level?"""

from skassess import ShiftShareRI
from skassess.assignment import Normal, SignFlip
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
print(repr(model.test()), end="\n\n")

# The default test estimates the shocks' centre, which costs some of its level in this sample.
data, shocks = make_shift_share(n_shocks=16, random_state=1)
model = ShiftShareRI("y ~ z + control", shares="share_*", shocks=shocks).fit(data)
for flips in (SignFlip(), SignFlip(center=0)):
    found = model.assess(Randomization(flips, n_draws=399), Redraw(flips), random_state=0)
    print(f"{flips} rejects {found.rejection_rate(0.05):.1%} of true nulls at the 5% level.")
