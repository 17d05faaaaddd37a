"""The columns of a fit, without their names."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skassess._design._base import Design
from skassess._design._groups import Groups
from skassess._design._linear import LinearDesign
from skassess._matching._design import MatchingDesign
from skassess._typing import FloatArray

Record = dict[str, Any]


def codes(groups: Groups) -> FloatArray:
    return groups.codes + 1.0


def columns(vectors: Any, n_rows: int) -> FloatArray:
    return np.column_stack([np.empty((n_rows, 0)), *vectors])


def stream(parts: Iterator[FloatArray], n: int, chances: FloatArray | None) -> Record:
    """``n`` draws, which R takes a few columns at a time."""
    return {"take": parts, "n": n, "chances": chances}


def describe_model(design: Design, outcome: FloatArray, notes: list[str]) -> Record:
    """Which script fits the design, and on what. ``notes`` gets what R takes on trust."""
    if isinstance(design, MatchingDesign):
        return {"estimator": "matching", "model": _matching(design, outcome)}
    assert isinstance(design, LinearDesign)
    return {"estimator": "regression", "model": _regression(design, outcome)}


def _regression(design: LinearDesign, outcome: FloatArray) -> Record:
    regression = design.regression
    return {
        "y": outcome,
        "x": columns(map(design.regressor, range(len(design.names))), design.n),
        "endogenous": np.isin(design.names, design.endogenous).astype(float),
        "instruments": columns((regression.instruments[z] for z in design.instruments), design.n),
        "effects": [codes(effect) for effect in regression.effects],
        "weights": design.weights,
        "frequency": bool(design.frequency),
        "small": bool(design.small),
        "focus": design.focus + 1,
    }


def _matching(design: MatchingDesign, outcome: FloatArray) -> Record:
    matching = design.matching
    options = ("weights", "n_neighbors", "estimand", "metric", "tie_tolerance", "bias_adjust")
    return {
        "y": outcome,
        "treated": matching.treatment,
        "x": columns((matching.covariates[name] for name in design.covariate_names), design.n),
        "strata": codes(design.strata),
    } | {name: getattr(matching, name) for name in options}
