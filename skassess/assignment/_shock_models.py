"""Parametric models of the shocks: their estimates, and sets for their parameters."""

from collections.abc import Callable

import numpy as np
from scipy import special

from skassess._errors import InputError
from skassess._typing import FloatArray


def _solve(
    score: Callable[[FloatArray], tuple[FloatArray, FloatArray]], start: FloatArray, failure: str
) -> FloatArray:
    """Fisher scoring, with steps of length 1 at most. ``score`` also gives the information."""
    theta = start
    for _ in range(500):
        with np.errstate(all="ignore"):
            slope, information = score(theta)
        if not np.isfinite(information).all() or not np.isfinite(slope).all():
            break
        if np.linalg.cond(information) > 1e12 or np.abs(information).max() < 1e-9:
            break
        step = np.linalg.solve(information, slope)
        theta = theta + step / max(1.0, float(np.linalg.norm(step)))
        if np.abs(step).max() < 1e-10:
            return theta
    raise InputError(failure)


class LogitModel:
    def __init__(self, columns: FloatArray, drawn: FloatArray) -> None:
        self.columns, self.drawn = columns, drawn
        self.estimate = _solve(
            self.score,
            np.zeros(columns.shape[1]),
            "Logit: the covariates predict some shocks perfectly, so it has no estimate. Use "
            "fewer, or Permutation(strata=...).",
        )

    def chances(self, theta: FloatArray) -> FloatArray:
        return special.expit(self.columns @ theta)

    def score(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The score and its variance."""
        p = self.chances(theta)
        return self.columns.T @ (self.drawn - p), (self.columns.T * (p * (1 - p))) @ self.columns


class LocationScale:
    """θ holds the mean's coefficients, then the log scale's. The shocks are first standardized.

    Without a scale the mean needs no constant, since a shift leaves residuals exchangeable.
    """

    def __init__(self, mean: FloatArray, scale: FloatArray, values: FloatArray) -> None:
        start = mean.T @ values / len(values)
        self.centre = values.mean()
        self.unit = float(np.std(values - mean @ start))
        if self.unit <= 1e-10 * np.abs(values).max():
            raise InputError("Exchangeable: the mean fits the shocks perfectly. Use fewer terms.")
        self.values, self.scale = (values - self.centre) / self.unit, scale
        self.mean = np.column_stack([mean, np.ones(len(values))]) if scale.shape[1] else mean
        self.estimate = _solve(
            self._scoring,
            np.pad(start / self.unit, (0, self.mean.shape[1] - len(start) + scale.shape[1])),
            "Exchangeable: the scale has no estimate, as when it singles out shocks that the mean "
            "fits perfectly. Use fewer covariates.",
        )

    def parts(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean, the scale and the residuals, in standardized units."""
        k = self.mean.shape[1]
        mean, scale = self.mean @ theta[:k], np.exp(self.scale @ theta[k:])
        return mean, scale, (self.values - mean) / scale

    def _terms(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The score is the sum over shocks of the product of these two, each J × parameters."""
        _, scale, residuals = self.parts(theta)
        spread = np.sqrt(np.mean(residuals**2))
        moments = np.column_stack([residuals / spread, (residuals / spread) ** 2 - 1])
        counts = [self.mean.shape[1], self.scale.shape[1]]
        fixed = np.column_stack([self.mean / (spread * scale)[:, None], self.scale])
        return fixed, np.repeat(moments, counts, axis=1)

    def _scoring(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        fixed, moments = self._terms(theta)
        k = self.mean.shape[1]
        information = fixed.T @ fixed
        information[:k, k:] = information[k:, :k] = 0
        # The observed curvature of the scale where it is larger, since heavy tails would overshoot.
        information[k:, k:] = (self.scale.T * 2 * np.maximum(1, moments[:, -1] + 1)) @ self.scale
        return (fixed * moments).sum(axis=0), information

    def score(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The score and its variance over permutations of the residuals."""
        fixed, moments = self._terms(theta)
        variance = (fixed.T @ fixed) * (moments.T @ moments) / (len(fixed) - 1)
        return (fixed * moments).sum(axis=0), variance


def spanning_points(model: LogitModel | LocationScale, gamma: float, n: int) -> list[FloatArray]:
    """Points on the edge of the score test's 1 − γ set, or along it if it is an interval."""
    theta = model.estimate
    critical = special.chdtri(len(theta), gamma)
    root = np.linalg.cholesky(np.linalg.inv(model.score(theta)[1]))

    def rejected(point: FloatArray) -> bool:
        with np.errstate(all="ignore"):
            score, variance = model.score(point)
        return (
            not np.isfinite(variance).all() or score @ np.linalg.pinv(variance) @ score > critical
        )

    def edge(direction: FloatArray) -> FloatArray:
        step = root @ direction * np.sqrt(critical) / np.linalg.norm(direction)
        for reach in np.arange(1, 201) / 20:
            if rejected(theta + reach * step):
                return theta + reach * step
        raise InputError(
            f"There are too few shocks to bound the assignment's parameters at gamma={gamma:g}. "
            "Raise gamma, use fewer covariates, or plug the estimates in with gamma=None."
        )

    if len(theta) == 1:
        return list(np.linspace(edge(-np.ones(1)), edge(np.ones(1)), n))
    if len(theta) == 2:
        angles = 2 * np.pi * np.arange(n) / n
        return [edge(direction) for direction in np.column_stack([np.cos(angles), np.sin(angles)])]
    others = np.random.default_rng(0).standard_normal((max(0, n // 2 - len(theta)), len(theta)))
    return [edge(sign * one) for one in np.vstack([np.eye(len(theta)), others]) for sign in (1, -1)]
