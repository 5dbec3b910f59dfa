"""A scalar output as a function of the variables, made to be evaluated very many times."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion

_ENTRIES, _SOBOL_ENTRIES = 1 << 18, 1 << 21
"""The most germs evaluated at once, and the most drawn from a Sobol' sequence."""
_SCORES = np.linspace(-9, 9, 721)
"""Germs are interpolated linearly between these: ten times as fast as the law's own map, and good to
about 1e-4 of a deviation."""
WORK_OF_A_SCORE = 8
"""Drawing a score and finding its germ costs about as much as this many terms."""


class Response(ABC):
    """A function of germs.

    Attributes:
        variables: The numbers of the germs that it depends on.
        work: The cost of one evaluation, in terms of a polynomial.
    """

    basis: Basis
    variables: np.ndarray
    work: float

    @abstractmethod
    def __call__(self, germs: np.ndarray) -> np.ndarray:
        """Evaluate at germs (samples, all variables), as (samples,)."""

    def germs(self, scores: np.ndarray) -> np.ndarray:
        """Turn standard normal scores (samples, its variables) into germs (samples, all variables)."""
        germs = np.zeros((len(self.basis), len(scores))).T
        table, slopes = self._table
        position = (np.clip(scores.T, _SCORES[0], _SCORES[-2], order="C") - _SCORES[0]) / (
            _SCORES[1] - _SCORES[0]
        )
        below = position.astype(np.intp)
        position -= below
        below += len(_SCORES) * np.arange(len(self.variables))[:, None]
        germs.T[self.variables] = table.take(below) + position * slopes.take(below)
        return germs

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The germs at _SCORES and their steps, each (variables, scores)."""
        scores = np.tile(_SCORES[:, None], len(self.variables))
        table = np.ascontiguousarray(self.basis.from_scores(scores, self.variables.tolist()).T)
        return table, np.diff(table, append=table[:, -1:])

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        step = max(256, _ENTRIES // max(len(self.basis), 1))
        return np.concatenate([self(self.germs(scores[i : i + step])) for i in range(0, len(scores), step)])

    def affordable(self, work: float, least: int, most: int) -> int:
        """Return the power of two, within bounds, of evaluations that cost about `work`."""
        return int(2 ** np.floor(np.log2(np.clip(work / self.work, least, most))))


class Polynomial(Response):
    """An expansion with one output, less the terms that together hold a `share` of its deviation.

    The variables `kept` count as its own even if no term has them.
    """

    def __init__(self, basis: Basis, expansion: Expansion, share: float, kept: Iterable[int] = ()) -> None:
        self.basis = basis
        self._expansion = expansion.above(share * np.sqrt(expansion.variance[0] / len(expansion.terms)))
        self.variables = np.array(
            sorted({*kept, *(i for term in self._expansion.terms for i in term)}), dtype=int
        )
        self.work = len(self._expansion.terms) + WORK_OF_A_SCORE * len(self.variables)

    def __call__(self, germs: np.ndarray) -> np.ndarray:
        return self._expansion.evaluate(self.basis, germs)[:, 0]


def even_scores(
    dimension: int, count: int, seed: int = 0, at_once: int | None = None
) -> Iterator[np.ndarray]:
    """Yield `count` standard normal scores, a power of two, in batches, from a scrambled Sobol' sequence."""
    from scipy.stats import qmc  # slow to import

    batch = min(at_once or count, 1 << max(7, int(np.log2(_SOBOL_ENTRIES / max(dimension, 1)))))
    sequence = qmc.Sobol(max(dimension, 1), bits=30, seed=seed)
    for _ in range(count // batch):
        yield ndtri(sequence.random(batch) + 2.0**-31)[:, :dimension]
