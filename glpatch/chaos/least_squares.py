"""Least squares with many outputs, and its cross-validation errors."""

import numpy as np
from scipy.linalg import blas, lapack, qr

_WELL = 1e3
"""A design is well conditioned if the mean eigenvalues of its Gram matrix and of the inverse have a smaller
product."""


def _factors(design: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return Q, the inverse of R, and whether R is singular.

    Cholesky's factor of the Gram matrix is several times faster than Householder's, and as good for
    the well-conditioned designs that are the rule.
    """
    r, failed = lapack.dpotrf(design.T @ design)
    inverse, singular = lapack.dtrtri(r)
    if not (failed or singular) and np.vdot(r.T, r.T) * np.vdot(inverse.T, inverse.T) < _WELL * len(r) ** 2:
        return blas.dtrmm(1.0, inverse, design, side=1), inverse, False
    q, r = qr(design, mode="economic", check_finite=False)
    inverse, singular = lapack.dtrtri(r)
    return q, inverse, bool(singular)


class LeastSquares:
    """A design matrix (samples, terms), with at least as many samples as terms, as q = design @ inverse.

    Attributes:
        q: Has orthonormal columns.
        leverage: Of each sample.
        inflation: The diagonal of the inverse Gram matrix.
    """

    def __init__(self, q: np.ndarray, inverse: np.ndarray, singular: bool = False) -> None:
        self.q = q
        self._inverse = inverse
        self.leverage = np.einsum("ij,ij->i", q, q)
        self.inflation = np.einsum("ij,ij->i", inverse, inverse)
        self._determined = not singular and self.leverage.max() < 1 - 1e-10

    @classmethod
    def of(cls, design: np.ndarray) -> "LeastSquares":
        return cls(*_factors(design))

    @property
    def is_well_conditioned(self) -> bool:
        """Whether the updates below are accurate, for columns with a mean square near 1."""
        return self._determined and self.inflation.mean() * len(self.q) < _WELL

    def only(self, kept: np.ndarray) -> "LeastSquares":
        """Drop the terms that are not marked. Reflections turn what they add into the first columns of q."""
        (reflectors, scales), _ = qr(self._inverse[~kept].T, mode="raw", check_finite=False)

        def turned(matrix: np.ndarray) -> np.ndarray:
            product = lapack.dormqr("R", "N", reflectors, scales, matrix, lwork=64 * (len(matrix) + 65))[0]
            return product[:, len(scales) :]

        return LeastSquares(turned(self.q), turned(self._inverse[kept]))

    def extended(self, columns: np.ndarray) -> "LeastSquares":
        """Add terms whose columns (samples, any) are clearly independent of the others."""
        shared = self.q.T @ columns
        q, inverse, singular = _factors(columns - self.q @ shared)
        above = -self._inverse @ (shared @ inverse)
        inverse = np.block([[self._inverse, above], [np.zeros(above.shape[::-1]), inverse]])
        return LeastSquares(np.vstack([self.q.T, q.T]).T, inverse, singular)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Fit values (samples, outputs); returns (terms, outputs)."""
        projection = self.q.T @ values
        if self.is_well_conditioned:
            return self._inverse @ projection
        return self._inverse @ (projection + self.q.T @ (values - self.q @ projection))

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Return what the fit leaves of values (samples, outputs), in the same shape."""
        return values - self.q @ (self.q.T @ values)

    def leave_one_out(self, values: np.ndarray, leverage: float = 1.0) -> np.ndarray:
        """Return each output's mean square error at an unseen sample, with a cap on the leverages."""
        if not self._determined:
            return np.full(values.shape[1], np.inf)
        return np.mean(
            (self.residual(values) / (1 - np.minimum(self.leverage, leverage))[:, None]) ** 2, axis=0
        )

    def k_fold(self, values: np.ndarray, folds: int) -> np.ndarray:
        """Like `leave_one_out`, with every `folds`-th sample left out together."""
        samples, terms = self.q.shape
        if not self._determined or samples - -(-samples // folds) < terms:
            return np.full(values.shape[1], np.inf)
        residual = self.residual(values)
        total = np.zeros(values.shape[1])
        for fold in range(min(folds, samples)):
            rows = self.q[fold::folds]
            predicted = np.linalg.solve(np.eye(len(rows)) - rows @ rows.T, residual[fold::folds])
            total += np.sum(predicted**2, axis=0)
        return total / samples

    @property
    def correction(self) -> float:
        """The factor of Chapelle, Vapnik and Bengio (2002) against overfitting."""
        samples, terms = self.q.shape
        return samples / (samples - terms) * (1 + self.inflation.sum()) if samples > terms else np.inf


def compress(values: np.ndarray, floor: float) -> np.ndarray:
    """Rotate centred values (samples, outputs) onto their singular vectors, and drop the small ones.

    The columns that are dropped have a mean square of at most floor² in all.
    """
    samples = len(values)
    if floor**2 * samples < 1e-13 * np.vdot(values, values):
        vectors, singular, _ = np.linalg.svd(values, full_matrices=False)
        energy = singular[::-1] ** 2
        rotated = (vectors * singular)[:, ::-1]
    elif samples <= values.shape[1]:  # a Gram matrix is much faster, but only half as precise
        energy, vectors = np.linalg.eigh(values @ values.T)
        rotated = vectors * np.sqrt(np.maximum(energy, 0))
    else:
        energy, vectors = np.linalg.eigh(values.T @ values)
        rotated = values @ vectors
    return rotated[:, min(np.sum(np.cumsum(energy) <= floor**2 * samples), len(energy) - 1) :]
