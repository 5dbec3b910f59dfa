"""How the probability of collapse moves with the patches' meshes, from solves along a few rays.

Each ray runs from the medians through a most likely point with no solution, in normal scores. Bisection finds
where it leaves the solvable region, and the first-order reliability method makes a probability of that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtr

from glpatch.chaos.basis import Basis
from glpatch.common.errors import NotReached
from glpatch.results.supplement import Tail

type Levels = tuple[int, ...]
"""How often each patch is refined."""
type Solvable = Callable[[np.ndarray], bool]
"""Says whether one sample of the variables' values (variables,) has a solution."""

_MINOR = 0.1
"""Beyond the likeliest, a failure region with a smaller share of the probability gets no ray."""
_FARTHEST = 8.0
"""A ray ends at this normal score."""
_SAME_RAY = 0.05
"""A ray whose unit direction is this near to an earlier one's keeps that, and what was found along it."""
_FIRST_STRIDE, _WIDENING = 4.0, 3.0
"""The search for a bracket starts with so many times the resolution, and then widens by this factor."""


@dataclass
class _Ray:
    """The scores origin + distance * direction, and the distance to no solution on each set of meshes."""

    origin: np.ndarray
    direction: np.ndarray
    distances: dict[Levels, float] = field(default_factory=dict)

    def is_like(self, other: "_Ray") -> bool:
        is_parallel = np.linalg.norm(self.direction - other.direction) < _SAME_RAY
        return bool(is_parallel) and np.allclose(self.origin, other.origin)


class CollapseMeasure:
    """Estimates a study's probability of no solution on other meshes.

    Args:
        solvable: Builds the problem on some meshes.
        tail: The study's event of no solution.
        levels: The study's meshes.
        precision: The relative error that the search may leave in a probability.
        earlier: That of a study with the same variables, whose solves are kept.
    """

    def __init__(
        self,
        solvable: Callable[[Levels], Solvable],
        basis: Basis,
        tail: Tail,
        levels: Levels,
        precision: float,
        earlier: "CollapseMeasure | None" = None,
    ) -> None:
        self._solvable = solvable
        self._basis = basis
        self._probability = tail.probability
        self._levels = levels
        self._precision = precision
        self._rays: list[_Ray] = []
        self._shares: list[float] = []
        self._starts: list[float] = []
        for number, region in enumerate(tail.inputs):
            origin, moving = _split_scores(basis, region["values"])
            if (start := float(np.linalg.norm(moving))) and (region["share"] >= _MINOR or not number):
                ray = _Ray(origin, moving / start)
                self._rays.append(next(filter(ray.is_like, earlier._rays if earlier else ()), ray))
                self._shares.append(region["share"])
                self._starts.append(start)

    def probability(self, levels: Levels) -> float:
        """Return the study's probability, times the factor by which these meshes change it.

        Raises:
            NotReached: If no ray meets the boundary on the study's own meshes.
        """
        own = self._distances(self._levels)
        met = own < _FARTHEST
        if not met.any():
            raise NotReached("no line from the medians was found to cross the boundary")
        factors = np.exp(log_ndtr(-self._distances(levels)) - log_ndtr(-own))
        return min(1.0, self._probability * np.average(factors, weights=met * self._shares))

    def _distances(self, levels: Levels) -> np.ndarray:
        missing = [number for number, ray in enumerate(self._rays) if levels not in ray.distances]
        if missing:
            solvable = self._solvable(levels)
        for number in missing:
            ray = self._rays[number]
            start = next(reversed(ray.distances.values()), self._starts[number])
            solves = partial(self._solves, solvable, ray)
            ray.distances[levels] = boundary_distance(solves, start, self._precision)
        return np.array([ray.distances[levels] for ray in self._rays])

    def _solves(self, solvable: Solvable, ray: _Ray, distance: float) -> bool:
        scores = ray.origin + distance * ray.direction
        return solvable(self._basis.values(self._basis.from_scores(scores[None]))[0])


def _split_scores(basis: Basis, values: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """Split a point's scores into those of the discrete variables, which a ray holds, and the others."""
    scores = basis.scores(basis.germs([[values[name] for name in basis.names]]))[0]
    held = np.where(np.isin(np.arange(len(basis)), list(basis.steps)), scores, 0.0)
    return held, scores - held


def boundary_distance(solves: Callable[[float], bool], start: float, precision: float) -> float:
    """Return the normal score near `start` at which `solves` turns false, from 0 to `_FARTHEST`.

    The normal law's tail beyond it is right to the relative `precision`.
    """
    near = min(start, _FARTHEST)
    stride = _FIRST_STRIDE * precision / max(near, 1.0)
    is_inside = solves(near)
    while True:
        far = float(np.clip(near + (stride if is_inside else -stride), 0, _FARTHEST))
        if far == near:
            return far
        if solves(far) != is_inside:
            break
        near = far
        stride *= _WIDENING
    inside, outside = sorted([near, far])
    while ndtr(-inside) > (1 + 2 * precision) * ndtr(-outside):
        middle = (inside + outside) / 2
        if solves(middle):
            inside = middle
        else:
            outside = middle
    return (inside + outside) / 2
