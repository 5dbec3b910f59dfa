"""Rare probabilities against closed forms: their errors, and how often their intervals hold the truth.

Run it as `python -m bench.tails [trials] [form ...]`, with scripts/ on the path. Its last line is JSON.
"""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

from glpatch.chaos.rare import interval, sample_tail

PROBABILITIES = tuple(10.0**-exponent for exponent in range(3, 10))
BUDGET = 3_000_000


class Form(NamedTuple):
    """A function of normal scores, and the value that it passes with a given probability."""

    dimension: int
    function: Callable[[np.ndarray], np.ndarray]
    level: Callable[[float], float]


def _solved(probability_of: Callable[[float], float], low: float, high: float) -> Callable[[float], float]:
    return lambda p: optimize.brentq(lambda level: np.log(probability_of(level) / p), low, high, xtol=1e-15)


def _late(z: np.ndarray) -> np.ndarray:
    """Two regions, of which the likelier one shows only far out."""
    return np.maximum(z[:, 0], 2 * z[:, 1] - 6)


def _product(level: float) -> float:
    z = np.linspace(1e-6, 12, 200_001)
    return 2 * np.trapezoid(stats.norm.pdf(z) * ndtr(-level / z), z)


FORMS = {
    "one normal": Form(1, lambda z: z[:, 0], stats.norm.isf),
    "sum of 100 normals": Form(100, lambda z: z.sum(axis=1) / 10, stats.norm.isf),
    "absolute value": Form(2, lambda z: np.abs(z[:, 0] + z[:, 1]), lambda p: 2**0.5 * stats.norm.isf(p / 2)),
    "product of two normals": Form(2, lambda z: z[:, 0] * z[:, 1], _solved(_product, 1, 30)),
    "late second region": Form(2, _late, _solved(lambda c: ndtr(-c) + ndtr(c) * ndtr(-c / 2 - 3), 1, 9)),
    "flat until failure": Form(3, lambda z: np.maximum(z[:, 0] - 3, 0), lambda p: stats.norm.isf(p) - 3),
    "thin band": Form(
        2, lambda z: -np.abs(z[:, 0] - 2), _solved(lambda c: ndtr(2 - c) - ndtr(2 + c), -1, -1e-10)
    ),
    "corner of 5 uniforms": Form(5, lambda z: -ndtr(-z).sum(axis=1), lambda p: -((120 * p) ** 0.2)),
    "sum of 10 exponentials": Form(10, lambda z: -np.log(ndtr(-z)).sum(axis=1), stats.gamma(10).isf),
    "sum of 100 exponentials": Form(100, lambda z: -np.log(ndtr(-z)).sum(axis=1), stats.gamma(100).isf),
    "largest of 100 normals": Form(
        100, lambda z: z.max(axis=1), lambda p: stats.norm.isf(-np.expm1(np.log1p(-p) / 100))
    ),
    "length of 3 normals": Form(3, lambda z: np.linalg.norm(z, axis=1), stats.chi(3).isf),
    "length of 20 normals": Form(20, lambda z: np.linalg.norm(z, axis=1), stats.chi(20).isf),
    "length of 100 normals": Form(100, lambda z: np.linalg.norm(z, axis=1), stats.chi(100).isf),
    "length of 20 normals, from below": Form(
        20, lambda z: -np.linalg.norm(z, axis=1), lambda p: -stats.chi(20).ppf(p)
    ),
}


def trial(form: Form, probability: float, seed: int) -> tuple[float, bool, int]:
    """Return the relative error, whether the interval holds the truth, and the evaluations."""
    counts = []

    def counted(scores: np.ndarray) -> np.ndarray:
        counts.append(len(scores))
        return form.function(scores)

    level = form.level(probability)
    found, error = sample_tail(counted, form.dimension, level, seed, BUDGET).probability(level)
    low, high = interval(found, error)
    return abs(found / probability - 1), low <= probability <= high, sum(counts)


def seeded(trials: int) -> Iterable[tuple[float, int]]:
    """Yield each trial's probability and seed. The seeds take the probabilities in turn."""
    return ((PROBABILITIES[seed % len(PROBABILITIES)], seed) for seed in range(trials))


def accuracy(errors: np.ndarray, covered: np.ndarray) -> dict[str, str]:
    return {
        "Worst error": f"{errors.max():.1%}",
        "Within 10%": f"{np.sum(errors <= 0.1)} of {len(errors)}",
        "Intervals that hold the truth": f"{covered.sum():.0f}",
    }


def main(trials: int, names: Sequence[str]) -> None:
    rows = {}
    for name in names:
        errors, covered, counts = np.array([trial(FORMS[name], *each) for each in seeded(trials)]).T
        rows[name] = accuracy(errors, covered) | {"Evaluations, median": f"{np.median(counts):,.0f}"}
        print(name, rows[name], flush=True)
    print(json.dumps(rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100, sys.argv[2:] or list(FORMS))
