"""A few unknowns of many fields, made to be evaluated together very many times."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import matmul

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Polynomials
from glpatch.results.field import Amplitudes, Field

_DENSE = 20
"""A dense matrix product does about so many operations in the time of one elsewhere."""
_ENTRIES = 1 << 21
"""The most entries of a design matrix held at once."""


class Gathered:
    """Some unknowns of each field. The polynomials that the fields share are evaluated once.

    Attributes:
        variables: The numbers of the germs that they depend on.
        work: The cost of one evaluation, in terms of a polynomial.
    """

    def __init__(self, wanted: Sequence[tuple[Field, np.ndarray]]) -> None:
        self._means = [field.mean[unknowns] for field, unknowns in wanted]
        self._shapes = []
        mixings: dict[Amplitudes, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        widths: dict[Amplitudes, int] = defaultdict(int)
        for field, unknowns in wanted:
            parts = _factored(field, unknowns)
            shapes = np.vstack([np.empty((0, len(unknowns))), *(part[2] for part in parts)])
            start = widths[field.amplitudes]
            widths[field.amplitudes] += len(shapes)
            mixings[field.amplitudes] += [part[:2] for part in parts]
            self._shapes.append((field.amplitudes, slice(start, start + len(shapes)), shapes))
        self._weights = {amplitudes: _Weights(amplitudes, parts) for amplitudes, parts in mixings.items()}
        self.variables = {i for weights in self._weights.values() for term in weights.terms for i in term}
        self.work = sum(weights.work for weights in self._weights.values())
        self.work += sum(shapes.size for *_, shapes in self._shapes) / _DENSE

    def __call__(self, basis: Polynomials, germs: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each field's unknowns at germs (samples, variables), as (samples, unknowns)."""
        weights = {amplitudes: each(basis, germs) for amplitudes, each in self._weights.items()}
        for mean, (amplitudes, columns, shapes) in zip(self._means, self._shapes, strict=True):
            yield mean + weights[amplitudes][:, columns] @ shapes


def _factored(field: Field, unknowns: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return the sources, mixing and shapes (rank, unknowns) of each block with some of the `unknowns`."""
    columns = np.full(len(field.mean), -1)
    parts = []
    columns[unknowns] = np.arange(len(unknowns))
    for block in field.blocks:
        here = np.flatnonzero(columns[block.unknowns] >= 0)
        mixing = block.mixing
        shapes = block.shapes[:, here]
        if len(here) < len(shapes):
            mixing = mixing @ shapes
            shapes = np.eye(len(here))
        if shapes.size:
            placed = np.zeros((len(shapes), len(unknowns)))
            placed[:, columns[block.unknowns[here]]] = shapes
            parts.append((block.sources, mixing, placed))
    return parts


class _Weights:
    """The random factors of the shapes of some blocks, each given by its sources and its mixing."""

    def __init__(self, amplitudes: Amplitudes, parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        assert amplitudes.terms is not None
        used = np.unique(np.concatenate([np.empty(0, int), *(sources for sources, _ in parts)]))
        mixing = np.zeros((len(used), sum(part.shape[1] for _, part in parts)))
        start = 0
        for sources, part in parts:
            mixing[np.searchsorted(used, sources), start : start + part.shape[1]] = part
            start += part.shape[1]
        matrix = sparse.csr_array(amplitudes.matrix[:, used])
        rows = np.flatnonzero(np.diff(matrix.indptr))
        self.terms = [amplitudes.terms[row] for row in rows.tolist()]
        matrix = matrix[rows]
        joined = len(rows) * start / _DENSE
        apart = matrix.nnz + mixing.size / _DENSE
        self._factors = [matrix @ mixing] if joined <= apart else [matrix, mixing]
        self.work = len(rows) + min(joined, apart)

    def __call__(self, basis: Polynomials, germs: np.ndarray) -> np.ndarray:
        step = max(256, _ENTRIES // max(len(self.terms), 1))
        designs = (basis.design(self.terms, some) for some in np.split(germs, range(step, len(germs), step)))
        return np.vstack([reduce(matmul, self._factors, design) for design in designs])
