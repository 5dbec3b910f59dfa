"""Gaussian processes in the variables' normal scores: one for values, and one for a yes or a no.

Both have a linear trend in some features, and a Matérn kernel for what the trend leaves. So a response
that is linear or quadratic in many variables is learnt from few solves, and a kink in few variables is too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.special import log_ndtr

type Features = list[np.ndarray]
"""Groups of coordinates (samples, some), each of about unit size. The first group is the scores."""

_ENTRIES = 1 << 16
"""Entries of a kernel that are held at once, so that they stay in the processor's cache."""
_STEP, _PASSES = 2.0, 8
"""The search for the kernel's logarithmic parameters moves in this step, at most so often."""
_FLOOR, _CEILING = -22.0, 4.0
"""The range of the logarithm of a variance. The floor keeps the kernel matrix positive definite."""
_LENGTHS = (-1.0, 4.0)
"""The range of the logarithm of the correlation length."""
_ROUGHNESS = (-9.0, -4.0, 0.0)
"""The logarithms of the Matérn variances that a classifier tries, beside a slope of 1."""
_BLUR = 1e-5
"""The variance of the noise in a classifier's latent function."""
_SWEEPS, _DAMPING = 30, 0.5
"""Expectation propagation updates all its sites so often, by this share of the change."""


@dataclass(frozen=True)
class _Kernel:
    """A covariance function.

    Attributes:
        logarithms: Of the correlation length; then of the variances of the Matérn part, of the noise,
            of the scores' squares, and of each group of features.
        relevance: Multiplies each feature in the Matérn part's distance.
    """

    logarithms: np.ndarray
    relevance: np.ndarray

    def coordinates(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates of the trend, and those of the Matérn part."""
        groups = [features[0] ** 2 / 4, *features]
        deviations = np.exp(self.logarithms[3:] / 2)
        trend = [group * deviation for group, deviation in zip(groups, deviations, strict=True)]
        constant = np.full((len(features[0]), 1), 3 * np.exp(self.logarithms[1:].max() / 2))
        return np.hstack([constant, *trend]), np.hstack(features) * (
            self.relevance / np.exp(self.logarithms[0])
        )

    def between(self, first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> np.ndarray:
        """Return the covariances of two sets of `coordinates`."""
        distances = first[1] @ (-2 * second[1].T)
        distances += np.sum(first[1] ** 2, axis=1)[:, None]
        distances += np.sum(second[1] ** 2, axis=1)
        np.sqrt(np.maximum(distances, 0, out=distances), out=distances)
        covariances = np.exp(self.logarithms[1] - distances)
        covariances *= distances + 1
        covariances += first[0] @ second[0].T
        return covariances

    def variances(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        return np.sum(coordinates[0] ** 2, axis=1) + np.exp(self.logarithms[1])

    def matrix(self, features: Features) -> np.ndarray:
        """Return the covariances of some points among themselves, with the noise."""
        coordinates = self.coordinates(features)
        matrix = self.between(coordinates, coordinates)
        return matrix + np.exp(self.logarithms[2]) * np.mean(np.diag(matrix)) * np.eye(len(matrix))


class Process:
    """A Gaussian process that has seen data.

    Args:
        features: Of the data.
        whitening: A matrix W such that Wᵀ W is the inverse of the data's covariance.
        data: (samples,).
        scale: Multiplies the kernel's deviations.
    """

    def __init__(
        self, kernel: _Kernel, features: Features, whitening: np.ndarray, data: np.ndarray, scale: float
    ) -> None:
        self.kernel = kernel
        self._points = kernel.coordinates(features)
        self._whitening = whitening
        self._weights = whitening.T @ (whitening @ data)
        self._scale = scale

    def __call__(self, features: Features, deviations: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation, each (samples,). The second is 0 unless wanted."""
        trend, places = self.kernel.coordinates(features)
        means, variances = np.zeros((2, len(trend)))
        step = max(64, _ENTRIES // len(self._weights))
        for start in range(0, len(trend), step):
            rows = slice(start, start + step)
            covariances = self.kernel.between((trend[rows], places[rows]), self._points)
            means[rows] = covariances @ self._weights
            if deviations:
                explained = covariances @ self._whitening.T
                prior = self.kernel.variances((trend[rows], places[rows]))
                variances[rows] = np.maximum(prior - np.vecdot(explained, explained), 0) + 1e-14 * prior
        return means, self._scale * np.sqrt(variances)


def regressed(
    features: Features, versions: np.ndarray, jacobians: np.ndarray, start: Process | None = None
) -> tuple[Process, int]:
    """Fit a process by maximum likelihood, to whichever version of the values suits it best.

    Args:
        versions: The values under different rising maps, as (maps, samples).
        jacobians: For each map, the sum of the logarithms of its slopes at the values.
        start: An earlier fit to some of these values, from whose kernel the search begins.

    Returns:
        The process, and the number of the map.
    """

    def deviances(kernel: _Kernel) -> np.ndarray:
        try:
            factor = linalg.cholesky(kernel.matrix(features), lower=True, check_finite=False)
        except linalg.LinAlgError:
            return np.full(len(versions), np.inf)
        white = linalg.solve_triangular(factor, versions.T, lower=True, check_finite=False)
        squares = np.mean(white**2, axis=0) + np.finfo(float).tiny
        return len(factor) * np.log(squares) + 2 * np.log(np.diag(factor)).sum() - 2 * jacobians

    logarithms = start.kernel.logarithms if start else np.r_[1.0, -4, -14, -4, np.zeros(len(features))]
    kernels = [_Kernel(logarithms, relevance) for relevance in _relevances(features, versions[0])]
    kernel = min(kernels, key=lambda each: deviances(each).min())
    kernel = _descended(kernel, lambda each: deviances(each).min(), _PASSES // 4 if start else _PASSES)
    version = int(deviances(kernel).argmin())
    factor = linalg.cholesky(kernel.matrix(features), lower=True)
    whitening = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
    scale = float(np.sqrt(np.mean((whitening @ versions[version]) ** 2)))
    return Process(kernel, features, whitening, versions[version], scale), version


def _relevances(features: Features, values: np.ndarray) -> list[np.ndarray]:
    """Return two guesses at each feature's say in a distance: all alike, and by its part in a ridge fit."""
    columns = np.hstack(features)
    design = np.hstack([columns, columns**2])
    design = (design - design.mean(axis=0)) / np.maximum(design.std(axis=0), 1e-12)
    ranks = np.argsort(np.argsort(values)) / len(values) - 0.5
    slopes = design.T @ np.linalg.solve(design @ design.T + np.eye(len(values)), ranks)
    parts = np.hypot(*slopes.reshape(2, -1)) + 1e-12
    return [guess / np.linalg.norm(guess) for guess in (np.ones(len(parts)), parts)]


def _descended(kernel: _Kernel, cost: Callable[[_Kernel], float], passes: int) -> _Kernel:
    """Lower a cost by moving one parameter at a time. A move that pays is tried first in the next pass."""
    count = len(kernel.logarithms)
    lowest = np.r_[_LENGTHS[0], np.full(count - 1, _FLOOR)]
    highest = np.r_[_LENGTHS[1], np.full(count - 1, _CEILING)]
    steps = np.r_[_STEP / 4, np.full(count - 1, _STEP)]
    best = cost(kernel)
    for _ in range(passes):
        before = best
        for number in range(count):
            for _ in range(2):
                logarithms = kernel.logarithms.copy()
                logarithms[number] = np.clip(
                    logarithms[number] + steps[number], lowest[number], highest[number]
                )
                trial = replace(kernel, logarithms=logarithms)
                if logarithms[number] != kernel.logarithms[number] and (found := cost(trial)) < best:
                    kernel = trial
                    best = found
                    break
                steps[number] *= -1
        if best > before - 1:
            break
    return kernel


def classified(features: Features, labels: np.ndarray) -> Process:
    """Fit a latent process that is positive where `labels` is true, by expectation propagation.

    The kernel is that under which each label is best predicted from the others.
    """
    width = sum(group.shape[1] for group in features)
    fits = []
    for roughness in _ROUGHNESS:
        logarithms = np.r_[0.5, roughness, _FLOOR, roughness - 2, 0.0, np.full(len(features) - 1, roughness)]
        kernel = _Kernel(logarithms, np.full(width, width**-0.5))
        score, whitening, sites = _propagated(kernel.matrix(features), np.where(labels, 1.0, -1.0))
        fits.append((score, Process(kernel, features, whitening, sites, 1.0)))
    return max(fits, key=lambda fit: fit[0])[1]


def _propagated(matrix: np.ndarray, signs: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Replace each sign by a normal observation, its site, that has the same effect on the process.

    Returns:
        The logarithmic leave-one-out score, the whitening matrix for `Process`, and the sites' means.
    """
    precisions = 1e-3 / np.diag(matrix)
    shifts = np.zeros(len(signs))
    for sweep in range(_SWEEPS + 1):
        factor = linalg.cholesky(matrix + np.diag(1 / precisions), lower=True, check_finite=False)
        whitening = linalg.lapack.dtrtri(factor, lower=True)[0]
        sites = shifts / precisions
        diagonal = np.sum(whitening**2, axis=0)
        means = sites - whitening.T @ (whitening @ sites) / diagonal  # each without its own site
        variances = np.maximum(1 / diagonal - 1 / precisions, _BLUR)
        spreads = np.sqrt(variances + _BLUR)
        margins = signs * means / spreads
        if sweep == _SWEEPS:
            break
        hazards = np.exp(-(margins**2) / 2 - log_ndtr(margins)) / np.sqrt(2 * np.pi)
        shrinkage = np.minimum(hazards * (margins + hazards) * variances / spreads**2, 1 - 1e-6)
        wanted = np.maximum(shrinkage / (1 - shrinkage), 1e-6) / variances
        tilted = means + signs * hazards * variances / spreads
        shifts += _DAMPING * (tilted * (wanted + 1 / variances) - means / variances - shifts)
        precisions += _DAMPING * (wanted - precisions)
    return float(log_ndtr(margins).sum()), whitening, sites
