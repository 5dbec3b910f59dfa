"""Condensing a sparse matrix onto a few of its unknowns."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from glpatch.linalg.factor import Factor, has_package, is_plane, mumps_factors
from glpatch.linalg.patterns import is_symmetric, row_sums
from glpatch.linalg.unwrapped import copy_complement, keep_unknowns

_BLOCK_ENTRIES = 2_000_000
"""The most numbers in one block of right-hand sides."""
_PARTIAL_FROM = 3_000_000
"""From this many kept unknowns times others, a partial factorisation beats a solve for each kept one."""
_AGREEMENT = 1e-9
"""How closely its result must act on a test vector as a solve with the interior's own factors does."""


class Partition(NamedTuple):
    """A square matrix, by its unknowns on an edge and those inside.

    Attributes:
        corner: (edge, edge).
        across: (edge, inside).
        down: (inside, edge).
        factor: Of the block (inside, inside).
    """

    corner: sparse.csr_array
    across: sparse.csr_array
    down: sparse.csr_array
    factor: Factor

    @classmethod
    def of(
        cls, matrix: sparse.csr_array, edge: np.ndarray, inside: np.ndarray, factor: Factor
    ) -> "Partition":
        rows = matrix[edge]
        return cls(rows[:, edge], rows[:, inside], matrix[:, edge][inside], factor)


def schur_complement(matrix: Partition, projection: sparse.csr_array) -> np.ndarray:
    """Eliminate the unknowns inside, and return the dense rest.

    Args:
        projection: (edge, kept) gives the edge's unknowns from those that the answer is for. It multiplies
            the matrix only if it must, since between unlike meshes it fills the product.
    """
    corner, across, down, factor = matrix
    kept = projection.shape[1]

    def condensed(on_edge: np.ndarray) -> np.ndarray:
        return projection.T @ (corner @ on_edge - across @ factor.solve((down @ on_edge).T).T)

    if kept * factor.size >= _PARTIAL_FROM and not is_plane(factor.matrix) and has_package("mumps"):
        restriction = projection.T.tocsr()
        blocks = [
            [restriction @ corner @ projection, restriction @ across],
            [down @ projection, factor.matrix],
        ]
        complement = _partial_factorisation(sparse.block_array(blocks, format="csr"), kept)
        test = np.random.default_rng(0).standard_normal((kept, 1))
        expected = condensed(projection @ test)
        if np.abs(complement @ test - expected).max() <= _AGREEMENT * np.abs(expected).max():
            return complement
    complement = np.empty((kept, kept))
    width = max(1, _BLOCK_ENTRIES // max(factor.size, projection.shape[0], 1))
    for start in range(0, kept, width):
        columns = slice(start, start + width)
        complement[:, columns] = condensed(projection[:, columns].toarray())
    return complement


def _partial_factorisation(matrix: sparse.csr_array, kept: int) -> np.ndarray:
    """Have MUMPS stop before the kept unknowns. The result is NaN if it fails."""
    complement = np.full((kept, kept), np.nan, order="F")
    matrix.sort_indices()
    arrays = *(a.astype(PETSc.IntType, copy=False) for a in (matrix.indptr, matrix.indices)), matrix.data
    test = np.random.default_rng(0).random(matrix.shape[0])
    symmetric = is_symmetric(matrix, matrix.T, test, row_sums(matrix))
    solver = PETSc.PC().create(PETSc.COMM_SELF)
    solver.setOperators(PETSc.Mat().createAIJWithArrays(matrix.shape, arrays, comm=PETSc.COMM_SELF))
    factors = mumps_factors(solver, symmetric, matrix)
    factors.setMumpsIcntl(31, 1)  # the factors are not needed
    with suppress(PETSc.Error):
        if keep_unknowns(factors, kept):
            solver.setUp()
            if not solver.getFailedReason():
                copy_complement(factors, complement)
    for column in range(1, kept) if symmetric else ():  # MUMPS gives one triangle
        complement[:column, column] = complement[column, :column]
    return complement
