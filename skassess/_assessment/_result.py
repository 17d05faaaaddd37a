"""The result of an assessment."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skassess._assessment._cell import Cell
from skassess._errors import InputError, check_probability, listing
from skassess._report._assessment_text import assessment_text
from skassess._results import Summary
from skassess._typing import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Assessment:
    """How often each test rejects under each scheme. An estimator's ``assess`` builds it."""

    def __init__(
        self,
        cells: list[list[Cell]],
        levels: list[float],
        term: str,
        effect: float,
        advice: list[str],
        notes: list[str],
    ) -> None:
        self._grid, self._levels, self._term, self._effect = cells, levels, term, effect
        self._cells = [cell for row in cells for cell in row]
        self._advice, self._notes = advice, notes

    def rejection_rate(
        self, alpha: float = 0.05, inference: int | str = 0, scheme: int | str = 0
    ) -> float:
        """The share of rejections at any level. A method or scheme is a position or a label."""
        row = self._grid[_find(inference, [row[0].inference for row in self._grid], "inference")]
        cell = row[_find(scheme, [cell.scheme for cell in row], "scheme")]
        return cell.rate(check_probability("rejection_rate", "alpha", alpha))

    @property
    def p_values(self) -> FloatArray:
        """The simulated p-values: (draws,) for one test and scheme, else draws × pairs.

        Pairs are in the order of ``to_frame``. A failed draw is NaN, as is the column of an
        exact pair. When all pairs are exact there are no draws.
        """
        values = np.full((max(len(c.p_values) for c in self._cells), len(self._cells)), np.nan)
        for j, cell in enumerate(self._cells):
            values[: len(cell.p_values), j] = cell.p_values
        return values[:, 0] if len(self._cells) == 1 else values

    def to_frame(self) -> pd.DataFrame:
        """A row for each method, scheme and level."""
        return pd.DataFrame(
            {
                "inference": cell.inference,
                "scheme": cell.scheme,
                "alpha": alpha,
                "rejection_rate": cell.rate(alpha),
                "mc_error": cell.mc_error(alpha),
                "exact": cell.exact,
                "n_draws": len(cell.p_values),
                "n_failed": cell.n_failed,
                "verdict": "power" if self._effect else cell.verdict(alpha),
            }
            for cell in self._cells
            for alpha in self._levels
        )

    def summary(self) -> Summary:
        """The answer in words, then every rate, then what the assessment cannot detect."""
        errors = self._cells[0].errors
        return Summary(
            assessment_text(self.to_frame(), errors, self._effect, self._advice, self._notes)
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The distribution function of the p-values. A test of the right size is the diagonal."""
        from skassess._report._assessment_plot import plot_rates

        several = len(self._grid[0]) > 1
        curves = {c.inference + (f", {c.scheme}" if several else ""): c.rate for c in self._cells}
        return plot_rates(curves, self._term, self._effect, ax)

    def __repr__(self) -> str:
        return self.summary()


def _find(key: int | str, labels: list[str], name: str) -> int:
    if isinstance(key, int | np.integer) and -len(labels) <= key < len(labels):
        return key
    if str(key) in labels:
        return labels.index(str(key))
    raise InputError(
        f"{name}={key!r} was not assessed. Give a position below {len(labels)} or one of: "
        f"{listing(labels)}."
    )
