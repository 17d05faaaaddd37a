"""Did California's active-choice question change organ donor registration?

One state of 27 is treated (Kessler and Roth 2014). Clustered errors find a clear effect, but they
would usually find one if there were none. Give a folder as the argument to save the plots in it.
"""

import sys
from pathlib import Path

from skassess import ConleyTaberDID
from skassess.datasets import load_organ_donations
from skassess.inference import Cluster, ConleyTaber, Rearrangement


def main(folder=None):
    model = ConleyTaberDID("rate ~ treated", unit="state", time="quarter")
    model.fit(load_organ_donations())

    methods = [Cluster(), ConleyTaber(), Rearrangement(rho=2)]
    for method in methods:
        print(model.test(method), end="\n\n")
    print(model.assess(methods, alpha=0.05, random_state=0), end="\n\n")

    study = model.event_study(level=0.9)
    print(study)

    if folder is not None:
        plots = {"trends": model, "event_study": study, "reference_values": model.test()}
        for name, source in plots.items():
            source.plot().figure.savefig(Path(folder) / f"{name}.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
