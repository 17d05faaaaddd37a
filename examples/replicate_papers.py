"""Our figures beside those published in two papers by Bruno Ferman.

"Assessing Inference Methods" (Tables A.1 and A.2, Sections A.1 and A.3) and "A simple way to
assess inference methods" (Table 3, Sections 3.3 and A.2.1). All tests are at the 5% level with
normal critical values, as in the papers.

    python examples/replicate_papers.py               a few seconds, with large simulation errors
    python examples/replicate_papers.py --effort 20   twenty times the draws or samples
"""

import argparse

import numpy as np
import pandas as pd

from skassess import LinearModel
from skassess.inference import Cluster, Robust
from skassess.schemes import (
    CustomErrors,
    NormalErrors,
    PairsResampling,
    Redraw,
    ResidualErrors,
    SkewedErrors,
    WildErrors,
)
from skassess.sensitivity import detection_probability, size_after_passing

HC1 = Robust(dof="normal")
SEED = {"random_state": 0}


def fit(formula, weights=None, inference=HC1, **columns):
    """A model on a design. Its outcome is noise, which the truth of each exercise replaces."""
    data = pd.DataFrame(columns)
    data["y"] = np.random.default_rng(0).standard_normal(len(data))
    return LinearModel(formula, weights=weights, inference=inference).fit(data)


def size(model, scheme=None, inference=None, **options):
    found = model.assess(inference, scheme, alpha=0.05, **SEED, **options).to_frame()
    return found.rejection_rate[0], found.mc_error[0]


def lognormal_if_treated(rng, X):
    return np.where(X["d"], rng.lognormal(size=len(X)) - np.exp(0.5), rng.normal(size=len(X)))


def small_designs(effort, n_jobs):
    """Size in small designs"""
    trial, half = fit("y ~ d", d=np.arange(200) < 20), np.arange(10) >= 5
    plain = fit("y ~ 1", v=np.where(half, 0.1, 1))
    weighted = fit("y ~ 1", "w", w=np.where(half, 10, 1), v=np.where(half, 0.1, 1))
    draws = {"n_draws": 4000 * effort, "n_jobs": n_jobs}
    yield "5 treated, 100 controls", 0.13, *size(fit("y ~ d", d=np.arange(105) < 5))
    yield "20 treated, 180 controls", 0.07, *size(trial)
    yield "  lognormal if treated", 0.14, *size(trial, CustomErrors(lognormal_if_treated), **draws)
    yield "Mean of 10", 0.08, *size(plain)
    yield "  variance 0.1 in one half", 0.076, *size(plain, NormalErrors(variance="v"))
    yield "  weight 10 in one half", 0.13, *size(weighted)
    yield "  both in the same half", 0.11, *size(weighted, NormalErrors(variance="v"))
    yield "Mean of 20 lognormals", 0.15, *size(fit("y ~ 1", i=range(20)), SkewedErrors(), **draws)

    state, late = np.divmod(np.arange(1000), 2)
    by_state = Cluster("state", dof="normal")
    panel = fit("y ~ d | state + t", None, by_state, state=state, t=late, d=late * (state % 2))
    draws["n_draws"] = 200 * effort
    yield "500 states, by pairs", 0.05, *size(panel, PairsResampling(), **draws)
    yield "  with the old labels", 0.006, *size(panel, PairsResampling(relabel=False), **draws)


def stratified_experiments(effort, n_jobs):
    """Size in stratified experiments (Table 3 of the earlier paper)"""
    published = {(12, 2): (0.231, 0.102), (400, 2): (0.154, 0.051), (40, 4): (0.102, 0.091)}
    for (schools, each), figures in {**published, (100, 50): (0.053, 0.298)}.items():
        school = np.arange(10 * schools) // 10
        model = fit("y ~ d | stratum", school=school, stratum=school // each, d=school % 2)
        ways = {"school": "areg", "stratum": "xtreg"}
        for (by, convention), figure in zip(ways.items(), figures, strict=True):
            method = Cluster(by, convention=convention, dof="normal")
            yield (
                f"{schools} schools, {each} a stratum, by {by}",
                figure,
                *size(model, None, method),
            )


def lognormal_trial(effort, n_jobs):
    """The median assessment of the lognormal trial, whose true size is 0.14 (Table A.1)"""
    trial = fit("y ~ d", d=np.arange(200) < 20)
    options = {"truth": CustomErrors(lognormal_if_treated), "n_jobs": n_jobs, **SEED}
    quick = {"n_samples": 40 * effort, "n_draws": 1000}
    refitted = {"n_samples": 5 * effort, "n_draws": 150 if effort == 1 else 500}
    for scheme, figure, work in [
        (ResidualErrors(), 0.066, quick),
        (WildErrors(), 0.061, quick),
        (WildErrors(impose_null=True), 0.063, quick),
        (Redraw(outcome="observed"), 0.065, quick),
        (PairsResampling(), 0.102, refitted),
        (PairsResampling(strata="d"), 0.099, refitted),
    ]:
        found = size_after_passing(trial, scheme, **options, **work).iloc[0]
        # The standard error of a median, were the rates normal with these deciles.
        error = 0.49 * (found.rate_p90 - found.rate_p10) / work["n_samples"] ** 0.5
        yield repr(scheme), figure, found.rate_median, error


def passing(effort, n_jobs):
    """The mean of 20 lognormals, assessed by ResidualErrors() (Section A.1)"""
    model = fit("y ~ 1", i=range(20))
    options = {"n_samples": 200 * effort, "n_draws": 1000, "n_jobs": n_jobs, **SEED}
    found = size_after_passing(model, ResidualErrors(), truth=SkewedErrors(), **options).iloc[0]
    yield "Assessed above 0.1", 0.52, found.flagged, found.flagged_mc_error
    yield "Size if it is not", 0.22, found.size_if_passed, found.size_if_passed_mc_error


def design_based(effort, n_jobs):
    """The chance that permuting states gives a rate above 0.1 (Table A.2)"""
    # The table heads its first two panels with an effect of 1 and a shock of 0.5, but its figures
    # come out with these.
    for states, effect, shock, figures in [
        (20, 0.5, 0, (0.632, 0.091)),
        (100, 0.5, 0, (0.715, 0.008)),
        (20, 0.5, 0.3, (0.927, 0.688)),
        (20, 0, 0.3, (0.743, 0.689)),
        (100, 0, 0.3, (0.913, 0.902)),
    ]:
        state, held = np.arange(10 * states) // 10, ["observed", "residual"]
        n_samples = (40 if states == 20 else 15) * effort
        found = detection_probability(
            fit("y ~ d", state=state, d=state % 2),
            shock,
            cluster="state",
            outcome=held,
            effect=effect,
            n_samples=n_samples,
            n_jobs=n_jobs,
            **SEED,
        )
        for kept, figure, row in zip(held, figures, found.itertuples(), strict=True):
            case = f"{states} states, effect {effect}, shock {shock}, {kept}"
            yield case, figure, row.flagged, (figure * (1 - figure) / n_samples) ** 0.5


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--effort", type=int, default=1, help="multiplies the draws or samples")
    parser.add_argument("--jobs", type=int, help="the number of workers")
    options = parser.parse_args()
    if options.effort < 1:
        parser.error("--effort must be 1 or more")
    for part in (small_designs, stratified_experiments, lognormal_trial, passing, design_based):
        print(f"\n{part.__doc__}\n{'':46}published    ours  simulation SE")
        for case, published, ours, error in part(options.effort, options.jobs):
            print(f"{case:46}{published:9.3f}{ours:8.3f}{error:15.3f}")


if __name__ == "__main__":
    main()
