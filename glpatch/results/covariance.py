"""The covariance of amplitudes, without expanding each block into all its terms."""

import numpy as np
from scipy import sparse

_DENSE_ROW = 0.03
"""A term in a larger share of the amplitudes is multiplied out faster as a dense row."""
_ENTRIES = 1 << 22
"""The most entries of such rows that are held at once."""


class Covariance:
    """Of the amplitudes with the coefficients `matrix`, as (terms, amplitudes).

    That of the first `common` amplitudes, which nearly every block feels, is worked out once.
    """

    def __init__(self, matrix: sparse.csc_array, common: int = 0) -> None:
        self._matrix = matrix
        self._common = common
        self._by_term = matrix[:, :common].tocsr()
        dense = np.diff(self._by_term.indptr) > _DENSE_ROW * common
        thin = self._by_term[~dense]
        full = self._by_term[dense]
        self._among_common = (thin.T @ thin).toarray()
        step = max(1, _ENTRIES // max(common, 1))
        for start in range(0, full.shape[0], step):
            rows = full[start : start + step].toarray()
            self._among_common += rows.T @ rows

    def of(self, sources: np.ndarray, mixing: np.ndarray) -> np.ndarray:
        """Return the covariance of (the amplitudes `sources`) @ mixing."""
        is_common = sources < self._common
        common = np.zeros((self._common, mixing.shape[1]))
        common[sources[is_common]] = mixing[is_common]
        chosen = self._matrix[:, sources[~is_common]]
        terms, rows = np.unique(chosen.indices, return_inverse=True)
        compact = sparse.csc_array((chosen.data, rows, chosen.indptr), (len(terms), chosen.shape[1]))
        own = compact @ mixing[~is_common]
        across = own.T @ (self._by_term[terms] @ common)
        return common.T @ (self._among_common @ common) + across + across.T + own.T @ own
