"""The distribution of p-values against the diagonal."""

from collections.abc import Callable, Mapping
from itertools import cycle

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_STYLES = ("-", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))


def plot_rates(
    curves: Mapping[str, Callable[[float], float]], term: str, effect: float, ax: Axes | None
) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(5.5, 5), layout="constrained")[1]
    levels = np.concatenate([[1e-4, 1e-3, 0.005], np.arange(1, 10) / 100, np.arange(4, 40) / 40])
    for (label, rate), colour, style in zip(curves.items(), cycle(_COLOURS), cycle(_STYLES)):
        rates = [0, *map(rate, levels), 1]
        ax.plot([0, *levels, 1], rates, color=colour, linestyle=style, label=_literal(label))
    ax.plot([0, 1], [0, 1], color="0.5", linestyle="--", linewidth=1, label="Nominal level")
    truth = f"the effect is {effect:g}" if effect else "the null is true"
    ax.set(
        xlim=(0, 1),
        ylim=(0, 1),
        xlabel="Nominal level",
        ylabel="Rejection rate (share of p-values at or below the level)",
        title=f"Test of {_literal(term)} when {truth}",
    )
    ax.legend(loc="lower right", frameon=False)
    return ax


def _literal(text: str) -> str:
    """Keep Matplotlib from reading a column's name as mathematics."""
    return text.replace("$", r"\$")
