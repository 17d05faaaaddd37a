"""Size and power of every test that applies when one state of 27 is treated.

Give a path to save the figure.
"""

import sys

from skassess import ConleyTaberDID
from skassess.datasets import load_organ_donations
from skassess.inference import Cluster

model = ConleyTaberDID("rate ~ treated", unit="state", time="quarter", inference=Cluster("state"))
comparison = model.fit(load_organ_donations()).assess("all", n_draws=4000, random_state=0)
print(comparison)
figure = comparison.plot().figure
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=110, metadata={"Software": None})
