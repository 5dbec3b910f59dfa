"""Weighted samples of a rare event: that a function of independent normal scores passes a level.

Importance sampling around design points is cheap, but silently misses what lies far from them. Subset
simulation finds its own way, but is dear. So the event is split in two. Importance sampling measures
the part where its weights are small, and subset simulation the rest, which is usually next to nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr

from glpatch.chaos.design_points import behind, descend, entries, merged
from glpatch.chaos.subset import CHAIN, SMALLEST, Function, Population, climb

_PRECISION, _ROUGH = 0.02, 0.15
"""Sampling ends at this relative standard error."""
_SIGMAS = 2.2
"""The half-width of an interval, in standard errors: more than 1.96, since they are estimates too."""
_PILOT = 2048
"""The size of a population that looks for failure regions."""
_ENTRIES = 1 << 21
"""The most scores drawn at once."""
_BATCH = 1 << 14
"""The most samples drawn at once."""
_HEAVIEST = 100
"""Importance sampling takes the points whose weight is under this many times the event's probability."""
_STARTS, _SEARCHES = 8, 24
"""Design points are sought from this many starts at once, at most this many times."""
_NEGLIGIBLE = 1e-4
"""A design point is dropped if the half-space beyond it has under this share of the probability."""
_FAR = 7.5
"""Scouts go this far along each axis, where the probability is under SMALLEST."""
_EXAMPLES = 256
"""Points of the event that are kept from each batch."""


@dataclass(frozen=True)
class Rare:
    """A weighted sample of the event.

    Attributes:
        values: The function's, all above the level.
        weights: Of each. They add up to the event's probability.
        families: Numbers the samples so that those with different numbers are independent.
        examples: Points (points, dimension) drawn from the event; or, if none was found, the nearest to it.
        centres: The design points (regions, dimension), the likeliest region first.
        shares: Each region's share of the probability.
        ceiling: A bound on any probability that the sample cannot tell from 0.
    """

    values: np.ndarray
    weights: np.ndarray
    families: np.ndarray
    examples: np.ndarray
    centres: np.ndarray
    shares: np.ndarray
    ceiling: float

    def probability(self, level: float) -> tuple[float, float]:
        """Return the probability of passing a level no lower than the sample's, and its relative error."""
        above = self.values > level
        by_family = np.bincount(self.families[above], self.weights[above])
        total = float(by_family.sum())
        return min(total, 1.0), float(np.linalg.norm(by_family) / total) if total else np.inf

    def level(self, probability: float) -> float:
        """Return the value that is passed with a probability no larger than the event's."""
        order = np.argsort(-self.values)
        return float(np.interp(probability, np.cumsum(self.weights[order]), self.values[order]))


def interval(probability: float, error: float) -> tuple[float, float]:
    """Return the 95% interval of a sampled probability that has a relative standard error."""
    factor = np.exp(_SIGMAS * min(error, 10))
    return float(probability / factor), float(min(probability * factor, 1))


class _Mixture:
    """Unit normal laws around design points, and the part of space that they sample well."""

    def __init__(self, centres: np.ndarray, probability: float) -> None:
        self.centres = centres
        tails = ndtr(-np.linalg.norm(centres, axis=1))
        # Half is shared equally, since the distance alone says little about a curved region.
        self._shares = (tails / tails.sum() + 1 / max(len(tails), 1)) / 2
        self._heaviest = _HEAVIEST * max(probability, tails.max(initial=0))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        around = self.centres[rng.choice(len(self.centres), count, p=self._shares)]
        return around + rng.standard_normal(around.shape)

    def affinities(self, scores: np.ndarray) -> np.ndarray:
        """Return the logarithm of each part's density over the standard one, as (samples, parts)."""
        return scores @ self.centres.T - np.sum(self.centres**2, axis=1) / 2 + np.log(self._shares)

    def weights(self, scores: np.ndarray) -> np.ndarray:
        """Return the importance weights; 0 in the part of space that is left to subset simulation."""
        if not len(self.centres):
            return np.zeros(len(scores))
        weights = np.exp(-np.clip(logsumexp(self.affinities(scores), axis=1), -100, 600))
        return np.where(weights <= self._heaviest, weights, 0)


class _Part:
    """Pools independent batches that estimate one part of the event."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self.size = rng, 0
        self._batches: list[tuple[np.ndarray, ...]] = []

    def add(self, scores: np.ndarray, values: np.ndarray, weights: np.ndarray, families: np.ndarray) -> None:
        """Add a batch. The mean of its weights, which are 0 outside this part, estimates the probability."""
        inside, total = np.flatnonzero(weights), weights.sum()
        chosen = self._rng.choice(inside, _EXAMPLES, p=weights[inside] / total) if total else inside
        examples = scores[chosen], np.full(len(chosen), total / _EXAMPLES)
        self._batches.append((values[inside], weights[inside], self.size + families[inside], *examples))
        self.size += len(values)

    def pooled(self, first_family: int = 0) -> list[np.ndarray]:
        """Return the values, weights and families, then the examples and their weights."""
        values, weights, families, examples, masses = map(np.concatenate, zip(*self._batches, strict=True))
        return [values, weights / self.size, first_family + families, examples, masses / self.size]

    def moments(self) -> tuple[float, float]:
        """Return the estimate and its variance."""
        if not self.size:
            return 0.0, 0.0
        _, weights, families, *_ = self.pooled()
        return float(weights.sum()), float(np.sum(np.bincount(families, weights) ** 2))


def sample_tail(
    function: Function, dimension: int, level: float, seed: int, budget: int, rough: bool = False
) -> Rare:
    """Sample the event function > level, in about `budget` evaluations at most.

    An event that is rarer than SMALLEST is not sampled.
    """
    rng = np.random.default_rng(seed)
    mixture, population = _explore(function, dimension, level, rng, budget)
    near, rest = _Part(rng), _Part(rng)
    batch = int(np.clip(_ENTRIES // dimension, _PILOT, _BATCH))

    def sample_near() -> int:
        scores = mixture.draw(batch, rng)
        values = function(scores)
        near.add(scores, values, mixture.weights(scores) * (values > level), np.arange(batch))
        return batch

    def add_rest(found: Population) -> int:
        left = (found.values > level) & (mixture.weights(found.scores) == 0)
        rest.add(found.scores, found.values, found.mass * left, found.ancestors)
        return found.evaluations

    spent = add_rest(population) + (sample_near() if len(mixture.centres) else 0)
    while spent < budget:
        (first, first_variance), (second, second_variance) = near.moments(), rest.moments()
        if (
            first_variance + second_variance <= ((_ROUGH if rough else _PRECISION) * (first + second)) ** 2
            or first + second < SMALLEST
        ):
            break
        if first_variance > second_variance:
            spent += sample_near()
        else:
            size = min(batch, 2 * rest.size)
            spent += add_rest(climb(function, dimension, rng, size, level))
    parts = [rest.pooled(), *([near.pooled(rest.size)] if near.size else [])]
    values, weights, families, examples, masses = map(np.concatenate, zip(*parts, strict=True))
    ceiling = max(SMALLEST, 3 * CHAIN * population.mass / _PILOT)
    if weights.sum() < SMALLEST:
        nearest = population.scores[rng.choice(np.argsort(-population.values)[:_EXAMPLES], _EXAMPLES)]
        return Rare(
            values[:0], weights[:0], families[:0], nearest, np.empty((0, dimension)), np.empty(0), ceiling
        )
    examples = examples[rng.choice(len(examples), 4 * _EXAMPLES, p=masses / masses.sum())]
    return Rare(values, weights, families, examples, *_regions(function, level, mixture, examples), ceiling)


def tail_level(function: Function, dimension: int, probability: float, seed: int, budget: int) -> float:
    """Return the value that the function passes with a small probability."""
    rng, wider = np.random.default_rng([seed, 1]), probability
    while True:
        wider *= 3  # the pilot's probabilities are good to about a factor of two
        level = climb(function, dimension, rng, _PILOT, probability=wider).level(wider)
        rare = sample_tail(function, dimension, level, seed, budget)
        mass = rare.weights.sum()
        while mass > 10 * probability and (higher := rare.level(3 * probability)) > level:
            level, rare = higher, sample_tail(function, dimension, higher, seed, budget)
            mass = rare.weights.sum()
        if mass >= probability:
            return rare.level(probability)
        if (
            wider > 100 * probability or not mass
        ):  # the value itself has a probability, as 0 plastic strain has
            return level


def _explore(
    function: Function, dimension: int, level: float, rng: np.random.Generator, budget: int
) -> tuple[_Mixture, Population]:
    """Find the failure regions. Return their mixture, and a population that had no part in making it."""
    population = climb(function, dimension, rng, _PILOT, level)
    failing = np.flatnonzero(population.values > level)
    probability = population.mass * len(failing) / _PILOT
    _, first = np.unique(population.ancestors[failing], return_index=True)
    # A region can rise so late that a climbing population never turns its way, hence the scouts.
    starts = np.vstack(
        [population.scores[failing[first]][:_STARTS], _scouts(function, dimension, level, rng)]
    )
    starts = np.vstack([starts, population.scores[failing[first]][_STARTS:]])
    centres, cost = np.empty((0, dimension)), 4 * _STARTS * (2 * dimension + 200)
    for _ in range(int(np.clip(budget // cost, 1, _SEARCHES))):
        if not len(starts):
            break
        found = descend(function, level, starts[:_STARTS])
        tails = ndtr(-np.linalg.norm(found, axis=1))
        probability = probability or float(tails.max())
        before, centres = len(centres), merged(centres, found[tails > _NEGLIGIBLE * probability])
        starts = starts[_STARTS:][~behind(starts[_STARTS:], centres)]
        if len(centres) == before:
            break
    return _Mixture(centres, probability), climb(function, dimension, rng, _PILOT, level)


def _scouts(function: Function, dimension: int, level: float, rng: np.random.Generator) -> np.ndarray:
    """Return where rays along the axes and in random directions enter the event, the nearest first."""
    random = rng.standard_normal((_EXAMPLES, dimension))
    far = np.vstack([_FAR * np.eye(dimension), -_FAR * np.eye(dimension), 3 * random])
    far = far[function(far) > level]
    if not len(far):
        return far
    lengths = np.linalg.norm(far, axis=1)
    directions = far / lengths[:, None]
    radii = np.minimum(entries(function, level, directions), lengths)
    return (radii[:, None] * directions)[np.argsort(radii)]


def _regions(
    function: Function, level: float, mixture: _Mixture, examples: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the design points that account for the `examples`, the likeliest first, and their shares."""
    if not len(mixture.centres):
        return descend(function, level, examples[:1]), np.ones(1)
    shares = np.bincount(mixture.affinities(examples).argmax(axis=1)) / len(examples)
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    return mixture.centres[order], shares[order]
