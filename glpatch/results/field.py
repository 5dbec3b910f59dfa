"""A random field in factored form: mean + amplitudes(xi) @ mixing @ shapes, block by block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Polynomials
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.subspace import largest, low_rank
from glpatch.chaos.terms import Term, Terms, degrees
from glpatch.results.covariance import Covariance

_ENTRIES = 1 << 22
"""The most entries of a dense array of terms by places that is held at once."""


class Amplitudes:
    """Random numbers of mean zero, which the regions of a solution may share.

    Attributes:
        terms: The constant first. None after Monte Carlo, whose rows `chaos.replicates` describes.
        matrix: (terms, amplitudes). Its first row is empty.
    """

    def __init__(self, terms: list[Term] | None, matrix: sparse.sparray) -> None:
        self.terms = None if terms is None else Terms.of(terms)
        self.matrix = sparse.csc_array(matrix)
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._degrees: sparse.csr_array | None = None

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each amplitude's standard deviation."""
        return np.sqrt((self.matrix**2).sum(axis=0))

    def degrees(self, dimension: int) -> sparse.csr_array:
        """Return the terms' multi-indices, as (terms, variables)."""
        if self._degrees is None:
            self._degrees = degrees(self.terms or [], dimension)
        return self._degrees

    def at(self, basis: Polynomials, germs: np.ndarray) -> np.ndarray:
        """Evaluate as (samples, amplitudes). Every region asks in turn, so the last answer is kept."""
        assert self.terms is not None
        if self._last is None or not np.array_equal(self._last[0], germs):
            step = max(1, _ENTRIES // len(self.terms))
            parts = np.split(germs, range(step, len(germs), step))
            self._last = germs.copy(), np.vstack([basis.design(self.terms, g) @ self.matrix for g in parts])
        return self._last[1]

    def combined(self, sources: np.ndarray, mixing: np.ndarray) -> Expansion:
        """Expand (the amplitudes `sources`) @ mixing, on the terms that have a part in them."""
        if self.terms is None:
            return Expansion([], self.matrix[:, sources] @ mixing)
        chosen = self.matrix[:, sources]
        used = np.zeros(len(self.terms), dtype=bool)
        used[0] = used[chosen.indices] = True
        rows = np.cumsum(used) - 1
        arrays = chosen.data, rows[chosen.indices], chosen.indptr
        compact = sparse.csc_array(arrays, (rows[-1] + 1, len(sources)))
        return Expansion(self.terms.take(np.flatnonzero(used)), compact @ mixing)


@dataclass(frozen=True, eq=False)
class FieldBlock:
    """Neighbouring unknowns, on which a field of very many amplitudes has few shapes.

    Attributes:
        unknowns: Their numbers.
        sources: The numbers of the amplitudes that act here.
        mixing: (sources, rank).
        shapes: (rank, unknowns).
    """

    unknowns: np.ndarray
    sources: np.ndarray
    mixing: np.ndarray
    shapes: np.ndarray

    def compressed(self, amplitudes: Amplitudes, allowed: float) -> "FieldBlock":
        """Return the block with a lower rank and fewer sources.

        Args:
            amplitudes: The field's, whose deviations say how much each source matters.
            allowed: About the root-mean-square change at an unknown that this may cause, in the units of u.
        """
        if not self.mixing.size or not self.shapes.size:
            return FieldBlock(self.unknowns, self.sources[:0], self.mixing[:0, :0], self.shapes[:0])
        sizes = amplitudes.sizes[self.sources, None]
        budget = allowed**2 * len(self.unknowns) / 2
        orthogonal = self.mixing @ np.linalg.qr(self.shapes.T, mode="r").T
        felt = largest(np.sum((sizes * orthogonal) ** 2, axis=1), budget)
        left, singular, right = np.linalg.svd((sizes * orthogonal)[felt], full_matrices=False)
        rank = np.count_nonzero(largest(singular**2, budget))
        shapes = (left[:, :rank] / singular[:rank]).T @ (sizes * self.mixing)[felt] @ self.shapes
        return FieldBlock(self.unknowns, self.sources[felt], orthogonal[felt] @ right[:rank].T, shapes)


@dataclass(frozen=True, eq=False)
class Field:
    """The polynomial chaos expansion of u in one region, in factored form.

    Attributes:
        amplitudes: The random factors.
        blocks: Map those to the unknowns, each of which is in one block.
        mean: In the units of u, as (unknowns,).
        variance: (unknowns,).
    """

    amplitudes: Amplitudes
    blocks: list[FieldBlock]
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(
        cls,
        amplitudes: Amplitudes,
        blocks: list[FieldBlock],
        mean: np.ndarray,
        covariance: Covariance | None = None,
    ) -> "Field":
        """Make a field, and work out its variance. Regions may share their amplitudes' `covariance`."""
        covariance = covariance or Covariance(amplitudes.matrix)
        variance = np.zeros(len(mean))
        for block in blocks:
            spread = covariance.of(block.sources, block.mixing) @ block.shapes
            variance[block.unknowns] = np.maximum(np.sum(spread * block.shapes, axis=0), 0)
        return cls(amplitudes, blocks, mean, variance)

    @classmethod
    def from_coefficients(cls, terms: list[Term] | None, coefficients: np.ndarray, allowed: float) -> "Field":
        """Factor coefficients (terms, unknowns), at a root-mean-square change of `allowed` at a node."""
        random, shapes = low_rank(coefficients[1:], allowed * np.sqrt(coefficients.shape[1]))
        amplitudes = np.pad(random, [(1, 0), (0, 0)])
        rank = len(shapes)
        block = FieldBlock(np.arange(coefficients.shape[1]), np.arange(rank), np.eye(rank), shapes)
        return cls.of(Amplitudes(terms, sparse.csc_array(amplitudes)), [block], coefficients[0].copy())

    @cached_property
    def term_count(self) -> int:
        """The number of polynomials that it depends on, the constant included."""
        sources = np.unique(np.concatenate([block.sources for block in self.blocks]))
        return 1 + int(np.count_nonzero(np.bincount(self.amplitudes.matrix[:, sources].indices)))

    def part(self, unknowns: np.ndarray) -> "Field":
        """Keep some of the `unknowns`, in their order."""
        positions = np.full(len(self.mean), -1)
        positions[unknowns] = np.arange(len(unknowns))
        kept = []
        for block in self.blocks:
            here = positions[block.unknowns] >= 0
            if here.any() or not len(here):
                shapes = block.shapes if here.all() else block.shapes[:, here]
                kept.append(replace(block, unknowns=positions[block.unknowns[here]], shapes=shapes))
        return Field(self.amplitudes, kept, self.mean[unknowns], self.variance[unknowns])

    def realise(self, basis: Polynomials, germs: np.ndarray) -> np.ndarray:
        """Evaluate at germs (samples, variables), as (samples, unknowns) in the units of u."""
        amplitudes = self.amplitudes.at(basis, germs)
        values = np.tile(self.mean, (len(germs), 1))
        for block in self.blocks:
            values[:, block.unknowns] += amplitudes[:, block.sources] @ block.mixing @ block.shapes
        return values

    def observed(self, rows: sparse.csr_array) -> Expansion:
        """Return the expansion of some linear functionals, without the terms that they have no part in.

        Args:
            rows: The functionals, such as interpolations at points, as (functionals, unknowns).
        """
        touched = [self.blocks[i] for i in np.unique(self._owners[rows.indices])]
        sources = np.unique(np.concatenate([np.empty(0, int), *(block.sources for block in touched)]))
        mixing = np.zeros((len(sources), rows.shape[0]))
        by_column = rows.tocsc()
        for block in touched:
            part = by_column[:, block.unknowns].tocsr()
            here = np.flatnonzero(np.diff(part.indptr))
            seen = block.mixing @ (part[here] @ block.shapes.T).T
            mixing[np.ix_(np.searchsorted(sources, block.sources), here)] += seen
        expansion = self.amplitudes.combined(sources, mixing)
        expansion.coefficients[0] = rows @ self.mean
        return expansion

    def statistic(self, rows: sparse.csr_array, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Apply `function` to the expansion of rows @ unknowns, in bounded memory, as (..., rows)."""
        width = max(1, 2 * _ENTRIES // max(self.amplitudes.matrix.shape))
        starts = range(0, rows.shape[0] or 1, width)
        return np.concatenate([function(self.observed(rows[i : i + width])) for i in starts], axis=-1)

    def at_unknowns(self, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Apply `function` to the expansion of every unknown, as (..., unknowns)."""
        places = []
        parts = []
        for block in self.blocks:
            expansion = self.amplitudes.combined(block.sources, block.mixing)
            width = max(1, _ENTRIES // len(expansion.coefficients))
            for start in range(0, len(block.unknowns), width):
                places.append(block.unknowns[start : start + width])
                some = expansion @ block.shapes[:, start : start + width]
                some.coefficients[0] = self.mean[places[-1]]
                parts.append(function(some))
        return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(places))]

    @cached_property
    def _owners(self) -> np.ndarray:
        owners = np.zeros(len(self.mean), dtype=int)
        for number, block in enumerate(self.blocks):
            owners[block.unknowns] = number
        return owners
