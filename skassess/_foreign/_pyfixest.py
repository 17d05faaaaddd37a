"""Fits from pyfixest."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skassess._design._absorb import Absorber
from skassess._design._columns import as_frame
from skassess._design._groups import Groups
from skassess._errors import InputError
from skassess._foreign import _families as families
from skassess._foreign._common import (
    Printed,
    Rows,
    cluster_columns,
    grouping,
    named_columns,
    refusal,
)
from skassess._foreign._linear import ForeignRegression, LibraryVariance, clustered, in_order
from skassess._foreign._nonlinear import Estimates, ForeignNonlinear, Refitter
from skassess._typing import FloatArray
from skassess.inference._robust import IID, Robust
from skassess.inference._variance import VarianceMethod

_FAMILIES = {"fepois": "poisson", "feglm-logit": "logit", "feglm-probit": "probit"}


def read(fit: Any, data: Any) -> ForeignRegression | ForeignNonlinear:
    if hasattr(fit, "all_fitted_models"):
        raise InputError("This pyfixest result holds several fits. Choose one with fetch_model().")
    kind = getattr(fit, "_method", type(fit).__name__)
    label = f"pyfixest {kind}"
    if kind not in ("feols", *_FAMILIES) or type(fit).__name__ == "FeolsCompressed":
        raise refusal(label, "only feols, fepois, logit and probit on whole rows can be converted")
    if not len(fit._coefnames):
        raise refusal(label, "it has no coefficient to test", "add a regressor")
    rows, matrices = _matrices(fit, data, label)

    def columns(given: pd.DataFrame | None) -> dict[str, FloatArray]:
        return {} if given is None else named_columns(given.columns, given, label)

    dependent, endogenous = columns(matrices.dependent), columns(matrices.endogenous)
    regressors, outcome = columns(matrices.independent), next(iter(dependent.values()))
    instruments = {k: v for k, v in columns(matrices.instruments).items() if k not in regressors}
    regressors = {k: v for k, v in regressors.items() if k not in (fit._collin_vars or [])}
    positions = rows.index.to_numpy()
    kept = None if data is None else np.isin(np.arange(len(data)), positions)
    frame = Rows({**dependent, **regressors}, None, kept).frame(data, rows)
    absorbed = {} if matrices.fixed_effects is None else matrices.fixed_effects
    effects = [
        grouping(frame, absorbed[column], name.strip())
        for name, column in zip((fit._fixef or "").split("+"), absorbed, strict=False)
    ]
    weights = next(iter(columns(matrices.weights).values()), None)
    frequency = weights is not None and fit._weights_type == "fweights"
    clusters = []
    if fit._vcov_type == "CRV":
        clusters = cluster_columns(frame, getattr(fit, "_cluster_df", rows)[fit._clustervar])
    printed = Printed.of(label, fit._coefnames, fit.coef(), fit.se(), fit.pvalue())
    if kind == "feols":
        method, factors = _variance(fit, frame, rows, clusters, label)
        return ForeignRegression(
            printed,
            frame,
            outcome,
            {name: values for name, values in regressors.items() if name not in endogenous},
            LibraryVariance(method, factors, float(fit._df_t), "pyfixest"),
            fit._fml,
            weights,
            endogenous,
            instruments,
            effects,
            frequency,
        )
    if frequency:
        raise refusal(label, "its rows stand for several each", "fit it on repeated rows")
    offset = next(iter(columns(matrices.offset).values()), None)
    refitter = _Refitter.of(fit, label, frame, regressors, effects, clusters, weights, offset)
    return ForeignNonlinear(
        printed, frame, outcome, regressors, refitter, fit._vcov_type_detail, fit._fml, (*clusters,)
    )


def _matrices(fit: Any, data: Any, label: str) -> tuple[pd.DataFrame, Any]:
    """The rows used, indexed by position in the data, and the formula's columns on them.

    The fit keeps its columns net of the effects only, so pyfixest builds them again.
    """
    from pyfixest.estimation.formula.model_matrix import create_model_matrix

    rows = getattr(fit, "_data", None)
    if rows is None or rows.empty:
        if data is None:
            raise refusal(
                label, "it holds no data", "give the frame that it was fitted on as data="
            )
        rows = as_frame(data, "assess")
        rows = rows[~rows.index.isin([*fit._na_index, *fit.na_index])]
    with warnings.catch_warnings(action="ignore"):
        matrices = create_model_matrix(
            formula=fit.FixestFormula,
            data=rows.copy(),
            weights=fit._weights_name,
            offset=fit._offset_name,
            drop_intercept=fit._drop_intercept,
            context=fit._context,
        )
    if not len(matrices.dependent) == len(rows) == fit._N_rows:
        raise refusal(label, "the rows that it used cannot be found again")
    return rows, matrices


def _variance(
    fit: Any, frame: pd.DataFrame, rows: pd.DataFrame, clusters: list[str], label: str
) -> tuple[VarianceMethod, list[float]]:
    kind, factors = fit._vcov_type_detail, np.abs(fit._ssc).ravel().tolist()
    if kind == "iid":
        return IID(), [factors[0] * fit._N / (fit._N - 1)]
    if kind in ("hetero", "HC1", "HC2", "HC3"):
        return Robust(kind=kind.replace("hetero", "HC1")), factors
    if kind == "CRV1" or (kind == "CRV3" and len(clusters) == 1):
        return clustered(clusters, kind.replace("V", "")), factors
    if kind not in ("NW", "DK"):
        raise refusal(label, f"skassess has no variance like its {kind}")
    times, unit = rows[fit._time_id], None
    if kind == "NW" and fit._panel_id is not None:
        unit = grouping(frame, rows[fit._panel_id], fit._panel_id)
    lags = math.floor(times.nunique() ** 0.25) if fit._lag is None else fit._lag
    return in_order(frame, times, lags, unit), factors


@dataclass(frozen=True, eq=False)
class _Refitter(Refitter):
    """The model on columns that are already built, under plain names."""

    label: str
    family: str
    table: pd.DataFrame
    terms: list[str]
    effects: list[str]
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        fit: Any,
        label: str,
        frame: pd.DataFrame,
        regressors: dict[str, FloatArray],
        effects: list[str],
        clusters: list[str],
        weights: FloatArray | None,
        offset: FloatArray | None,
    ) -> "_Refitter":
        terms = {f"x{j}": values for j, values in enumerate(regressors.values())}
        plain = {name: f"g{j}" for j, name in enumerate(dict.fromkeys([*effects, *clusters]))}
        table = pd.DataFrame(
            terms | {new: pd.factorize(frame[old])[0] for old, new in plain.items()}
        )
        options = {
            "vcov": fit._vcov_type_detail,
            "ssc": dict(fit._ssc_dict),
            "fixef_rm": "singleton" if fit._drop_singletons else "none",
            "iwls_tol": fit.tol,
            "iwls_maxiter": fit.maxiter,
            "separation_check": fit.separation_check,
            "collin_tol": fit._collin_tol,
        }
        if clusters:
            options["vcov"] = {fit._vcov_type_detail: "+".join(plain[name] for name in clusters)}
        if fit._vcov_type == "HAC":
            ids = {"time_id": fit._time_id, "panel_id": fit._panel_id}
            ids = {key: name for key, name in ids.items() if name is not None}
            table = table.assign(**{key: frame[name] for key, name in ids.items()})
            lag = {} if fit._lag is None else {"lag": fit._lag}
            options["vcov_kwargs"] = {key: key for key in ids} | lag
        for name, values in (("weights", weights), ("offset", offset)):
            if values is not None:
                table[name], options[name] = values, name
        absorbed = [plain[name] for name in effects]
        return cls(label, _FAMILIES[fit._method], table, list(terms), absorbed, options)

    def fit(self, outcome: FloatArray) -> Estimates:
        import pyfixest

        formula = f"y ~ {' + '.join(self.terms)}"
        formula += f" | {' + '.join(self.effects)}" if self.effects else " - 1"
        data = self.table.assign(y=outcome)
        if self.family == "poisson":
            fit = pyfixest.fepois(formula, data, **self.options)
        else:
            fit = pyfixest.feglm(formula, data, self.family, **self.options)
        if not fit.convergence:
            raise InputError("the fit did not converge")
        names = list(fit._coefnames)
        covariance = pd.DataFrame(fit._vcov, names, names).reindex(self.terms, columns=self.terms)
        return Estimates(fit.coef().reindex(self.terms).to_numpy(), covariance.to_numpy())

    def restricted(
        self, outcome: FloatArray, start: FloatArray, free: FloatArray
    ) -> families.Family:
        regressors, ones = self.table[self.terms].to_numpy(), np.ones(len(outcome))
        offset = np.asarray(self.table.get("offset", 0 * ones))
        mean = self._mean(outcome, regressors @ free, offset + regressors @ start)
        if self.family != "poisson":
            return families.binomial(mean, outcome, ones, self.label)
        fitted = self._mean(outcome, regressors, offset)
        levels = Absorber(self._groups(), ones).rank
        squares = (outcome - fitted) ** 2 / fitted
        dispersion = squares.sum() / max(1, len(outcome) - len(self.terms) - levels)
        return families.poisson(mean, outcome, dispersion, ones, scaled=False)

    def _groups(self) -> list[Groups]:
        return [Groups.of(name, self.table[name]) for name in self.effects]

    def _mean(self, outcome: FloatArray, regressors: FloatArray, offset: FloatArray) -> FloatArray:
        """Fitted means by reweighted least squares, since not every family takes an offset."""
        weights, groups = np.asarray(self.table.get("weights", 1.0)), self._groups()
        is_count = self.family == "poisson"
        index = np.log((outcome + outcome.mean()) / 2) if is_count else np.zeros(len(outcome))
        mean, slope, variance = _moments(self.family, index)
        for _ in range(200):
            root = slope * np.sqrt(weights / variance)
            working = index - offset + (outcome - mean) / slope
            net = Absorber(groups, root).absorb(
                root[:, None] * np.column_stack([working, regressors])
            )
            lengths = np.maximum(np.linalg.norm(root[:, None] * regressors, axis=0), 1e-300)
            columns = net[:, 1:] / lengths
            residuals = net[:, 0] - columns @ np.linalg.lstsq(columns, net[:, 0], rcond=1e-10)[0]
            index, before = offset + working - residuals / root, mean
            mean, slope, variance = _moments(self.family, index)
            if np.abs(mean - before).max() <= 1e-9 * mean.max():
                return mean
        raise InputError("the fit did not converge")


def _moments(family: str, index: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The mean, its derivative by the index, and the variance; all kept off zero."""
    if family == "poisson":
        mean = np.exp(np.maximum(index, index.max() - 40))
        return mean, mean, mean
    if family == "logit":
        mean = special.expit(np.clip(index, -30, 30))
        return mean, mean * (1 - mean), mean * (1 - mean)
    index = np.clip(index, -7, 7)
    mean = special.ndtr(index)
    return mean, np.exp(-(index**2) / 2) / math.sqrt(2 * math.pi), mean * special.ndtr(-index)
