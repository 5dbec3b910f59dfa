"""Products of expansions, and polynomials of them, worked out from the coefficients with no samples."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import product

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import MAX_DEGREE, Polynomials
from glpatch.chaos.candidates import lowered
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.terms import Term, numbered

_MAX_PAIRS = 100_000
"""A product multiplies out no more pairs of terms than this."""
_MAX_WORK = 2_000_000
"""Nor does one substitution add up more products of terms than this, which takes a few seconds."""


class TooManyTerms(Exception):
    """A substitution would take longer than sampling the composed function."""


class Algebra:
    """Multiplies scalar expansions on one set of polynomials."""

    def __init__(self, polynomials: Polynomials) -> None:
        self._polynomials = polynomials
        self._work = 0
        self._in_one_variable = cache(self._linearise)
        self._of_terms = lru_cache(1 << 17)(self._merge)

    def times(self, left: Expansion, right: Expansion, error: float) -> Expansion:
        """Multiply, leaving out the smallest pairs of terms, whose root sum of squares is under `error`."""
        a, b = left.coefficients[:, 0], right.coefficients[:, 0]
        rows, columns = _largest_pairs(np.abs(a), np.abs(b), error)
        total: dict[Term, float] = defaultdict(float, {(): 0.0})
        for i, j, value in zip(rows.tolist(), columns.tolist(), (a[rows] * b[columns]).tolist(), strict=True):
            merged = self._of_terms(left.terms[i], right.terms[j])
            self._work += len(merged)
            if self._work > _MAX_WORK:
                raise TooManyTerms
            for term, share in merged:
                total[term] += share * value
        total[()] = left.inner(right)  # here alone the pairs left out all add up with one sign
        return Expansion(list(total), np.array(list(total.values()))[:, None])

    def substitute(
        self,
        outer: Polynomials,
        terms: Sequence[Term],
        errors: np.ndarray,
        variables: Sequence[int],
        inputs: Sequence[Expansion],
    ) -> tuple[list[Term], sparse.csr_array]:
        """Expand `terms` of the polynomials `outer`, whose arguments are some `variables`, then `inputs`.

        Returns:
            Our own terms, and the coefficients (our terms, `terms`), each column to about its `errors`.
        """
        first, self._work = len(variables), 0
        allowed = dict(zip(terms, errors.tolist(), strict=True))
        for length in range(max(map(len, terms)), 0, -1):
            for term in [term for term in allowed if len(term) == length and term[-1] >= first]:
                for lower in [*lowered(term), tuple(i for i in term if i >= first)]:
                    allowed[lower] = min(allowed.get(lower, np.inf), allowed[term])

        @cache
        def expand(term: Term) -> Expansion:
            own = tuple(sorted(variables[i] for i in term if i < first))
            if len(own) == len(term):
                return Expansion([(), own], np.eye(2)[:, 1:]) if own else Expansion.constant(np.ones(1))
            if own:
                return self.times(expand(term[: len(own)]), expand(term[len(own) :]), allowed[term])
            # The three-term recurrence in the last input.
            i, n = term[-1], term.count(term[-1]) - 1
            scale = np.sqrt(outer.beta[i, n + 1])
            shifted = Expansion(inputs[i - first].terms, inputs[i - first].coefficients.copy())
            shifted.coefficients[0] -= outer.alpha[i, n]
            if len(term) == 1:
                return shifted.truncated(scale * allowed[term]) * (1 / scale)
            raised = self.times(expand(term[:-1]), shifted, scale * allowed[term])
            return (raised - expand(term[:-2]) * np.sqrt(outer.beta[i, n]) if n else raised) * (1 / scale)

        columns = [expand(term) for term in terms]
        rows = numbered([()], *(column.terms for column in columns))
        arrays = (
            np.concatenate([column.coefficients[:, 0] for column in columns]),
            [rows[term] for column in columns for term in column.terms],
            np.cumsum([0, *(len(column.terms) for column in columns)]),
        )
        return list(rows), sparse.csc_array(arrays, (len(rows), len(terms))).tocsr()

    def _merge(self, left: Term, right: Term) -> list[tuple[Term, float]]:
        shared = set(left).intersection(right)
        if not shared:
            return [(tuple(sorted(left + right)), 1.0)]
        rest = [i for i in left + right if i not in shared]
        merged = []
        for choice in product(*(self._in_one_variable(i, left.count(i), right.count(i)) for i in shared)):
            term, share = list(rest), 1.0
            for factor, weight in choice:
                term, share = term + factor, share * weight
            merged.append((tuple(sorted(term)), share))
        return merged

    def _linearise(self, variable: int, m: int, n: int) -> list[tuple[list[int], float]]:
        """Expand the product of two degrees, by running the recurrence on coefficients instead of values."""
        alpha, root = self._polynomials.alpha[variable], np.sqrt(self._polynomials.beta[variable])
        jacobi = np.diag(alpha) + np.diag(root[1:], 1) + np.diag(root[1:], -1)
        previous, current = np.zeros(MAX_DEGREE + 1), np.eye(MAX_DEGREE + 1)[max(m, n)]
        for k in range(min(m, n)):
            previous, current = (
                current,
                (jacobi @ current - alpha[k] * current - root[k] * previous) / root[k + 1],
            )
        return [([variable] * k, float(current[k])) for k in np.flatnonzero(np.abs(current) > 1e-11)]


def _largest_pairs(left: np.ndarray, right: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the entries of the outer product of two sizes that pass a floor, without forming it."""
    order = np.argsort(-right, kind="stable")
    tails = np.r_[np.cumsum(right[order[::-1]] ** 2)[::-1], 0]
    used = np.flatnonzero(left)
    floors = error * 0.6 ** np.arange(16)
    counts = np.searchsorted(-right[order], -floors[:, None] / left[used])
    enough = (tails[counts] @ left[used] ** 2 <= error**2) | (counts.sum(axis=1) > _MAX_PAIRS / 2)
    chosen = counts[enough.argmax() if enough.any() else -1]
    return np.repeat(used, chosen), order[
        np.arange(chosen.sum()) - np.repeat(np.cumsum(chosen) - chosen, chosen)
    ]
