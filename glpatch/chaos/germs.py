"""A germ: the coordinate that polynomials are taken in, with its law.

One measure serves the polynomials, the samples and the moments. It is the germ's own law, out to a
reach that does not depend on the tolerance, so that a tighter run can keep every sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from glpatch.chaos.basis import MAX_DEGREE, polynomials, stieltjes
from glpatch.common.errors import InputError

type Quantiles = Callable[[np.ndarray], np.ndarray]
"""Maps standard normal scores to a law's quantiles. Unlike probabilities, scores resolve both tails."""

OPEN_REACH = 8.0
"""The score at which an unbounded tail is cut. The probability beyond, 6e-16, is put on the cut."""
FULL_REACH = 12.0
"""The same for a bounded tail, where 2e-33 is left: a response may be singular at a bound."""

NODES = np.linspace(-FULL_REACH, FULL_REACH, 9601)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
"""The trapezoidal rule in the score, with eight points to a wave at the highest degree."""

BINS = np.linspace(-FULL_REACH, FULL_REACH, 961)
MASSES = np.abs(np.diff(ndtr(-np.abs(BINS))))
"""The edges of the bins of scores that samples are drawn from, and each one's probability."""


@dataclass(frozen=True, eq=False)
class Germ:
    """A standard distribution, shared by all the variables that are shifted copies of it.

    Attributes:
        quantiles: Those of the whole law.
        reach: The lowest and the highest score that are sampled.
    """

    quantiles: Quantiles
    reach: tuple[float, float]

    def at(self, scores: np.ndarray) -> np.ndarray:
        return self.quantiles(np.clip(scores, *self.reach))

    @cached_property
    def nodes(self) -> np.ndarray:
        """The germ at the `NODES`."""
        return self.at(NODES)

    @cached_property
    def recurrence(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients alpha and beta up to the highest degree, from the quantiles themselves."""
        with np.errstate(all="ignore"):
            alpha, beta = stieltjes(self.nodes[None], WEIGHTS)
        if not (np.isfinite(alpha).all() and np.isfinite(beta).all() and (beta > 0).all()):
            raise InputError("this law has no usable orthogonal polynomials; it is too narrow or too skewed")
        return alpha[0], beta[0]

    @cached_property
    def flat(self) -> bool:
        """Whether the law fills its range, with no long tail."""
        low, high = self.at(np.array([-3.0, 3.0]))
        return bool(high - low > 0.9 * (self.nodes[-1] - self.nodes[0]))

    @cached_property
    def induced(self) -> np.ndarray:
        """The mean square of the polynomials up to each degree, as (degrees, bins).

        Samples with this density, relative to the law, make least squares stable at that degree.
        """
        alpha, beta = self.recurrence
        stride = (len(NODES) - 1) // len(MASSES)
        middles = self.nodes[None, stride // 2 :: stride]
        squares = polynomials(alpha[None], beta[None], middles, MAX_DEGREE)[:, 0] ** 2
        squares /= (squares @ MASSES)[:, None]
        return np.cumsum(squares, axis=0) / np.arange(1, MAX_DEGREE + 2)[:, None]
