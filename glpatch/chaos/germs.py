"""A germ: the standard random variable in which a polynomial chaos is expanded.

One measure serves the polynomials, the samples and the moments. It is the germ's own law, with a
truncation that does not depend on the tolerance, so that a tighter run can keep every sample.
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from glpatch.chaos.basis import MAX_DEGREE, polynomials
from glpatch.chaos.distribution import FULL_TRUNCATION, NODES, Quantiles, ScoreDistribution
from glpatch.common.errors import InputError

BINS = np.linspace(-FULL_TRUNCATION, FULL_TRUNCATION, 961)
MASSES = np.abs(np.diff(ndtr(-np.abs(BINS))))
"""The edges of the bins of scores that samples are drawn from, and each one's probability."""
_FLAT_SHARE = 0.9
"""A law is flat if the scores from -3 to 3 cover this share of its range."""


class Germ(ScoreDistribution):
    """A truncated chaospy distribution, shared by all the variables that are shifted copies of it.

    Args:
        quantiles: Those of the law before its truncation.
        truncation: The lowest and the highest score that are sampled.
    """

    def __init__(self, quantiles: Quantiles, truncation: tuple[float, float]) -> None:
        super().__init__(repr_args=["scores from {:g} to {:g}".format(*truncation)])
        self.quantiles = quantiles
        self.truncation = truncation

    def at(self, scores: np.ndarray) -> np.ndarray:
        """Map standard normal scores to the germ's values, within its truncation."""
        return self.quantiles(np.clip(scores, *self.truncation))

    @cached_property
    def recurrence(self) -> np.ndarray:
        """The three-term recurrence's alpha and beta, as (2, MAX_DEGREE + 1)."""
        coefficients: np.ndarray = self.ttr(np.arange(MAX_DEGREE + 1))
        if not (np.isfinite(coefficients).all() and (coefficients[1] > 0).all()):
            raise InputError("this law has no usable orthogonal polynomials; it is too narrow or too skewed")
        return coefficients

    @cached_property
    def flat(self) -> bool:
        """Whether the law fills its range, with no long tail."""
        low, high = self.at(np.array([-3.0, 3.0]))
        return bool(high - low > _FLAT_SHARE * (self.nodes[-1] - self.nodes[0]))

    @cached_property
    def squares(self) -> np.ndarray:
        """The squares of the orthonormal polynomials, as (degrees, bins).

        Each is a density of the scores, relative to their normal law.
        """
        alpha, beta = self.recurrence
        stride = (len(NODES) - 1) // len(MASSES)
        middles = self.nodes[None, stride // 2 :: stride]
        squares: np.ndarray = polynomials(alpha[None], beta[None], middles, MAX_DEGREE)[:, 0] ** 2
        return squares / (squares @ MASSES)[:, None]

    def induced(self, degree: int) -> np.ndarray:
        """Return the mean of the `squares` up to a degree. Its samples make least squares stable there."""
        return self.squares[: degree + 1].sum(axis=0) / (degree + 1)
