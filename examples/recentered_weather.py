"""Weather. The shocks are this year's rainfall map, and other years' maps are its counterfactuals.

The treatment is the share of a county's cells in drought. Dry counties often have droughts, and
differ in other ways too. The true effect is -1.
"""

import numpy as np
import pandas as pd
from scipy import ndimage

from skassess import LinearModel, RecenteredIV
from skassess.assignment import Draws

SIDE, CELLS, YEARS = 20, 3, 80  # counties along a side, and cells along a county


def drought_share(rainfall, X):
    dry = (rainfall < 400).reshape(SIDE, CELLS, SIDE, CELLS).mean(axis=(1, 3))
    return dry[X["north"], X["east"]]


rng, width = np.random.default_rng(0), SIDE * CELLS
anomalies = ndimage.gaussian_filter(rng.normal(size=(YEARS, width, width)), (0, 3, 3), mode="wrap")
this_year, *other_years = np.linspace(300, 700, width) + 120 * anomalies / anomalies.std()

north, east = np.divmod(np.arange(SIDE**2), SIDE)
counties = pd.DataFrame({"north": north, "east": east})
counties["drought"] = drought_share(this_year, counties)
counties["income"] = -counties.drought + 0.1 * east + 0.3 * rng.normal(size=len(counties))

print("Unadjusted:", LinearModel("income ~ drought").fit(counties).test(), end="\n\n")
model = RecenteredIV(
    "income ~ drought",
    instrument=drought_share,
    shocks=this_year,
    assignment=Draws(other_years),
    adjust="control",
).fit(counties)
print("Given the usual drought share:", model.test())
