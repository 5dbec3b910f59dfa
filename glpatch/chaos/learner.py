"""Adaptive sampling: keep the samples of one function, and add more until its fit meets a goal."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

import numpy as np

from glpatch.chaos.basis import Term
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.sampling import SobolSequence
from glpatch.chaos.search import Fit, search

type Sampler = Callable[[np.ndarray], Generator[Any, Any, np.ndarray]]
"""Maps germs (samples, variables) to outputs (samples, outputs). It is a generator, so that the
caller can suspend the fit while other processes solve."""


class Learner:
    """The samples of a vector-valued function, and their current fit.

    Attributes:
        germs: (samples, variables).
        weights: (samples,).
        values: (samples, outputs).
        terms: The current set of terms.
        error: The estimated error of the last fit.
        stalled: Whether the last call to `learn` gave up.
    """

    def __init__(
        self, variables: Variables, rng: np.random.Generator, focus: Sequence[int], outputs: int, limit: int
    ) -> None:
        self.basis, self._focus, self._limit = variables.basis, list(focus), limit
        self._sequence = SobolSequence(variables, rng, focus)
        self.germs, self.weights = np.empty((0, len(variables))), np.empty(0)
        self.values = np.empty((0, outputs))
        self.terms: list[Term] = [()]
        self.error, self.stalled = np.inf, False

    def add(self, germs: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
        self.germs, self.values = np.vstack([self.germs, germs]), np.vstack([self.values, values])
        self.weights = np.r_[self.weights, weights]

    def seed(self, sample: Sampler) -> Generator[Any, Any, None]:
        """Take the first few samples, if there are none."""
        if not len(self.germs):
            yield from self._grow(sample, min(self._limit, max(8, 2 * len(self._focus) + 4)))

    def learn(
        self,
        sample: Sampler,
        scaled: Callable[[], Sequence[np.ndarray]],
        goal: float,
        hints: Mapping[Term, float] | None = None,
    ) -> Generator[Any, Any, Fit]:
        """Alternate searching and sampling until the error is under `goal`, or stops falling.

        `scaled` returns the blocks of outputs that the goal applies to, at all current samples.
        """
        yield from self.seed(sample)
        errors: dict[int, float] = {}
        while True:
            count = len(self.germs)
            fit = search(self.basis, self.germs, self.weights, scaled(), goal, self.terms, self._focus, hints)
            self.terms, self.error, errors[count] = fit.terms, fit.error, fit.error
            # Noise, or a function that polynomials do not suit: four times the samples barely help.
            earlier = [error for size, error in errors.items() if 4 * size <= count]
            flat = count >= max(160, 30 * len(self._focus)) and earlier and fit.error > 0.7 * earlier[-1]
            self.stalled = fit.error > goal and bool(flat or count >= self._limit)
            if fit.error <= goal or self.stalled:
                return fit
            growth = np.clip(0.25 * np.log(fit.error / goal), 0.15, 0.5)
            yield from self._grow(sample, min(max(4, int(growth * count)), self._limit - count))

    def fit_apart(self, values: np.ndarray, tolerance: float) -> list[Expansion]:
        """Fit each column of `values` on terms of its own, with the samples at hand."""
        expansions = []
        for column in values.T[:, :, None]:
            goal = 0.1 * tolerance * np.sqrt(np.mean(column**2)) or 1.0
            fit = search(self.basis, self.germs, self.weights, [column / goal], 1.0, self.terms, self._focus)
            expansions.append(fit.expansion(column))
        return expansions

    def _grow(self, sample: Sampler, count: int) -> Generator[Any, Any, None]:
        germs, weights = self._sequence.draw(count)
        self.add(germs, weights, (yield from sample(germs)))


def upper_estimate(squares: np.ndarray) -> np.ndarray:
    """Bound a root-mean-square error from independent squared errors (samples, ...).

    Squared errors of polynomials have a heavy tail, so their mean over a few samples is usually
    low. Two standard errors are added to it.
    """
    spread = squares.std(axis=0, ddof=1) if len(squares) > 1 else 0.0
    return np.sqrt(squares.mean(axis=0) + 2 * spread / np.sqrt(len(squares)))
