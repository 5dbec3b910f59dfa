"""Condensing a sparse matrix onto a few of its unknowns."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from glpatch.linalg.factor import Factor, configure_mumps, has_package, is_plane

_BLOCK_ENTRIES = 2_000_000
"""The most numbers in one block of right-hand sides."""
_PARTIAL_FROM = 3_000_000
"""From this many kept unknowns times others, a partial factorisation beats a solve for each kept one."""
_AGREEMENT = 1e-9
"""How closely its result must act on a test vector as a solve with the interior's own factors does."""


def schur_complement(
    matrix: sparse.csr_array, lift: sparse.csr_array, kept: int, interior: Factor
) -> np.ndarray:
    """Eliminate all but the first `kept` unknowns of lift.T @ matrix @ lift, and return the dense rest.

    That product is formed only if it must be, since a lift between unlike meshes fills it.

    Args:
        matrix: Square.
        lift: As (the unknowns of `matrix`, those kept and then the others).
        kept: How many unknowns stay.
        interior: The factors of the block of the others.
    """
    edge = np.unique(lift[:, :kept].nonzero()[0])
    onto_edge = lift[edge][:, :kept]
    inward = lift[:, kept:]
    corner = matrix[edge][:, edge]
    across = matrix[edge] @ inward
    down = inward.T @ matrix[:, edge]

    def condensed(on_edge: np.ndarray) -> np.ndarray:
        return onto_edge.T @ (corner @ on_edge - across @ interior.solve((down @ on_edge).T).T)

    if kept * interior.size >= _PARTIAL_FROM and not is_plane(matrix) and _petsc_functions():
        complement = _partial_factorisation((lift.T @ matrix @ lift).tocsr(), kept)
        test = np.random.default_rng(0).standard_normal((kept, 1))
        expected = condensed(onto_edge @ test)
        if np.abs(complement @ test - expected).max() <= _AGREEMENT * np.abs(expected).max():
            return complement
    complement = np.empty((kept, kept))
    width = max(1, _BLOCK_ENTRIES // max(interior.size, len(edge), 1))
    for start in range(0, kept, width):
        columns = slice(start, start + width)
        complement[:, columns] = condensed(onto_edge[:, columns].toarray())
    return complement


@cache
def _petsc_functions() -> Any:
    """Return the PETSc library, for two functions that petsc4py does not wrap. None if they are missing."""
    try:
        library = ctypes.CDLL(PETSc.__file__)
        library.MatFactorSetSchurIS.argtypes = [ctypes.c_void_p] * 2
        library.MatFactorGetSchurComplement.argtypes = [ctypes.c_void_p] * 3
        library.MatFactorRestoreSchurComplement.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_int]
        library.MatCopy.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_int]
    except (OSError, AttributeError):
        return None
    return library if has_package("mumps") else None


def _partial_factorisation(matrix: sparse.csr_array, kept: int) -> np.ndarray:
    """Have MUMPS stop before the kept unknowns. The result is NaN if it fails."""
    library = _petsc_functions()
    complement = np.full((kept, kept), np.nan, order="F")
    matrix = matrix.sorted_indices()
    arrays = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    symmetric = abs(matrix - matrix.T).max() <= 1e-14 * abs(matrix).max()
    solver = PETSc.PC().create(PETSc.COMM_SELF)
    solver.setOperators(PETSc.Mat().createAIJWithArrays(matrix.shape, arrays, comm=PETSc.COMM_SELF))
    solver.setType("cholesky" if symmetric else "lu")
    solver.setFactorSolverType("mumps")
    solver.setFactorSetUpSolverType()
    factors = solver.getFactorMatrix()
    found = ctypes.c_void_p()
    configure_mumps(factors, matrix)
    factors.setMumpsIcntl(31, 1)  # the factors are not needed
    unknowns = PETSc.IS().createGeneral(np.arange(kept, dtype=PETSc.IntType), comm=PETSc.COMM_SELF)
    if library.MatFactorSetSchurIS(factors.handle, unknowns.handle):
        return complement
    try:
        solver.setUp()
    except PETSc.Error:
        return complement
    if solver.getFailedReason() or library.MatFactorGetSchurComplement(
        factors.handle, ctypes.byref(found), None
    ):
        return complement
    copy = PETSc.Mat().createDense(complement.shape, array=complement, comm=PETSc.COMM_SELF)
    library.MatCopy(found, copy.handle, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    library.MatFactorRestoreSchurComplement(factors.handle, ctypes.byref(found), 0)
    return np.tril(complement) + np.tril(complement, -1).T if symmetric else complement
