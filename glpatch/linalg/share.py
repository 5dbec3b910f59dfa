"""One rank's rows of a system that PETSc solves, by multigrid or with MUMPS."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from glpatch.common.errors import GlpatchError
from glpatch.linalg import mumps
from glpatch.linalg.block import RowFacts, RowSource
from glpatch.linalg.factor import tile_fronts
from glpatch.linalg.options import PREFIX, petsc_options
from glpatch.linalg.thinning import thin

_MULTIGRID = {
    # A Schur complement couples all its interface weakly, which would otherwise become one aggregate.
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
_ASYMMETRY = 1e-9
"""The rounding of a Schur complement, relative to its rows, up to which a matrix counts as symmetric."""
_MUMPS = {"mat_mumps_icntl_20": 0}
"""Gather the right-hand sides, which is the safe way under MPICH. PETSc takes this only as an option."""


@dataclass(frozen=True)
class Rows:
    """A run of a matrix's rows, and where they stand among those of whole nodes.

    Multigrid coarsens whole nodes, so a node's Dirichlet components get equations of their own.

    Attributes:
        source: As (rows, all free unknowns).
        run: Among all the components of those nodes.
        size: The number of these.
        places: Where each free unknown stands among them. None if they are all free.
        components: The unknowns of a node, which are neighbours.
    """

    source: RowSource
    run: slice
    size: int
    places: np.ndarray | None
    components: int

    def padded(self) -> sparse.csr_array:
        """Return (the run, size)."""
        rows = self.source() if callable(self.source) else self.source
        if self.places is not None:
            own = self.places[slice(*np.searchsorted(self.places, [self.run.start, self.run.stop]))]
            own = own - self.run.start
            count = self.run.stop - self.run.start
            lengths = np.zeros(count + 1, dtype=rows.indptr.dtype)
            lengths[own + 1] = np.diff(rows.indptr)
            columns = self.places.astype(rows.indices.dtype)[rows.indices]
            rows = sparse.csr_array(
                (rows.data, columns, np.cumsum(lengths, dtype=lengths.dtype)), (count, self.size)
            )
            diagonal = np.abs(rows.diagonal(self.run.start)).reshape(-1, self.components)
            held = diagonal.max(axis=1).repeat(self.components)
            held[own] = 0
            rows = rows + sparse.diags_array(held, offsets=self.run.start, shape=rows.shape, format="csr")
        rows.sort_indices()
        return rows


@dataclass(frozen=True)
class Coarsening:
    """What multigrid needs besides the matrix.

    Attributes:
        motions: A rank's rows of the orthonormal rigid motions.
        dense: The numbers of all the rows to thin, for a sparser matrix to make the levels from.
        diagonal: Their diagonal entries.
    """

    motions: np.ndarray
    dense: np.ndarray
    diagonal: np.ndarray


class Share:
    """Holds the rows, and this rank's part of their factors or multigrid levels.

    Every method but `assemble` and `give_back` is collective.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._ksp = PETSc.KSP().create(comm)
        self._matrix = PETSc.Mat()
        self._direct = True
        self._last: np.ndarray | None = None
        self._spares = mumps.SPARE_PERCENT
        """Those of MUMPS's workspaces that have not proved too small."""

    def assemble(self, rows: Rows) -> RowFacts | GlpatchError:
        """Get the rows ready for `take`. An error is returned, so that no rank is left waiting."""
        try:
            self._rows = rows.padded()
        except GlpatchError as error:
            return error
        self._first = rows.run.start
        self._components = rows.components
        facts = RowFacts.of(self._rows, self._first)
        self._scales = facts.sizes
        return facts

    def take(self, _: None) -> None:
        """Hand the rows to PETSc. Multigrid keeps the levels that it made from earlier ones."""
        if self._direct:
            self._forget_solver()
        self._sizes = (self._rows.shape,) * 2
        self._matrix = self._converted(self._rows)
        del self._rows
        self._symmetric = self._is_symmetric()
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
        if not self._direct:
            self._ksp.setType("cg" if self._symmetric else "gmres")
            self._ksp.setOperators(self._matrix, self._ksp.getOperators()[1])
        PETSc.garbage_cleanup(self._comm)

    def give_back(self, _: None = None) -> sparse.csr_array:
        return sparse.csr_array(self._matrix.getValuesCSR()[::-1], self._sizes[0])

    def multiply(self, fields: np.ndarray) -> np.ndarray:
        """Apply the matrix to each row of `fields` (fields, this rank's rows)."""
        products = np.empty(fields.shape)
        for field, product in zip(np.ascontiguousarray(fields), products, strict=True):
            self._matrix.mult(self._vector(field), self._vector(product))
        return products

    def _is_symmetric(self) -> bool:
        """Compare products with a random vector, since the transpose itself would double the memory."""
        probe = np.random.default_rng(self._first).standard_normal(len(self._scales))
        transposed = np.empty(len(probe))
        self._matrix.multTranspose(self._vector(probe), self._vector(transposed))
        gaps = np.abs(self.multiply(probe[None])[0] - transposed)
        return bool(self._comm.allreduce(bool((gaps <= _ASYMMETRY * self._scales).all()), MPI.LAND))

    def _converted(self, matrix: sparse.csr_array) -> Any:
        arrays = [np.asarray(array, PETSc.IntType) for array in (matrix.indptr, matrix.indices)]
        return PETSc.Mat().createAIJ(
            self._sizes, bsize=self._components, csr=(*arrays, matrix.data), comm=self._comm
        )

    def _forget_solver(self) -> None:
        self._ksp.destroy()
        self._ksp = PETSc.KSP().create(self._comm)

    def factor(self, _: None) -> bool:
        """Factor the matrix, and say whether the memory sufficed. After other failures, solves give NaN."""
        while (code := self._factor_once()) in mumps.NO_WORKSPACE:
            if not self._widen_workspace():
                return False
        return code not in mumps.NO_MEMORY

    def _widen_workspace(self) -> bool:
        """Take the next larger workspace, and say whether there is one."""
        if len(self._spares) == 1:
            return False
        self._spares = self._spares[1:]
        return True

    def _factor_once(self) -> int:
        """Return MUMPS's code."""
        self._forget_solver()
        self._direct = True
        self._ksp.setType("preonly")
        self._ksp.setOperators(self._matrix)
        pc = self._ksp.getPC()
        pc.setType("cholesky" if self._symmetric else "lu")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factors = pc.getFactorMatrix()
        factors.setOptionsPrefix(PREFIX)
        factors.setMumpsIcntl(7, 5)  # METIS, where MUMPS has it
        factors.setMumpsIcntl(14, self._spares[0])
        factors.setMumpsIcntl(27, 128)  # right-hand sides at once
        if self._symmetric:
            tile_fronts(factors, self._sizes[0][1])
        with petsc_options(_MUMPS):
            pc.setUp()
        return int(factors.getMumpsInfog(1))

    def coarsen(self, given: Coarsening) -> None:
        """Set multigrid up."""
        self._forget_solver()
        self._direct, likeness = False, self._matrix
        if len(given.dense):
            rows = self.give_back()
            thin(rows, self._first, given.dense, given.diagonal)
            likeness = self._converted(rows)
            likeness.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
            del rows
        vectors = [self._vector(motion.copy()).copy() for motion in given.motions.T]
        self._ksp.setType("cg" if self._symmetric else "gmres")
        self._ksp.setOperators(likeness)
        likeness.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=self._comm))
        self._ksp.getPC().setType("gamg")
        self._ksp.setOptionsPrefix(PREFIX)
        with petsc_options(_MULTIGRID):
            self._ksp.setFromOptions()
            self._ksp.setUp()
        self._ksp.getPC().setReusePreconditioner(True)
        self._ksp.setOperators(self._matrix, likeness)

    def solve(
        self, right: np.ndarray, transposed: bool, precision: float, alike: bool
    ) -> tuple[np.ndarray, int] | GlpatchError:
        """Solve for each row of `right` (systems, this rank's rows).

        With `alike`, multigrid starts each from the last solution that was asked for in this way.

        Returns:
            The solutions and the most iterations that one took. If any fails, all are NaN.
            An error of MUMPS is returned, so that no rank is left waiting.
        """
        while True:
            try:
                return self._solve_once(right, transposed, precision, alike)
            except PETSc.Error:
                code = self._ksp.getPC().getFactorMatrix().getMumpsInfog(1) if self._direct else 0
                if code >= 0:
                    raise
            if not (code in mumps.NO_WORKSPACE and self._widen_workspace() and self.factor(None)):
                return mumps.failure(code, self._sizes[0][1])

    def _solve_once(
        self, right: np.ndarray, transposed: bool, precision: float, alike: bool
    ) -> tuple[np.ndarray, int]:
        right = np.ascontiguousarray(right)
        transposed = transposed and not self._symmetric
        solutions = np.zeros(right.shape)
        iterations = 0
        self._ksp.setTolerances(rtol=precision, atol=0, max_it=_MAX_ITERATIONS)
        if self._ksp.getPC().getFailedReason():
            return np.full(right.shape, np.nan), _MAX_ITERATIONS
        at_once = self._direct and not transposed
        follows = alike and not self._direct
        self._ksp.setInitialGuessNonzero(follows)
        if at_once:
            self._ksp.matSolve(self._columns(right), self._columns(solutions))
        for load, solution in zip(right, solutions, strict=True):
            if follows:
                solution[:] = self._start(load)
            vectors = self._vector(load), self._vector(solution)
            if not at_once:
                (self._ksp.solveTranspose if transposed else self._ksp.solve)(*vectors)
                iterations = max(iterations, self._ksp.getIterationNumber())
            if self._ksp.getConvergedReason() < 0 or not self._satisfied(*vectors, transposed, precision):
                return np.full(right.shape, np.nan), _MAX_ITERATIONS
            if follows:
                self._last = solution.copy()
        return solutions, iterations

    def _start(self, load: np.ndarray) -> np.ndarray | float:
        """Return the last solution, unless it leaves a larger residual than zero does."""
        if self._last is None:
            return 0.0
        residuals = np.array([self.multiply(self._last[None])[0] - load, load]) / self._scales
        left, whole = self._comm.allreduce(np.abs(residuals).sum(axis=1))
        return self._last if left < whole else 0.0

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
