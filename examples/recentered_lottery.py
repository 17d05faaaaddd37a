"""A school lottery. The shocks are the lottery numbers, and the instrument reruns the match.

The expected instrument is each pupil's chance of a charter offer. It depends on the pupil's
ranking of the schools, and so on motivation. The true effect is 0.5.
"""

import numpy as np
import pandas as pd

from skassess import LinearModel, RecenteredIV
from skassess.assignment import Permutation

SEATS = (60, 60, 140, 140)  # the first two schools are charters
CHOICES = ["first", "second", "third", "fourth"]


def charter_offer(lottery, X):
    """In lottery order, each pupil takes their best school that has a seat left."""
    seats, rankings, offer = list(SEATS), X[CHOICES].to_numpy().tolist(), np.zeros(len(X))
    for pupil in np.argsort(lottery):
        school = next(school for school in rankings[pupil] if seats[school])
        seats[school] -= 1
        offer[pupil] = school < 2
    return offer


rng, n = np.random.default_rng(0), sum(SEATS)
motivation = rng.normal(size=n)
liking = np.outer(motivation, [1, 1, 0, 0]) + rng.normal(size=(n, 4))
pupils = pd.DataFrame(np.argsort(-liking, axis=1), columns=CHOICES)
pupils["lottery"] = rng.permutation(n)
pupils["offer"] = charter_offer(pupils.lottery.to_numpy(), pupils)
pupils["attends"] = pupils.offer * (rng.random(n) < 0.9)
pupils["baseline"] = motivation + 0.5 * rng.normal(size=n)
pupils["score"] = 0.5 * pupils.attends + motivation + 0.3 * rng.normal(size=n)

formula = "score ~ 1 | attends ~ offer"
print("Offers as they are:", LinearModel(formula).fit(pupils).test(), end="\n\n")
model = RecenteredIV(
    formula,
    instrument=charter_offer,
    shocks="lottery",
    assignment=Permutation(),
    adjust="control",
    n_draws=999,
    random_state=0,
).fit(pupils)
print("Given the chance of an offer:", model.test(), end="\n\n")
print(model.test_first_stage(), model.test_balance("baseline"), sep="\n")
