"""Which rows must move together, and which may trade places, when matches are shared."""

import numpy as np
from scipy import sparse

from skassess._design._groups import Groups
from skassess._matching._design import MatchingDesign
from skassess._typing import IntArray


def linked_targets(design: MatchingDesign) -> Groups:
    """The targets in groups that have no row in common, so their differences are independent."""
    from scipy.sparse.csgraph import connected_components

    components = connected_components(design.matches.links, directed=False)[1]
    return Groups.of("group", components[design.points.cells.codes[design.targets]])


def disjoint_blocks(design: MatchingDesign) -> IntArray:
    """For each row a block of rows that are close enough to trade outcomes, or −1.

    A block holds targets that have the same matches, and those matches. A match that serves
    several blocks joins the one with the fewest so far, so that no row stands in two. For the
    average over all rows the targets here are the smaller group.
    """
    cells, links = design.points.cells, design.matches.links
    hosts = design.importance[cells.first] > 0
    if hosts.all():
        hosts = design.treated[cells.first] == (design.treated.mean() <= 0.5)
    near = sparse.csr_array(links + links.T)[np.flatnonzero(hosts)].sorted_indices()
    sets = Groups.of("set", [one.tobytes() for one in np.split(near.indices, near.indptr[1:-1])])
    of_point = np.full(cells.n, -1)
    of_point[hosts] = sets.codes

    serves = sparse.csc_array(near[sets.first])
    n_served = np.diff(serves.indptr)
    private = np.flatnonzero(n_served == 1)
    of_point[private] = serves.indices[serves.indptr[private]]
    blocks = of_point[cells.codes]
    held = np.bincount(of_point[private], cells.sizes[private], sets.n)
    for row in np.flatnonzero(n_served[cells.codes] > 1):
        point = cells.codes[row]
        wanting = serves.indices[serves.indptr[point] : serves.indptr[point + 1]]
        blocks[row] = wanting[held[wanting].argmin()]
        held[blocks[row]] += 1
    return blocks
