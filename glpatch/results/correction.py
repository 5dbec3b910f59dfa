"""What true solves near a limit add to the surrogate there."""

from dataclasses import dataclass
from itertools import product

import numpy as np

_LENGTHS = (1, 2, 4, 8, 16, 32)
"""The correlation lengths that are tried, in standard deviations."""
_NOISES = (1e-8, 1e-5, 1e-2, 1, 100)
"""The same for the share of the misfit that is left unexplained."""


@dataclass(frozen=True)
class Correction:
    """A Gaussian process in the scores, which fades out towards the middle of the law.

    Attributes:
        scales: Multiply the scores (variables,).
        points: The scaled scores of the solves, (solves, variables).
        weights: Of each solve's kernel.
        offset: The mean misfit.
        bounds: It stays between these, since it knows nothing far from its points.
        ramp: The surrogate's values at which it begins to act, and at which it acts in full.
    """

    scales: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    offset: float
    bounds: tuple[float, float]
    ramp: tuple[float, float]

    @classmethod
    def fitted(
        cls, scores: np.ndarray, values: np.ndarray, misfits: np.ndarray, median: float, centres: np.ndarray
    ) -> "Correction":
        """Fit the `misfits` of a surrogate's `values`, choosing the kernel by leaving each one out.

        Variables that the design points `centres` hardly use may be given less say.
        """
        offset, best = float(misfits.mean()), (np.inf, np.ones(0), np.ones(0))
        relevance = np.abs(centres).max(axis=0, initial=1e-9)
        choices = np.ones(len(relevance)), relevance / relevance.max()
        for scales, length, noise in product(choices, _LENGTHS, _NOISES):
            points = scores * scales / length
            inverse = np.linalg.inv(_kernel(points, points) + noise * np.eye(len(points)))
            weights = inverse @ (misfits - offset)
            if (error := float(np.sum((weights / np.diag(inverse)) ** 2))) < best[0]:
                best = error, scales / length, weights
        _, scales, weights = best
        low, high = min(misfits.min(), 0), max(misfits.max(), 0)
        ramp = median, float(values.min())
        return cls(scales, scores * scales, weights, offset, (float(2 * low), float(2 * high)), ramp)

    def __call__(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Correct the surrogate's `values` at `scores`."""
        misfits = self.offset + _kernel(scores * self.scales, self.points) @ self.weights
        start, full = self.ramp
        share = np.clip((values - start) / (full - start), 0, 1) ** 2 if full > start else 1
        return values + share * np.clip(misfits, *self.bounds)


def _kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squares = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1) - 2 * first @ second.T
    return np.exp(-np.maximum(squares, 0) / 2)
