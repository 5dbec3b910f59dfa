"""Measuring a solution's error by true solves, at points that it has not seen."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from glpatch.chaos.learner import upper_estimate
from glpatch.chaos.sampling import SobolSequence
from glpatch.methods.indicator import ResidualIndicator
from glpatch.methods.outcome import Solution
from glpatch.methods.setting import Setting

_SOLVED, _SOLVED_IF_MONOLITHIC = 24, 64
"""The points that are always solved. They suffice for an error that is spread over the laws."""
_SAMPLES_PER_POINT = 8
"""A fit with many samples has high degrees, whose error is uneven: solve one point for so many of them."""
_MOST_DOUBLINGS = 2
"""Failed checks show an uneven error, which one of many checks would miss by chance. So from the third
check at one tolerance on, the points double each time, up to so many times."""
_TAIL_POINTS = 64
"""Towards the ends of the laws, where a polynomial errs most. Those that are always solved count."""
_SURVEY, _LEAST_SURVEY = 256, 128
"""Points from the laws themselves bring a fit's samples up to the first number, and are at least the
second, until a solution has passed them. 128 Sobol' points leave no gap of 2% in any one variable."""
_PRECISION = 0.05
"""The share of the tolerance that a true solve may leave."""
_SLACK = 0.5
"""Or its bound may be this share of the error that it measures. That bound is cautious: the error left is
then under a fifth, of either sign."""
_KEPT_ENTRIES = 20_000_000
"""The most numbers in one batch of whole solutions."""


@dataclass(frozen=True)
class TrueSolves:
    """Solves of the coupled problem. Every array has a row for each.

    Attributes:
        weights: With which they stand for the laws.
        solutions: Whole solutions, (samples, layout).
        squares: The squared errors of the checked solution: relative by region, then absolute by quantity.
    """

    germs: np.ndarray
    weights: np.ndarray
    solutions: np.ndarray
    squares: np.ndarray


@dataclass(frozen=True)
class Check:
    """What a check of `solution` found.

    Attributes:
        errors: An upper estimate of the relative error in each region, the outside first.
        quantity_errors: The same for each quantity, but absolute.
        excess: The largest ratio of one of these errors to its tolerance. The check passes up to 1.
        solves: Those that it took.
    """

    solution: Solution
    tolerance: float
    errors: np.ndarray
    quantity_errors: np.ndarray
    excess: float
    solves: list[TrueSolves]


class Validator:
    """Solves a few fresh points, and looks at many more through the residual indicator."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        variables = setting.variables
        seed = setting.options.seed
        self._tails = SobolSequence(variables, np.random.default_rng([seed, 1]), range(len(variables)))
        self._laws = SobolSequence(variables, np.random.default_rng([seed, 5]))
        self._surveyed = False
        self._checks: Counter[float] = Counter()
        self._own_tolerances = np.array([part.tolerance or np.inf for part in setting.model.quantities])

    def check(self, solution: Solution, tolerance: float, samples: int) -> Check:
        """Estimate the errors of a solution whose fits have about `samples` samples each."""
        self._solution = solution
        self._tolerance = tolerance
        self._sizes = solution.sizes(self._setting.model)
        self._solves: list[TrueSolves] = []
        regions = len(self._sizes)
        self._tails.follow(solution.terms)
        germs, weights = self._tails.draw(self._points_to_solve(samples))
        squares = self._solve(germs, weights)
        errors = upper_estimate(weights[:, None] * squares)
        allowed = np.r_[np.full(regions, tolerance), self._own_tolerances]
        is_costly = any(patch.is_costly for patch in self._setting.model.patches)
        if len(self._setting.variables) and not is_costly and (errors <= allowed).all():
            errors[:regions] = np.maximum(errors[:regions], self._survey(germs, weights, squares, samples))
        if solution.misfits and (errors <= allowed).all():
            germs, weights, squares = solution.misfits
            unknown = np.zeros(len(germs), dtype=bool)
            found = self._settle(germs, weights, np.outer(squares, np.ones(regions)), unknown)
            errors[:regions] = np.maximum(errors[:regions], found)
        excess = float(np.max(errors / allowed))
        return Check(solution, tolerance, errors[:regions], errors[regions:], excess, self._solves)

    def _points_to_solve(self, samples: int) -> int:
        if not len(self._setting.variables):
            return 1
        doublings = int(np.clip(self._checks[self._tolerance] - 1, 0, _MOST_DOUBLINGS))
        self._checks[self._tolerance] += 1
        least = _SOLVED_IF_MONOLITHIC if self._setting.coupled.monolithic else _SOLVED
        return max(least << doublings, samples // _SAMPLES_PER_POINT)

    def _survey(
        self, germs: np.ndarray, weights: np.ndarray, squares: np.ndarray, samples: int
    ) -> np.ndarray:
        """Return each region's error over many more points, which may meet a small part of the laws.

        The arguments are the points that have been solved, and their squared errors.
        """
        regions = len(self._sizes)
        more_germs, more_weights = self._tails.draw(max(_TAIL_POINTS - len(germs), 0))
        law_germs, law_weights = self._laws.draw(
            0 if self._surveyed else max(_LEAST_SURVEY, _SURVEY - samples)
        )
        solved = len(germs)
        tails = solved + len(more_germs)
        germs = np.vstack([germs, more_germs, law_germs])
        weights = np.r_[weights, more_weights, law_weights]
        estimates = ResidualIndicator(self._setting, self._solution, self._sizes).squares(germs)
        # The indicator takes each patch to be as stiff as at the medians. True solves give it its scale.
        ratios = squares[:, :regions].sum(axis=1) / np.maximum(estimates[:solved].sum(axis=1), 1e-300)
        if np.isfinite(estimates[:solved]).all():
            estimates *= np.median(ratios)
        estimates[:solved] = squares[:, :regions]
        known = np.arange(len(germs)) < solved
        errors = np.zeros(regions)
        for rows in (slice(tails), slice(tails, None)):
            if errors.max() <= self._tolerance and len(weights[rows]):
                found = self._settle(germs[rows], weights[rows], estimates[rows], known[rows])
                errors = np.maximum(errors, found)
        self._surveyed |= bool(errors.max() <= self._tolerance)
        return errors

    def _settle(
        self, germs: np.ndarray, weights: np.ndarray, squares: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """Replace the largest estimates by true solves until the verdict is clear, and return the errors.

        It is clear when all of them together are within the tolerance, or the true ones alone are not.

        Args:
            germs: A set of points that stands for the laws with its `weights`.
            squares: The squared errors (points, regions). They are true at the points marked `known`.
        """
        allowed = self._tolerance**2
        parts = squares * (weights / len(weights))[:, None]
        count = 2
        while not (passed := parts.sum(axis=0) <= allowed).all():
            if (parts[known].sum(axis=0) > allowed).any():
                return np.sqrt(parts[known].sum(axis=0))
            suspicion = np.where(known, -1, parts[:, ~passed].max(axis=1))
            count = max(count, int(np.isinf(suspicion).sum()))
            rows = np.argsort(-suspicion, kind="stable")[: min(count, np.count_nonzero(~known))]
            true = self._solve(germs[rows], weights[rows])[:, : parts.shape[1]]
            parts[rows] = true * (weights[rows] / len(weights))[:, None]
            known[rows] = True
            count *= 2
        return np.sqrt(parts.sum(axis=0))

    def _solve(self, germs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Solve at points, keep the solves, and return their `TrueSolves.squares`."""
        model = self._setting.model
        coupled = self._setting.coupled
        layout = coupled.layout
        step = max(1, _KEPT_ENTRIES // layout.size)
        first = len(self._solves)
        for start in range(0, len(germs), step):
            some = germs[start : start + step]
            predicted = self._solution.whole(model, some)
            guesses = self._solution.tamed(model, predicted)
            precision = self._precision()
            true = coupled.solve(
                model.basis.values(some), guesses, precision, slack=_SLACK if precision else 0
            )
            misfits = true - predicted
            by_region = np.column_stack([np.sum(block**2, axis=1) for block in layout.weighted(misfits)])
            squares = np.hstack([by_region / self._sizes**2, misfits[:, layout.quantities] ** 2])
            self._solves.append(TrueSolves(some, weights[start : start + step], true, squares))
        return np.vstack([solves.squares for solves in self._solves[first:]])

    def _precision(self) -> float:
        """A quantity with a tolerance of its own may need u to far more digits than the run's tolerance."""
        sizes = np.array([quantity.norm for quantity in self._solution.quantities])
        own = np.isfinite(self._own_tolerances)
        if (sizes[own] == 0).any():  # an extreme, whose size is not known
            return 0.0
        return _PRECISION * min(self._tolerance, *(self._own_tolerances[own] / sizes[own]), 1.0)
