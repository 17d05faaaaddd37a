"""The simulation engine: chunks of bounded memory, each with its own child seed."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skassess._typing import FloatArray

_TASKS_PER_WORKER = 8  # enough to balance the load, few enough to send the design rarely
_HOPELESS = 100  # if every test fails in this many draws from the start, stop

Outcome = tuple[FloatArray, list[str | None]]  # p-values, draws × tests, and why each test failed


class Job(Protocol):
    """Some tests and the draws that they share."""

    @property
    def chunk_size(self) -> int: ...

    def __call__(self, seed: np.random.SeedSequence, part: range) -> Outcome: ...


def simulate(job: Job, n_draws: int, seed: int, n_jobs: int | None) -> Outcome:
    """Run a job. The chunks depend on the job alone, so ``n_jobs`` cannot change the result."""
    from tqdm import tqdm

    size = job.chunk_size
    chunks = [range(start, min(start + size, n_draws)) for start in range(0, n_draws, size)]
    workers = effective_n_jobs(n_jobs)
    step = 1 if workers == 1 else -(-len(chunks) // (_TASKS_PER_WORKER * workers))
    pieces: list[Outcome] = []
    with tqdm(total=n_draws, desc="Assessing", unit="draw", delay=2, leave=False) as bar:
        while chunks and all(np.isnan(p_values).all() for p_values, _ in pieces):
            if chunks[0].start >= _HOPELESS:
                p_values, failures = _join(pieces)
                return np.full((n_draws, p_values.shape[1]), np.nan), failures
            pieces.append(_run(job, seed, [chunks.pop(0)]))
            bar.update(len(pieces[-1][0]))
        tasks = (
            delayed(_run)(job, seed, chunks[i : i + step]) for i in range(0, len(chunks), step)
        )
        for piece in Parallel(n_jobs=n_jobs, return_as="generator")(tasks):
            pieces.append(piece)
            bar.update(len(piece[0]))
    return _join(pieces)


def _run(job: Job, seed: int, chunks: Sequence[range]) -> Outcome:
    seeds = (np.random.SeedSequence(seed, spawn_key=(c.start // job.chunk_size,)) for c in chunks)
    return _join([job(child, chunk) for child, chunk in zip(seeds, chunks, strict=True)])


def _join(pieces: Sequence[Outcome]) -> Outcome:
    reasons = zip(*(failures for _, failures in pieces), strict=True)
    first = [next(filter(None, of_one_test), None) for of_one_test in reasons]
    return np.concatenate([p_values for p_values, _ in pieces]), first
