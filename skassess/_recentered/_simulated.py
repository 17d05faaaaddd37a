"""Counterfactual instruments from an assignment process: kept, or made again from their seed."""

import math
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np

from skassess._parallel import in_order
from skassess._recentered._built import Builder
from skassess._recentered._draws import Counterfactuals
from skassess._typing import FloatArray
from skassess.assignment._base import Assignment, Plan, Process
from skassess.assignment._given import bind_assignment

_TASK = 100  # the most draws in one task. It is fixed, so that sums do not depend on n_jobs


@dataclass(frozen=True)
class Settings:
    """How to draw. ``memory`` is in bytes."""

    n_draws: int
    seed: int
    memory: float
    n_jobs: int | None

    def holds(self, n_values: int) -> bool:
        return 8 * n_values <= self.memory


class Simulated(Counterfactuals):
    """Nothing is drawn before ``run``."""

    def __init__(
        self, builder: Builder, assignment: Any, settings: Settings, process: Process | None = None
    ) -> None:
        super().__init__()
        self.builder, self.assignment, self.settings = builder, assignment, settings
        self.shocks = builder.shocks
        process = process or bind_assignment(assignment, builder.shocks)
        plan = process.plan(settings.n_draws, np.random.default_rng(settings.seed))
        self.plan = replace(plan, size=min(plan.size, _TASK))
        self.n, self.probabilities = self.plan.n, self.plan.probabilities
        self.description, self.notes = self.plan.description, process.notes
        n_rows = builder.n_rows if builder.rows is None else len(builder.rows)
        self._shape = (len(builder.observed), n_rows)
        self._fits = settings.holds(self.n * len(builder.observed) * n_rows)
        self._kept: FloatArray | None = None
        self._variants: tuple[list[Counterfactuals], float] | None = None
        self._last: tuple[Any, Simulated] | None = None

    def run(self, outcome: FloatArray | None = None) -> "Simulated":
        """Find the mean and, in the same pass, the products that the fitted test will ask for."""
        kept = np.empty((self.n, *self._shape)) if self._fits else None
        self.mean, products = self._pass(outcome, keep=kept)
        self._kept = kept
        if outcome is not None:
            self._known["outcome"] = outcome, products
        return self

    def _pass(
        self,
        vectors: FloatArray | None = None,
        centre: FloatArray | None = None,
        keep: FloatArray | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """The mean of the draws, or of their squares about ``centre``, and their products."""
        from tqdm import tqdm

        n_jobs, parts = self.settings.n_jobs, list(self.plan.parts())
        by_row = np.ones((1, self._shape[1])) if vectors is None else vectors.T.copy()
        work = _Work(self.builder, self.plan, self._shape, by_row, centre, keep is not None)
        if keep is not None and joblib.effective_n_jobs(n_jobs) == 1:
            results = (work(part, keep[part]) for part in parts)
        else:
            results = in_order(work, parts, n_jobs)
        total, products = np.zeros(self._shape), np.empty((self.n, self._shape[0], len(by_row)))
        with tqdm(total=self.n, desc="Drawing", unit="draw", delay=2, leave=False) as bar:
            for part, (some, found, draws) in zip(parts, results, strict=True):
                total += some
                products[part] = found
                if keep is not None and draws is not None:
                    keep[part] = draws
                bar.update(len(found))
        return total / (self.n if self.probabilities is None else 1), products

    def __iter__(self) -> Iterator[FloatArray]:
        if self._kept is not None:
            return iter(self._kept)
        each = (draw for part in self.plan.parts() for draw in self.plan.shocks(part).T)
        return (self._one(draw, f"in draw {k}") for k, draw in enumerate(each))

    def at(self, shocks: FloatArray) -> FloatArray:
        return np.stack([self._one(draw, "at redrawn shocks") for draw in shocks.T])

    def _one(self, shocks: FloatArray, when: str) -> FloatArray:
        values = np.array(self.builder.at(shocks, when))
        self.builder.check_finite(values, when)
        return values

    def _products(self, vectors: FloatArray) -> FloatArray:
        if self._kept is None:
            return self._pass(vectors)[1]
        flat = self._kept.reshape(-1, self._shape[1])
        return (flat @ vectors).reshape(self.n, self._shape[0], -1)

    def _squares(self) -> FloatArray:
        if self._kept is None:
            return self._pass(centre=self.mean)[0]
        squares = np.zeros(self._shape)
        for chance, draw in zip(self.chances, self._kept, strict=True):
            squares += chance * (draw - self.mean) ** 2
        return squares

    def under(self, assignment: Any, n_draws: int | None, seed: int | None) -> "Simulated":
        own = self.settings
        settings = replace(
            own, n_draws=n_draws or own.n_draws, seed=own.seed if seed is None else seed
        )
        assignment = self.assignment if assignment is None else assignment
        same = assignment is self.assignment or _key(assignment) == _key(self.assignment)
        if same and (settings == own or self.plan.process.is_given):
            return self
        key, last = (_key(assignment), settings), self._last
        if last is None or last[0] != key:
            self._last = last = key, Simulated(self.builder, assignment, settings).run()
        return last[1]

    def variants(self) -> tuple[Sequence[Counterfactuals], float]:
        if self._variants is None:
            processes, gamma = self.plan.process.variants()
            shared = replace(self.settings, memory=self.settings.memory / max(1, len(processes)))
            every = (Simulated(self.builder, self.assignment, shared, one) for one in processes)
            self._variants = [one.run() for one in every], gamma
        return self._variants


def _key(assignment: Any) -> Any:
    """The same for an assignment and its clone, and different once an option is changed."""
    try:
        return joblib.hash(assignment) if isinstance(assignment, Assignment) else assignment
    except (pickle.PicklingError, AttributeError, TypeError):
        return assignment


@dataclass(frozen=True, eq=False)
class _Work:
    """What is done with each draw, while it is still in the processor's cache."""

    builder: Builder
    plan: Plan
    shape: tuple[int, int]
    vectors: FloatArray  # m × rows
    centre: FloatArray | None
    keep: bool

    def __call__(
        self, part: slice, out: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray, FloatArray | None]:
        """The sum and the products of some draws; and the draws, unless they go into ``out``."""
        shocks, chances = np.ascontiguousarray(self.plan.shocks(part).T), self.plan.probabilities
        draws = np.empty((len(shocks), *self.shape)) if self.keep and out is None else out
        total = np.zeros(self.shape)
        products = np.empty((len(shocks), self.shape[0], len(self.vectors)))
        for k, draw in enumerate(shocks):
            when = f"in draw {part.start + k}"
            for m, values in enumerate(self.builder.at(draw, when)):
                with np.errstate(invalid="ignore"):
                    products[k, m] = self.vectors @ values
                if not math.isfinite(products[k, m, 0]):  # which spares a pass over each draw
                    self.builder.check_finite(values[None], when)
                if draws is not None:
                    draws[k, m] = values
                term = values if self.centre is None else (values - self.centre[m]) ** 2
                total[m] += term if chances is None else chances[part.start + k] * term
        return total, products, draws if out is None else None
