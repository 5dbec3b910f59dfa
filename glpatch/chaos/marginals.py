"""The variables' laws as chaospy distributions, each with the germ in which responses are expanded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import ceil, inf, log, log1p, pi, sqrt
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import erf, ndtr

from glpatch.chaos.basis import MAX_POWER, signed_power
from glpatch.chaos.distribution import (
    FULL_TRUNCATION,
    NODES,
    OPEN_TRUNCATION,
    WEIGHTS,
    Quantiles,
    ScoreDistribution,
)
from glpatch.chaos.germs import Germ
from glpatch.chaos.pieces import Steps
from glpatch.common.errors import InputError

_NARROW = 12
"""A positive variable whose ends are in a larger ratio is expanded in its square root."""
_WIDE = 150
"""Beyond this ratio it is expanded in its fourth root."""
_NEGLIGIBLE = 1e-12
"""A heavy tail is followed until only this share of the variance lies beyond."""
_TOO_HEAVY = 1e-6
"""A law is refused if this share of its variance lies in the last unit of score that can be followed."""
FAR_TAIL = 5
"""Bounds that keep a normal law so many deviations from its mean get a note, since they may be a slip."""
_FARTHEST_TAIL = 1000
"""Beyond so many deviations, rounding blurs the quantiles of a truncated normal law."""


@dataclass(eq=False, repr=False)
class Law(ScoreDistribution):
    """A variable's chaospy distribution: (shift + scale * germ) ** power, or the exponential of the bracket.

    Attributes:
        support: The bounds before any truncation, which may be infinite. chaospy's `lower` and `upper`
            are those after it.
        description: The law in words.
        measurements: What it was fitted to, if anything.
        note: What the user should be told about it, if anything.
        steps: For a discrete law, these take the place of the bracket.
        breaks: The rising scores at which the problem may jump.
    """

    germ: Germ
    support: tuple[float, float]
    shift: float = 0.0
    scale: float = 1.0
    power: int = 1
    logarithmic: bool = False
    description: str = ""
    measurements: tuple[float, ...] = ()
    note: str = ""
    steps: Steps | None = None
    breaks: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        super().__init__(repr_args=[self.description])

    def at(self, scores: np.ndarray) -> np.ndarray:
        """Map standard normal scores to the variable's values, in its own units."""
        return np.clip(self.value(self.germ.at(scores)), *self.support)

    def value(self, germ: Any) -> Any:
        """Convert values of the germ, in an array of any shape, to the variable's own units."""
        if self.steps:
            return self.steps(germ)
        linear = self.shift + self.scale * germ
        return np.exp(linear) if self.logarithmic else signed_power(linear, self.power)

    @property
    def median(self) -> float:
        return float(self.value(self.germ.nodes[len(NODES) // 2]))

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation, in the variable's own units."""
        values = self.value(self.germ.nodes)
        weights = WEIGHTS
        if self.steps:
            values, weights = np.array([self.steps.values, self.steps.weights])
        mean = float(weights @ values)
        deviation = sqrt(weights @ (values - mean) ** 2)
        return (mean if abs(mean) > 1e-12 * deviation else 0.0), deviation

    def truncated(self, low: float, high: float) -> "Law":
        """Return this law, truncated at other normal scores."""
        return replace(self, germ=Germ(self.germ.quantiles, (low, high)))


@cache
def _gaussian(truncation: float = OPEN_TRUNCATION) -> Germ:
    return Germ(np.asarray, (-truncation, truncation))


_FLAT = Germ(lambda scores: erf(scores / sqrt(2)), (-FULL_TRUNCATION, FULL_TRUNCATION))


def from_quantiles(quantiles: Quantiles, lower: float, upper: float) -> Law:
    """Return the law with these quantiles and bounds (which may be infinite), and choose its germ."""
    with np.errstate(all="ignore"):
        values = quantiles(NODES)
        landmarks = [-OPEN_TRUNCATION, -1, 0, 1, OPEN_TRUNCATION]
        least, low, median, high, most = np.interp(landmarks, NODES, values)
        energy = WEIGHTS * ((values - median) / (high - low)) ** 2
    if not np.isfinite(energy).all():
        raise InputError("this law is too narrow or too skewed to compute with")
    shares = energy / energy.sum()
    lowest = -_truncation(shares[::-1], lower)
    highest = _truncation(shares, upper)
    if lower == 0:  # stop before the quantiles round to zero, which no diffusion may be
        lowest = float(NODES[np.flatnonzero(values <= 0).max(initial=-1) + 1])
    power = _power(least, most, bounded=upper < inf and lower == 0)
    start, middle, end = signed_power(np.array([low, median, high]), 1 / power)
    # Subtracting the median would round the values next to a bound of zero to zero.
    shift = 0.0 if power > 1 else middle
    scale = (end - start) / 2
    germ = Germ(
        lambda scores: (signed_power(quantiles(scores), 1 / power) - shift) / scale, (lowest, highest)
    )
    return Law(germ, (lower, upper), shift, scale, power)


def _truncation(shares: np.ndarray, bound: float) -> float:
    """Return the score at which an upper tail ends, from the variance's share at each of the `NODES`."""
    if abs(bound) < inf:
        return FULL_TRUNCATION
    beyond = np.cumsum(shares[::-1])[::-1]
    if np.interp(FULL_TRUNCATION - 1, NODES, beyond) > _TOO_HEAVY:
        raise InputError(
            "this law has no variance, or too much of it lies in remote tails. "
            "Truncate it, or use a law with lighter tails"
        )
    return max(OPEN_TRUNCATION, float(NODES[beyond > _NEGLIGIBLE][-1]))


def _power(least: float, most: float, bounded: bool) -> int:
    """Choose the root of a variable that lies between these values.

    The response to a coefficient is singular at or below zero. A root moves that far from the body of
    the law, as a logarithm would, and yet a load stays a polynomial of low degree. A law that is
    `bounded` and starts at zero is usually a fraction, which seldom needs as much.
    """
    if least < 0 or most <= _NARROW * least:
        return 1
    return 2 if bounded or most <= _WIDE * least else MAX_POWER


def _of_scipy(law: Any) -> Law:
    """Take a frozen SciPy law's quantiles. Unlike chaospy's, they are accurate in the upper tail."""

    def quantiles(scores: np.ndarray) -> np.ndarray:
        values = np.empty(scores.shape)
        low = scores < 0
        values[low] = law.ppf(ndtr(scores[low]))
        values[~low] = law.isf(ndtr(-scores[~low]))
        return values

    return from_quantiles(quantiles, *map(float, law.support()))


def uniform(lower: float, upper: float) -> Law:
    if lower > 0 and _power(lower, upper, bounded=False) > 1:
        return from_quantiles(lambda scores: lower + (upper - lower) * ndtr(scores), lower, upper)
    return Law(_FLAT, (lower, upper), (lower + upper) / 2, (upper - lower) / 2)


def _discrete(values: Sequence[float], weights: Sequence[float] | None = None) -> Law:
    """Return the law of some values. Their weights need not add up to 1, and are equal by default."""
    given = np.ones(len(values)) if weights is None else np.array(weights)
    levels, numbers = np.unique(np.array(values)[given > 0], return_inverse=True)
    if len(levels) < 2:
        raise InputError(f"it is always {levels[0]:g}. Give that number to hold the variable fixed")
    steps = Steps(levels.tolist(), (np.bincount(numbers, given[given > 0]) / given.sum()).tolist())
    if min(steps.weights) < _NEGLIGIBLE:
        raise InputError(f"a weight of under {_NEGLIGIBLE:g} of the total is too small to follow")
    support = steps.values[0], steps.values[-1]
    return Law(_gaussian(), support, steps=steps, breaks=tuple(steps.breaks.tolist()))


def loguniform(lower: float, upper: float) -> Law:
    low = log(lower)
    high = log(upper)
    return Law(_FLAT, (lower, upper), (low + high) / 2, (high - low) / 2, logarithmic=True)


def normal(mean: float, std: float) -> Law:
    return Law(_gaussian(), (-inf, inf), mean, std)


def exponential_of_normal(mean: float, std: float) -> Law:
    """Return the lognormal law whose logarithm has these moments."""
    # The square of the variable, and that of its inverse, have their weight 2 std from the median.
    truncation = max(OPEN_TRUNCATION, ceil(2 * (OPEN_TRUNCATION - 1 + 2 * std)) / 2)
    if truncation > FULL_TRUNCATION + 2:
        raise InputError("this lognormal law is too wide: most of its variance lies in remote tails")
    return Law(_gaussian(min(truncation, FULL_TRUNCATION)), (0.0, inf), mean, std, logarithmic=True)


def _lognormal(mean: float, std: float) -> Law:
    variance = log1p((std / mean) ** 2)
    return exponential_of_normal(log(mean) - variance / 2, sqrt(variance))


def truncated_normal(mean: float, std: float, lower: float = -inf, upper: float = inf) -> Law:
    """Return the normal law with this mean and deviation, given that it lies between the bounds."""
    low = (lower - mean) / std
    high = (upper - mean) / std
    distance = max(low, -high)
    where = f"lower and upper keep only the tail of the normal law, from {distance:.3g} deviations out"
    if distance > _FARTHEST_TAIL:
        raise InputError(f"{where}. That is too far to compute with")
    law = stats.truncnorm(low, high)
    mirror = stats.truncnorm(-high, -low)

    def quantiles(scores: np.ndarray) -> np.ndarray:
        standard = np.where(scores < 0, law.ppf(ndtr(scores)), -mirror.ppf(ndtr(-scores)))
        return np.clip(mean + std * standard, lower, upper)

    return replace(from_quantiles(quantiles, lower, upper), note=where if distance > FAR_TAIL else "")


def _gumbel(mean: float, std: float) -> Law:
    scale = std * sqrt(6) / pi
    return _of_scipy(stats.gumbel_r(mean - np.euler_gamma * scale, scale))


def _triangular(lower: float, mode: float, upper: float) -> Law:
    return _of_scipy(stats.triang((mode - lower) / (upper - lower), lower, upper - lower))


NAMED: dict[str, Callable[..., Law]] = {
    "uniform": cache(uniform),
    "normal": normal,
    "discrete": _discrete,
    "lognormal": _lognormal,
    "beta": cache(lambda alpha, beta, lower, upper: _of_scipy(stats.beta(alpha, beta, lower, upper - lower))),
    "loguniform": loguniform,
    "triangular": cache(_triangular),
    "gamma": cache(lambda shape, scale, lower: _of_scipy(stats.gamma(shape, lower, scale))),
    "weibull": cache(lambda shape, scale, lower: _of_scipy(stats.weibull_min(shape, lower, scale))),
    "gumbel": cache(_gumbel),
    "truncated_normal": cache(truncated_normal),
}
"""The laws of the case file, which has checked their parameters. Equal laws share one germ."""
