"""Run each method under each scheme, on the engine that suits the pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skassess._assessment._advice import design_advice
from skassess._assessment._cell import Cell
from skassess._assessment._jobs import OwnDraws, SharedDraws
from skassess._assessment._result import Assessment
from skassess._assessment._simulate import Job, simulate
from skassess._design._base import Design
from skassess._design._hypothesis import Hypothesis
from skassess._errors import (
    InputError,
    NotApplicableError,
    check_choice,
    check_integer,
    check_probability,
    is_number,
)
from skassess._options import Options, resolve_seed
from skassess._typing import FloatArray, Seed
from skassess.inference._base import prepare
from skassess.schemes._base import Scheme


def run_assessment(
    design: Design,
    outcome: FloatArray,
    hypothesis: Hypothesis,
    inference: Any,
    scheme: Any,
    *,
    alpha: Any,
    effect: float,
    n_draws: int,
    method: str,
    n_jobs: int | None,
    random_state: Seed,
) -> Assessment:
    check_choice("assess", "method", method, ("auto", "exact", "simulate"))
    levels = [check_probability("assess", "alpha", a) for a in _as_list(alpha, "alpha")]
    n_draws, seed = check_integer("assess", "n_draws", n_draws), resolve_seed(random_state)
    if not is_number(effect):
        raise InputError(f"assess: effect={effect!r} must be a number in the outcome's units.")
    methods, schemes = _as_list(inference, "inference"), _as_list(scheme, "scheme")
    for one in schemes:
        if not isinstance(one, Scheme):
            raise InputError(
                f"scheme={one!r} is not a scheme. Build one from skassess.schemes, such as "
                "NormalErrors()."
            )
    tests = [prepare(one, design, hypothesis) for one in methods]
    samplers = [one._bind(design, outcome, hypothesis, effect) for one in schemes]
    notes = [note for test in tests for note in test.notes]
    notes += [note for sampler in samplers for note in sampler.notes]

    columns, reasons = [], []
    for label, sampler in zip(_labels(schemes), samplers, strict=True):
        cells = [Cell(name, label, sampler.description) for name in _labels(methods)]
        for cell, test in zip(cells, tests, strict=True):
            if method != "simulate" and sampler.gaussian is not None:
                cell.law = test.exact(sampler.gaussian, effect)
            if method == "exact" and not cell.exact:
                raise NotApplicableError(
                    f"No exact rate is available for {cell.inference} under {label} on this "
                    'design; use method="auto" or "simulate".'
                )
        signal = design.signal(hypothesis, effect)
        jobs: list[tuple[list[int], Job]] = []
        shared = []
        for i in (i for i, cell in enumerate(cells) if not cell.exact):
            if sampler.gaussian and (shortcut := tests[i].shortcut(sampler.gaussian, signal)):
                jobs.append(([i], OwnDraws(tests[i], shortcut)))
            else:
                shared.append(i)
        if shared:
            some = [methods[i] for i in shared], [tests[i] for i in shared]
            jobs.append((shared, SharedDraws(design, hypothesis, *some, sampler, signal)))
        total = n_draws if sampler.given is None else sampler.given[0]
        for positions, job in jobs:
            p_values, failures = simulate(job, total, seed, n_jobs)
            for i, column, failure in zip(positions, p_values.T, failures, strict=True):
                cells[i].p_values = column
                if failure:
                    reasons.append(failure)
                    notes.append(
                        f"{cells[i].inference} failed in {cells[i].n_failed:,} of {total:,} "
                        f"draws, which the rates leave out: {failure}."
                    )
        columns.append(cells)
    if all(not c.exact and np.isnan(c.p_values).all() for cells in columns for c in cells):
        raise InputError(f"Nothing to assess, since every draw failed: {reasons[0]}.")

    rows = [list(row) for row in zip(*columns, strict=True)]
    clusters = next((one._clusters() for one in methods if one._clusters()), design.clusters)
    advice = design_advice(design, hypothesis, clusters)
    return Assessment(rows, levels, hypothesis.label, effect, advice, list(dict.fromkeys(notes)))


def _as_list(given: Any, name: str) -> list[Any]:
    items = list(given) if isinstance(given, list | tuple) or np.ndim(given) == 1 else [given]
    if not items:
        raise InputError(f"assess: {name} is empty. Give at least one.")
    return items


def _labels(objects: Sequence[Options]) -> list[str]:
    """Each object's label, numbered where two would be alike."""
    labels = [one._label() for one in objects]
    return [
        label if labels.count(label) == 1 else f"{label} #{labels[: i + 1].count(label)}"
        for i, label in enumerate(labels)
    ]
