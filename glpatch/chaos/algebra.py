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
from glpatch.chaos.subspace import largest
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
        inputs: Expansion,
    ) -> tuple[list[Term], sparse.csr_array]:
        """Expand `terms` of the polynomials `outer`, whose arguments are some `variables`, then `inputs`.

        Returns:
            Our own terms, the constant first, and the coefficients (our terms, `terms`), each column to
            about its `errors`.
        """
        first = len(variables)
        factors = [tuple(sorted(variables[i] for i in term if i < first)) for term in terms]
        of_inputs = [term[len(factor) :] for term, factor in zip(terms, factors, strict=True)]
        allowed: dict[Term, float] = {}
        for term, error in zip(of_inputs, errors.tolist(), strict=True):
            allowed[term] = min(allowed.get(term, np.inf), error)
        expanded = self._of_inputs(outer, first, allowed, inputs)
        known = numbered(
            [()], inputs.terms, *(e.terms for e in expanded.values() if e.terms is not inputs.terms)
        )
        numbers = {term: np.array([known[t] for t in e.terms]) for term, e in expanded.items()}
        rows, columns, values = [], [], []
        for column, (term, error) in enumerate(zip(of_inputs, errors.tolist(), strict=True)):
            coefficients = expanded[term].coefficients[:, 0]
            kept = largest(coefficients**2, error**2 / 2)
            kept[0] = True
            rows.append(numbers[term][kept])
            columns.append(np.full(len(rows[-1]), column))
            values.append(coefficients[kept])
        entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        return self._times_factors(list(known), sparse.coo_array(entries), factors, set(variables))

    def _of_inputs(
        self, outer: Polynomials, first: int, allowed: dict[Term, float], inputs: Expansion
    ) -> dict[Term, Expansion]:
        """Expand terms in the arguments from `first` on, which are `inputs`, each to the error `allowed`."""
        self._work = 0
        wanted = list(allowed)
        for length in range(max(map(len, wanted)), 0, -1):
            for term in [term for term in allowed if len(term) == length]:
                for lower in lowered(term):
                    allowed[lower] = min(allowed.get(lower, np.inf), allowed[term])

        @cache
        def expand(term: Term) -> Expansion:
            if not term:
                return Expansion.constant(np.ones(1))
            # The three-term recurrence in the last input.
            argument = term[-1]
            degree = term.count(argument) - 1
            scale = np.sqrt(outer.beta[argument, degree + 1])
            shifted = Expansion(inputs.terms, inputs.coefficients[:, [argument - first]])
            shifted.coefficients[0] -= outer.alpha[argument, degree]
            if len(term) == 1:
                return shifted * (1 / scale)
            raised = self.times(expand(term[:-1]), shifted, scale * allowed[term] / 2)
            if degree:
                raised -= expand(term[:-2]) * np.sqrt(outer.beta[argument, degree])
            return raised * (1 / scale)

        return {term: expand(term) for term in wanted}

    def _times_factors(
        self, terms: list[Term], entries: sparse.coo_array, factors: list[Term], variables: set[int]
    ) -> tuple[list[Term], sparse.csr_array]:
        """Multiply each column of coefficients (`terms`, columns) by its factor, a term in a few `variables`.

        Each term splits into a part in those variables and a rest. Only the few parts have to be multiplied.
        """
        parts: dict[Term, int] = {(): 0}
        rests: dict[Term, int] = {(): 0}
        part_of = np.zeros(len(terms), dtype=int)
        rest_of = np.zeros(len(terms), dtype=int)
        for row in np.unique(entries.row).tolist():
            rest = term = terms[row]
            if not variables.isdisjoint(term):
                part_of[row] = parts.setdefault(tuple(i for i in term if i in variables), len(parts))
                rest = tuple(i for i in term if i not in variables)
            rest_of[row] = rests.setdefault(rest, len(rests))
        distinct = list(numbered(factors))
        factor_of = np.array([distinct.index(factor) for factor in factors])
        listed = list(parts)
        pairs, pair_of = np.unique(
            factor_of[entries.col] * len(listed) + part_of[entries.row], return_inverse=True
        )
        merged = [
            self._of_terms(distinct[pair // len(listed)], listed[pair % len(listed)])
            for pair in pairs.tolist()
        ]
        products = [
            parts.setdefault(term, len(parts)) for terms_of_pair in merged for term, _ in terms_of_pair
        ]
        shares = [share for terms_of_pair in merged for _, share in terms_of_pair]
        table = sparse.csr_array(
            (shares, products, np.cumsum([0, *map(len, merged)])), (len(pairs), len(parts))
        )
        spread = table[pair_of].tocoo()
        keys, rows = np.unique(
            rest_of[entries.row[spread.row]] * len(parts) + spread.col, return_inverse=True
        )
        matrix = sparse.csr_array((entries.data[spread.row] * spread.data, (rows, entries.col[spread.row])))
        listed, others = list(parts), list(rests)
        return [
            tuple(sorted(others[key // len(listed)] + listed[key % len(listed)])) for key in keys.tolist()
        ], matrix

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
