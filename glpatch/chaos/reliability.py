"""The probability of a limit state from true solves, spent where a point's side is in doubt.

It is active learning in the manner of AK-MCS, with two changes. Fresh solves calibrate the kriging's
own idea of its error. And what stays in doubt is measured by solving a random sample of it, so a jump
or a kink that kriging cannot follow costs solves, and not accuracy.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import exp

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.chaos.kriging import Features
from glpatch.chaos.limit_state import LimitState
from glpatch.chaos.rare import PRECISION, ROUGH, SIGMAS, Rare, binomial_interval, interval
from glpatch.chaos.strata import WHOLE_LAW, Stratum, sample_strata, strata_of
from glpatch.chaos.subset import CHAIN, SMALLEST, Function, climb
from glpatch.common.errors import NotReached

MOST_SOLVES = 4000
"""The most samples that are solved for one limit."""
LEARNT = 300
"""The most that the surrogate learns from, beyond the first design. Its cost grows with their cube."""
BATCH = 12
"""The fewest in a round. It does not depend on the ranks, so neither does the answer."""
_SCOUTS = 2
"""So many of a round go in random directions, and as many to points that are held to fail surely."""
_POPULATION = 1024
"""The size of the populations from which a round's points are chosen."""
_DOUBT = 0.25
"""Learning ends when under this share of the event is in doubt. Sampling that is then cheaper."""
_GOAL = 0.09
"""The doubtful points are sampled until the interval is within this share of the probability."""
_AUDITED, _AUDITED_IF_COSTLY = 4 * BATCH, 2 * BATCH
"""The fewest of them in a round; the second where some have no solution, and so cost ten solves each."""
_COMMON, _FINER = 0.05, 0.2
"""Above the first probability, those two shares and the sampling's error are multiplied by the second."""
_FAR, _WIDE, _WIDENED = 6.0, 3.0, 8
"""The first design goes this far along the axes. In half its points, about _WIDENED scores are _WIDE
times as spread as in the law."""
_AXES = 16
"""With more variables than this, the first design leaves out the axes."""
_LARGEST_DESIGN = 400
EVALUATIONS = 1 << 19
"""The budget for one sample of the surrogate."""
_OUTLYING = 100.0
"""A variable's value counts as a feature up to so many deviations from its median."""
_JUMP = 4.0
"""The two sides of a break count as this many deviations apart."""
_ALIKE = 2
"""About so many of a sample's examples count as one independent point."""


def _scores_alone(scores: np.ndarray) -> Features:
    return [scores]


@dataclass(frozen=True)
class ScoreSpace:
    """The independent standard normal scores that a limit state depends on.

    Attributes:
        features: Describes scores (samples, dimension) by anything that the limit state may be linear in.
        strata: Parts of the space between which it may jump.
    """

    dimension: int
    features: Callable[[np.ndarray], Features] = _scores_alone
    strata: Sequence[Stratum] = WHOLE_LAW

    @classmethod
    def of(cls, basis: Basis, guides: Sequence[Function] = ()) -> "ScoreSpace":
        """Describe scores also by the variables' own values, by their pieces, and by any `guides`.

        A guide is a function of the scores, of about unit size, that may foretell the limit state.
        """
        probes = basis.marginals(np.outer([-2, 0, 2], np.ones(len(basis))))
        spreads = (probes[2] - probes[0]) / 4
        skews = np.abs(probes[2] + probes[0] - 2 * probes[1])
        is_curved = (skews > 1e-6 * spreads) | np.isfinite(basis.lower) | np.isfinite(basis.upper)
        curved = np.flatnonzero(is_curved & (spreads > 0))

        def features(scores: np.ndarray) -> Features:
            groups = [scores]
            if len(curved):
                values = basis.values(basis.from_scores(scores), curved)
                groups.append(np.clip((values - probes[1, curved]) / spreads[curved], -_OUTLYING, _OUTLYING))
            if basis.breaks:
                sides = [scores[:, i, None] > breaks for i, breaks in basis.breaks.items()]
                groups.append(_JUMP * np.hstack(sides))
            if guides:
                groups.append(np.column_stack([guide(scores) for guide in guides]))
            return groups

        return cls(len(basis), features, strata_of(basis.breaks))

    def first_design(self, rng: np.random.Generator) -> np.ndarray:
        """Return scores (samples, dimension) that cover the law, its far tails and every stratum."""
        dimension = self.dimension
        count = min(2 * dimension + 2 * BATCH, _LARGEST_DESIGN)
        scores = rng.standard_normal((count, dimension))
        scores[::2] *= np.where(rng.random(scores[::2].shape) * dimension < _WIDENED, _WIDE, 1)
        axes = _FAR * np.eye(dimension if dimension <= _AXES else 0, dimension)
        rarer = [stratum(rng.standard_normal((3, dimension))) for stratum in self.strata[1:]]
        return np.vstack([np.clip(scores, -_FAR, _FAR), axes, -axes, *rarer])


@dataclass(frozen=True)
class Reliability:
    """The probability of an event.

    Attributes:
        interval: Holds it with 95% confidence.
        rare: A sample of the points where the event is possible, with its design points.
        unsolvable: The share of the probability that has no solution.
        settled: Whether the last fresh solves bore the surrogate out, or a sample has measured its doubt.
        flat: Whether most of the solves gave one and the same value, and none passed the limit.
    """

    probability: float
    interval: tuple[float, float]
    rare: Rare
    unsolvable: float
    settled: bool
    flat: bool


def reliability(
    solve: Function, state: LimitState, space: ScoreSpace, rng: np.random.Generator, budget: int = MOST_SOLVES
) -> Reliability:
    """Estimate the probability of a limit state's event.

    Args:
        solve: Gives true values, with NaN where there is none. It may raise `NotReached` to end the work.
        state: Has learnt from a first design.
        budget: The most samples to solve.
    """
    first = len(state.values)
    rare = None
    settled = False
    with suppress(NotReached):
        while (room := min(LEARNT, budget) - (len(state.values) - first)) >= BATCH:
            points, probability = candidates(state.most, space, rng)
            if settled and is_sharp(state, points, probability):
                rare = _sampled(state, space, probability, rng)
                points = rare.examples
                if is_sharp(state, points, rare.probability(0)[0]):
                    break
            chosen = next_points(state, points, min(room, max(BATCH, (len(state.values) - first) // 3)), rng)
            settled = state.learn(chosen, solve(chosen))
            rare = None
        else:
            state.distrust_values()
    rare = rare or _sampled(state, space, candidates(state.most, space, rng)[1], rng)
    repeats = np.unique(state.values, return_counts=True)[1].max()
    flat = bool(2 * repeats > len(state.values) and not state.fails(state.values).any())
    if not rare.probability(0)[0]:
        return Reliability(0.0, (0.0, rare.ceiling), rare, 0.0, settled, flat)
    audit = _Audit(state, rare)
    budget -= len(state.values) - first
    fewest = _AUDITED_IF_COSTLY if np.isnan(state.values).any() else _AUDITED
    with suppress(NotReached):
        while len(audit) < budget and len(audit.waiting) and not (settled and audit.is_precise):
            count = min(budget - len(audit), max(fewest, len(audit) // 3))
            audit.solve(solve, count, rng)
            settled = True
            if len(audit.waiting) < count and not audit.is_precise and len(audit) > _POPULATION:
                seed = int(rng.integers(1 << 31))
                audit.add(
                    sample_strata(state.most, space.dimension, 0, seed, EVALUATIONS, ROUGH, space.strata)
                )
    probability, low, high = audit.estimate()
    failing = rare.examples[state.likeliest(rare.examples) > 0]
    unsolvable = float(state.unsolvable(failing).mean()) if len(failing) else 0.0
    return Reliability(probability, (low, high), rare, unsolvable, settled, flat)


def candidates(margin: Function, space: ScoreSpace, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Return points drawn from the event margin > 0, or else the nearest to it, and its rough probability."""
    found = []
    masses = []
    size = max(_POPULATION // len(space.strata) // CHAIN, 32) * CHAIN
    for stratum in space.strata:
        population = climb(stratum.restricted(margin), space.dimension, rng, size, 0)
        hits = np.count_nonzero(population.values > 0)
        nearest = np.argsort(-population.values, kind="stable")[: hits or size // CHAIN]
        found.append(stratum(population.scores[nearest]))
        masses.append(stratum.probability * population.mass * hits / size)
    if (total := sum(masses)) and len(found) > 1:
        found = [
            rng.choice(rows, round(_POPULATION * mass / total))
            for rows, mass in zip(found, masses, strict=True)
        ]
    return np.vstack(found), total


def next_points(state: LimitState, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Choose doubtful ones among `points`, far from each other, and a few that test what seems sure."""
    points = rng.permutation(np.unique(points, axis=0))
    least = state.margins(points)[0]
    order = np.argsort(least, kind="stable")
    pool = points[order[: max(count, np.count_nonzero(least <= 0))]]
    distances = np.full(len(pool), np.inf)
    chosen = [pool[rng.integers(len(pool))]]
    while len(chosen) < min(count - 2 * _SCOUTS, len(pool)):
        distances = np.minimum(distances, np.linalg.norm(pool - chosen[-1], axis=1))
        # The farthest points find every region, and those drawn by their distance favour the likely ones.
        weights = distances**2 + 1e-300
        chosen.append(
            pool[
                distances.argmax()
                if len(chosen) % 3 == 1
                else rng.choice(len(pool), p=weights / weights.sum())
            ]
        )
    scouts = rng.standard_normal((_SCOUTS, points.shape[1]))
    radius = np.quantile(np.linalg.norm(points, axis=1), 0.9)
    scouts *= radius / np.linalg.norm(scouts, axis=1, keepdims=True)
    return np.vstack([chosen, points[:_SCOUTS], scouts])


def _fineness(probability: float) -> float:
    return _FINER if probability > _COMMON else 1.0


def goal(probability: float) -> float:
    """Return the share of a probability within which its interval is to lie."""
    return _GOAL * _fineness(probability)


def is_sharp(state: LimitState, points: np.ndarray, probability: float, doubt: float = _DOUBT) -> bool:
    """Say whether under the share `doubt` is in doubt, among points where the event is possible."""
    return probability < SMALLEST or np.mean(state.margins(points)[0] <= 0) < doubt * _fineness(probability)


def _sampled(state: LimitState, space: ScoreSpace, probability: float, rng: np.random.Generator) -> Rare:
    precision = PRECISION * _fineness(probability)
    seed = int(rng.integers(1 << 31))
    return sample_strata(state.most, space.dimension, 0, seed, EVALUATIONS, precision, space.strata)


class _Audit:
    """Measures what share of the possible event fails, by solving random ones of its doubtful points."""

    def __init__(self, state: LimitState, rare: Rare) -> None:
        self._state = state
        self._possible = rare.probability(0)
        self._least = self._likeliest = np.empty(0)
        self._distinct = 0
        self._outcomes = np.empty(0, dtype=bool)
        self.waiting = rare.examples[:0]
        self.add(rare)

    def __len__(self) -> int:
        return len(self._outcomes)

    def add(self, rare: Rare) -> None:
        """Take in more points of the possible event."""
        least, likeliest, _ = self._state.margins(rare.examples)
        self._least = np.r_[self._least, least]
        self._likeliest = np.r_[self._likeliest, likeliest]
        self._distinct += len(np.unique(rare.examples, axis=0))
        self.waiting = np.vstack([self.waiting, rare.examples[least <= 0]])

    def solve(self, solve: Function, count: int, rng: np.random.Generator) -> None:
        shuffled = rng.permutation(self.waiting)
        self._outcomes = np.r_[self._outcomes, self._state.fails(solve(shuffled[:count]))]
        self.waiting = shuffled[count:]

    def estimate(self) -> tuple[float, float, float]:
        """Return the probability, and the ends of its interval."""
        possible, spread = self._possible
        doubtful = self._least <= 0
        failing = self._outcomes if len(self) else self._likeliest[doubtful] > 0
        fractions = [
            failing.sum() / max(len(failing), 1),
            *binomial_interval(self._outcomes.sum(), len(self)),
        ]
        share, *ends = 1 - doubtful.mean() * (1 - np.array(fractions))
        if not share:
            return 0.0, 0.0, interval(possible, spread)[1] * ends[1]
        # The solved points need no such term, since their binomial interval is about the whole event.
        sure = 1 - doubtful.mean()
        scatter = _ALIKE * sure * (1 - share) ** 2 / (max(1 - sure, 1e-9) * share**2 * self._distinct)
        sampling = SIGMAS * np.sqrt(spread**2 + scatter)
        below, above = np.hypot(sampling, np.log(np.maximum(ends, SMALLEST) / share)).tolist()
        probability = float(possible * share)
        return probability, probability * exp(-below), min(probability * exp(above), 1.0)

    @property
    def is_precise(self) -> bool:
        probability, low, high = self.estimate()
        return max(high - probability, probability - low) < goal(probability) * probability
