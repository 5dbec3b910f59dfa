"""A probability under laws that were fitted to measurements, and so are uncertain themselves.

In its normal score, each such law is taken to have an unknown mean and deviation, with the posterior
that its number of measurements gives. The limit state is taken as a plane in the scores, with the
reliability index and the importance factors that were found. For one normal variable this gives
Student's predictive probability, and the exact confidence interval of the noncentral t law.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from glpatch.chaos.subset import SMALLEST
from glpatch.results.response import even_scores
from glpatch.results.supplement import Tail

_DRAWS = 1 << 13
"""Draws of the laws' means and deviations."""
_MOST = 16
"""Only so many laws are taken as uncertain, the most important first."""
_NEGLIGIBLE = 1e-4
"""A variable with a smaller importance factor cannot move a probability."""
_WIDE = 3.0
"""An interval whose ends are in a larger ratio gets a doubt."""
_NORMAL_95 = 1.96
FEW_MEASUREMENTS = "uncertain, since it extrapolates"
"""How that doubt begins."""


def predictive(tail: Tail, measurements: Mapping[str, Sequence[float]]) -> Tail:
    """Turn the tail of an event under the fitted laws into its predictive probability and interval."""
    factors = {name: share for name, share in tail.importance.items() if name in measurements}
    names = [name for name, share in factors.items() if share > _NEGLIGIBLE][:_MOST]
    if not names:
        return tail
    shares = np.array([factors[name] for name in names])
    counts = tuple(len(measurements[name]) for name in names)
    noise, means, variances = _draws(counts)
    best, low, high = -ndtri(np.clip([tail.probability, *tail.interval], SMALLEST, 1 - SMALLEST))
    indices = best + noise * np.where(noise > 0, low - best, best - high) / _NORMAL_95
    spreads = np.sqrt(1 + (variances - 1) @ shares)
    draws = ndtr(-(indices - means @ np.sqrt(shares)) / spreads)
    with_means = np.sqrt(spreads**2 + (variances / counts) @ shares)  # the means are integrated exactly
    probability = float(ndtr(-best / with_means).mean())
    least, most = np.quantile(draws, [0.025, 0.975]).tolist()
    if not tail.probability:  # only a bound is known under the fitted laws
        probability = least = 0.0
    interval = min(least, tail.interval[0], probability), max(most, tail.interval[1], probability)
    doubt = tail.doubt
    if not doubt and interval[1] > max(_WIDE * interval[0], SMALLEST) and most > 2 * tail.interval[1]:
        doubt = (
            f"{FEW_MEASUREMENTS} {len(measurements[names[0]]):,} measurements of {names[0]}; the fitted law "
            f"alone gives {tail.probability:.2g}, and only more measurements narrow it"
        )
    return replace(tail, probability=probability, interval=interval, doubt=doubt)


@cache
def _draws(counts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a spare normal score (draws,), and the laws' means and variances, each (draws, laws)."""
    scores = np.vstack(list(even_scores(1 + 2 * len(counts), _DRAWS)))
    sizes = np.array(counts)
    variances = (sizes - 1) / chdtri(sizes - 1, ndtr(scores[:, 1::2]))
    return scores[:, 0], scores[:, 2::2] * np.sqrt(variances / sizes), variances
