"""What a test returns."""

import math
from dataclasses import dataclass
from typing import Any

from skassess._typing import FloatArray


class Summary(str):
    """Text that shows itself without quotes at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class ConfidenceSet:
    """The values that a test does not reject: ``intervals`` may be empty, disjoint or infinite.

    >>> 3 in ConfidenceSet([(-math.inf, 1.0), (2.0, math.inf)])
    True
    """

    intervals: list[tuple[float, float]]

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __str__(self) -> str:
        def one(low: float, high: float) -> str:
            left = "(-inf" if low == -math.inf else f"[{low:.3g}"
            return f"{left}, inf)" if high == math.inf else f"{left}, {high:.3g}]"

        return " or ".join(one(*interval) for interval in self.intervals) or "empty"


@dataclass(frozen=True, eq=False, repr=False)
class TestResult:
    """One test of one hypothesis.

    Attributes
    ----------
    estimate, std_error, null : floats, or arrays in a joint test.
    statistic : t, or F in a joint test.
    dof : degrees of freedom (of the denominator, for F); infinite for the normal distribution.
    p_value : the test rejects at level alpha when ``p_value <= alpha``.
    conf_set : the values not rejected at ``level``; None in a joint test.
    reference : the reference values of a resampling test, otherwise None.
    method : how the p-value was found, in words.
    """

    __test__ = False  # not a test class, whatever pytest makes of the name

    term: str
    estimate: Any
    std_error: Any
    statistic: float
    dof: float
    p_value: float
    conf_set: ConfidenceSet | None
    null: Any
    level: float
    alternative: str
    method: str
    reference: FloatArray | None = None

    def summary(self) -> Summary:
        """The result in one line."""
        p = "p < 0.001" if self.p_value < 0.0005 else f"p = {self.p_value:.3f}"
        if self.conf_set is None:
            return Summary(
                f"Joint test of {self.term}: F = {self.statistic:.3g} ({p}), {self.method}"
            )
        if self.null or self.alternative != "two-sided":
            sign = {"two-sided": "!=", "greater": ">", "less": "<"}[self.alternative]
            p += f" for effect {sign} {self.null:g}"
        return Summary(
            f"Effect of {self.term}: {self.estimate:.3g} (SE {self.std_error:.3g}, {p}), "
            f"{self.method}"
        )

    def __repr__(self) -> str:
        if self.conf_set is None:
            return self.summary()
        return f"{self.summary()}\n{100 * self.level:g}% confidence set: {self.conf_set}"
