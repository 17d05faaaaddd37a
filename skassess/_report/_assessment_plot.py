"""The distribution of p-values against the diagonal."""

from collections.abc import Callable, Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from skassess._report._style import COLOURS, axes, literal

_STYLES = ("-", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))


def plot_rates(
    curves: Mapping[str, Callable[[float], float]], term: str, effect: float, ax: Axes | None
) -> Axes:
    ax = axes(ax, (5.5, 5))
    levels = np.concatenate([[1e-4, 1e-3, 0.005], np.arange(1, 10) / 100, np.arange(4, 40) / 40])
    for (label, rate), colour, style in zip(curves.items(), cycle(COLOURS), cycle(_STYLES)):
        rates = [0, *map(rate, levels), 1]
        ax.plot([0, *levels, 1], rates, color=colour, linestyle=style, label=literal(label))
    ax.plot([0, 1], [0, 1], color="0.5", linestyle="--", linewidth=1, label="Nominal level")
    truth = f"the effect is {effect:g}" if effect else "the null is true"
    ax.set(
        xlim=(0, 1),
        ylim=(0, 1),
        xlabel="Nominal level",
        ylabel="Rejection rate (share of p-values at or below the level)",
        title=f"Test of {literal(term)} when {truth}",
    )
    ax.legend(loc="lower right", frameon=False)
    return ax
