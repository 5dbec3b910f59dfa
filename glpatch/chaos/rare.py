"""Weighted samples of a rare event: that a function of independent normal scores passes a level.

Importance sampling around design points is cheap, but silently misses what lies far from them. Subset
simulation finds its own way, but is dear. So the event is split in two. Importance sampling measures
the part where its weights are small, and subset simulation the rest, which is usually next to nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, logsumexp, ndtr

from glpatch.chaos.design_points import behind, descend, entries, merged
from glpatch.chaos.subset import CHAIN, SMALLEST, Function, Population, climb

PRECISION, ROUGH = 0.02, 0.15
"""Sampling ends at this relative standard error."""
SIGMAS = 2.2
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
_SCOUTS = 256
"""So many more go in random directions."""
_EXAMPLES = 2048
"""Points of the event that are kept."""
_FEW_REGIONS = 2
"""With more, a pilot population has too few families to show that none was missed."""
_ADAPTATIONS = 2
"""How often the mixture may be fitted to the event anew."""
_STARVED = 0.01
"""Design points are no guide to an event that under this share of the samples around them hit."""
_CLOUD, _NARROWEST = 6, 0.7
"""The weight of the fitted part, where the design points have 2, and its least deviation."""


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
    factor = np.exp(SIGMAS * min(error, 10))
    return float(probability / factor), float(min(probability * factor, 1))


def binomial_interval(events: int, samples: int) -> tuple[float, float]:
    """Return Clopper and Pearson's 95% interval."""
    low = betaincinv(events, samples - events + 1, 0.025) if events else 0.0
    high = betaincinv(events + 1, samples - events, 0.975) if events < samples else 1.0
    return float(low), float(high)


class _Mixture:
    """Normal laws that sample the event, and the part of space that they sample well.

    There is a unit one around each design point. A `cloud` of points of the event adds one with its
    own means and deviations, for a region that is strongly curved. `probability` is about the event's.
    """

    def __init__(self, centres: np.ndarray, probability: float, cloud: np.ndarray | None = None) -> None:
        self.centres = centres
        self._means = centres
        self._deviations = np.ones(centres.shape)
        tails = ndtr(-np.linalg.norm(centres, axis=1))
        # Half is shared equally, since the distance alone says little about a curved region.
        shares = tails / tails.sum() + 1 / max(len(tails), 1)
        if cloud is not None:
            self._means = np.vstack([centres, cloud.mean(axis=0)])
            self._deviations = np.vstack([self._deviations, np.maximum(cloud.std(axis=0), _NARROWEST)])
            shares = np.r_[shares, _CLOUD]
        self._shares = shares / shares.sum()
        self._heaviest = _HEAVIEST * probability

    def __len__(self) -> int:
        return len(self._shares)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        parts = rng.choice(len(self), count, p=self._shares)
        return self._means[parts] + self._deviations[parts] * rng.standard_normal(
            (count, self._means.shape[1])
        )

    def affinities(self, scores: np.ndarray) -> np.ndarray:
        """Return the logarithm of each part's density over the standard one, as (samples, parts)."""
        precisions = self._deviations**-2.0
        constants = np.sum(np.log(precisions) - precisions * self._means**2, axis=1) / 2 + np.log(
            self._shares
        )
        return scores @ (precisions * self._means).T + scores**2 @ (1 - precisions).T / 2 + constants

    def weights(self, scores: np.ndarray) -> np.ndarray:
        """Return the importance weights; 0 in the part of space that is left to subset simulation."""
        if not len(self):
            return np.zeros(len(scores))
        weights = np.exp(-np.clip(logsumexp(self.affinities(scores), axis=1), -100, 600))
        return np.where(weights <= self._heaviest, weights, 0)


class _Part:
    """Pools independent batches that estimate one part of the event.

    Attributes:
        size: The samples so far, with those that fell outside.
        examples: Points drawn from the part, out of its largest batch.
    """

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        self.size = 0
        self.examples = np.empty((0, dimension))
        self._rng = rng
        self._largest = 0
        self._batches = [(np.empty(0), np.empty(0), np.empty(0, dtype=int))]

    def add(self, scores: np.ndarray, values: np.ndarray, weights: np.ndarray, families: np.ndarray) -> None:
        """Add a batch. The mean of its weights, which are 0 outside this part, estimates the probability."""
        inside = np.flatnonzero(weights)
        if len(inside) and len(values) > self._largest:
            self.examples = scores[self._rng.choice(inside, _EXAMPLES, p=weights[inside] / weights.sum())]
            self._largest = len(values)
        self._batches.append((values[inside], weights[inside], self.size + families[inside]))
        self.size += len(values)

    def pooled(self, first_family: int = 0) -> list[np.ndarray]:
        """Return the values, the weights and the families."""
        values, weights, families = map(np.concatenate, zip(*self._batches, strict=True))
        return [values, weights / self.size, first_family + families]

    @property
    def hits(self) -> int:
        return sum(len(values) for values, _, _ in self._batches)

    def moments(self) -> tuple[float, float]:
        """Return the estimate and its variance."""
        _, weights, families = self.pooled()
        return float(weights.sum()), float(np.sum(np.bincount(families, weights) ** 2))


class _Estimate:
    """Both parts of the event, for one mixture. `spent` counts the evaluations."""

    def __init__(
        self, function: Function, level: float, mixture: _Mixture, rng: np.random.Generator, spent: int = 0
    ) -> None:
        self._function = function
        self._level = level
        self.mixture = mixture
        self._rng = rng
        self.spent = spent
        self._dimension = mixture.centres.shape[1]
        self._batch = int(np.clip(_ENTRIES // self._dimension, _PILOT, _BATCH))
        self._near, self._rest = _Part(self._dimension, rng), _Part(self._dimension, rng)
        self.population = self._climb(_PILOT)
        if len(mixture):
            self._draw()

    def precise(self, precision: float) -> bool:
        total, variance = np.add(self._near.moments(), self._rest.moments())
        return bool(variance <= (precision * total) ** 2 or total < SMALLEST)

    @property
    def probability(self) -> float:
        return self._near.moments()[0] + self._rest.moments()[0]

    @property
    def starved(self) -> bool:
        return self._near.hits < _STARVED * self._near.size

    def ill_fitted(self, precision: float) -> bool:
        """Say whether the mixture misses more than the error that is allowed."""
        return self.probability >= SMALLEST and self._rest.moments()[0] > precision * self.probability

    def improve(self) -> None:
        """Add a batch to the part with the larger error."""
        if self._rest.moments()[1] > self._near.moments()[1]:
            self.look_again()
        else:
            self._draw()

    def look_again(self) -> None:
        """Add a large population, to see what the mixture misses."""
        self._climb(self._batch)

    def examples(self) -> np.ndarray:
        count = round(_EXAMPLES * self._near.moments()[0] / self.probability)
        return np.vstack([self._near.examples[:count], self._rest.examples[count:]])

    def sample(self) -> list[np.ndarray]:
        parts = self._rest.pooled(), self._near.pooled(self._rest.size)
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

    def _draw(self) -> None:
        scores = self.mixture.draw(self._batch, self._rng)
        values = self._function(scores)
        self._near.add(
            scores, values, self.mixture.weights(scores) * (values > self._level), np.arange(len(values))
        )
        self.spent += len(values)

    def _climb(self, size: int) -> Population:
        found = climb(self._function, self._dimension, self._rng, size, self._level)
        left = (found.values > self._level) & (self.mixture.weights(found.scores) == 0)
        self._rest.add(found.scores, found.values, found.mass * left, found.ancestors)
        self.spent += found.evaluations
        return found


def sample_tail(
    function: Function, dimension: int, level: float, seed: int, budget: int, precision: float = PRECISION
) -> Rare:
    """Sample the event function > level, to a relative error, in about `budget` evaluations at most.

    An event that is rarer than SMALLEST is not sampled.
    """
    rng = np.random.default_rng(seed)
    centres, seen = _explore(function, dimension, level, rng, budget)
    # The pilot can miss a region, so the half-space beyond a design point counts too.
    expected = max(seen, ndtr(-np.linalg.norm(centres, axis=1)).max(initial=0))
    estimate = _Estimate(function, level, _Mixture(centres, expected), rng)
    if estimate.starved:  # a thin band or a small ball, which is far rarer than that half-space
        estimate = _Estimate(function, level, _Mixture(centres, seen), rng, estimate.spent)
    for _ in range(_ADAPTATIONS):
        if estimate.ill_fitted(precision) and estimate.spent < budget / 4:
            estimate.look_again()
            mixture = _Mixture(estimate.mixture.centres, estimate.probability, estimate.examples())
            estimate = _Estimate(function, level, mixture, rng, estimate.spent)
    if len(estimate.mixture.centres) > _FEW_REGIONS and precision < ROUGH:
        estimate.look_again()
    while not estimate.precise(precision) and estimate.spent < budget:
        estimate.improve()
    values, weights, families = estimate.sample()
    population = estimate.population
    ceiling = max(SMALLEST, 3 * CHAIN * population.mass / _PILOT)
    if estimate.probability < SMALLEST:
        nearest = population.scores[np.argsort(-population.values)[: _PILOT // CHAIN]]
        return Rare(
            values[:0], weights[:0], families[:0], nearest, np.empty((0, dimension)), np.empty(0), ceiling
        )
    examples = estimate.examples()
    return Rare(
        values, weights, families, examples, *_regions(function, level, estimate.mixture, examples), ceiling
    )


def tail_level(function: Function, dimension: int, probability: float, seed: int, budget: int) -> float:
    """Return the value that the function passes with a small probability."""
    rng = np.random.default_rng([seed, 1])
    wider = probability
    while True:
        wider *= 3  # the pilot's probabilities are good to about a factor of two
        level = climb(function, dimension, rng, _PILOT, probability=wider).level(wider)
        rare = sample_tail(function, dimension, level, seed, budget)
        mass = rare.weights.sum()
        while mass > 10 * probability and (higher := rare.level(3 * probability)) > level:
            level = higher
            rare = sample_tail(function, dimension, higher, seed, budget)
            mass = rare.weights.sum()
        if mass >= probability:
            return rare.level(probability)
        if (
            wider > 100 * probability or not mass
        ):  # the value itself has a probability, as 0 plastic strain has
            return level


def _explore(
    function: Function, dimension: int, level: float, rng: np.random.Generator, budget: int
) -> tuple[np.ndarray, float]:
    """Return the design points (regions, dimension), and a pilot population's estimate of the probability."""
    population = climb(function, dimension, rng, _PILOT, level)
    failing = np.flatnonzero(population.values > level)
    probability = seen = population.mass * len(failing) / _PILOT
    _, first = np.unique(population.ancestors[failing], return_index=True)
    # A region can rise so late that a climbing population never turns its way, hence the scouts.
    starts = np.vstack(
        [population.scores[failing[first]][:_STARTS], _scouts(function, dimension, level, rng)]
    )
    starts = np.vstack([starts, population.scores[failing[first]][_STARTS:]])
    centres = np.empty((0, dimension))
    cost = 4 * _STARTS * (2 * dimension + 200)
    for _ in range(int(np.clip(budget // cost, 1, _SEARCHES))):
        if not len(starts):
            break
        found = descend(function, level, starts[:_STARTS])
        tails = ndtr(-np.linalg.norm(found, axis=1))
        probability = probability or float(tails.max())
        before = len(centres)
        centres = merged(centres, found[tails > _NEGLIGIBLE * probability])
        starts = starts[_STARTS:][~behind(starts[_STARTS:], centres)]
        if len(centres) == before:
            break
    return centres, seen


def _scouts(function: Function, dimension: int, level: float, rng: np.random.Generator) -> np.ndarray:
    """Return where rays along the axes and in random directions enter the event, the nearest first."""
    random = rng.standard_normal((_SCOUTS, dimension))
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
    shares = np.bincount(mixture.affinities(examples)[:, : len(mixture.centres)].argmax(axis=1)) / len(
        examples
    )
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    return mixture.centres[order], shares[order]
