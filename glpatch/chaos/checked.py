"""A fit whose error is confirmed on samples that it has not seen."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import Learner, Sampler, upper_estimate
from glpatch.chaos.sampling import SobolSequence
from glpatch.chaos.search import Data

_MARGIN = 0.5
"""The fit's own estimate aims at this share of the tolerance."""
_LEAST_SAMPLES, _SAMPLES_PER_CHECK = 64, 6
"""A check towards the ends of the laws takes this many points, or one for so many of the fit's samples."""
_SURVEY, _LEAST_SURVEY = 256, 128
"""Before a fit first passes, points from the laws themselves bring its samples up to the first number, and
are at least the second. 128 Sobol' points leave no gap of 2% in any one variable."""


@dataclass(frozen=True)
class Readings:
    """Numbers that are read from a function's value, each with an absolute tolerance of its own.

    Attributes:
        tolerances: Infinite for a reading whose error is only reported.
        columns: Those among the outputs that are readings, with their tolerances.
        misfits: Maps germs, true values and predicted values to the errors (samples, readings).
    """

    tolerances: np.ndarray
    columns: dict[int, float]
    misfits: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


_NO_READINGS = Readings(np.empty(0), {}, lambda germs, *_: np.empty((len(germs), 0)))


class CheckedFit:
    """Fits a whole function, block by block, to a relative tolerance.

    Args:
        variables: The inputs.
        seed: Fixes every sample.
        outputs: The length of the function's value.
        blocks: Maps values (samples, outputs) to the blocks that the tolerance applies to, weighted
            so that their Euclidean norms are the norms that matter.
        limit: The most samples to fit on.
        readings: Further errors to check.

    Attributes:
        expansion: The latest fit, or None before the first.
        errors: The checked relative error of each block, or None if `expansion` is unchecked.
        reading_errors: The same for the readings, but absolute.
    """

    def __init__(
        self,
        variables: Variables,
        seed: int,
        outputs: int,
        blocks: Callable[[np.ndarray], Sequence[np.ndarray]],
        limit: int,
        readings: Readings = _NO_READINGS,
    ) -> None:
        rng, check_rng, survey_rng = np.random.default_rng(seed).spawn(3)
        self._variables = variables
        self._blocks = blocks
        self._limit = limit
        self._readings = readings
        self.learner = Learner(SobolSequence(variables, rng, range(len(variables))), len(variables), limit)
        self._fresh = SobolSequence(variables, check_rng, range(len(variables)))
        self._survey: SobolSequence | None = SobolSequence(variables, survey_rng)
        self.expansion: Expansion | None = None
        self.errors: np.ndarray | None = None
        self.reading_errors: np.ndarray | None = None

    def run(
        self, sample: Sampler, tolerance: float, progress: Callable[[], None]
    ) -> Generator[Any, Any, None]:
        """Sample and fit until a check meets `tolerance`, or the fit stalls."""
        learner = self.learner
        goal = np.inf
        final = _MARGIN * tolerance
        while True:
            # The first pass takes any fit, so that a limit can stop the run with a result in hand.
            # Passing through coarser goals gives the sampler a surrogate to start its solves from.
            goal = max(final, min(goal, learner.error) / 10)
            fit = yield from learner.learn(sample, lambda: self._relative(tolerance), goal, final)
            self.expansion = fit.expansion(learner.values)
            self.errors = None
            self.reading_errors = None
            if fit.error <= final or learner.stalled:
                spent = learner.stalled or len(learner.germs) >= self._limit
                yield from self._check(sample, self.expansion, tolerance)
                if (excess := self.excess(tolerance)) <= 1 or spent:
                    return progress()
                final = min(final, max(fit.error, 0.1 * final)) * np.clip(0.8 / excess, 0.25, 0.8)
            progress()

    def excess(self, tolerance: float) -> float:
        """Return the largest ratio of a checked error to its tolerance."""
        assert self.errors is not None and self.reading_errors is not None
        return float(np.r_[self.errors / tolerance, self.reading_errors / self._readings.tolerances].max())

    def catch_up(self) -> None:
        """After an interruption, take the fit that the learner had reached, unless ours is checked."""
        if self.errors is None and (fit := self.learner.fit):
            self.expansion = fit.expansion(self.learner.values[: len(fit.root_weights)])

    def _check(self, sample: Sampler, expansion: Expansion, tolerance: float) -> Generator[Any, Any, None]:
        """Set the errors to the largest that any set of samples shows, and keep the new samples."""
        learner = self.learner
        sizes = self._sizes()
        allowed = np.r_[tolerance * sizes, self._readings.tolerances]

        def squares(germs: np.ndarray, values: np.ndarray) -> np.ndarray:
            predicted = expansion.evaluate(self._variables.basis, germs)
            blocks = [np.sum(block**2, axis=1) for block in self._blocks(values - predicted)]
            return np.column_stack([*blocks, self._readings.misfits(germs, values, predicted) ** 2])

        def measured(germs: np.ndarray, weights: np.ndarray) -> Generator[Any, Any, np.ndarray]:
            values = yield from sample(germs)
            learner.add(germs, weights, values)
            return upper_estimate(weights[:, None] * squares(germs, values))

        # An event that the fit has seen and cannot follow counts, even if no fresh sample meets it again.
        errors = np.sqrt(np.average(squares(learner.germs, learner.values), axis=0, weights=learner.weights))
        self._fresh.follow(expansion.terms)
        points = self._fresh.draw(max(_LEAST_SAMPLES, len(learner.germs) // _SAMPLES_PER_CHECK))
        errors = np.maximum(errors, (yield from measured(*points)))
        if self._survey and (errors <= allowed).all():
            points = self._survey.draw(max(_LEAST_SURVEY, _SURVEY - len(learner.germs)))
            errors, self._survey = np.maximum(errors, (yield from measured(*points))), None
        self.errors = errors[: len(sizes)] / sizes
        self.reading_errors = errors[len(sizes) :]

    def _sizes(self) -> np.ndarray:
        weights = self.learner.weights / self.learner.weights.sum()
        sizes = np.sqrt([weights @ np.sum(block**2, axis=1) for block in self._blocks(self.learner.values)])
        return floored(sizes)

    def _relative(self, tolerance: float) -> Data:
        values = self.learner.values
        basis = self._variables.basis
        scaled = [block / size for block, size in zip(self._blocks(values), self._sizes(), strict=True)]
        scaled += [values[:, [column]] * (tolerance / own) for column, own in self._readings.columns.items()]
        return Data(basis, self.learner.germs, self.learner.weights, scaled, range(len(basis)))


def floored(sizes: np.ndarray) -> np.ndarray:
    """Raise sizes that are rounding error beside the largest, so that they can be divided by."""
    return np.maximum(sizes, 1e-9 * sizes.max() or 1.0)
