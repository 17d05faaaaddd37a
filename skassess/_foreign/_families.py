"""The laws from which a nonlinear model's outcomes are drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skassess._foreign._common import refusal
from skassess._typing import FloatArray

_OVERDISPERSED = 1.5


@dataclass(frozen=True, eq=False)
class Family:
    """``law(rng, shape)`` gives independent outcomes, draws × rows."""

    name: str
    n_rows: int
    law: Callable[[np.random.Generator, tuple[int, int]], FloatArray]
    notes: tuple[str, ...] = ()

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        """Rows × size."""
        return self.law(rng, (size, self.n_rows)).astype(float).T


def is_whole(values: FloatArray) -> bool:
    return bool(np.abs(values - np.round(values)).max() < 1e-8)


def binomial(mean: FloatArray, outcome: FloatArray, trials: FloatArray, model: str) -> Family:
    """The share of successes in each row's trials."""
    if not (is_whole(trials) and is_whole(outcome * trials)):
        raise refusal(model, "its outcome is a fraction, whose distribution the model leaves open")
    name = "binary outcomes" if trials.max() == 1 else "binomial outcomes"
    return Family(name, len(mean), partial(_shares, mean, np.round(trials).astype(np.int64)))


def poisson(
    mean: FloatArray, outcome: FloatArray, dispersion: float, weights: FloatArray, scaled: bool
) -> Family:
    """Counts; or if the model estimates a scale, or the outcome is no count, multiples of counts
    with variance ``dispersion`` · mean / weight."""
    if scaled or not is_whole(outcome):
        note = f"The outcomes take the fit's dispersion, {dispersion:.3g}."
        law = partial(_counts, mean, dispersion / weights)
        return Family("scaled Poisson outcomes", len(mean), law, (note,))
    note = (
        f"The observed counts vary {dispersion:.3g} times as much as the Poisson counts drawn, so "
        "a standard error that is not robust does worse than this shows."
    )
    notes = (note,) if dispersion > _OVERDISPERSED * weights.mean() else ()
    return Family("Poisson counts", len(mean), partial(_counts, mean, 1.0), notes)


def negative_binomial(mean: FloatArray, excess: FloatArray) -> Family:
    """Counts with variance mean · (1 + excess)."""
    return Family("negative binomial counts", len(mean), partial(_mixed, mean, excess))


def tweedie(mean: FloatArray, scale: FloatArray, power: float, model: str) -> Family:
    """Outcomes with variance scale · mean ** power."""
    names = {0: "normal", 1: "scaled Poisson", 2: "gamma", 3: "inverse Gaussian"}
    if not (power in names or 1 < power < 2):
        raise refusal(model, f"a Tweedie law of power {power:g} cannot be drawn from")
    name = names.get(int(power), "") if power in names else "compound Poisson"
    return Family(f"{name} outcomes", len(mean), partial(_tweedie, mean, scale, power))


def _shares(
    mean: FloatArray, trials: np.ndarray, rng: np.random.Generator, shape: tuple[int, int]
) -> FloatArray:
    return rng.binomial(trials, mean, shape) / trials


def _counts(
    mean: FloatArray, step: FloatArray | float, rng: np.random.Generator, shape: tuple[int, int]
) -> FloatArray:
    return rng.poisson(mean / step, shape).astype(float) * step


def _mixed(
    mean: FloatArray, excess: FloatArray, rng: np.random.Generator, shape: tuple[int, int]
) -> FloatArray:
    return rng.poisson(rng.gamma(mean / excess, excess, shape)).astype(float)


def _tweedie(
    mean: FloatArray,
    scale: FloatArray,
    power: float,
    rng: np.random.Generator,
    shape: tuple[int, int],
) -> FloatArray:
    if power == 0:
        return rng.normal(mean, np.sqrt(scale), shape)
    if power == 1:
        return _counts(mean, scale, rng, shape)
    if power == 2:
        return rng.gamma(1 / scale, mean * scale, shape)
    if power == 3:
        return rng.wald(mean, 1 / scale, shape)
    events = rng.poisson(mean ** (2 - power) / (scale * (2 - power)), shape)
    return rng.gamma(events * (2 - power) / (power - 1), scale * (power - 1) * mean ** (power - 1))
