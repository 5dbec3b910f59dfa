"""The value of a design variable at which a limit has the probability that it is allowed.

One surrogate of the limit state spans the random variables and the design variable. Each round finds the
value on that surrogate, and solves where a point's side is in doubt at that value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import optimize
from scipy.special import ndtri

from glpatch.chaos.limit_state import LimitState
from glpatch.chaos.rare import PRECISION
from glpatch.chaos.reliability import BATCH, EVALUATIONS, LEARNT, candidates, is_sharp, next_points
from glpatch.chaos.strata import sample_strata, strata_of
from glpatch.chaos.subset import SMALLEST, Function
from glpatch.methods.reliability import TrueSample
from glpatch.model.quantity import QuantityPart
from glpatch.results.causes import with_causes
from glpatch.results.predictive import predictive
from glpatch.results.supplement import Tail

_END = 2.0
"""For the surrogate, the design variable runs evenly from minus this to this, like a score."""
_GRID = np.linspace(-_END, _END, 5)
"""The probability is first looked at here, so it need not be monotonic."""
_ROUGH, _CLOSE = 0.1, 0.01
"""A search ends when the probability is within these shares of the allowed one: in a round, and at last."""
_DOUBT = 0.1
"""The rounds end when under this share of the event is in doubt."""
_SPREAD = 0.05
"""A round's solves scatter by so much around the value, so that the surrogate learns its slope."""
_FARTHEST_SCORE = 7.0
_UNSETTLED = (
    "the limit state is too rough for the search to settle; the run's probability shows how near it came"
)


@dataclass(frozen=True)
class DesignResult:
    """What the search found.

    Attributes:
        share: How far along its range the design variable has the allowed probability; None if nowhere.
        ends: The probabilities at the two ends of the range, roughly.
        doubt: Why the value may be off, if there is a reason.
    """

    share: float | None
    ends: tuple[float, float]
    doubt: str | None


class DesignSearch:
    """Looks for the value at which a quantity's one limit has its allowed probability.

    Args:
        solves: Of a model in which variable number `varied` is uniform on the range.
        column: The quantity's number.
    """

    def __init__(self, solves: TrueSample, varied: int, column: int, part: QuantityPart) -> None:
        self._solves = solves
        self._varied = varied
        self._column = column
        self._side = 1 if part.limits else -1
        self._allowed = part.allowed or 0.0
        level = self._side * (part.limits or part.lower_limits)[0]
        self._others = np.delete(np.arange(len(solves.basis)), varied)
        whole = solves.space()
        self._state = LimitState(level, whole.features, whole.dimension)
        strata = strata_of(solves.basis.breaks_of(self._others))
        self._space = replace(whole, dimension=len(self._others), strata=strata)

    def run(self) -> DesignResult:
        rng = self._solves.rng
        first = self._solves.first_scores()
        first[:, self._varied] = rng.permutation(np.linspace(-_END, _END, len(first)))
        self._learn(first)
        settled = False
        doubt: str | None = _UNSETTLED
        while (spent := len(self._state.values) - len(first)) < LEARNT:
            place, _ = self._root(precise=False)
            points, probability = candidates(self._at(self._state.most, place), self._space, rng)
            points = np.insert(points, self._varied, place, axis=1)
            if settled and is_sharp(self._state, points, probability, _DOUBT):
                doubt = None
                break
            chosen = next_points(self._state, points, max(BATCH, spent // 3), rng)
            chosen[:, self._varied] = np.clip(rng.normal(place, _SPREAD, len(chosen)), -_END, _END)
            settled = self._learn(chosen)
        place, is_root = self._root(precise=True)
        low, high = (self._probability(end, precise=False, seed=0) for end in (-_END, _END))
        return DesignResult((place + _END) / (2 * _END) if is_root else None, (low, high), doubt)

    def _learn(self, points: np.ndarray) -> bool:
        scores = points.copy()
        shares = (points[:, self._varied] + _END) / (2 * _END)
        scores[:, self._varied] = np.clip(ndtri(shares), -_FARTHEST_SCORE, _FARTHEST_SCORE)
        return self._state.learn(points, self._side * self._solves(scores)[:, self._column])

    def _at(self, margin: Function, place: float) -> Function:
        return lambda scores: margin(np.insert(scores, self._varied, place, axis=1))

    def _probability(self, place: float, precise: bool, seed: int) -> float:
        """Return the surrogate's probability. With laws from measurements that is the predictive one."""
        margin = self._at(self._state.likeliest, place)
        basis = self._solves.basis
        space = self._space
        if not precise and not basis.measurements:
            return candidates(margin, space, np.random.default_rng(seed))[1]
        rare = sample_strata(margin, space.dimension, 0, seed, EVALUATIONS, PRECISION, space.strata)
        probability = rare.probability(0)[0]
        tail = with_causes(Tail(0, probability, (probability, probability), True), basis, self._others, rare)
        return predictive(tail, basis.measurements).probability

    def _root(self, precise: bool) -> tuple[float, bool]:
        """Return the first place with the allowed probability and True, or else the nearest and False."""
        seed = int(self._solves.rng.integers(1 << 31))
        excess = cache(partial(self._excess, partial(self._probability, precise=precise, seed=seed), precise))
        for low, high in zip(_GRID[:-1], _GRID[1:], strict=True):
            if excess(low) * excess(high) <= 0:
                return float(optimize.brentq(excess, low, high, xtol=1e-5 if precise else 1e-3)), True
        return float(min(_GRID, key=lambda place: abs(excess(place)))), False

    def _excess(self, probability_at: Callable[[float], float], precise: bool, place: float) -> float:
        """Return how far the reliability index falls short of the wanted one; 0 if it is close enough."""
        probability = probability_at(place)
        if abs(probability / self._allowed - 1) < (_CLOSE if precise else _ROUGH):
            return 0.0
        return float(ndtri(np.clip(probability, SMALLEST / 10, 1 - SMALLEST)) - ndtri(self._allowed))
