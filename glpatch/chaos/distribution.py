"""The base of the project's chaospy distributions: a law that is given by its quantiles at normal scores.

A probability cannot resolve an upper tail beyond 1e-16, and the score z with that probability Φ(z) can.
"""

from collections.abc import Callable
from functools import cached_property

import chaospy
import numpy as np
from scipy.special import ndtr, ndtri

from glpatch.chaos.basis import MAX_DEGREE, stieltjes

type Quantiles = Callable[[np.ndarray], np.ndarray]
"""Maps standard normal scores to a law's quantiles, in an array of the same shape."""

OPEN_TRUNCATION = 8.0
"""The score at which an unbounded tail is truncated. The probability beyond, 6e-16, is put on that point."""
FULL_TRUNCATION = 12.0
"""The same for a bounded tail, where 2e-33 is left: a response may be singular at a bound."""

NODES = np.linspace(-FULL_TRUNCATION, FULL_TRUNCATION, 9601)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
"""The trapezoidal rule in the score, with eight points to a wave at the highest degree."""

_INVERSION_STEPS = 4
"""Each step, with the slope between the two nearest nodes, gains about two digits of a score."""
_SCORE_STEP = 1e-4
"""The step of the central difference that gives a density."""


class ScoreDistribution(chaospy.SimpleDistribution):
    """A univariate chaospy distribution. A subclass gives `at`, and all of chaospy's methods follow from it.

    Its recurrence comes from Stieltjes's procedure on its own quantiles. So it holds for a truncated or
    transformed law, and for those, such as Weibull's, whose recurrence in chaospy is inaccurate.
    """

    def at(self, scores: np.ndarray) -> np.ndarray:
        """Return the quantiles at standard normal scores, in an array of the same shape."""
        raise NotImplementedError

    @cached_property
    def nodes(self) -> np.ndarray:
        """The quantiles at the `NODES`."""
        return self.at(NODES)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """The recurrence's alpha and beta, as (2, degrees)."""
        with np.errstate(all="ignore"):
            return np.vstack(stieltjes(self.nodes[None], WEIGHTS))

    def _scores(self, values: np.ndarray) -> np.ndarray:
        """Invert `at`."""
        cell = np.clip(np.searchsorted(self.nodes, values, side="right") - 1, 0, len(NODES) - 2)
        slope = np.maximum(np.diff(self.nodes)[cell], np.finfo(float).tiny) / (NODES[1] - NODES[0])
        scores = NODES[cell]
        for _ in range(_INVERSION_STEPS + 1):
            gap = np.clip(values - self.at(scores), -slope, slope)
            scores = np.clip(scores + gap / slope, NODES[cell], NODES[cell + 1])
        return scores

    # chaospy calls the rest.

    def _lower(self) -> float:
        return float(self.nodes[0])

    def _upper(self) -> float:
        return float(self.nodes[-1])

    def _ppf(self, probabilities: np.ndarray) -> np.ndarray:
        return self.at(np.clip(ndtri(probabilities), NODES[0], NODES[-1]))

    def _cdf(self, values: np.ndarray) -> np.ndarray:
        return ndtr(self._scores(values))

    def _pdf(self, values: np.ndarray) -> np.ndarray:
        scores = self._scores(values)
        slope = (self.at(scores + _SCORE_STEP) - self.at(scores - _SCORE_STEP)) / (2 * _SCORE_STEP)
        density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        return np.divide(density, slope, out=np.zeros(len(scores)), where=slope > 0)

    def _ttr(self, degree: int) -> np.ndarray:
        if degree >= self._coefficients.shape[1]:
            raise chaospy.UnsupportedFeature(f"the recurrence ends at degree {MAX_DEGREE}")
        return self._coefficients[:, degree]

    def _mom(self, order: np.ndarray) -> float:
        """Return a raw moment from the Jacobi matrix, so that it agrees with the recurrence to rounding."""
        power = int(order.item())
        alpha, beta = self.ttr(np.arange(power // 2 + 1))
        links = np.sqrt(beta[1:])
        jacobi = np.diag(alpha) + np.diag(links, 1) + np.diag(links, -1)
        return float(np.linalg.matrix_power(jacobi, power)[0, 0])
