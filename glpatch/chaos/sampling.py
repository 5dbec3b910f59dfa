"""Reproducible quasi-random samples, weighted for stable least squares."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtri
from scipy.stats import qmc

from glpatch.chaos.basis import MAX_DEGREE
from glpatch.chaos.germs import BINS, MASSES
from glpatch.chaos.laws import Variables
from glpatch.chaos.terms import Term, Terms, degrees

_LOOK_AHEAD, _EXTRA_DEGREES = 1.2, 3
"""Samples suit this multiple of the degree in use, plus these degrees: the error lies in the next ones."""
_FULL_STRENGTHS = 3
"""A product of more full-strength weights than this would leave only a few samples that count."""
_SOBOL_DIMENSIONS, _BESIDE_FOCUS = 64, 16
"""So many variables follow the sequence, or those in focus and so many more. The rest are drawn at random:
later coordinates are no better, and scrambling them for each patch would take longer than its solves."""
_FLAT_DEGREE = 20
"""A law that fills a bounded range is sampled for this degree at least. It costs nothing there, since
the density tends to the arcsine law."""
_MIXED = 512
"""So many terms, drawn at random, stand for all in a mixture of their densities."""
_RAISED = 2
"""Each is raised by so many degrees in variables drawn at random, for the terms that may come next."""
_PLAIN_SHARE = 0.05
"""The share of the law itself in that mixture, which bounds the weights."""


class SomeGerms:
    """The laws of the germs with the given `numbers`, to sample without all the others."""

    def __init__(self, variables: Variables, numbers: Sequence[int]) -> None:
        self.germs = [variables.germs[number] for number in numbers]

    def __len__(self) -> int:
        return len(self.germs)

    def at(self, scores: np.ndarray) -> np.ndarray:
        """Map standard normal scores to germs, both as (samples, germs)."""
        return np.column_stack([germ.at(column) for germ, column in zip(self.germs, scores.T, strict=True)])


class Density:
    """The density to sample from, which follows the degrees in use.

    Args:
        variables: The laws to sample.
        focus: The germs that need high degrees.

    Attributes:
        emphasis: For each germ, from 0 to 1, how far its samples move from its law to the measure that
            its polynomials induce. It starts at 1 in `focus`.
        degrees: The highest degree of each germ that `follow` has seen.
    """

    def __init__(self, variables: Variables | SomeGerms, focus: Sequence[int]) -> None:
        self._variables = variables
        self.emphasis = np.isin(np.arange(len(variables)), focus).astype(float)
        self.degrees = np.ones(len(variables), dtype=int)

    def follow(self, terms: Iterable[Term]) -> None:
        """Let later samples reach as far into the tails as these terms do."""
        arguments, orders = Terms.of(terms).factors
        known = arguments < len(self.degrees)
        np.maximum.at(self.degrees, arguments[known], orders[known])

    def place(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map points (samples, variables) of the unit cube to germs, and weights whose expectation is 1."""
        scores = ndtri(cube)
        weights = np.ones(len(cube))
        strengths = self.emphasis * _FULL_STRENGTHS / max(self.emphasis.sum(), _FULL_STRENGTHS)
        for i in np.flatnonzero(strengths).tolist():
            shares = MASSES * (1 - strengths[i] + strengths[i] * self._induced(i))
            cumulative = np.r_[0, np.cumsum(shares)]
            scores[:, i] = np.interp(cube[:, i], cumulative, BINS)
            density = shares[np.searchsorted(cumulative, cube[:, i]) - 1] / (BINS[1] - BINS[0])
            weights *= _normal_density(scores[:, i]) / density
        return self._variables.at(scores), weights

    def _induced(self, number: int) -> np.ndarray:
        germ = self._variables.germs[number]
        degree = int(_LOOK_AHEAD * self.degrees[number]) + _EXTRA_DEGREES
        return germ.induced(int(np.clip(degree, _FLAT_DEGREE if germ.flat else 0, MAX_DEGREE)))


class SobolSequence(Density):
    """One scrambled Sobol' sequence, read in order. The germs in `focus` take its best coordinates."""

    def __init__(
        self, variables: Variables | SomeGerms, rng: np.random.Generator, focus: Sequence[int] = ()
    ) -> None:
        super().__init__(variables, focus)
        self._rng = rng
        dimensions = len(focus) + _BESIDE_FOCUS if len(focus) else _SOBOL_DIMENSIONS
        self._engine = qmc.Sobol(min(len(variables), dimensions), bits=30, rng=rng)
        # Variables that are declared side by side usually belong to neighbouring patches.
        distance = np.abs(np.arange(len(variables))[:, None] - np.array(list(focus) or [0])).min(axis=1)
        self._coordinates = np.argsort(np.argsort(distance, kind="stable"))
        self._cube = np.empty((0, self._engine.d))

    def draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next germs (count, variables) and their weights."""
        if not len(self._variables):
            return np.empty((count, 0)), np.ones(count)
        while len(self._cube) < count:
            more = self._engine.random(max(64, self._engine.num_generated)) + 2.0**-31
            self._cube = np.vstack([self._cube, more])
        cube, self._cube = np.split(self._cube, [count])
        rest = self._rng.uniform(2.0**-31, 1 - 2.0**-31, (count, len(self._variables) - cube.shape[1]))
        return self.place(np.hstack([cube, rest])[:, self._coordinates])


class OptimalSequence(SobolSequence):
    """Samples for least squares on one set of terms, after Cohen and Migliorati (2017).

    Their density is the law times the mean square of the terms. A product of each germ's own density would
    spend most samples where several germs are far out at once, which no term of a sparse set reaches.
    """

    def __init__(self, variables: Variables, rng: np.random.Generator, focus: Sequence[int]) -> None:
        super().__init__(variables, rng, focus)
        self._focus = np.array(focus, dtype=int)
        self.follow([(), *((germ,) for germ in focus)])

    def follow(self, terms: Iterable[Term]) -> None:
        """Let later samples suit these terms, and their neighbours."""
        self._terms = Terms.of(terms)

    def place(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mixture = self._mixture()
        chosen = self._evenly(len(cube), _MIXED)
        scores = ndtri(cube)
        weights = np.ones(len(cube))
        densities = np.ones((_MIXED, len(cube)))
        for number in np.flatnonzero(np.diff(mixture.indptr)).tolist():
            squares = self._variables.germs[number].squares
            entries = slice(*mixture.indptr[number : number + 2])
            orders = np.zeros(_MIXED, dtype=int)
            orders[mixture.indices[entries]] = np.minimum(mixture.data[entries], MAX_DEGREE)
            for order in np.unique(orders[chosen]):
                rows = orders[chosen] == order
                cumulative = np.r_[0, np.cumsum(MASSES * squares[order])]
                scores[rows, number] = np.interp(cube[rows, number], cumulative, BINS)
            bins = np.clip(np.searchsorted(BINS, scores[:, number]) - 1, 0, len(MASSES) - 1)
            densities[orders > 0] *= squares[orders[orders > 0, None], bins]
            weights *= _normal_density(scores[:, number]) * (BINS[1] - BINS[0]) / MASSES[bins]
        return self._variables.at(scores), weights / densities.mean(axis=0)

    def _mixture(self) -> sparse.csc_array:
        """Return the multi-indices (terms, germs) whose densities the next samples have."""
        count = int((1 - _PLAIN_SHARE) * _MIXED)
        known = degrees(self._terms.take(self._evenly(count, len(self._terms))), len(self._variables))
        known.data = (_LOOK_AHEAD * known.data + self._rng.random(known.nnz)).astype(int)
        if len(self._focus):
            places = np.arange(count).repeat(_RAISED), self._rng.choice(self._focus, count * _RAISED)
            known += sparse.csr_array((np.ones(count * _RAISED, dtype=int), places), known.shape)
        known.resize(_MIXED, len(self._variables))
        return known.tocsc()

    def _evenly(self, count: int, among: int) -> np.ndarray:
        """Draw `count` numbers under `among`, in random order, that cover their range evenly."""
        return ((self._rng.permutation(count) + self._rng.random()) * among / max(count, 1)).astype(int)


def _normal_density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
