"""Truncation to a budget, and an orthonormal basis that grows to hold what it is shown."""

from collections.abc import Callable

import numpy as np

_ROUNDING = 1e-14
"""A residual this small beside its rows is rounding, and holds no direction."""
_GRAM_RANGE = 1e-10
"""A Gram matrix resolves energies down to about this share of its largest."""
_NEW_DIRECTION = 1e-7
"""A unit vector that is closer than this to a basis adds only rounding to it."""


def largest(energies: np.ndarray, budget: float) -> np.ndarray:
    """Mark all entries but the smallest, which add up to no more than `budget`. Equal ones fare alike."""
    ordered = np.sort(energies)
    dropped = np.count_nonzero(np.cumsum(ordered) <= budget)
    return ~(energies < ordered[dropped]) if dropped < len(ordered) else np.zeros(len(ordered), dtype=bool)


def singular_above(matrix: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the singular values of a tall `matrix` that pass `floor`, and their right vectors as rows."""
    if len(matrix) > matrix.shape[1] and floor**2 > _GRAM_RANGE * np.vdot(matrix, matrix):
        energies, vectors = np.linalg.eigh(matrix.T @ matrix)
        singular = np.sqrt(np.maximum(energies[::-1], 0))
        right = vectors.T[::-1]
    else:
        _, singular, right = np.linalg.svd(matrix, full_matrices=False)
    return singular[singular > floor], right[singular > floor]


def low_rank(matrix: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray]:
    """Return two factors of `matrix`, to an error of `allowed`. The second has orthonormal rows.

    A column of zeros stays exactly that.
    """
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = largest(singular**2, allowed**2)
    return left[:, kept] * singular[kept], right[kept] * matrix.any(axis=0)


class GrowingBasis:
    """`vectors` are orthonormal rows. Those that are there never change, so coordinates stay valid."""

    def __init__(self, length: int) -> None:
        self.vectors = np.empty((0, length))

    def __len__(self) -> int:
        return len(self.vectors)

    def absorb(
        self, rows: np.ndarray, allowed: float, measure: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> np.ndarray:
        """Grow until `measure` of what is left of `rows` has a norm under `allowed`.

        Args:
            rows: (rows, length).
            allowed: For all the rows together.
            measure: A linear map of each row.

        Returns:
            The coordinates of the rows, as (rows, vectors).
        """
        coordinates = rows @ self.vectors.T
        residual = rows - coordinates @ self.vectors
        floor = _ROUNDING * np.linalg.norm(rows)
        while len(self) < self.vectors.shape[1] and np.linalg.norm(residual) > floor:
            measured = measure(residual)
            if np.linalg.norm(measured) <= allowed:
                break
            new = self._orthonormal(_leading_combinations(measured, allowed) @ residual)
            self.vectors = np.vstack([self.vectors, new])
            coordinates = np.hstack([coordinates, residual @ new.T])
            residual = residual - coordinates[:, -len(new) :] @ new
        return coordinates

    def extend(self, rows: np.ndarray, measured: np.ndarray, allowed: float) -> None:
        """Add the combinations of `rows` that hold all of their `measured` images but a norm of `allowed`."""
        if np.linalg.norm(measured) > allowed:
            directions = _leading_combinations(measured, allowed) @ rows
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            self.absorb(directions, _NEW_DIRECTION)

    def _orthonormal(self, directions: np.ndarray) -> np.ndarray:
        directions = directions[: self.vectors.shape[1] - len(self)]
        for _ in range(2):  # once is not enough for directions that are mostly rounding
            directions = np.linalg.qr((directions - directions @ self.vectors.T @ self.vectors).T)[0].T
        return directions


def _leading_combinations(rows: np.ndarray, allowed: float) -> np.ndarray:
    """Return the leading left singular vectors of `rows`, up to scale, as (vectors, rows)."""
    wide = len(rows) <= rows.shape[1]
    energies, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    needed = largest(np.maximum(energies, 0), allowed**2) & (energies > _GRAM_RANGE * energies[-1])
    needed[-1] = True
    leading = vectors[:, needed].T[::-1]
    return leading if wide else leading @ rows.T
