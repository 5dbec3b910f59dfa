"""Orthonormal polynomials of independent variables, evaluated from their recurrences."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from glpatch.common.errors import InputError

MAX_DEGREE = 40
_STRIDE = MAX_DEGREE + 1
SCORES = np.linspace(-6, 6, 481)
"""Standard normal quantiles at which each law is tabulated."""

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
    indptr = np.cumsum([0, *map(len, terms)])
    variables = np.fromiter((i for term in terms for i in term), np.int64, indptr[-1])
    matrix = sparse.csr_array((np.ones_like(variables), variables, indptr), shape=(len(terms), dimension))
    matrix.sum_duplicates()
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
        table = polynomials(self.alpha[used], self.beta[used], germs.T[used], orders.max())
        product = table[orders[0], rows[0]]
        for order, row in zip(orders[1:], rows[1:], strict=True):
            some = np.flatnonzero(order)
            product[some] *= table[order[some], row[some]]
        return product.T


@dataclass(frozen=True)
class Basis(Polynomials):
    """The polynomials of a problem's variables. Every array has one row per variable.

    Polynomials are taken in a variable's germ: (value - shift) / scale, or the same of its
    logarithm. `lower`, `upper` and `median` are in the variable's own units. `quantiles`
    holds the germ at each of the `SCORES`, so that a stored result can be sampled without chaospy.
    """

    names: tuple[str, ...]
    logarithmic: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    median: np.ndarray
    quantiles: np.ndarray

    def values(self, germs: np.ndarray) -> np.ndarray:
        """Convert germs (samples, variables) to the variables' own units."""
        values = self.shift + self.scale * germs
        values[:, self.logarithmic] = np.exp(values[:, self.logarithmic])
        return values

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
        return (values - self.shift) / self.scale
