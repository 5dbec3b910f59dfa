"""Sparse direct solves through PETSc."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

_MUMPS_FROM = 3000
"""Below this many unknowns PETSc's own factorisations are the faster."""


class Factor:
    """The factorisation of a square matrix whose values may change on a fixed, symmetric pattern.

    The symbolic factorisation is kept. It is Cholesky's for as long as the values are symmetric.
    """

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.size = pattern.shape[0]
        self._data = np.zeros(pattern.nnz)
        self._arrays = pattern.indptr.astype(PETSc.IntType), pattern.indices.astype(PETSc.IntType), self._data
        self.matrix = PETSc.Mat().createAIJWithArrays(pattern.shape, self._arrays, comm=PETSc.COMM_SELF)
        self._mirror = positions(pattern).T.tocsr().data - 1
        self.ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self.ksp.setType("preonly")
        self.ksp.setOperators(self.matrix)
        self._symmetric: bool | None = None

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Factor":
        pattern = symmetric_pattern(matrix)
        factor = cls(pattern)
        factor.update(values_on(pattern, matrix))
        return factor

    def update(self, data: np.ndarray) -> None:
        """Take new values. They are factored at the next solve."""
        self._data[:] = data
        self.matrix.stateIncrease()
        symmetric = bool(
            (np.abs(data - data[self._mirror]) <= 1e-10 * np.abs(data) + 1e-15 * np.abs(data).max()).all()
        )
        if symmetric != self._symmetric:
            self._symmetric, pc = symmetric, self.ksp.getPC()
            pc.setType("cholesky" if symmetric else "lu")
            if self.size >= _MUMPS_FROM and PETSc.Sys.hasExternalPackage("mumps"):
                pc.setFactorSolverType("mumps")
                pc.setFactorSetUpSolverType()
                # Its default orderings are randomised, and an answer must not depend on the rank.
                pc.getFactorMatrix().setMumpsIcntl(7, 2 if self.size < 30_000 else 4)
                pc.getFactorMatrix().setMumpsIcntl(14, 60)  # spare workspace, in percent
                pc.getFactorMatrix().setMumpsIcntl(27, 128)  # right-hand sides at once
            else:
                pc.setFactorOrdering("amd" if PETSc.Sys.hasExternalPackage("suitesparse") else "qmd")
                pc.setFactorPivot(zeropivot=1e-300)  # the default is absolute, so it depends on the units

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve for each row of `right` (systems, unknowns). A singular matrix gives NaN."""
        right, solution = np.ascontiguousarray(right), np.empty(right.shape)
        self.ksp.getPC().setUp()  # the KSP's own set-up would not notice new values
        if self.ksp.getPC().getFailedReason():
            return np.full(right.shape, np.nan)
        factors = self.ksp.getPC().getFactorMatrix()
        if transposed and not self._symmetric:
            for b, x in zip(right, solution, strict=True):
                factors.solveTranspose(
                    *(PETSc.Vec().createWithArray(row, comm=PETSc.COMM_SELF) for row in (b, x))
                )
        else:
            shape = right.shape[::-1]
            factors.matSolve(
                *(PETSc.Mat().createDense(shape, array=a.T, comm=PETSc.COMM_SELF) for a in (right, solution))
            )
        return solution


def positions(pattern: sparse.csr_array) -> sparse.csr_array:
    """Number the entries of `pattern` from 1, to see where slicing or transposing takes them."""
    return sparse.csr_array((np.arange(1, pattern.nnz + 1), pattern.indices, pattern.indptr), pattern.shape)


def symmetric_pattern(matrix: sparse.sparray) -> sparse.csr_array:
    pattern = (abs(matrix) + abs(matrix.T) + sparse.eye_array(matrix.shape[0])).tocsr()
    pattern.sort_indices()
    return pattern


def values_on(pattern: sparse.csr_array, matrix: sparse.sparray) -> np.ndarray:
    """Return the entries of `matrix` in the order of those of `pattern`, which holds them all."""
    # SciPy drops the zeros of a sum, which an imaginary part prevents.
    total = (
        sparse.csr_array((np.full(pattern.nnz, 1j), pattern.indices, pattern.indptr), pattern.shape)
        + matrix.tocsr()
    )
    total.sort_indices()
    return total.data.real.copy()
