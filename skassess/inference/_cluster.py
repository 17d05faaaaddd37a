"""Cluster-robust standard errors."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from skassess._design._absorb import stack
from skassess._design._groups import Groups
from skassess._design._linear import LinearDesign
from skassess._errors import InputError, NotApplicableError, check_choice
from skassess._typing import FloatArray, Sparse
from skassess.inference._base import GroupedMethod
from skassess.inference._bias_reduction import corrected_scores
from skassess.inference._jackknife import refitted_scores
from skassess.inference._sandwich import Sandwich
from skassess.inference._variance import VarianceMethod


class Cluster(GroupedMethod, VarianceMethod):
    """Standard errors that allow any correlation within a cluster.

    Parameters
    ----------
    by : a column, or a list of two for two-way clustering. ``"a^b"`` means the cells of a and b.
        None means the fit's clusters, and False one cluster for each row.
    kind : "CR0"; "CR1", which multiplies by G/(G − 1) · (N − 1)/(N − K); "CR2" and "CR3", which
        correct each cluster for its leverage as R's clubSandwich does; "jackknife", which is
        (G − 1)/G times the sum of squared changes in the estimate when one cluster is left out.
    convention : the Stata command whose K to use: "reghdfe" leaves out absorbed effects nested
        in the clusters, "areg" counts them all, and "xtreg" leaves out the panel's effect.
    dof : "auto" for t(G − 1) as in Stata, "normal", "satterthwaite" or a number.
    """

    def __init__(
        self,
        by: str | Sequence[str] | bool | None = None,
        *,
        kind: str = "CR1",
        convention: str = "reghdfe",
        dof: Any = "auto",
    ) -> None:
        self.by = by
        self.kind = kind
        self.convention = convention
        self.dof = dof

    def _assumes(self) -> str:
        if self.kind in ("CR0", "CR1"):
            return "many independent clusters of similar weight, many of them treated"
        return "independent clusters, several of them treated"

    def _ways(self, design: LinearDesign) -> list[Groups]:
        if self.by is False:
            return [Groups.of("row", np.arange(design.n))]
        names = design.clusters if self.by is None else self._clusters()
        if len(names) not in (1, 2):
            raise InputError(
                f'{self._label()} needs one or two columns to cluster on, as in Cluster("state").'
            )
        ways = [design.sample.groups(name, self._label()) for name in names]
        for way in ways:
            if way.n < 2:
                raise InputError(
                    f'{self._label()}: "{way.name}" has only one cluster in the rows used. '
                    "Cluster at a finer level, or use Robust()."
                )
        return ways

    def _sandwich(self, design: LinearDesign) -> Sandwich:
        check_choice("Cluster", "kind", self.kind, ("CR0", "CR1", "CR2", "CR3", "jackknife"))
        check_choice("Cluster", "convention", self.convention, ("reghdfe", "areg", "xtreg"))
        ways = self._ways(design)
        name = f"{self.kind} by {' and '.join(way.name for way in ways)}"
        n_clusters, factor, kernel = min(way.n for way in ways), 1.0, None
        if self.kind == "CR1" and design.small:
            n, k = design.n_obs, len(design.names) + self._absorbed_parameters(design, ways)
            factor = n_clusters / (n_clusters - 1) * (n - 1) / (n - k)
        dof = n_clusters - 1
        if self.kind not in ("CR0", "CR1"):
            if len(ways) == 2:
                raise NotApplicableError(
                    f'{self.kind} is defined for one-way clusters only; use kind="CR1" for two.'
                )
            scores = partial(corrected_scores, design, ways[0], self.kind)
            if self.kind == "jackknife":
                factor = dof / n_clusters
                scores = partial(refitted_scores, design, ways[0]) if design.endogenous else scores
            return Sandwich(name, factor, dof, scores, None, dof, leverage_power=None)
        if len(ways) == 2:
            ways.append(ways[0].cross(ways[1]))
            kernel = sparse.diags_array(np.repeat([1.0, 1.0, -1.0], [way.n for way in ways]))
        return Sandwich(name, factor, dof, partial(_scores, ways), kernel, dof)

    def _absorbed_parameters(self, design: LinearDesign, ways: list[Groups]) -> int:
        absorber = design.absorber
        if self.convention == "areg" or not absorber.effects:
            return absorber.rank
        nested = [e for e in absorber.effects if any(e.is_nested_in(way) for way in ways)]
        if self.convention == "xtreg":
            # Further effects count as the dummies that xtreg would need for them.
            return absorber.rank - (nested or absorber.effects)[0].n + 1
        return max(1, absorber.rank_of([e for e in absorber.effects if e not in nested]))


def _scores(ways: list[Groups], influence: FloatArray) -> Sparse:
    matrices = [way.matrix(influence) for way in ways]
    return matrices[0] if len(ways) == 1 else stack(matrices)
