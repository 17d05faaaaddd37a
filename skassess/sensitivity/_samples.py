"""Many samples from a known truth, each tested and then assessed as its researcher would."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skassess._assessment._run import unique_labels
from skassess._assessment._simulate import Outcome, simulate
from skassess._design._base import Design
from skassess._errors import (
    InputError,
    SkassessWarning,
    check_integer,
    check_probability,
    is_number,
    warn,
)
from skassess._options import resolve_seed
from skassess._typing import FloatArray
from skassess.inference._base import prepare
from skassess.inference._p_values import LEVEL_TIE
from skassess.schemes._base import Scheme
from skassess.sensitivity._fitted import Fitted

Truth = Callable[[np.random.Generator], tuple[Design, FloatArray]]  # a sample's design and errors


def check_scheme(scheme: Any, name: str, user: str) -> Scheme:
    if not isinstance(scheme, Scheme):
        raise InputError(
            f"{user}: {name}={scheme!r} is not a scheme. Build one from skassess.schemes, such as "
            "ResidualErrors()."
        )
    return scheme


def screen(
    fitted: Fitted,
    truth: Truth,
    schemes: Sequence[Any],
    user: str,
    *,
    effect: float,
    threshold: float,
    alpha: float,
    n_samples: int,
    n_draws: int,
    n_jobs: int | None,
    seed: int,
) -> pd.DataFrame:
    """A row for each scheme, with the columns that ``size_after_passing`` describes."""
    fitted.hypothesis.require_single(user, "assess")
    if not is_number(effect):
        raise InputError(f"{user}: effect={effect!r} must be a number in the outcome's units.")
    threshold = check_probability(user, "threshold", threshold)
    n_samples = check_integer(user, "n_samples", n_samples)
    job = _Samples(
        fitted,
        truth,
        [check_scheme(one, "scheme", user) for one in schemes],
        effect,
        check_probability(user, "alpha", alpha),
        check_integer(user, "n_draws", n_draws),
    )
    found, (failure, *_) = simulate(job, n_samples, seed, n_jobs)
    found = found[~np.isnan(found).any(axis=1)]
    n_failed = n_samples - len(found)
    if not len(found):
        raise InputError(f"{user}: every sample failed. {failure}")
    if n_failed:
        warn(f"{user} left out {n_failed:,} of {n_samples:,} samples, which failed. {failure}")

    rejected, errors, rows = found[:, 0] <= alpha + LEVEL_TIE, found[:, 1], []
    for label, rates in zip(unique_labels(schemes), found[:, 2:].T, strict=True):
        passed = rates <= threshold + LEVEL_TIE
        p10, median, p90 = np.quantile(rates, [0.1, 0.5, 0.9])
        rows.append(
            {
                "scheme": label,
                **_mean("flagged", ~passed),
                **_mean("size_overall", rejected),
                **_mean("size_if_passed", rejected[passed]),
                **_mean("bias_overall", errors),
                **_mean("bias_if_passed", errors[passed]),
                "rate_p10": p10,
                "rate_median": median,
                "rate_p90": p90,
                "n_passed": int(passed.sum()),
                "n_failed": n_failed,
            }
        )
    return pd.DataFrame(rows)


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    """The mean and its simulation error, NaN where there are too few values for them."""
    n = len(values)
    return {
        name: float(values.mean()) if n else math.nan,
        f"{name}_mc_error": float(values.std(ddof=1)) / math.sqrt(n) if n > 1 else math.nan,
    }


@dataclass(frozen=True, eq=False)
class _Samples:
    """A job whose columns are the p-value of the true effect, the estimate less that effect, and
    the rejection rate that each scheme finds."""

    fitted: Fitted
    truth: Truth
    schemes: list[Scheme]
    effect: float
    alpha: float
    n_draws: int

    @property
    def chunk_size(self) -> int:
        return 5

    @property
    def threaded(self) -> bool:
        return self.fitted.design.threaded

    def __call__(self, seed: np.random.SeedSequence, part: range) -> Outcome:
        found, failure = np.full((len(part), 2 + len(self.schemes)), np.nan), None
        with warnings.catch_warnings(action="ignore", category=SkassessWarning):
            for row, child in zip(found, seed.spawn(len(part)), strict=True):
                try:
                    row[:] = self._sample(np.random.default_rng(child))
                except InputError as error:
                    failure = failure or str(error)
        return found, [failure] * found.shape[1]

    def _sample(self, rng: np.random.Generator) -> list[float]:
        design, errors = self.truth(rng)
        hypothesis = self.fitted.hypothesis.moved(self.fitted.design, design)
        # Testing the true effect on the outcome is testing zero on the errors.
        test = prepare(self.fitted.method, design, hypothesis)
        p_value = test.p_values(errors[:, None], test.generator(resolve_seed(rng)))[0]
        if np.isnan(p_value):
            raise InputError(f"In one, {test.failure}.")
        sample = self.fitted.on(design, errors + design.signal(hypothesis, self.effect))
        result = sample.assess(self.schemes, self.alpha, self.n_draws, resolve_seed(rng))
        rates = [result.rejection_rate(self.alpha, 0, i) for i in range(len(self.schemes))]
        if np.isnan(rates).any():
            raise InputError("In one, no draw of a scheme could be tested.")
        return [p_value, hypothesis.contrast[0] @ design.coefficients(errors), *rates]
