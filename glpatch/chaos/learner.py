"""Adaptive sampling: keep the samples of one function, and add more until its fit meets a goal."""

from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from glpatch.chaos.search import Data, Fit, search
from glpatch.chaos.terms import Term

type Sampler = Callable[[np.ndarray], Generator[Any, Any, np.ndarray]]
"""Maps germs (samples, variables) to outputs (samples, outputs). It is a generator, so that the
caller can suspend the fit while other processes solve."""


_BEYOND = 3.0
"""A fit has stalled if its goal seems to need this many times the samples that it may take."""
_JUDGED = 500
"""With fewer samples the rate of convergence is too erratic to judge."""
_COSTLY = 1000
"""With so many samples a search takes seconds, so even the last doubling must have paid."""


class Design(Protocol):
    """Where a learner samples. `SobolSequence` is one."""

    def draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next points (count, any) and their weights."""

    def follow(self, terms: Iterable[Term]) -> None:
        """Let later points suit these terms."""


class Convergence:
    """Follows a fit's error as its samples grow, to tell when more of them will not help.

    Args:
        dimension: The number of arguments on which the function depends strongly.
        limit: The most samples.
        least_rate: Beyond a few hundred samples, the error must fall at least at this order in their number.
    """

    def __init__(self, dimension: int, limit: int, least_rate: float = 0.0) -> None:
        self._least_rate = least_rate
        self._dimension = dimension
        self._limit = limit
        self._errors: dict[int, float] = {}

    def stalled(self, samples: int, drawn: int, error: float, final: float) -> bool:
        """Take the `error` of a fit on so many `samples`, of `drawn` that were tried.

        Returns:
            Whether the limit is reached or, at the recent rate, `final` lies far beyond it. That happens
            with noise, and with a function that polynomials do not suit.
        """
        self._errors[samples] = error
        if (
            self._least_rate
            and samples >= max(_JUDGED, 2 * min(self._errors), 4 * self._dimension)
            and self._rate(samples, 2) < self._least_rate
        ):
            return True
        if (
            drawn >= self._limit
            or samples < max(240, 40 * self._dimension)
            or 4 * min(self._errors) > samples
        ):
            return drawn >= self._limit
        rate = self._rate(samples, 4)
        if samples >= _COSTLY:
            rate = min(rate, self._rate(samples, 2))
        return bool(rate * np.log(_BEYOND * self._limit / samples) < np.log(error / final))

    def _rate(self, samples: int, growth: int) -> float:
        """Return the order at which the error has fallen while the samples grew by a factor."""
        earlier = [size for size in self._errors if growth * size <= samples]
        before = max(self._errors[size] for size in earlier[1 - growth :])  # since one fit may be lucky
        return np.log(before / self._errors[samples]) / np.log(samples / earlier[-1])


class Learner:
    """The samples of a vector-valued function, and their current fit.

    Args:
        design: Gives the points.
        dimension: The number of arguments on which the function depends strongly.
        limit: The most samples.
        growth: The least and the most share by which the samples grow at a time.
        least_rate: See `Convergence`.

    Attributes:
        germs: The points, (samples, any).
        weights: (samples,).
        values: (samples, outputs).
        terms: The current set of terms.
        fit: The last fit, which may lack the latest samples.
        error: Its estimated error.
        stalled: Whether the last call to `learn` gave up.
        go_on: Is passed to each search.
    """

    def __init__(
        self,
        design: Design,
        dimension: int,
        limit: int,
        growth: tuple[float, float] = (0.15, 0.5),
        least_rate: float = 0.0,
    ) -> None:
        self._design = design
        self._dimension = dimension
        self._limit = limit
        self._growth = growth
        self.germs = np.empty((0, 0))
        self.weights = np.empty(0)
        self.values = np.empty((0, 0))
        self.terms: list[Term] = [()]
        self.error = np.inf
        self.stalled = False
        self.go_on: Callable[[], bool] = lambda: True
        self.fit: Fit | None = None
        self._convergence = Convergence(dimension, limit, least_rate)
        self._drawn = 0

    def add(self, germs: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
        """Keep samples, but not those that have no value."""
        solved = np.isfinite(values).all(axis=1)
        first = not len(self.weights)
        self.germs = germs[solved] if first else np.vstack([self.germs, germs[solved]])
        self.values = values[solved] if first else np.vstack([self.values, values[solved]])
        self.weights = np.r_[self.weights, weights[solved]]
        self._drawn += len(germs)

    def seed(self, sample: Sampler) -> Generator[Any, Any, None]:
        """Take the first few samples, if there are none."""
        if not len(self.germs):
            yield from self.grow(sample, min(self._limit, max(8, 2 * self._dimension + 4)))

    def learn(
        self,
        sample: Sampler,
        data: Callable[[], Data],
        goal: float,
        final: float,
        hints: Mapping[Term, float] | None = None,
    ) -> Generator[Any, Any, Fit]:
        """Alternate searching and sampling until the error is under `goal`, or `final` is out of reach.

        `data` returns what to fit, at all current samples.
        """
        yield from self.seed(sample)
        while True:
            count, fit = len(self.germs), search(data(), goal, self.terms, hints, self.go_on)
            self.terms = fit.terms
            self.error = fit.error
            self.fit = fit
            self._design.follow(fit.terms)
            self.stalled = fit.error > goal and self._convergence.stalled(
                count, self._drawn, fit.error, final
            )
            if fit.error <= goal or self.stalled:
                return fit
            growth = np.clip(0.25 * np.log(fit.error / goal), *self._growth)
            yield from self.grow(sample, min(max(4, int(growth * count)), self._limit - self._drawn))

    def grow(self, sample: Sampler, count: int) -> Generator[Any, Any, None]:
        """Take `count` more samples."""
        germs, weights = self._design.draw(count)
        self.add(germs, weights, (yield from sample(germs)))


def upper_estimate(squares: np.ndarray) -> np.ndarray:
    """Bound a root-mean-square error from independent squared errors (samples, ...).

    Squared errors of polynomials have a heavy tail, so their mean over a few samples is usually
    low. Two standard errors are added to it.
    """
    spread = squares.std(axis=0, ddof=1) if len(squares) > 1 else 0.0
    return np.sqrt(squares.mean(axis=0) + 2 * spread / np.sqrt(len(squares)))


def finished[T](job: Generator[None, None, T]) -> T:
    """Run a learner's job whose sampler never waits."""
    try:
        while True:
            next(job)
    except StopIteration as stop:
        return stop.value


def at_once(function: Callable[[np.ndarray], np.ndarray]) -> Sampler:
    """Make a sampler of a plain function."""

    def sample(germs: np.ndarray) -> Generator[None, None, np.ndarray]:
        yield
        return function(germs)

    return sample
