"""A fit whose error is confirmed on samples that it has not seen."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import Learner, Sampler, upper_estimate
from glpatch.chaos.sampling import SobolSequence
from glpatch.chaos.search import Data


class CheckedFit:
    """Fits a whole function, block by block, to a relative tolerance.

    Args:
        variables: The inputs.
        seed: Fixes every sample.
        outputs: The length of the function's value.
        blocks: Maps values (samples, outputs) to the blocks that the tolerance applies to, weighted
            so that their Euclidean norms are the norms that matter.
        limit: The most samples to fit on.

    Attributes:
        expansion: The latest fit, or None before the first.
        errors: The checked relative error of each block, or None if `expansion` is unchecked.
        misfit: The errors at the samples of the last check, as (samples, outputs).
    """

    def __init__(
        self,
        variables: Variables,
        seed: int,
        outputs: int,
        blocks: Callable[[np.ndarray], Sequence[np.ndarray]],
        limit: int,
    ) -> None:
        rng, check_rng = np.random.default_rng(seed).spawn(2)
        self._fresh = SobolSequence(variables, check_rng, range(len(variables)))
        self._variables, self._blocks = variables, blocks
        self.learner = Learner(variables, rng, range(len(variables)), outputs, limit)
        self.expansion: Expansion | None = None
        self.errors: np.ndarray | None = None
        self.misfit = np.empty((0, outputs))

    def run(
        self, sample: Sampler, tolerance: float, progress: Callable[[], None]
    ) -> Generator[Any, Any, None]:
        """Sample and fit until a check meets `tolerance`, or the fit stalls."""
        learner, goal, final = self.learner, 1e-2, 0.5 * tolerance
        while True:
            # Passing through coarser goals gives the sampler a surrogate to start its solves from.
            goal = max(final, min(goal, learner.error) / 10)
            fit = yield from learner.learn(sample, self._relative, goal, final)
            self.expansion, self.errors = fit.expansion(learner.values), None
            if fit.error <= final or learner.stalled:
                self._fresh.follow(fit.terms)
                germs, weights = self._fresh.draw(max(32, len(learner.germs) // 10))
                values = yield from sample(germs)
                predicted = self.expansion.evaluate(self._variables.basis, germs)
                self.misfit = (values - predicted) * np.sqrt(weights)[:, None]
                squares = np.array([np.sum(block**2, axis=1) for block in self._blocks(self.misfit)])
                self.errors = upper_estimate(squares.T) / self._sizes()
                learner.add(germs, weights, values)
                if self.errors.max() <= tolerance or learner.stalled:
                    return progress()
                final = min(final, fit.error) * np.clip(0.8 * tolerance / self.errors.max(), 0.25, 0.8)
            progress()

    def _sizes(self) -> np.ndarray:
        weights = self.learner.weights / self.learner.weights.sum()
        sizes = np.sqrt([weights @ np.sum(block**2, axis=1) for block in self._blocks(self.learner.values)])
        return floored(sizes)

    def _relative(self) -> Data:
        blocks = self._blocks(self.learner.values)
        scaled = [block / size for block, size in zip(blocks, self._sizes(), strict=True)]
        basis = self._variables.basis
        return Data(basis, self.learner.germs, self.learner.weights, scaled, range(len(basis)))


def floored(sizes: np.ndarray) -> np.ndarray:
    """Raise sizes that are rounding error beside the largest, so that they can be divided by."""
    return np.maximum(sizes, 1e-9 * sizes.max() or 1.0)
