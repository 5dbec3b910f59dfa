"""The part of a global matrix that acts on the free unknowns, before it is dealt out to the ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glpatch.linalg.complements import Complements
from glpatch.linalg.patterns import row_sums
from glpatch.mesh.unassembled import Unassembled

type RowSource = sparse.csr_array | Callable[[], sparse.csr_array]
"""Rows, or what assembles them."""


class RowFacts(NamedTuple):
    """For each row of a matrix: the sum of its magnitudes or else 1, its diagonal entry, and its entries."""

    sizes: np.ndarray
    diagonal: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, rows: sparse.csr_array, first: int = 0) -> "RowFacts":
        """`first` is the number of the first of these rows in the whole matrix."""
        sizes = row_sums(rows)
        return cls(np.where(sizes > 0, sizes, 1), rows.diagonal(first), np.diff(rows.indptr))


@dataclass(frozen=True, eq=False)
class Block:
    """One that rank 0 holds."""

    matrix: sparse.csr_array

    @classmethod
    def of(
        cls, matrix: sparse.csr_array, free: np.ndarray, complements: Complements | None = None
    ) -> "Block":
        """Take the rows and the columns `free` of a matrix, plus those of any `complements`."""
        block = sparse.csr_array(matrix)[free][:, free]
        block.eliminate_zeros()  # which would join parts that nothing couples
        return cls(block + complements.part(free, free) if complements and complements.blocks else block)

    @cached_property
    def facts(self) -> RowFacts:
        return RowFacts.of(self.matrix)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        return self.matrix @ columns

    def gathered(self) -> "Block":
        return self

    def effort(self) -> np.ndarray:
        return self.facts.lengths

    def rows(self, run: slice) -> RowSource:
        """Return some rows, without copying them."""
        matrix = self.matrix
        matrix.sort_indices()
        pointers = matrix.indptr[run.start : run.stop + 1]
        entries = slice(pointers[0], pointers[-1])
        arrays = matrix.data[entries], matrix.indices[entries], pointers - pointers[0]
        return sparse.csr_array(arrays, (len(pointers) - 1, matrix.shape[1]))


@dataclass(frozen=True, eq=False)
class UnassembledBlock:
    """One whose rows each rank assembles for itself."""

    matrix: Unassembled
    free: np.ndarray

    def effort(self) -> np.ndarray:
        return self.matrix.effort()[self.free]

    def rows(self, run: slice) -> RowSource:
        return self.matrix.rows(self.free[run], self.free)
