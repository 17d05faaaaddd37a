"""A function of a matrix that is too large to decompose, times a vector."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from skassess._errors import InputError
from skassess._typing import FloatArray

_MOST_STEPS = 300
_SETTLED, _GOOD_ENOUGH = 1e-12, 1e-8  # the relative change in one step


def function_times(
    function: Callable[[FloatArray], FloatArray],
    times: Callable[[FloatArray], FloatArray],
    x: FloatArray,
) -> FloatArray:
    """f(A) x by Lanczos's method. ``function`` maps the eigenvalues of the symmetric A, which are
    of order 1, and ``times`` multiplies a vector by A."""
    if not (length := np.linalg.norm(x)):
        return x
    span = np.empty((_MOST_STEPS + 1, len(x)))
    diagonal, beside = np.zeros((2, _MOST_STEPS))
    span[0], answer = x / length, np.zeros(0)
    for n in range(1, _MOST_STEPS + 1):
        image = times(span[n - 1])
        diagonal[n - 1] = image @ span[n - 1]
        for _ in range(2):  # once leaves too much rounding error
            image -= span[:n] @ image @ span[:n]
        beside[n - 1] = np.linalg.norm(image)
        values, vectors = linalg.eigh_tridiagonal(diagonal[:n], beside[: n - 1])
        before, answer = np.append(answer, 0), vectors @ (function(values) * vectors[0])
        change = np.linalg.norm(answer - before) / max(1.0, float(np.linalg.norm(answer)))
        enough = _SETTLED if n < _MOST_STEPS else _GOOD_ENOUGH
        if beside[n - 1] <= _SETTLED or (n > 1 and change <= enough):
            return length * answer @ span[:n]
        span[n] = image / beside[n - 1]
    raise InputError('CR2 did not converge, since the weights are too unequal. Use kind="CR3".')
