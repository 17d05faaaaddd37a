"""Why a test may be distorted, read from the design alone and never from the outcome."""

import numpy as np

from skassess._design._base import Design
from skassess._design._groups import Groups, effective_number
from skassess._design._hypothesis import Hypothesis
from skassess._design._linear import LinearDesign

_FEW_TREATED = 10
_FEW_CLUSTERS = 30
_CURES = ("ConleyTaber", "FermanPinto", "Rearrangement", "Match", "Randomization")


def design_advice(
    design: Design, hypothesis: Hypothesis, clusters: tuple[str, ...], test: str = ""
) -> list[str]:
    """``test`` is the label of the one assessed, which is not offered as its own cure."""
    advice = []
    ways = [design.sample.groups(name, "assess") for name in clusters]
    groups = min(ways, key=lambda way: way.n, default=None)
    tested = np.flatnonzero(hypothesis.contrast.any(axis=0))
    values = design.regressor(int(tested[0]))
    if len(tested) == 1 and ((values == 0) | (values == 1)).all():
        treated = values if groups is None else groups.sum(values)
        n_treated, unit = np.count_nonzero(treated), "rows" if groups is None else "clusters"
        if n_treated <= min(_FEW_TREATED, len(treated) / 2):
            head, verb = ("One", "is") if n_treated == 1 else (str(n_treated), "are")
            advice.append(f"{head} of {len(treated):,} {unit} {verb} treated.")
            if not test.startswith(_CURES):
                advice[-1] += f" {_cure(design, groups)}"
    if not advice and groups is not None and groups.n < _FEW_CLUSTERS:
        advice.append(f"There are only {groups.n} clusters.")
    if not advice and groups is not None and isinstance(design, LinearDesign):
        on_errors = design.scale(design.influence(hypothesis.contrast[:1])[:, 0])
        if (even := effective_number(groups.sum(on_errors**2))) < min(_FEW_CLUSTERS, groups.n / 2):
            advice.append(
                f"The {groups.n:,} clusters bear so unevenly on the estimate that they count as "
                f"about {even:.0f}."
            )
    advice += design.advice()
    effective = effective_number(design.weights)
    if effective < design.n / 2:
        advice.append(f"The weights make {design.n:,} rows count as about {effective:,.0f}.")
    return advice


def _cure(design: Design, clusters: Groups | None) -> str:
    if design.kind == "matching":
        return "Try MatchPermutation() or MatchSignChanges()."
    if design.kind == "called":
        return "Tests that rely on many treated units fail then."
    if design.kind == "did":
        return "Try FermanPinto() or ConleyTaber()."
    if clusters is not None and not clusters.is_constant(design.regressor(design.focus)):
        return "Try ConleyTaberDID."
    return "If the treatment was randomized, try Randomization()."
