"""Orthonormal polynomials of independent variables, evaluated from their recurrences."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, zip_longest

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from glpatch.chaos.tables import SCORES as SCORES
from glpatch.chaos.tables import at_scores, scores_of
from glpatch.common.errors import InputError

MAX_DEGREE = 100
_STRIDE = MAX_DEGREE + 1
MAX_POWER = 4
"""A variable is a polynomial of at most this degree in its germ, unless it is an exponential of it."""

type Term = tuple[int, ...]
"""A product of polynomials, as sorted variable numbers: (0, 0, 3) has degree 2 in 0 and 1 in 3."""


@lru_cache(maxsize=1 << 17)
def _factors(term: Term) -> tuple[int, ...]:
    return tuple(variable * _STRIDE + degree for variable, degree in Counter(term).items()) or (0,)


def _factor_table(terms: Sequence[Term]) -> tuple[np.ndarray, np.ndarray]:
    """Return each factor's variable and degree, both (factors, terms), padded with degree 0."""
    return np.divmod(np.array(list(zip_longest(*map(_factors, terms), fillvalue=0))), _STRIDE)


def degrees(terms: Sequence[Term], dimension: int) -> sparse.csr_array:
    """Return the multi-indices of `terms`, as (terms, variables)."""
    factors = list(map(_factors, terms))
    indptr = np.cumsum([0, *map(len, factors)])
    variables, orders = np.divmod(np.fromiter(chain.from_iterable(factors), np.int64, indptr[-1]), _STRIDE)
    matrix = sparse.csr_array((orders, variables, indptr), shape=(len(terms), dimension))
    matrix.eliminate_zeros()  # the constant's
    return matrix


def polynomials(alpha: np.ndarray, beta: np.ndarray, germs: np.ndarray, degree: int) -> np.ndarray:
    """Run three-term recurrences (variables, degrees) at germs (variables, samples).

    Returns:
        The orthonormal polynomials, as (degree + 1, variables, samples).
    """
    root = np.sqrt(beta[:, : degree + 1, None])
    table = np.ones((degree + 1, *germs.shape))
    for n in range(degree):
        np.multiply(germs - alpha[:, n, None], table[n], out=table[n + 1])
        if n:
            table[n + 1] -= root[:, n] * table[n - 1]
        table[n + 1] /= root[:, n + 1]
    return table


def stieltjes(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the recurrences of the polynomials orthonormal on weighted values (variables, points)."""
    alpha, beta = np.zeros((len(values), MAX_DEGREE + 1)), np.ones((len(values), MAX_DEGREE + 2))
    previous, current = np.zeros(values.shape), np.sqrt(weights / weights.sum()) * np.ones(values.shape)
    for n in range(MAX_DEGREE + 1 if len(values) else 0):
        alpha[:, n] = np.vecdot(current, values * current)
        following = (values - alpha[:, n, None]) * current - np.sqrt(beta[:, n, None]) * previous
        beta[:, n + 1] = np.vecdot(following, following)
        previous, current = current, following / np.sqrt(beta[:, n + 1, None])
    return alpha, beta[:, :-1]


@dataclass(frozen=True)
class Polynomials:
    """Products of polynomials that follow the recurrences `alpha` and `beta` (variables, degrees)."""

    alpha: np.ndarray
    beta: np.ndarray

    def __len__(self) -> int:
        return len(self.alpha)

    def design(self, terms: Sequence[Term], germs: np.ndarray) -> np.ndarray:
        """Evaluate `terms` at germs (samples, variables), as (samples, terms)."""
        if not len(self) or not terms:
            return np.ones((len(germs), len(terms)))
        variables, orders = _factor_table(terms)
        used, rows = np.unique(variables, return_inverse=True)
        table = self._table(used, germs.T[used], orders.max())
        product = table[orders[0], rows[0]]
        for order, row in zip(orders[1:], rows[1:], strict=True):
            some = np.flatnonzero(order)
            product[some] *= table[order[some], row[some]]
        return product.T

    def _table(self, used: np.ndarray, germs: np.ndarray, degree: int) -> np.ndarray:
        return polynomials(self.alpha[used], self.beta[used], germs, degree)


def signed_power(numbers: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    return np.sign(numbers) * np.abs(numbers) ** power


@dataclass(frozen=True)
class Basis(Polynomials):
    """The polynomials of a problem's variables, in germs that are independent of each other.

    A variable is (shift + scale * coordinate) ** power, or the exponential of the bracket. Its germ is
    that coordinate. The germs of correlated variables are instead standard normal, and `cholesky`
    mixes them into the variables' normal scores.

    Attributes:
        lower: The variables' bounds and medians are in their own units.
        quantiles: The coordinate at evenly spaced normal scores, as (variables, scores), so that a
            stored result can be sampled with NumPy alone.
        edges: The germs' range in which the fit was made and checked, as (variables, 2).
        correlated: The numbers of the correlated variables.
        cholesky: The lower factor of the correlation matrix of their scores.
        descriptions: Each law in words, for people to read.
        fixed: The values of the variables that are held fixed, which have no germ.
        measurements: What each law that was fitted to data was fitted to, by name.
    """

    names: tuple[str, ...]
    logarithmic: np.ndarray
    power: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    median: np.ndarray
    quantiles: np.ndarray
    edges: np.ndarray
    correlated: np.ndarray
    cholesky: np.ndarray
    descriptions: tuple[str, ...]
    fixed: dict[str, float]
    measurements: dict[str, list[float]]

    def from_scores(self, scores: np.ndarray, variables: Sequence[int] | None = None) -> np.ndarray:
        """Map independent standard normal scores (samples, variables) to germs, one by one.

        With `variables`, the columns are those of these variables alone.
        """
        numbers = np.arange(len(self)) if variables is None else np.asarray(variables, dtype=int)
        return np.where(np.isin(numbers, self.correlated), scores, at_scores(self.quantiles[numbers], scores))

    def behind(self, variables: Iterable[int]) -> list[int]:
        """Return the numbers of the germs that these variables depend on, in order."""
        numbers = np.fromiter(variables, int)
        mixed = self.cholesky[np.isin(self.correlated, numbers)].any(axis=0)
        return np.union1d(numbers, self.correlated[mixed]).tolist()

    def blocks(self) -> list[list[int]]:
        """Split the variables' numbers into groups that are independent of each other."""
        labels = np.arange(len(self))
        for variable, row in zip(self.correlated, self.cholesky, strict=True):
            joined = np.isin(labels, labels[[variable, *self.correlated[row != 0]]])
            labels[joined] = labels[joined].min()
        return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]

    def label(self, block: Sequence[int]) -> str:
        return "+".join(self.names[i] for i in block)

    def values(self, germs: np.ndarray) -> np.ndarray:
        """Convert germs (samples, variables) to the variables' own units."""
        coordinates = np.array(germs, dtype=float)
        if len(self.correlated):
            scores = germs[:, self.correlated] @ self.cholesky.T
            coordinates[:, self.correlated] = at_scores(self.quantiles[self.correlated], scores)
        return self._in_own_units(coordinates)

    def marginals(self, scores: np.ndarray) -> np.ndarray:
        """Return each variable's own quantiles at scores (samples, variables), whatever the correlations."""
        return self._in_own_units(at_scores(self.quantiles, scores))

    def _in_own_units(self, coordinates: np.ndarray) -> np.ndarray:
        values, roots = self.shift + self.scale * coordinates, self.power != 1
        values[:, self.logarithmic] = np.exp(values[:, self.logarithmic])
        values[:, roots] = signed_power(values[:, roots], self.power[roots])
        return np.clip(values, self.lower, self.upper)

    def germs(self, values: ArrayLike, first: int = 0) -> np.ndarray:
        """Convert values (samples, variables) to germs, refusing any outside its law's support.

        The message numbers the samples from `first`.
        """
        values = np.array(values, dtype=float, ndmin=2)
        if values.ndim != 2 or values.shape[1] != len(self):
            raise InputError(f"parameters must have shape (samples, {len(self)}), not {values.shape}")
        slack = 1e-12 * np.abs(values)
        inside = (values + slack >= self.lower) & (values - slack <= self.upper) & np.isfinite(values)
        inside &= (values > 0) | ~self.logarithmic
        if not inside.all():
            row, i = np.argwhere(~inside)[0]
            raise InputError(
                f"{self.names[i]} = {values[row, i]:.6g} (sample {first + row}) is outside the support of "
                f"its law, from {self.lower[i]:.6g} to {self.upper[i]:.6g}"
            )
        values[:, self.logarithmic] = np.log(values[:, self.logarithmic])
        roots = self.power != 1
        values[:, roots] = signed_power(values[:, roots], 1 / self.power[roots])
        germs = (values - self.shift) / self.scale
        if len(self.correlated):
            scores = scores_of(self.quantiles[self.correlated], germs[:, self.correlated])
            germs[:, self.correlated] = np.linalg.solve(self.cholesky, scores.T).T
        return germs

    def _table(self, used: np.ndarray, germs: np.ndarray, degree: int) -> np.ndarray:
        """Hold the high degrees constant beyond the edges, where they would grow without bound.

        The low degrees go on, so a response that is linear in a variable stays exact.
        """
        low, high = self.edges[used].T[:, :, None]
        if degree <= MAX_POWER or ((germs >= low) & (germs <= high)).all():
            return super()._table(used, germs, degree)
        table = super()._table(used, np.clip(germs, low, high), degree)
        table[: MAX_POWER + 1] = super()._table(used, germs, MAX_POWER)
        return table
