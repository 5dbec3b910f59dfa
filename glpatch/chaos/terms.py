"""The multi-indices of a polynomial chaos expansion as lists of terms, and the same as arrays."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

type Term = tuple[int, ...]
"""A product of polynomials, as sorted variable numbers: (0, 0, 3) has degree 2 in 0 and 1 in 3."""


class Terms(list[Term]):
    """A list that is never changed, and so can keep what is worked out from it."""

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Terms":
        """Return `terms` as this class, with no copy if they are already."""
        return terms if isinstance(terms, Terms) else cls(terms)

    @cached_property
    def factors(self) -> np.ndarray:
        """Each factor's variable and degree, as (2, factors, terms), padded with degree 0."""
        lengths = np.fromiter(map(len, self), np.intp, len(self))
        flat = np.fromiter(chain.from_iterable(self), np.intp)
        owners = np.repeat(np.arange(len(self)), lengths)
        new = np.ones(len(flat) + 1, dtype=bool)
        new[1:-1] = (flat[1:] != flat[:-1]) | (owners[1:] != owners[:-1])
        bounds = np.flatnonzero(new)
        owners = owners[bounds[:-1]]
        places = np.arange(len(owners)) - np.searchsorted(owners, owners)
        table = np.zeros((2, places.max(initial=0) + 1, len(self)), dtype=np.intp)
        table[:, places, owners] = flat[bounds[:-1]], np.diff(bounds)
        return table

    @cached_property
    def rows(self) -> dict[Term, int]:
        """The position of each term."""
        return numbered(self)

    def take(self, rows: np.ndarray) -> "Terms":
        """Return the terms with these numbers."""
        taken = Terms(map(self.__getitem__, rows.tolist()))
        taken.factors = self.factors.take(rows, axis=2)
        return taken

    def highest(self, dimension: int) -> np.ndarray:
        """Return the highest degree of each variable."""
        highest = np.zeros(dimension, dtype=np.intp)
        arguments, orders = self.factors
        np.maximum.at(highest, arguments[orders > 0], orders[orders > 0])  # there may be no variable at all
        return highest

    def presence(self, dimension: int) -> np.ndarray:
        """Mark the variables of each term, as (terms, variables)."""
        variables, orders = self.factors
        present = np.zeros((len(self), dimension), dtype=bool)
        present[np.nonzero(orders)[1], variables[orders > 0]] = True
        return present

    def count_of(self, variables: Sequence[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how many of each term's variables are among `variables`, and how many are not."""
        among = np.isin(self.factors[0], variables)
        present = self.factors[1] > 0
        return np.sum(present & among, axis=0), np.sum(present & ~among, axis=0)


def degrees(terms: Sequence[Term], dimension: int) -> sparse.csr_array:
    """Return the multi-indices of `terms`, as (terms, variables)."""
    variables, orders = Terms.of(terms).factors.transpose(0, 2, 1)
    present = orders > 0
    indptr = np.zeros(len(terms) + 1, dtype=np.intp)
    np.cumsum(present.sum(axis=1), out=indptr[1:])
    return sparse.csr_array((orders[present], variables[present], indptr), shape=(len(terms), dimension))


def numbered(*lists: Iterable[Term]) -> dict[Term, int]:
    """Number the distinct terms of `lists` in order of appearance."""
    return {term: row for row, term in enumerate(dict.fromkeys(chain(*lists)))}
