"""A smooth law fitted to measurements.

The sorted values are set against their normal scores, as on probability paper, and that curve is
smoothed. The law keeps their skew and their modes, and its tails go on straight.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, logit, ndtri

from glpatch.chaos.distribution import NODES, WEIGHTS, Quantiles
from glpatch.chaos.marginals import Law, from_quantiles
from glpatch.common.errors import InputError

type _Map = Callable[[np.ndarray], np.ndarray]

_FEWEST = 5
_KNOTS = np.linspace(-14, 14, 561)
"""The scores at which the curve is tabulated before it is smoothed."""
_BANDWIDTH = 0.7
"""The curve is smoothed over this many scores, times count ** -0.2."""
_LEAST_BANDWIDTH = 0.15
"""A narrower kernel would leave ripples that need polynomials of high degree."""
_TAIL_SHARE = 0.25
"""A tail takes its slope from this share of the values."""
_LEAST_SLOPE = 0.3
"""Ties cannot flatten a tail below this many deviations per score."""


def fitted(measurements: Sequence[float], lower: float | None = None, upper: float | None = None) -> Law:
    """Fit a law with the measurements' mean and deviation. Positive ones give a positive law by default."""
    values = np.sort(measurements)
    if len(values) < _FEWEST:
        raise InputError(f"a law needs at least {_FEWEST} measurements, and there are {len(values)}")
    if values[0] == values[-1]:
        raise InputError(f"every measurement is {values[0]:g}. Give that number to hold the variable fixed")
    low = lower if lower is not None else 0.0 if values[0] > 0 else -inf
    high = inf if upper is None else upper
    for value in values[(values < low) | (values > high)]:
        raise InputError(f"the measurement {value:g} lies outside the bounds, {low:g} to {high:g}")
    unbound, bound = _maps(low, high)
    # A value on a bound would be infinitely far from the others.
    margin = np.diff(np.unique(values))[[0, -1]] / 4
    inside = np.where(values == low, low + margin[0], np.where(values == high, high - margin[1], values))
    free = unbound(inside)
    centre = free.mean()
    spread = free.std()
    curve = _smoothed((free - centre) / spread)
    nodes = curve(NODES)
    mean = values.mean()
    deviation = values.std(ddof=1)

    def placed(standard: np.ndarray, move: np.ndarray) -> np.ndarray:
        return bound(centre + spread * (move[0] + np.exp(move[1]) * standard))

    def mismatch(move: np.ndarray) -> list[float]:
        gaps = (placed(nodes, move) - mean) / deviation
        return [WEIGHTS @ gaps, np.log(WEIGHTS @ gaps**2)]

    move = least_squares(mismatch, np.zeros(2), bounds=(-2, 2), xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    law = from_quantiles(lambda scores: placed(curve(scores), move), low, high)
    return replace(law, measurements=tuple(measurements))


def _maps(low: float, high: float) -> tuple[_Map, _Map]:
    """Return a rising map from between the bounds onto the whole line, and its inverse."""
    if low > -inf and high < inf:
        return (lambda x: logit((x - low) / (high - low))), (lambda y: low + (high - low) * expit(y))
    if low > -inf:
        return (lambda x: np.log(x - low)), (lambda y: low + np.exp(y))
    if high < inf:
        return (lambda x: -np.log(high - x)), (lambda y: high - np.exp(-y))
    return np.asarray, np.asarray


def _smoothed(values: np.ndarray) -> Quantiles:
    """Return a smooth, rising curve of the score through sorted values of unit deviation."""
    count = len(values)
    scores = ndtri((np.arange(count) + 0.625) / (count + 0.25))  # Blom's plotting positions
    tail = max(3, int(_TAIL_SHARE * count))
    below, above = (
        max(np.polyfit(scores[part], values[part], 1)[0], _LEAST_SLOPE)
        for part in (slice(tail), slice(-tail, None))
    )
    heights = np.interp(_KNOTS, scores, values)
    heights += below * np.minimum(_KNOTS - scores[0], 0) + above * np.maximum(_KNOTS - scores[-1], 0)
    bandwidth = max(_BANDWIDTH * count**-0.2, _LEAST_BANDWIDTH)

    def curve(at: np.ndarray) -> np.ndarray:
        kernel = np.exp(-(((at[..., None] - _KNOTS) / bandwidth) ** 2) / 2)
        return kernel @ heights / kernel.sum(axis=-1)

    return curve
