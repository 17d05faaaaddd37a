"""The simulation engine: chunks of bounded memory, each with its own child seed."""

from collections.abc import Sequence

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skassess._memory import block_size, require_memory
from skassess._typing import FloatArray
from skassess.inference._base import PreparedTest
from skassess.schemes._base import Sampler

_MOST_DRAWS = 250  # in one chunk
_TASKS_PER_WORKER = 8  # enough to balance the load, few enough to send the design rarely


def simulate(
    tests: Sequence[PreparedTest],
    sampler: Sampler,
    signal: FloatArray,
    n_draws: int,
    seed: int,
    n_jobs: int | None,
) -> FloatArray:
    """P-values, draws × tests, of ``signal`` plus errors. All tests see the same draws.

    The chunks depend on the design alone, so ``n_jobs`` cannot change the result.
    """
    from tqdm import tqdm

    require_memory(24 * n_draws * len(tests), f"Keeping {n_draws:,} p-values", "Lower n_draws.")
    size = block_size(len(signal), _MOST_DRAWS)
    chunks = [(i, min(size, n_draws - start)) for i, start in enumerate(range(0, n_draws, size))]
    workers = effective_n_jobs(n_jobs)
    step = 1 if workers == 1 else -(-len(chunks) // (_TASKS_PER_WORKER * workers))
    tasks = (
        delayed(_run)(tests, sampler, signal, seed, chunks[i : i + step])
        for i in range(0, len(chunks), step)
    )
    pieces = []
    with tqdm(total=n_draws, desc="Assessing", unit="draw", delay=2, leave=False) as bar:
        for piece in Parallel(n_jobs=n_jobs, return_as="generator")(tasks):
            pieces.append(piece)
            bar.update(len(piece))
    return np.concatenate(pieces)


def _run(
    tests: Sequence[PreparedTest],
    sampler: Sampler,
    signal: FloatArray,
    seed: int,
    chunks: Sequence[tuple[int, int]],
) -> FloatArray:
    pieces = []
    for number, size in chunks:
        for_errors, for_tests = np.random.SeedSequence(seed, spawn_key=(number,)).spawn(2)
        outcomes = sampler.draw(np.random.default_rng(for_errors), size)
        if signal.any():
            outcomes += signal[:, None]
        p_values = [test.p_values(outcomes, np.random.default_rng(for_tests)) for test in tests]
        pieces.append(np.column_stack(p_values))
    return np.concatenate(pieces)
