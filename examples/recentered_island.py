"""Roads are built at random, and yet least squares is biased: central regions gain more."""

import numpy as np

from skassess import LinearModel, RecenteredIV
from skassess.datasets import make_island
from skassess.inference import Conley, Randomization
from skassess.schemes import Redraw

island = make_island(effect=1.0, random_state=0)
print("Unadjusted:", LinearModel("growth ~ access").fit(island.data).test().summary())

model = RecenteredIV(
    "growth ~ access",
    instrument=island.instrument,
    shocks=island.shocks,
    assignment=island.assignment,
    n_draws=999,
    random_state=0,
)
for adjust in ("control", "recenter"):
    print(f"\n{adjust}:", model.set_params(adjust=adjust).fit(island.data).test())

# One island says little about bias, so repeat the experiment with each counterfactual network.
errors = island.data.growth - island.data.access
networks = model.counterfactual_instruments().T
recentered = networks - model.expected_instrument_.to_numpy()
for name, instruments in (("least squares", networks), ("recentered", recentered)):
    pairs = zip(instruments, networks, strict=True)
    estimates = [np.cov(z, x + errors)[0, 1] / np.cov(z, x)[0, 1] for z, x in pairs]
    print(f"Median over 999 networks, {name}: {np.median(estimates):.2f} (the truth is 1)")

print("\nBalance:", model.test_balance(["centrality", "lat", "lon"]))
print("Assignment:", model.test_assignment(), end="\n\n")
methods = [Randomization(), Conley("lat", "lon", 20)]
print(model.assess(methods, Redraw(), n_draws=1000, random_state=0))
