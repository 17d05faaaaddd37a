"""What a scheme must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skassess._design._base import Design
from skassess._design._gaussian import GaussianErrors
from skassess._options import Options
from skassess._typing import FloatArray


@dataclass(frozen=True, eq=False)
class Sampler:
    """A scheme bound to a design.

    ``draw(rng, size)`` gives errors, rows × size. ``gaussian`` is their law if they are normal,
    which opens the exact engine. ``notes`` include what the scheme cannot detect.
    """

    description: str
    draw: Callable[[np.random.Generator, int], FloatArray]
    notes: tuple[str, ...]
    gaussian: GaussianErrors | None = None


class Scheme(Options, ABC):
    """A way to draw outcomes in which the null is true."""

    @abstractmethod
    def _bind(self, design: Design, outcome: FloatArray, effect: float) -> Sampler:
        """Check the options against the design. ``effect`` is not zero when power is wanted."""
