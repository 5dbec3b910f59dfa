"""The entries of lift.T @ matrix @ lift, for a matrix whose values change on a fixed pattern."""

from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.linalg.patterns import values_on

_MOST_TERMS = 2_000_000
"""Up to this many terms in all entries, they are tabulated. The sparse products that this spares take as long
as factoring a small system, and far less than factoring a large one."""


class ProjectedEntries:
    """Maps the entries of a matrix with the sparsity `inner` to those of the product, on `outer`."""

    def __init__(self, lift: sparse.csr_array, inner: sparse.csr_array, outer: sparse.csr_array) -> None:
        self._lift = lift
        self._inner = inner
        self._outer = outer

    def __call__(self, entries: np.ndarray) -> np.ndarray:
        if self._table is not None:
            return self._table @ entries
        matrix = sparse.csr_array((entries, self._inner.indices, self._inner.indptr), self._inner.shape)
        return values_on(self._outer, self._restrict @ (matrix @ self._lift))

    @cached_property
    def _restrict(self) -> sparse.csr_array:
        return self._lift.T.tocsr()

    @cached_property
    def _table(self) -> sparse.csr_array | None:
        """The weight of each inner entry in each outer one, or None if there are too many."""
        inner = self._inner
        if max(inner.nnz, self._outer.nnz) > _MOST_TERMS:
            return None
        lift = self._lift.copy()
        lift.eliminate_zeros()
        lengths = np.diff(lift.indptr).astype(np.int64)
        rows = _rows_of(inner)
        counts = lengths[rows] * lengths[inner.indices]
        if counts.sum() > _MOST_TERMS:
            return None
        sources = np.repeat(np.arange(inner.nnz), counts)
        within = np.arange(len(sources)) - np.repeat(np.cumsum(counts) - counts, counts)
        columns = inner.indices[sources]
        left, right = np.divmod(within, lengths[columns])
        left += lift.indptr[rows[sources]]
        right += lift.indptr[columns]
        width = np.int64(self._outer.shape[1])
        places = _rows_of(self._outer) * width + self._outer.indices
        targets = np.searchsorted(places, lift.indices[left] * width + lift.indices[right])
        weights = lift.data[left] * lift.data[right]
        return sparse.csr_array((weights, (targets, sources)), (self._outer.nnz, inner.nnz))


def _rows_of(matrix: sparse.csr_array) -> np.ndarray:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
