"""One rank's rows of a system that PETSc solves, by multigrid or with MUMPS. Every method is collective."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from glpatch.linalg.rigid import row_sizes

_MULTIGRID = {
    # A stand-in couples its whole interface weakly, which would otherwise become one aggregate.
    "pc_gamg_threshold": 0.01,
    "pc_gamg_threshold_scale": 0.5,
    "pc_gamg_aggressive_square_graph": False,  # the squared graph would set the peak of memory
    "pc_gamg_coarse_eq_limit": 500,
    "ksp_gmres_restart": 60,
}
_MAX_ITERATIONS = 400
"""Sound multigrid needs 10 to 100. Beyond this a factorisation is the better hope."""
_RESIDUAL_SLACK = 100
"""How far the true residual may pass the precision, which PETSc applies to a preconditioned one."""
_ROUNDING = 1e-13
_MUMPS_LACKS_MEMORY = (-5, -7, -13, -19)


@dataclass(frozen=True)
class Rows:
    """A run of a matrix's rows.

    Attributes:
        matrix: As (rows, all unknowns).
        symmetric: Whether the whole matrix is.
        components: The unknowns of a node, which are neighbours.
        motions: For multigrid, these rows of the orthonormal rigid motions. None asks for a factorisation.
        likeness: These rows of a sparser matrix, to make the multigrid levels from.
    """

    matrix: sparse.csr_array
    symmetric: bool
    components: int
    motions: np.ndarray | None
    likeness: sparse.csr_array | None


class Share:
    """Holds the rows, and this rank's part of their factors or multigrid levels."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._ksp = comm, PETSc.KSP().create(comm)

    def take(self, rows: Rows) -> bool:
        """Set the solver up, and say whether the memory sufficed. A later call keeps the multigrid levels."""
        self._sizes = (rows.matrix.shape,) * 2
        self._symmetric, self._scales = rows.symmetric, row_sizes(rows.matrix)
        self._matrix, self._direct = self._converted(rows.matrix, rows), rows.motions is None
        first = self._ksp.getType() is None
        self._ksp.setType("preonly" if self._direct else "cg" if rows.symmetric else "gmres")
        if rows.motions is None:
            return self._factor()
        if first:
            likeness = self._matrix if rows.likeness is None else self._converted(rows.likeness, rows)
            self._coarsen(likeness, rows.motions)
        self._ksp.setOperators(self._matrix, self._ksp.getOperators()[1])
        return True

    def give_back(self, _: None) -> sparse.csr_array:
        return sparse.csr_array(self._matrix.getValuesCSR()[::-1], self._sizes[0])

    def _converted(self, matrix: sparse.csr_array, rows: Rows) -> Any:
        arrays = [np.asarray(array, PETSc.IntType) for array in (matrix.indptr, matrix.indices)]
        converted = PETSc.Mat().createAIJ(
            self._sizes, bsize=rows.components, csr=(*arrays, matrix.data), comm=self._comm
        )
        converted.setOption(PETSc.Mat.Option.SYMMETRIC, rows.symmetric)
        return converted

    def _factor(self) -> bool:
        self._ksp.setOperators(self._matrix)
        pc = self._ksp.getPC()
        pc.setType("cholesky" if self._symmetric else "lu")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factors = pc.getFactorMatrix()
        factors.setMumpsIcntl(7, 5)  # METIS, where MUMPS has it
        factors.setMumpsIcntl(14, 60)  # spare workspace, in percent
        factors.setMumpsIcntl(20, 0)  # gather the right-hand sides, which is the safe way under MPICH
        factors.setMumpsIcntl(27, 128)  # right-hand sides at once
        pc.setUp()
        return factors.getMumpsInfog(1) not in _MUMPS_LACKS_MEMORY

    def _coarsen(self, likeness: Any, motions: np.ndarray) -> None:
        vectors = [self._vector(motion.copy()).copy() for motion in motions.T]
        self._ksp.setOperators(likeness)
        likeness.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=self._comm))
        self._ksp.getPC().setType("gamg")
        self._ksp.setOptionsPrefix("glpatch_")
        options = PETSc.Options("glpatch_")
        ours = [name for name in _MULTIGRID if name not in options]  # PETSC_OPTIONS may have some
        for name in ours:
            options[name] = _MULTIGRID[name]
        try:
            self._ksp.setFromOptions()
            self._ksp.setUp()
        finally:
            for name in ours:  # or PETSc warns at exit of those that it did not use
                del options[name]
        self._ksp.getPC().setReusePreconditioner(True)

    def solve(self, right: np.ndarray, transposed: bool, precision: float) -> tuple[np.ndarray, int]:
        """Solve for each row of `right` (systems, this rank's rows).

        Returns the solutions and the most iterations that one took. If any fails, all are NaN.
        """
        right, transposed = np.ascontiguousarray(right), transposed and not self._symmetric
        solutions, iterations = np.zeros(right.shape), 0
        self._ksp.setTolerances(rtol=precision, atol=0, max_it=_MAX_ITERATIONS)
        if self._ksp.getPC().getFailedReason():
            return np.full(right.shape, np.nan), _MAX_ITERATIONS
        at_once = self._direct and not transposed
        if at_once:
            self._ksp.matSolve(self._columns(right), self._columns(solutions))
        for load, solution in zip(right, solutions, strict=True):
            vectors = self._vector(load), self._vector(solution)
            if not at_once:
                (self._ksp.solveTranspose if transposed else self._ksp.solve)(*vectors)
                iterations = max(iterations, self._ksp.getIterationNumber())
            if self._ksp.getConvergedReason() < 0 or not self._satisfied(*vectors, transposed, precision):
                return np.full(right.shape, np.nan), _MAX_ITERATIONS
        return solutions, iterations

    def _satisfied(self, load: Any, solution: Any, transposed: bool, precision: float) -> bool:
        residual = load.duplicate()
        (self._matrix.multTranspose if transposed else self._matrix.mult)(solution, residual)
        residual.array[:] = (residual.array - load.array_r) / self._scales
        allowed = _RESIDUAL_SLACK * max(precision, _ROUNDING) * solution.norm()
        satisfied = bool(residual.norm() <= allowed)
        for vector in (residual, load, solution):
            vector.destroy()
        return satisfied

    def _vector(self, values: np.ndarray) -> Any:
        return PETSc.Vec().createWithArray(values, self._sizes[0], self._matrix.getBlockSize(), self._comm)

    def _columns(self, rows: np.ndarray) -> Any:
        sizes = self._sizes[0], (PETSc.DECIDE, len(rows))
        return PETSc.Mat().createDense(sizes, array=rows.T, comm=self._comm)

    def destroy(self) -> None:
        """Free the memory now. PETSc puts off freeing what Python's collector drops on several ranks."""
        self._ksp.destroy()
        self._matrix.destroy()
        PETSc.garbage_cleanup(self._comm)
