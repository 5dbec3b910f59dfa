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

    It acts on asinh((value - median) / unit), in which a value that runs away grows only linearly.

    Attributes:
        scales: Multiply the scores (variables,).
        points: The scaled scores of the solves, (solves, variables).
        weights: Of each solve's kernel.
        offset: The mean misfit.
        bounds: It stays between these, since it knows nothing far from its points.
        median: Of the surrogate, where it begins to act.
        full: It acts in full beyond this value of the surrogate.
    """

    scales: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    offset: float
    bounds: tuple[float, float]
    median: float
    unit: float
    full: float

    @classmethod
    def fitted(
        cls,
        scores: np.ndarray,
        values: np.ndarray,
        exact: np.ndarray,
        span: tuple[float, float],
        centres: np.ndarray,
    ) -> "Correction":
        """Fit a surrogate's `values` to the `exact` ones, choosing the kernel by leaving each one out.

        Args:
            span: The surrogate's median, and the limit.
            centres: The design points. Variables that they hardly use may be given less say.
        """
        median = span[0]
        unit = abs(span[1] - span[0]) / 2 or 1.0
        misfits = np.arcsinh((exact - median) / unit) - np.arcsinh((values - median) / unit)
        offset = float(misfits.mean())
        best = (np.inf, np.ones(0), np.ones(0))
        relevance = np.abs(centres).max(axis=0, initial=1e-9)
        choices = np.ones(len(relevance)), relevance / relevance.max()
        for scales, length, noise in product(choices, _LENGTHS, _NOISES):
            points = scores * scales / length
            inverse = np.linalg.inv(_kernel(points, points) + noise * np.eye(len(points)))
            weights = inverse @ (misfits - offset)
            if (error := float(np.sum((weights / np.diag(inverse)) ** 2))) < best[0]:
                best = error, scales / length, weights
        _, scales, weights = best
        bounds = 2 * float(min(misfits.min(), 0)), 2 * float(max(misfits.max(), 0))
        return cls(scales, scores * scales, weights, offset, bounds, median, unit, float(values.min()))

    def __call__(self, scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Correct the surrogate's `values` at `scores`."""
        misfits = np.clip(
            self.offset + _kernel(scores * self.scales, self.points) @ self.weights, *self.bounds
        )
        if self.full > self.median:
            misfits *= np.clip((values - self.median) / (self.full - self.median), 0, 1) ** 2
        return self.median + self.unit * np.sinh(np.arcsinh((values - self.median) / self.unit) + misfits)


def _kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squares = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1) - 2 * first @ second.T
    return np.exp(-np.maximum(squares, 0) / 2)
