"""Counterfactual instruments from an assignment process: kept, or made again from their seed."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np

from skassess._parallel import in_order, progress
from skassess._recentered._built import Builder
from skassess._recentered._draws import Counterfactuals, times, without_rounding
from skassess._recentered._work import Work
from skassess._typing import FloatArray
from skassess.assignment._base import Assignment, Process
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
        self._fits = settings.holds(self.n * builder.shape[0] * builder.shape[1])
        self._kept: FloatArray | None = None
        self._variants: tuple[list[Counterfactuals], float] | None = None
        self._last: tuple[Any, Simulated] | None = None

    def run(self, outcome: FloatArray | None = None) -> "Simulated":
        """Find the mean and, in the same pass, the products that the fitted test will ask for."""
        kept = np.empty((self.n, *self.builder.shape)) if self._fits else None
        mean, products = self._pass(outcome, adds=True, keep=kept)
        self.mean = without_rounding(mean, self.builder.observed_in_use)
        self._kept = kept
        if outcome is not None:
            self._known["outcome"] = outcome, products
        return self

    def _pass(
        self,
        vectors: FloatArray | None = None,
        adds: bool = False,
        centre: FloatArray | None = None,
        keep: FloatArray | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """The mean of the draws, or of their squares about ``centre``, and their products."""
        builder, n_jobs, parts = self.builder, self.settings.n_jobs, list(self.plan.parts())
        by_row = np.empty((0, builder.shape[1])) if vectors is None else builder.held(vectors.T)
        work = Work(builder, self.plan, by_row, adds, centre, keep is not None)
        if keep is not None and joblib.effective_n_jobs(n_jobs) == 1:
            results = (work(part, keep[part]) for part in parts)
        else:
            results = in_order(work, parts, n_jobs)
        total, products = np.zeros(builder.shape), np.empty((self.n, builder.shape[0], len(by_row)))
        with progress("Drawing", self.n) as bar:
            for part, (some, found, draws) in zip(parts, results, strict=True):
                products[part] = found
                if some is not None:
                    total += some
                if keep is not None and draws is not None:
                    keep[part] = draws
                bar.update(len(found))
        return builder.used(total) / (self.n if self.probabilities is None else 1), products

    def __iter__(self) -> Iterator[FloatArray]:
        if self._kept is not None:
            return map(self.builder.used, self._kept)
        each = (draw for part in self.plan.parts() for draw in self.plan.shocks(part).T)
        return (self._one(draw, f"in draw {k}") for k, draw in enumerate(each))

    def at(self, shocks: FloatArray) -> FloatArray:
        return np.stack([self._one(draw, "at redrawn shocks") for draw in shocks.T])

    def _one(self, shocks: FloatArray, when: str) -> FloatArray:
        values = self.builder.used(np.array(self.builder.at(shocks, when)))
        self.builder.check_finite(values, when)
        return values

    def _products(self, vectors: FloatArray) -> FloatArray:
        if self._kept is None:
            return self._pass(vectors)[1]
        flat = self._kept.reshape(-1, self._kept.shape[2])
        return times(flat, self.builder.held(vectors.T).T).reshape(*self._kept.shape[:2], -1)

    def _squares(self) -> FloatArray:
        if self._kept is None:
            return self._pass(adds=True, centre=self.builder.held(self.mean))[0]
        squares = np.zeros_like(self.mean)
        for chance, draw in zip(self.chances, self, strict=True):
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
