"""Own eligibility, recentered, against the classic simulated instrument. The true effect is 0.3."""

import numpy as np
import pandas as pd

from skassess import LinearModel, RecenteredIV
from skassess.assignment import Permutation
from skassess.inference import Cluster
from skassess.instruments import Eligibility, SimulatedEligibility

rng, n_people, n_states = np.random.default_rng(0), 20_000, 40
people = pd.DataFrame({"state": rng.integers(n_states, size=n_people)})
people["income"] = rng.lognormal(5.3, 0.7, n_people)  # in percent of the poverty line
limits = rng.permutation(np.repeat([60, 138], n_states // 2))  # half of the states expand

own = Eligibility("state", "income")
people["eligible"] = own(limits, people)
people["exposed"] = own.exposed(limits, people)
people["simulated"] = SimulatedEligibility("state", "income")(limits, people)
people["covered"] = 0.3 * people.eligible - 0.2 * np.log(people.income)
people["covered"] += 0.4 * rng.normal(size=n_people)

classic = LinearModel("covered ~ 1 | eligible ~ simulated", inference=Cluster("state"))
print("Simulated instrument:", classic.fit(people).test(), end="\n\n")

recentered = RecenteredIV(
    "covered ~ eligible",
    instrument=own,
    shocks=limits,
    assignment=Permutation(),
    subset="exposed",
    n_draws=999,
    random_state=0,
).fit(people)
print("Recentered, exposed sample:", recentered.test(Cluster("state")), end="\n\n")
print(recentered.test())
