"""Counterfactual instruments from an assignment process: kept, or made again from their seed."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np

from skassess._errors import InputError
from skassess._recentered._built import Builder
from skassess._recentered._draws import Counterfactuals
from skassess._typing import FloatArray
from skassess.assignment._base import Assignment, Process
from skassess.assignment._given import bind_assignment

_TASK = 40  # draws in one task. It is fixed, so that sums do not depend on n_jobs
_BUFFER = 20_000_000  # the most numbers that a task holds at once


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
        self.plan = process.plan(settings.n_draws, np.random.default_rng(settings.seed))
        self.n, self.probabilities = self.plan.n, self.plan.probabilities
        self.description, self.notes = self.plan.description, process.notes
        n_rows = builder.n_rows if builder.rows is None else len(builder.rows)
        self._shape = (len(builder.observed), n_rows)
        self.is_kept = settings.holds(self.n * len(builder.observed) * n_rows)
        self._kept: FloatArray | None = None
        self._variants: tuple[list[Counterfactuals], float] | None = None
        self._last: tuple[Any, Simulated] | None = None

    def run(self, outcome: FloatArray | None = None) -> "Simulated":
        """Find the mean and, in the same pass, the products that the fitted test will ask for."""
        kept = np.empty((self.n, *self._shape)) if self.is_kept else None
        self.mean, products = self._pass(outcome, keep=kept)
        self._kept = kept
        if outcome is not None:
            self._known["outcome"] = outcome, products
        return self

    def _tasks(self) -> Iterator[tuple[slice, FloatArray]]:
        """Which draws, and their shocks, draws × J."""
        for part in self.plan.parts():
            shocks = np.ascontiguousarray(self.plan.shocks(part).T)
            for start in range(0, len(shocks), _TASK):
                some, first = shocks[start : start + _TASK], part.start + start
                yield slice(first, first + len(some)), some

    def _pass(
        self,
        vectors: FloatArray | None = None,
        centre: FloatArray | None = None,
        keep: FloatArray | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """The mean of the draws, or of their squares about ``centre``, and their products."""
        from tqdm import tqdm

        weights = np.ones(self.n) if self.probabilities is None else self.probabilities
        work = _Work(self.builder, self._shape, vectors, centre, keep is not None)
        if joblib.effective_n_jobs(self.settings.n_jobs) == 1:
            buffer = work.buffer() if keep is None else keep
            results: Iterator[_Result] = (
                work(part, shocks, weights[part], buffer if keep is None else keep[part])
                for part, shocks in self._tasks()
            )
        else:
            results = joblib.Parallel(self.settings.n_jobs, return_as="generator")(
                joblib.delayed(work)(part, shocks, weights[part]) for part, shocks in self._tasks()
            )
        total = np.zeros(self._shape)
        products = np.empty((self.n, self._shape[0], 0 if vectors is None else vectors.shape[1]))
        with tqdm(total=self.n, desc="Drawing", unit="draw", delay=2, leave=False) as bar:
            for result in results:
                total += result.total
                products[result.part] = result.products
                if keep is not None and result.draws is not None:
                    keep[result.part] = result.draws
                bar.update(len(result.products))
        return total / weights.sum(), products

    def __iter__(self) -> Iterator[FloatArray]:
        if self._kept is not None:
            return iter(self._kept)
        each = (draw for _, shocks in self._tasks() for draw in shocks)
        return (self._one(draw, f"in draw {k}") for k, draw in enumerate(each))

    def at(self, shocks: FloatArray) -> FloatArray:
        return np.stack([self._one(draw, "at redrawn shocks") for draw in shocks.T])

    def _one(self, shocks: FloatArray, when: str) -> FloatArray:
        values = np.empty(self._shape)
        self.builder.fill(values, shocks, when)
        self.builder.check_finite(values, when)
        return values

    def _products(self, vectors: FloatArray) -> FloatArray:
        if self._kept is None:
            return self._pass(vectors)[1]
        return _times(self._kept, vectors)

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


def _times(draws: FloatArray, vectors: FloatArray) -> FloatArray:
    flat = draws.reshape(-1, draws.shape[2])
    return (flat @ vectors).reshape(*draws.shape[:2], -1)


@dataclass(frozen=True, eq=False)
class _Result:
    part: slice
    total: FloatArray
    products: FloatArray
    draws: FloatArray | None


@dataclass(frozen=True, eq=False)
class _Work:
    """What is done with each draw. A worker sends the draws back only if they are to be kept."""

    builder: Builder
    shape: tuple[int, int]
    vectors: FloatArray | None
    centre: FloatArray | None
    keep: bool

    def buffer(self) -> FloatArray:
        return np.empty((_TASK if self.keep else self._step, *self.shape))

    @property
    def _step(self) -> int:
        return min(_TASK, max(1, _BUFFER // (self.shape[0] * self.shape[1])))

    def __call__(
        self, part: slice, shocks: FloatArray, weights: FloatArray, out: FloatArray | None = None
    ) -> _Result:
        held = self.buffer()[: len(shocks)] if out is None else out
        total, products = np.zeros(self.shape), []
        for start in range(0, len(shocks), self._step):
            some = shocks[start : start + self._step]
            block = held[start * self.keep :][: len(some)]
            labels = [f"in draw {part.start + start + k}" for k in range(len(some))]
            for values, draw, when in zip(block, some, labels, strict=True):
                self.builder.fill(values, draw, when)
            with np.errstate(invalid="ignore", over="ignore"):
                terms = block if self.centre is None else (block - self.centre) ** 2
                total += np.tensordot(weights[start : start + len(some)], terms, 1)
                finite = np.isfinite(total.sum())  # so that the draws are searched only if need be
            if not finite:
                for values, when in zip(block, labels, strict=True):
                    self.builder.check_finite(values, when)
                raise InputError(f"{self.builder.user}: the instrument overflows. Rescale it.")
            products.append(block[..., :0] if self.vectors is None else _times(block, self.vectors))
        draws = held if self.keep and out is None else None
        return _Result(part, total, np.concatenate(products), draws)
