"""Sparse matrices as entries on a fixed pattern."""

import numpy as np
from scipy import sparse

_ENTRIES_AT_ONCE = 1 << 18
"""So many stay in the cache. A copy of all of a large matrix's entries would raise the peak of memory."""
_SYMMETRIC = 1e-11
"""A matrix is symmetric if it and its transpose act alike on a test vector, to this share of each row."""


def positions(pattern: sparse.csr_array) -> sparse.csr_array:
    """Number the entries of `pattern` from 1, to see where slicing or transposing takes them."""
    numbers = np.arange(1, pattern.nnz + 1, dtype=pattern.indptr.dtype)
    return sparse.csr_array((numbers, pattern.indices, pattern.indptr), pattern.shape)


def symmetric_pattern(matrix: sparse.sparray) -> sparse.csr_array:
    nonzero = sparse.csr_array(matrix).astype(bool)
    pattern = nonzero + nonzero.T + sparse.eye_array(matrix.shape[0], dtype=bool, format="csr")
    pattern.sort_indices()
    return pattern


def values_on(pattern: sparse.csr_array, matrix: sparse.sparray) -> np.ndarray:
    """Return the entries of `matrix` in the order of those of `pattern`, which holds all but zeros."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    numbers = positions(matrix)
    numbers.data[matrix.data == 0] = 0
    # SciPy drops the zeros of a sum, which the ones prevent.
    ones = np.ones(pattern.nnz, dtype=numbers.dtype)
    total = sparse.csr_array((ones, pattern.indices, pattern.indptr), pattern.shape) + numbers
    total.sort_indices()
    return np.r_[0.0, 0.0, matrix.data].take(total.data)


def row_sums(matrix: sparse.csr_array) -> np.ndarray:
    """Return the sum of the magnitudes in each row."""
    is_filled = matrix.indptr[1:] > matrix.indptr[:-1]
    if 0 < len(matrix.data) <= _ENTRIES_AT_ONCE and is_filled.all():
        return np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    sums = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(is_filled)
    step = max(1, len(filled) * _ENTRIES_AT_ONCE // max(matrix.nnz, 1))
    for start in range(0, len(filled), step):
        rows = filled[start : start + step]
        starts = matrix.indptr[rows]
        magnitudes = np.abs(matrix.data[starts[0] : matrix.indptr[rows[-1] + 1]])
        sums[rows] = np.add.reduceat(magnitudes, starts - starts[0])
    return sums


def is_symmetric(
    matrix: sparse.csr_array, transposed: sparse.csc_array, test: np.ndarray, sums: np.ndarray
) -> bool:
    """Compare the products with a random `test` vector of entries up to 1, against the `row_sums`."""
    return bool((np.abs(matrix @ test - transposed @ test) <= _SYMMETRIC * sums).all())
