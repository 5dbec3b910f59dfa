"""A sparse likeness of a matrix with dense stand-in blocks, on which multigrid is several times cheaper."""

import numpy as np
from scipy import sparse

_DENSE_FROM = 200
"""A row with more entries belongs to a stand-in. Those of quadratic hexahedra have 125."""
_WEAK = 1e-2
"""The size of an entry, relative to its two diagonal ones, under which a preconditioner can do without."""


def dense_rows(matrix: sparse.csr_array, components: int) -> np.ndarray:
    """Return the rows that can be thinned. A displacement has none, since lumping would resist rotations."""
    return np.flatnonzero((np.diff(matrix.indptr) > _DENSE_FROM) & (components == 1))


def thinned(matrix: sparse.csr_array, rows: np.ndarray) -> sparse.csr_array:
    """Move the weak entries among `rows` to the diagonal, which keeps every row's sum."""
    scales = np.zeros(matrix.shape[0])
    scales[rows] = np.sqrt(_WEAK * np.abs(matrix.diagonal()[rows]))
    thin = matrix.copy()
    for row in rows:
        entries = slice(*thin.indptr[row : row + 2])
        values, columns = thin.data[entries], thin.indices[entries]
        weak = np.abs(values) < scales[row] * scales[columns]
        values[columns == row] += values[weak].sum()
        values[weak] = 0
    thin.eliminate_zeros()
    return thin
