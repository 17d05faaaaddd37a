"""Standard errors that take rows to be independent."""

from functools import partial
from typing import Any

import numpy as np

from skassess._design._linear import LinearDesign
from skassess._errors import InputError, check_choice
from skassess._typing import FloatArray, Sparse
from skassess.inference._sandwich import Sandwich, by_row
from skassess.inference._variance import VarianceMethod


class IID(VarianceMethod):
    """The classical standard error, which assumes independent errors of one variance.

    Parameters
    ----------
    dof : "auto" for t(N − K) as in Stata, "normal", "satterthwaite" or a number.
    """

    def __init__(self, *, dof: Any = "auto") -> None:
        self.dof = dof

    def _assumes(self) -> str:
        return "independent errors of one variance"

    def _sandwich(self, design: LinearDesign) -> Sandwich:
        divisor = design.residual_dof if design.small else design.n_obs
        return Sandwich("classical SE", 1 / divisor, design.residual_dof)


class Robust(VarianceMethod):
    """Heteroskedasticity-robust standard errors.

    Parameters
    ----------
    kind : "HC0"; "HC1", which multiplies by N/(N − K) as Stata's ``robust`` does; "HC2" and
        "HC3", which divide each squared residual by 1 − h and (1 − h)². The leverage h includes
        the row's weight and the absorbed effects.
    dof : "auto" for t(N − K) as in Stata, "normal", "satterthwaite" or a number.
    """

    def __init__(self, *, kind: str = "HC1", dof: Any = "auto") -> None:
        self.kind = kind
        self.dof = dof

    def _assumes(self) -> str:
        return "independent rows, none of which dominates"

    def _sandwich(self, design: LinearDesign) -> Sandwich:
        check_choice("Robust", "kind", self.kind, ("HC0", "HC1", "HC2", "HC3"))
        copies = design.weights if design.frequency else np.ones(design.n)
        inflation = 1 / np.sqrt(copies)
        if self.kind in ("HC2", "HC3"):
            room = 1 - design.leverage / copies
            # A row with leverage 1 has no residual, and adds nothing.
            room[np.abs(room) < 1e-10] = np.inf
            if self.kind == "HC2" and room.min() < 0:
                raise InputError(
                    "HC2 is undefined here: with these instruments some rows have leverage "
                    'above 1. Use Robust(kind="HC1") or Robust(kind="HC3").'
                )
            inflation /= np.sqrt(room) if self.kind == "HC2" else room
        factor = design.n_obs / design.residual_dof if self.kind == "HC1" and design.small else 1
        power = {"HC2": 0.5, "HC3": 1.0}.get(self.kind, 0.0)
        scores = partial(_scores, inflation)
        return Sandwich(self.kind, factor, design.residual_dof, scores, leverage_power=power)


def _scores(inflation: FloatArray, influence: FloatArray) -> Sparse:
    return by_row(inflation * influence)
