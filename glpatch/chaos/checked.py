"""A fit whose error is confirmed on samples that it has not seen."""

from collections.abc import Callable, Generator, Sequence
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


class CheckedFit:
    """Fits a polynomial chaos expansion to a function, block by block, to a relative tolerance.

    Args:
        variables: The inputs.
        seed: Fixes every sample.
        blocks: Maps values (samples, outputs) to the blocks that the tolerance applies to, weighted
            so that their Euclidean norms are the norms that matter.
        limit: The most samples to fit on.

    Attributes:
        expansion: The latest fit, or None before the first.
        errors: The checked relative error of each block, or None if `expansion` is unchecked.
    """

    def __init__(
        self,
        variables: Variables,
        seed: int,
        blocks: Callable[[np.ndarray], Sequence[np.ndarray]],
        limit: int,
    ) -> None:
        rng, check_rng, survey_rng = np.random.default_rng(seed).spawn(3)
        self._variables = variables
        self._blocks = blocks
        self._limit = limit
        self.learner = Learner(SobolSequence(variables, rng, range(len(variables))), len(variables), limit)
        self._fresh = SobolSequence(variables, check_rng, range(len(variables)))
        self._survey: SobolSequence | None = SobolSequence(variables, survey_rng)
        self.expansion: Expansion | None = None
        self.errors: np.ndarray | None = None

    def run(self, sample: Sampler, tolerance: float) -> Generator[Any, Any, None]:
        """Sample and fit until a check meets `tolerance`, or the fit stalls."""
        learner = self.learner
        goal = np.inf
        final = _MARGIN * tolerance
        while True:
            goal = max(final, min(goal, learner.error) / 10)
            fit = yield from learner.learn(sample, self._relative, goal, final)
            self.expansion = fit.expansion(learner.values)
            self.errors = None
            if fit.error <= final or learner.stalled:
                spent = learner.stalled or len(learner.germs) >= self._limit
                self.errors = yield from self._check(sample, self.expansion, tolerance)
                excess = float(self.errors.max() / tolerance)
                if excess <= 1 or spent:
                    return
                final = min(final, max(fit.error, 0.1 * final)) * np.clip(0.8 / excess, 0.25, 0.8)

    def _check(
        self, sample: Sampler, expansion: Expansion, tolerance: float
    ) -> Generator[Any, Any, np.ndarray]:
        """Return each block's largest relative error on any set of samples, and keep the new samples."""
        learner = self.learner
        sizes = self._sizes()
        allowed = tolerance * sizes

        def squares(germs: np.ndarray, values: np.ndarray) -> np.ndarray:
            predicted = expansion.evaluate(self._variables.basis, germs)
            blocks = [np.sum(block**2, axis=1) for block in self._blocks(values - predicted)]
            return np.column_stack(blocks)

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
            errors = np.maximum(errors, (yield from measured(*points)))
            self._survey = None
        return errors / sizes

    def _sizes(self) -> np.ndarray:
        weights = self.learner.weights / self.learner.weights.sum()
        sizes = np.sqrt([weights @ np.sum(block**2, axis=1) for block in self._blocks(self.learner.values)])
        return floored(sizes)

    def _relative(self) -> Data:
        values = self.learner.values
        basis = self._variables.basis
        scaled = [block / size for block, size in zip(self._blocks(values), self._sizes(), strict=True)]
        return Data(basis, self.learner.germs, self.learner.weights, scaled, range(len(basis)))


def floored(sizes: np.ndarray) -> np.ndarray:
    """Raise sizes that are rounding error beside the largest, so that they can be divided by."""
    return np.maximum(sizes, 1e-9 * sizes.max() or 1.0)
