"""Joining the solutions of a law's strata into one, on a piecewise polynomial basis. Nothing is lost."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np
from scipy import linalg, sparse

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.strata import Stratum
from glpatch.chaos.terms import Term
from glpatch.methods.outcome import Solution
from glpatch.results.field import Amplitudes, Field, FieldBlock


class Joiner:
    """Rewrites what each stratum has expanded in its own polynomials.

    Args:
        basis: Of the whole law, with its `pieces`.
        strata: All of the law's.
    """

    def __init__(self, basis: Basis, strata: Sequence[Stratum]) -> None:
        self._pieces = basis.pieces
        self._weights = np.array([stratum.probability for stratum in strata])
        self._ranges = [
            {i: int(np.searchsorted(basis.breaks[i], high)) for i, (_, high) in stratum.ranges.items()}
            for stratum in strata
        ]
        self._amplitudes: dict[tuple[Amplitudes, ...], Amplitudes] = {}

    def solution(self, solutions: Sequence[Solution]) -> Solution:
        """Join the strata's solutions, which are in their order."""
        regions = []
        for alike in zip(*(solution.regions for solution in solutions), strict=True):
            fields = [region.field for region in alike if region.field]
            regions.append(replace(alike[0], field=self._field(fields) if fields else None))
        by_quantity = zip(*(solution.quantities for solution in solutions), strict=True)
        return Solution(regions, [self._expansion(parts) for parts in by_quantity])

    def _embedded(self, term_lists: Sequence[Sequence[Term]]) -> tuple[list[Term], list[sparse.csr_array]]:
        """Return the joint terms, and each stratum's own in them, as a matrix (joint terms, own terms)."""
        rows: dict[Term, int] = {(): 0}
        entries = []
        for ranges, terms in zip(self._ranges, term_lists, strict=True):
            found = []
            for column, term in enumerate(terms):
                others = [i for i in term if i not in ranges]
                options = [self._pieces[i].embedding(piece, term.count(i)) for i, piece in ranges.items()]
                for choice in product(*options):
                    factors = [i for i, (order, _) in zip(ranges, choice, strict=True) for _ in range(order)]
                    row = rows.setdefault(tuple(sorted(others + factors)), len(rows))
                    found.append((prod(weight for _, weight in choice), row, column))
            entries.append(list(zip(*found, strict=True)))
        return list(rows), [
            sparse.csr_array((values, (joint, own)), (len(rows), len(terms)))
            for (values, joint, own), terms in zip(entries, term_lists, strict=True)
        ]

    def _expansion(self, parts: Sequence[Expansion]) -> Expansion:
        terms, matrices = self._embedded([part.terms for part in parts])
        products = [matrix @ part.coefficients for matrix, part in zip(matrices, parts, strict=True)]
        return Expansion(terms, np.sum(products, axis=0))

    def _joint_amplitudes(self, parts: tuple[Amplitudes, ...]) -> Amplitudes:
        """List for each stratum its indicator less its probability, and then its own amplitudes."""
        if parts not in self._amplitudes:
            terms, matrices = self._embedded([part.terms or [] for part in parts])
            columns = []
            for matrix, part in zip(matrices, parts, strict=True):
                columns += [matrix[:, [0]], matrix @ part.matrix]
            joined = sparse.hstack(columns, format="csr")
            centred = sparse.vstack([sparse.csr_array((1, joined.shape[1])), joined[1:]])
            self._amplitudes[parts] = Amplitudes(terms, centred)
        return self._amplitudes[parts]

    def _field(self, fields: Sequence[Field]) -> Field:
        means = np.array([field.mean for field in fields])
        mean = self._weights @ means
        variance = self._weights @ (np.array([field.variance for field in fields]) + (means - mean) ** 2)
        firsts = np.cumsum([0, *(1 + field.amplitudes.matrix.shape[1] for field in fields)])
        owners, positions = np.zeros((2, len(fields), len(mean)), dtype=int)
        for row, field in enumerate(fields):
            for number, block in enumerate(field.blocks):
                owners[row, block.unknowns] = number
                positions[row, block.unknowns] = np.arange(len(block.unknowns))
        # A joint block lies within one block of every stratum.
        combinations, labels = np.unique(owners, axis=1, return_inverse=True)
        blocks = []
        for label, numbers in enumerate(combinations.T):
            unknowns = np.flatnonzero(labels.ravel() == label)
            sources = []
            mixings = []
            shapes = []
            for row, (field, number) in enumerate(zip(fields, numbers, strict=True)):
                own = field.blocks[number]
                sources += [[firsts[row]], firsts[row] + 1 + own.sources]
                mixings += [np.ones((1, 1)), own.mixing]
                shapes += [(means[row] - mean)[None, unknowns], own.shapes[:, positions[row, unknowns]]]
            blocks.append(
                FieldBlock(unknowns, np.concatenate(sources), linalg.block_diag(*mixings), np.vstack(shapes))
            )
        return Field(
            self._joint_amplitudes(tuple(field.amplitudes for field in fields)), blocks, mean, variance
        )
