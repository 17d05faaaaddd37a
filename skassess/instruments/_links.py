"""Tables of links, as sparse graphs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from skassess._design._columns import check_finite, get_column, to_float
from skassess._errors import InputError
from skassess._typing import BoolArray, FloatArray, IntArray, Sparse
from skassess.instruments._base import positions


@dataclass(frozen=True, eq=False)
class Links:
    """Links between ``n`` nodes, by position."""

    n: int
    origin: IntArray
    destination: IntArray
    cost: FloatArray

    @cached_property
    def _order(self) -> IntArray:
        return np.lexsort((self.cost, self.destination, self.origin))

    def graph(self, is_open: BoolArray | None = None) -> Sparse:
        """Nodes × nodes. Of parallel links the cheapest counts, where SciPy would add them up."""
        used = self._order if is_open is None else self._order[is_open[self._order]]
        pairs = self.origin[used].astype(np.int64) * self.n + self.destination[used]
        used = used[np.diff(pairs, prepend=-1) != 0]
        starts = np.searchsorted(self.origin[used], np.arange(self.n + 1))
        indices = self.destination[used].astype(np.int32), starts.astype(np.int32)
        return sparse.csr_array((self.cost[used], *indices), shape=(self.n, self.n))


def read_links(tables: Sequence[pd.DataFrame], nodes: pd.Index, value: str, user: str) -> Links:
    """From columns ``origin``, ``destination`` and ``value``, which is 1 where it is absent."""
    origin, destination = (
        np.concatenate(
            [positions(nodes, get_column(t, end, user), "the nodes", user) for t in tables]
        )
        for end in ("origin", "destination")
    )
    costs = [to_float(t[value], user) if value in t.columns else np.ones(len(t)) for t in tables]
    cost = check_finite(np.concatenate(costs), value, user)
    if (cost <= 0).any():
        raise InputError(f'{user}: "{value}" must be above zero. Correct it, or drop the link.')
    return Links(len(nodes), origin, destination, cost)
