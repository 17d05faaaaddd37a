"""Work that refits each draw, on two workers against one. The workers are already started."""

from harness import finish, report, seconds

from skassess import LinearModel
from skassess.datasets import load_organ_donations
from skassess.inference import Cluster
from skassess.schemes import PairsResampling

if __name__ == "__main__":
    model = LinearModel("rate ~ treated | state + quarter", inference=Cluster("state"))
    model.fit(load_organ_donations())

    def timed(n_jobs):
        return seconds(
            lambda: model.assess(None, PairsResampling(), n_draws=3000, n_jobs=n_jobs), 2
        )

    took = timed(2)
    report("3,000 refits on two cores", timed(1) / took, "times as fast", at_least=1.5, took=took)
    finish()
