"""Probability laws, each with the coordinate in which responses to it are easiest to expand."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import ceil, inf, log, log1p, pi, sqrt
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import erf, ndtr

from glpatch.chaos.basis import MAX_POWER, signed_power
from glpatch.chaos.germs import FULL_REACH, NODES, OPEN_REACH, WEIGHTS, Germ, Quantiles
from glpatch.common.errors import InputError

_NARROW, _WIDE = 12, 150
"""A positive variable is expanded in its square root if its ends are in a larger ratio than the first,
and in its fourth root beyond the second."""
_NEGLIGIBLE, _TOO_HEAVY = 1e-12, 1e-6
"""A heavy tail is followed until only the first share of the variance lies beyond. A law is refused if
the second lies in the last unit of score that can be followed."""


@dataclass(frozen=True)
class Law:
    """A variable's law: (shift + scale * germ) ** power, or the exponential of the bracket."""

    germ: Germ
    lower: float
    upper: float
    shift: float = 0.0
    scale: float = 1.0
    power: int = 1
    logarithmic: bool = False
    description: str = ""
    measurements: tuple[float, ...] = ()

    def value(self, germ: Any) -> Any:
        linear = self.shift + self.scale * germ
        return np.exp(linear) if self.logarithmic else signed_power(linear, self.power)

    @property
    def median(self) -> float:
        return float(self.value(self.germ.nodes[len(NODES) // 2]))

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation."""
        values = self.value(self.germ.nodes)
        mean = float(WEIGHTS @ values)
        deviation = sqrt(WEIGHTS @ (values - mean) ** 2)
        return (mean if abs(mean) > 1e-12 * deviation else 0.0), deviation

    def reaching(self, low: float, high: float) -> "Law":
        """Return this law, cut at other scores."""
        return replace(self, germ=Germ(self.germ.quantiles, (low, high)))


@cache
def _gaussian(reach: float = OPEN_REACH) -> Germ:
    return Germ(np.asarray, (-reach, reach))


_FLAT = Germ(lambda scores: erf(scores / sqrt(2)), (-FULL_REACH, FULL_REACH))


def from_quantiles(quantiles: Quantiles, lower: float, upper: float) -> Law:
    """Choose a coordinate for any law with these bounds, which may be infinite."""
    with np.errstate(all="ignore"):
        values = quantiles(NODES)
        least, low, median, high, most = np.interp([-OPEN_REACH, -1, 0, 1, OPEN_REACH], NODES, values)
        energy = WEIGHTS * ((values - median) / (high - low)) ** 2
    if not np.isfinite(energy).all():
        raise InputError("this law is too narrow or too skewed to compute with")
    shares = energy / energy.sum()
    reach = -_reach(shares[::-1], lower), _reach(shares, upper)
    if lower == 0:  # stop before the quantiles round to zero, which no diffusion may be
        reach = float(NODES[np.flatnonzero(values <= 0).max(initial=-1) + 1]), reach[1]
    power = _power(least, most, bounded=upper < inf and lower == 0)
    start, middle, end = signed_power(np.array([low, median, high]), 1 / power)
    # Subtracting the median would round the values next to a bound of zero to zero.
    shift, scale = 0.0 if power > 1 else middle, (end - start) / 2
    germ = Germ(lambda scores: (signed_power(quantiles(scores), 1 / power) - shift) / scale, reach)
    return Law(germ, lower, upper, shift, scale, power)


def _reach(shares: np.ndarray, bound: float) -> float:
    """Return the score at which to cut an upper tail, from the variance's share at each of the `NODES`."""
    if abs(bound) < inf:
        return FULL_REACH
    beyond = np.cumsum(shares[::-1])[::-1]
    if np.interp(FULL_REACH - 1, NODES, beyond) > _TOO_HEAVY:
        raise InputError(
            "this law has no variance, or too much of it lies in remote tails. "
            "Truncate it, or use a law with lighter tails"
        )
    return max(OPEN_REACH, float(NODES[beyond > _NEGLIGIBLE][-1]))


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
    def quantiles(scores: np.ndarray) -> np.ndarray:
        values, low = np.empty(scores.shape), scores < 0
        values[low], values[~low] = law.ppf(ndtr(scores[low])), law.isf(ndtr(-scores[~low]))
        return values

    return from_quantiles(quantiles, *map(float, law.support()))


def uniform(lower: float, upper: float) -> Law:
    if lower > 0 and _power(lower, upper, bounded=False) > 1:
        return from_quantiles(lambda scores: lower + (upper - lower) * ndtr(scores), lower, upper)
    return Law(_FLAT, lower, upper, (lower + upper) / 2, (upper - lower) / 2)


def loguniform(lower: float, upper: float) -> Law:
    low, high = log(lower), log(upper)
    return Law(_FLAT, lower, upper, (low + high) / 2, (high - low) / 2, logarithmic=True)


def normal(mean: float, std: float) -> Law:
    return Law(_gaussian(), -inf, inf, mean, std)


def exponential_of_normal(mean: float, std: float) -> Law:
    """Return the lognormal law whose logarithm has these moments."""
    # The square of the variable, and that of its inverse, have their weight 2 std from the median.
    reach = max(OPEN_REACH, ceil(2 * (OPEN_REACH - 1 + 2 * std)) / 2)
    if reach > FULL_REACH + 2:
        raise InputError("this lognormal law is too wide: most of its variance lies in remote tails")
    return Law(_gaussian(min(reach, FULL_REACH)), 0.0, inf, mean, std, logarithmic=True)


def _lognormal(mean: float, std: float) -> Law:
    variance = log1p((std / mean) ** 2)
    return exponential_of_normal(log(mean) - variance / 2, sqrt(variance))


def _truncated_normal(mean: float, std: float, lower: float = -inf, upper: float = inf) -> Law:
    low, high = (lower - mean) / std, (upper - mean) / std
    if low > 5 or high < -5:
        raise InputError("lower and upper leave almost none of the normal law")
    law, mirror = stats.truncnorm(low, high), stats.truncnorm(-high, -low)

    def quantiles(scores: np.ndarray) -> np.ndarray:
        standard = np.where(scores < 0, law.ppf(ndtr(scores)), -mirror.ppf(ndtr(-scores)))
        return np.clip(mean + std * standard, lower, upper)

    return from_quantiles(quantiles, lower, upper)


def _gumbel(mean: float, std: float) -> Law:
    scale = std * sqrt(6) / pi
    return _of_scipy(stats.gumbel_r(mean - np.euler_gamma * scale, scale))


def _triangular(lower: float, mode: float, upper: float) -> Law:
    return _of_scipy(stats.triang((mode - lower) / (upper - lower), lower, upper - lower))


NAMED: dict[str, Callable[..., Law]] = {
    "uniform": cache(uniform),
    "normal": normal,
    "lognormal": _lognormal,
    "beta": cache(lambda alpha, beta, lower, upper: _of_scipy(stats.beta(alpha, beta, lower, upper - lower))),
    "loguniform": loguniform,
    "triangular": cache(_triangular),
    "gamma": cache(lambda shape, scale, lower: _of_scipy(stats.gamma(shape, lower, scale))),
    "weibull": cache(lambda shape, scale, lower: _of_scipy(stats.weibull_min(shape, lower, scale))),
    "gumbel": cache(_gumbel),
    "truncated_normal": cache(_truncated_normal),
}
"""The laws of the case file, which has checked their parameters. Equal laws share one germ."""
