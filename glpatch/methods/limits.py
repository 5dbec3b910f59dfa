"""Solving near each limit, where a root-mean-square tolerance says nothing.

A round draws points at which the surrogate just passes the limit, and solves there. If the misfits
could move the probability, they correct the surrogate, and another round checks that.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from glpatch.chaos.rare import Rare
from glpatch.chaos.subset import SMALLEST
from glpatch.common.errors import NotReached
from glpatch.methods.truth import Truth
from glpatch.results.answer import Answer
from glpatch.results.correction import Correction
from glpatch.results.study import Study
from glpatch.results.supplement import LimitCheck
from glpatch.results.tails import COMMON, Side, needs_solves, rare_side

_SHARE, _AT_LEAST = 0.5, 100
"""The stage may add this share to a run's solves, or this many for each patch."""
_FEWEST, _CHECKED = 4, 12
"""A limit is checked by so many solves: at least, and if the budget allows."""
_ROUNDS = 9
_SETTLED, _GROSS = 0.04, 0.5
"""The rounds end when the largest misfit moves the probability by under the first share. Beyond the
second, the surrogate has the limit in the wrong place."""
_STRETCH = (0.7, 1.2)
"""The limit is then looked for between these multiples of its distance."""
UNSOLVED = "in doubt, since"
"""How the doubt begins that samples with no solution cause."""
_SCOUTED = 4
"""With this many variables at most, the scouts go both ways along every axis."""


def check_limits(study: Study, truth: Truth, seed: int) -> None:
    """Check the limits that need it, within the budget, and keep what is found in the study."""
    events = []
    for column, answer in enumerate(study.answers.values()):
        for side, level in dict.fromkeys(rare_side(answer, *limit) for limit in answer.limits):
            if needs_solves(answer, side, level):
                events.append((column, answer, side, level))
    budget = max(_AT_LEAST, int(_SHARE * study.record.solves / max(len(study.record.patches), 1)))
    events = events[: int(budget / (_FEWEST * truth.cost))]
    for number, (column, answer, side, level) in enumerate(events):
        until = truth.spent + (budget - truth.spent) // (len(events) - number)
        rounds = _Rounds(answer, side, level, truth, column, until, np.random.default_rng([seed, number]))
        try:
            if rounds.affordable >= _FEWEST:
                answer.checks.append(rounds.run())
        except NotReached:
            return


class _Rounds:
    """The check of the event side * quantity > level. It ends before `truth` has spent more than `until`."""

    def __init__(
        self,
        answer: Answer,
        side: int,
        level: float,
        truth: Truth,
        column: int,
        until: int,
        rng: np.random.Generator,
    ) -> None:
        self._answer = answer
        self._side = side
        self._level = level
        self._rng = rng
        self._truth = truth
        self._column = column
        self._until = until
        self._plain = Side(answer, side)
        self._scores = np.empty((0, self._plain.dimension))
        self._exact = np.empty(0)
        self._unsolved = 0

    @property
    def affordable(self) -> int:
        """The samples that are left."""
        return int((self._until - self._truth.spent) / self._truth.cost)

    def run(self) -> LimitCheck:
        surrogate = self._plain
        surprise = None
        count = int(np.clip(self.affordable // 3, _FEWEST, _CHECKED))
        for attempt in range(_ROUNDS):
            rare = surrogate.sample(self._level, rough=True, seed=int(self._rng.integers(1 << 31)))
            points = self._near(surrogate, rare, count)
            error = self._misfit(surrogate, points[:_FEWEST])
            if not attempt:
                surprise = self._scout(rare)
            last = attempt + 1 == _ROUNDS or self.affordable < 2 * count - _FEWEST
            if error is not None and not last and self._effect(surrogate, rare, error) > _GROSS:
                # The limit lies elsewhere, so solves along these rays teach more than others here.
                rays = points[_FEWEST : 2 * _FEWEST + 2]
                self._misfit(surrogate, rays * np.linspace(*_STRETCH, len(rays))[:, None])
            else:
                errors = error, self._misfit(surrogate, points[_FEWEST:])
                error = max((known for known in errors if known is not None), default=None)
                if error is None:
                    return self._conclude(self._plain, None, surprise)
                if last or self._effect(surrogate, rare, error) <= _SETTLED:
                    break
            surrogate = self._corrected(rare)
        return self._conclude(surrogate, error, surprise)

    def _misfit(self, surrogate: Side, points: np.ndarray) -> float | None:
        """Solve at points, keep the answers, and return the largest misfit; None if none has a solution."""
        if not len(points):
            return None
        found = self._solve(self._with_others(points))
        solved = np.isfinite(found)
        self._unsolved += int(np.sum(~solved))
        self._scores, self._exact = (
            np.vstack([self._scores, points[solved]]),
            np.r_[self._exact, found[solved]],
        )
        return float(np.abs(found - surrogate(points))[solved].max()) if solved.any() else None

    def _corrected(self, rare: Rare) -> Side:
        values = self._plain(self._scores)
        median = self._side * float(np.median(self._answer.sample))
        correction = Correction.fitted(self._scores, values, self._exact, (median, self._level), rare.centres)
        return Side(self._answer, self._side, correction)

    def _near(self, surrogate: Side, rare: Rare, count: int) -> np.ndarray:
        """Draw points of the event that are near its edge, some from each of its main regions."""
        examples = np.unique(rare.examples, axis=0)
        nearest = np.argsort(np.abs(surrogate(examples) - self._level), kind="stable")
        examples = self._rng.permutation(examples[nearest[: max(count, len(nearest) // 4)]])
        if len(rare.centres) > 1:
            firsts = np.unique((examples @ rare.centres.T).argmax(axis=1), return_index=True)[1][: count // 2]
            examples = np.vstack([examples[firsts], np.delete(examples, firsts, axis=0)])
        return examples[:count]

    def _with_others(self, points: np.ndarray) -> np.ndarray:
        """Add random scores for the variables that the surrogate ignores, since the truth may not."""
        scores = self._rng.standard_normal((len(points), len(self._answer.inputs.basis)))
        scores[:, self._answer.response.variables] = points
        return scores

    def _solve(self, scores: np.ndarray) -> np.ndarray:
        return self._side * self._truth(self._answer.inputs.basis.from_scores(scores))[:, self._column]

    def _effect(self, surrogate: Side, rare: Rare, error: float) -> float:
        """Return the share by which an error of the surrogate could move the probability."""
        if probability := rare.probability(self._level)[0]:
            return 1 - rare.probability(self._level + error)[0] / probability
        return float(surrogate(rare.examples).max() + 2 * error > self._level)

    def _scout(self, rare: Rare) -> str | None:
        """Solve equally far out, but where the surrogate is safe. Name a point at which it is wrong."""
        basis = self._answer.inputs.basis
        response = self._answer.response
        probability = max(rare.probability(self._level)[0], SMALLEST)
        if probability >= COMMON:
            return None
        if len(basis) <= _SCOUTED:
            scouts = -ndtri(probability) * np.vstack([np.eye(len(basis)), -np.eye(len(basis))])
        else:
            scouts = np.zeros((min(len(rare.centres), 2), len(basis)))
            scouts[:, response.variables] = -rare.centres[:2]
        if not len(scouts):
            return None
        predicted = self._plain(scouts[:, response.variables])
        median = np.median(self._answer.sample)
        halfway = (self._level + self._side * median) / 2
        scouts = scouts[predicted < halfway][: max(self.affordable // 4, 0)]
        if not len(scouts) or not (wrong := self._solve(scouts) > self._level).any():
            return None
        scout = scouts[wrong.argmax()]
        values = basis.values(basis.from_scores(scout[None]))[0]
        return ", ".join(f"{basis.names[i]} = {values[i]:.4g}" for i in np.argsort(-np.abs(scout))[:1])

    def _conclude(self, surrogate: Side, error: float | None, surprise: str | None) -> LimitCheck:
        tail = surrogate.tail(self._level, error or 0, error is not None)
        if surprise:
            doubt = (
                f"too small: the limit is also passed at {surprise}, where the surrogate does not know it; "
                "study that end of the variable's range in a run of its own"
            )
            tail = replace(tail, interval=(tail.interval[0], max(tail.interval[1], COMMON)), doubt=doubt)
        elif self._unsolved and (tail.probability or error is None):
            tried = self._unsolved + len(self._exact)
            doubt = (
                f"{UNSOLVED} {self._unsolved} of the {tried} samples near the limit have no "
                "solution; bound the laws to the range in which the model holds, "
                'or set unsolvable = "failure"'
            )
            tail = replace(tail, doubt=doubt)
        return LimitCheck(self._side, tail, error, surrogate.correction)
