"""The matrices of R's Matrix package."""

from typing import Any

import numpy as np

from bridges._files._r_node import NA_INTEGER, Node
from bridges._files._source import Source


def sparse_matrix(node: Node, source: Source) -> Any:
    """The matrix, or None if the object is not one. Its class spells type, shape and storage."""
    from scipy import sparse

    name = node.get("class", [""])[0]
    if name[3:] != "Matrix" or name[0] not in "dln" or "Dim" not in node.attributes:
        return None
    shape, layout = tuple(node.get("Dim").tolist()), name[1:3]
    source.check_size(8 * max(shape))
    values = node.get("x")
    if values is not None and name[0] != "d":
        values = np.where(values == NA_INTEGER, np.nan, values)
    if layout == "ge":
        return values.reshape(shape, order="F")
    if layout == "di":
        rows = columns = np.arange(len(values))
    elif layout[1] in "CRT":
        rows, columns = node.get("i"), node.get("j")
        if layout[1] != "T":
            counts = np.diff(node.get("p").astype("i8"))
            if counts.sum() != len(columns if rows is None else rows):
                raise ValueError("a sparse matrix has the wrong size")
            outer = np.repeat(np.arange(len(counts)), counts)
            rows, columns = (outer, columns) if rows is None else (rows, outer)
    else:
        return None
    entries = np.ones(len(rows)) if values is None else values
    matrix = sparse.coo_array((entries, (rows, columns)), shape=shape).tocsc()
    if layout[0] == "s":  # only one triangle is stored
        matrix = matrix + sparse.triu(matrix, 1).T + sparse.tril(matrix, -1).T
    if node.get("diag") == ["U"]:  # a diagonal of ones is implied
        matrix = matrix + sparse.eye_array(shape[0])
    return sparse.csc_array(matrix)
