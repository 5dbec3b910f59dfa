"""A sparse likeness of a matrix with dense Schur complements, on which multigrid is much cheaper."""

import numpy as np
from scipy import sparse

_DENSE_FROM = 200
"""A row with more entries belongs to a Schur complement. Those of quadratic hexahedra have 125."""
_WEAK = 1e-2
"""The size of an entry, relative to its two diagonal ones, under which a preconditioner can do without."""


def dense_rows(lengths: np.ndarray, components: int) -> np.ndarray:
    """Return the rows that can be thinned. A displacement has none, since lumping would resist rotations."""
    return np.flatnonzero((lengths > _DENSE_FROM) & (components == 1))


def thin(rows: sparse.csr_array, first: int, dense: np.ndarray, diagonal: np.ndarray) -> None:
    """Move the weak entries between dense rows to the diagonal, which keeps every row's sum.

    Args:
        rows: A run of a matrix's rows, which is changed.
        first: The number of the first of them.
        dense: The numbers of the whole matrix's dense rows.
        diagonal: Their diagonal entries.
    """
    scales = np.zeros(rows.shape[1])
    scales[dense] = np.sqrt(_WEAK * np.abs(diagonal))
    for row in dense[(dense >= first) & (dense < first + rows.shape[0])]:
        entries = slice(*rows.indptr[row - first : row - first + 2])
        values = rows.data[entries]
        columns = rows.indices[entries]
        weak = np.abs(values) < scales[row] * scales[columns]
        values[columns == row] += values[weak].sum()
        values[weak] = 0
    rows.eliminate_zeros()
