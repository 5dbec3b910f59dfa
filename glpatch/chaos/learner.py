"""Adaptive sampling: keep the samples of one function, and add more until its fit meets a goal."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

import numpy as np

from glpatch.chaos.laws import Variables
from glpatch.chaos.sampling import SobolSequence
from glpatch.chaos.search import Data, Fit, search
from glpatch.chaos.terms import Term

type Sampler = Callable[[np.ndarray], Generator[Any, Any, np.ndarray]]
"""Maps germs (samples, variables) to outputs (samples, outputs). It is a generator, so that the
caller can suspend the fit while other processes solve."""


class Learner:
    """The samples of a vector-valued function, and their current fit.

    The first arguments of the fitted polynomials are the germs `arguments`, by default those in `focus`.

    Attributes:
        germs: (samples, variables).
        weights: (samples,).
        values: (samples, outputs).
        terms: The current set of terms.
        fit: The last fit, which may lack the latest samples.
        error: Its estimated error.
        stalled: Whether the last call to `learn` gave up.
    """

    def __init__(
        self,
        variables: Variables,
        rng: np.random.Generator,
        focus: Sequence[int],
        outputs: int,
        limit: int,
        arguments: Sequence[int] | None = None,
    ) -> None:
        self._focus, self._limit = list(focus), limit
        self._arguments = self._focus if arguments is None else arguments
        self.sequence = SobolSequence(variables, rng, focus)
        self.germs, self.weights = np.empty((0, len(variables))), np.empty(0)
        self.values = np.empty((0, outputs))
        self.terms: list[Term] = [()]
        self.error, self.stalled = np.inf, False
        self.fit: Fit | None = None
        self._errors: dict[int, float] = {}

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
        data: Callable[[], Data],
        goal: float,
        final: float,
        hints: Mapping[Term, float] | None = None,
        enough: float = np.inf,
    ) -> Generator[Any, Any, Fit]:
        """Alternate searching and sampling until the error is under `goal`, or `final` is out of reach.

        `data` returns what to fit, at all current samples. With `enough` of them any fit is returned.
        """
        yield from self.seed(sample)
        while True:
            count, fit = len(self.germs), search(data(), goal, self.terms, hints)
            self.terms, self.error, self._errors[count] = fit.terms, fit.error, fit.error
            self.fit = fit
            self.sequence.follow(fit.terms, self._arguments)
            self.stalled = fit.error > goal and (count >= self._limit or self._hopeless(final))
            if fit.error <= goal or self.stalled or count >= enough:
                return fit
            growth = np.clip(0.25 * np.log(fit.error / goal), 0.15, 0.5)
            yield from self._grow(sample, min(max(4, int(growth * count)), self._limit - count))

    def _hopeless(self, final: float) -> bool:
        """Say whether, at the recent rate, `final` lies far beyond the limit on samples.

        That happens with noise, and with a function that polynomials do not suit.
        """
        count = len(self.germs)
        earlier = [size for size in self._errors if 4 * size <= count]
        if count < max(240, 40 * len(self._focus)) or not earlier:
            return False
        # The largest error of a few, since one fit may be lucky.
        rate = np.log(max(self._errors[size] for size in earlier[-3:]) / self.error) / np.log(
            count / earlier[-1]
        )
        return bool(rate * np.log(10 * self._limit / count) < np.log(self.error / final))

    def _grow(self, sample: Sampler, count: int) -> Generator[Any, Any, None]:
        germs, weights = self.sequence.draw(count)
        self.add(germs, weights, (yield from sample(germs)))


def upper_estimate(squares: np.ndarray) -> np.ndarray:
    """Bound a root-mean-square error from independent squared errors (samples, ...).

    Squared errors of polynomials have a heavy tail, so their mean over a few samples is usually
    low. Two standard errors are added to it.
    """
    spread = squares.std(axis=0, ddof=1) if len(squares) > 1 else 0.0
    return np.sqrt(squares.mean(axis=0) + 2 * spread / np.sqrt(len(squares)))
