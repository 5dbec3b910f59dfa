"""Sparse direct solves through PETSc, which are tried out before they are trusted."""

import atexit
import weakref
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from math import ceil, log
from tempfile import gettempdir
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from glpatch.linalg import mumps
from glpatch.linalg.options import PREFIX, petsc_options
from glpatch.linalg.patterns import is_symmetric, row_sums, symmetric_pattern, values_on
from glpatch.linalg.unwrapped import set_blocks

_MUMPS_FROM = 3000
"""Below this many unknowns PETSc's own factorisations are the faster."""
_MUMPS_FROM_IF_REUSED = 150_000
"""The same for a plane mesh and many single solves, which take MUMPS four times as long."""
_PLANE = 12
"""A matrix with fewer entries per row comes from a plane mesh."""
_METIS_FROM = 30_000
"""On a smaller plane mesh, nested dissection costs more than it saves."""
_TILED_FROM = 30_000
"""A smaller solid has no front that outgrows the cache."""
_SOUND, _USABLE = 1e-12, 1e-8
"""The backward errors that are accepted from the quick factorisation, and from one with full pivoting."""
_SINGLE_FROM = 8000
"""From this many unknowns, a solid's back-substitution waits on memory, so single precision halves it."""
_SINGLE_ERROR = 1e-3
"""The relative error that factors in single precision may leave. Beyond it they give way to double."""
_SINGLE_RANGE = 1e18
"""Entries within this factor of 1 can be multiplied in single precision."""
_PETSC_NO_MEMORY = 55
_AMF, _PORD, _METIS = 2, 4, 5
"""MUMPS's orderings that are not randomised, since an answer must not depend on the rank."""
_SPARSE = 0.02
"""Right-hand sides with a smaller share of entries, such as the fluxes of single patches, are sparse."""
_MUMPS_BYTES = 30_000_000
"""The least that a factorisation by MUMPS counts for, since each also holds MPI communicators."""


class Factor:
    """The factorisation of a square matrix whose values may change on a fixed, symmetric pattern.

    The symbolic factorisation is kept. It is Cholesky's for as long as the values are symmetric. Each
    factorisation solves one test system, and gives way to one with pivoting if the residual is large.
    What a solve returns depends on the current values alone.

    Args:
        pattern: The matrix's sparsity.
        reused: Whether it will mostly serve `approximate`, for one system at a time.
        values: On the pattern. The array is not copied.
        nodes: That of each unknown, ascending. A graph of the nodes is ordered in a third of the time.
        on_disk: Keep MUMPS's factors in temporary files, which makes a solve about half as slow again.

    Attributes:
        matrix: The current values.
        row_sums: Of the entries' magnitudes, as last factored.
    """

    def __init__(
        self,
        pattern: sparse.csr_array,
        reused: bool = False,
        values: np.ndarray | None = None,
        nodes: np.ndarray | None = None,
        on_disk: bool = False,
    ) -> None:
        self.size = pattern.shape[0]
        indptr, indices = (a.astype(PETSc.IntType, copy=False) for a in (pattern.indptr, pattern.indices))
        values = np.zeros(pattern.nnz) if values is None else values
        self.matrix = sparse.csr_array((values, indices, indptr), pattern.shape)
        self._nodes = nodes
        self._on_disk = on_disk
        if on_disk:  # MUMPS removes its files with its factors, which Python need not free when it exits
            atexit.register(_release, weakref.ref(self))
        self._arrays = indptr, indices, self.matrix.data
        self._operator = PETSc.Mat().createAIJWithArrays(pattern.shape, self._arrays, comm=PETSc.COMM_SELF)
        self._transposed = self.matrix.T  # which shares the values
        self._rows = np.empty((2, self.size))
        self._vectors = [PETSc.Vec().createWithArray(row, comm=PETSc.COMM_SELF) for row in self._rows]
        self._test = np.random.default_rng(0).uniform(0.5, 1.0, self.size)
        threshold = _MUMPS_FROM_IF_REUSED if reused and is_plane(pattern) else _MUMPS_FROM
        self._mumps = self.size >= threshold and has_package("mumps")
        self._try_single = self._mumps and reused and self.size >= _SINGLE_FROM and not is_plane(pattern)
        self._refinements = 0
        """The further solves that take those of the factors to double precision."""
        self._quick: Any = None
        self._symmetric = False
        self._factors: Any = None
        self._stale = True
        self._spares = mumps.SPARE_PERCENT
        """Those of MUMPS's workspaces that no solve has found too small."""

    @classmethod
    def of(cls, matrix: sparse.sparray, nodes: np.ndarray | None = None, on_disk: bool = False) -> "Factor":
        """Take a matrix that is not going to change."""
        matrix = sparse.csr_array(matrix, dtype=float)
        if matrix.shape[0] >= _MUMPS_FROM and has_package("mumps") and matrix.diagonal().all():
            matrix.sum_duplicates()
            # MUMPS makes a pattern symmetric by itself.
            return cls(matrix, values=matrix.data, nodes=nodes, on_disk=on_disk)
        pattern = symmetric_pattern(matrix)
        return cls(pattern, values=values_on(pattern, matrix))

    def update(self, data: np.ndarray) -> None:
        """Take new values. They are factored at the next solve."""
        self.matrix.data[:] = data
        self._operator.stateIncrease()
        self._stale = True

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve for each row of `right` (systems, unknowns). A singular matrix gives NaN or huge values."""
        solutions = self.approximate(right, transposed)
        for _ in range(self._refinements):
            products = solutions @ self.matrix if transposed else (self.matrix @ solutions.T).T
            solutions += self.approximate(right - products, transposed)
        return solutions

    def approximate(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Like `solve`, but one that is `reused` may give as few as three digits."""
        if not right.size:
            return np.empty(right.shape)
        return self._with_factors(lambda: self._substitute(right, transposed))

    def factorise(self) -> None:
        """Factor the values now, unless that has been done."""
        self._with_factors(lambda: None)

    def _with_factors[T](self, use: Callable[[], T]) -> T:
        """Call `use` with current factors. If a solve lacks workspace, they are made again with more."""
        while True:
            try:
                if self._stale and self.size:
                    self._factorise()
                return use()
            except (MemoryError, PETSc.Error) as error:
                if mumps.code_in(error) not in mumps.NO_WORKSPACE or len(self._spares) == 1:
                    raise explained(error, self.size) from None
            self._spares = self._spares[1:]
            self._quick = None
            self._stale = True

    @property
    def bytes(self) -> int:
        """Roughly the memory that it holds."""
        entries = self._factors.getInfo()["nz_used"] if isinstance(self._factors, PETSc.Mat) else 0
        return max(
            int((6 if self._refinements else 12) * entries) + 32 * self.matrix.nnz, _MUMPS_BYTES * self._mumps
        )

    def _factorise(self) -> None:
        self._factors, self._refinements = None, 0
        self.row_sums = row_sums(self.matrix)
        if np.isfinite(self.row_sums).all() and self.row_sums.all():
            symmetric = is_symmetric(self.matrix, self._transposed, self._test, self.row_sums)
            if symmetric != self._symmetric:
                self._symmetric, self._quick = symmetric, None
            if not (self._try_single and self._factor_in_single()):
                self._factor_in_double()
        self._stale = False

    def _factor_in_single(self) -> bool:
        """Say whether that serves, by the true error of a known solution."""
        if not 1 / _SINGLE_RANGE < self.row_sums.min() <= self.row_sums.max() < _SINGLE_RANGE:
            return False
        try:
            with petsc_options({"pc_precision": "single"}):
                solver = self._set_up(None, pivoting=False)
        except (PETSc.Error, MemoryError):  # PETSc was built without it, or rounding delayed every pivot
            return False
        self._factors, self._refinements = None if solver is None else solver.getFactorMatrix(), 1
        with np.errstate(all="ignore"):
            found = self._substitute((self.matrix @ self._test)[None], transposed=False)[0]
        error = np.abs(found - self._test).max()
        if not error <= _SINGLE_ERROR:
            self._factors, self._refinements = None, 0
            return False
        self._refinements = max(1, ceil(log(_SOUND) / log(max(error, _SOUND))) - 1)
        return True

    def _factor_in_double(self) -> None:
        self._quick = self._set_up(self._quick, pivoting=False)
        self._factors = None if self._quick is None else self._quick.getFactorMatrix()
        if not self._backward_error() <= _SOUND:
            self._factors = self._quick = None
            self._factors = self._with_pivoting()
            if not self._backward_error() <= _USABLE:
                self._factors = None

    def _with_pivoting(self) -> Any:
        if self._mumps:
            careful = self._set_up(None, pivoting=True)
            return None if careful is None else careful.getFactorMatrix()
        try:
            return splu(self.matrix.tocsc())
        except RuntimeError:  # exactly singular
            return None

    def _set_up(self, earlier: Any, pivoting: bool) -> Any:
        """Return a PETSc preconditioner that holds the factors, or None. One that failed is spoilt."""
        for spare in self._spares:
            solver = earlier if earlier is not None else self._new_solver(pivoting)
            if self._mumps:
                solver.getFactorMatrix().setMumpsIcntl(14, spare)
            try:
                with (
                    petsc_options({"mat_mumps_ooc_tmpdir": gettempdir()}) if self._on_disk else nullcontext()
                ):
                    solver.setUp()
                if not solver.getFailedReason():
                    return solver
            except PETSc.Error as error:
                if error.ierr == _PETSC_NO_MEMORY:
                    raise
            code = solver.getFactorMatrix().getMumpsInfog(1) if self._mumps else 0
            if code in mumps.NO_MEMORY:
                raise MemoryError
            if code not in mumps.NO_WORKSPACE:
                # No other attempt follows, or none would fare better.
                if code == mumps.NO_DISK or (pivoting and code < 0 and code not in mumps.SINGULAR):
                    raise mumps.failure(code, self.size)
                return None
            earlier = None
        raise MemoryError

    def _new_solver(self, pivoting: bool) -> Any:
        solver = PETSc.PC().create(PETSc.COMM_SELF)
        solver.setOperators(self._operator)
        cholesky = self._symmetric and not pivoting
        if self._mumps:
            factors = mumps_factors(solver, cholesky, self.matrix)
            if self._try_single or self._on_disk:
                factors.setOptionsPrefix(PREFIX)
            factors.setMumpsIcntl(22, int(self._on_disk))
            if pivoting:
                factors.setMumpsCntl(1, 1.0)
            elif self._nodes is not None:
                starts = np.flatnonzero(np.diff(self._nodes, prepend=-1, append=-1))
                if len(starts) <= self.size and set_blocks(factors, starts):
                    factors.setMumpsIcntl(15, 1)
        else:
            solver.setType("cholesky" if cholesky else "lu")
            solver.setFactorOrdering("nd")
            solver.setFactorPivot(zeropivot=1e-300)  # the default is absolute, so it depends on the units
        return solver

    def _backward_error(self) -> float:
        """Solve a test system, and return by what share a row would have to change to make that exact."""
        right = self._test * self.row_sums
        with np.errstate(all="ignore"):
            solution = self._substitute(right[None], transposed=False)[0]
            misfit = np.abs(self.matrix @ solution - right) / self.row_sums
            return float(misfit.max() / (1 + np.abs(solution).max()))

    def _substitute(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        factors, transposed = self._factors, transposed and not self._symmetric
        if factors is None:
            return np.full(right.shape, np.nan)
        if not isinstance(factors, PETSc.Mat):
            return factors.solve(np.ascontiguousarray(right.T, dtype=float), "T" if transposed else "N").T
        if not self._refinements:
            return self._by_petsc(right, transposed)
        # Single precision has a narrow range, which a residual in the user's units may be far outside.
        scales = np.ldexp(1.0, np.frexp(np.abs(right).max(axis=1, keepdims=True))[1])
        return self._by_petsc(right / scales, transposed) * scales

    def _by_petsc(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        factors, solution = self._factors, np.empty(right.shape)
        if transposed or len(right) == 1:
            for row, known in enumerate(right):
                self._rows[0] = known
                (factors.solveTranspose if transposed else factors.solve)(*self._vectors)
                solution[row] = self._rows[1]
        else:
            factors.matSolve(self._columns(right), _dense_columns(solution))
        return solution

    def _columns(self, right: np.ndarray) -> Any:
        """Hand right-hand sides to PETSc. With sparse ones, MUMPS skips most of the forward substitution."""
        if self._mumps and not self._refinements and 0 < np.count_nonzero(right != 0) < _SPARSE * right.size:
            places = np.flatnonzero(right != 0)  # far quicker than SciPy's own conversion
            rows = sparse.csr_array((right.ravel()[places], np.divmod(places, self.size)), right.shape)
            arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
            return PETSc.Mat().createTranspose(
                PETSc.Mat().createAIJ(rows.shape, csr=arrays, comm=PETSc.COMM_SELF)
            )
        return _dense_columns(np.ascontiguousarray(right, dtype=float))


def _release(reference: "weakref.ref[Factor]") -> None:
    if factor := reference():
        vars(factor).clear()


def _dense_columns(rows: np.ndarray) -> Any:
    return PETSc.Mat().createDense(rows.shape[::-1], array=rows.T, comm=PETSc.COMM_SELF)


@cache
def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def is_plane(pattern: sparse.csr_array) -> bool:
    return bool(pattern.nnz < _PLANE * pattern.shape[0])


def mumps_factors(solver: Any, cholesky: bool, pattern: sparse.csr_array) -> Any:
    """Give a preconditioner MUMPS, with an analysis that depends on the pattern alone. Return its factors.

    Cholesky's factorisation neither pivots nor scales, which nearly halves its time. It serves for many
    indefinite matrices too, but only a test system shows for which.
    """
    operator = solver.getOperators()[0]
    operator.setOption(PETSc.Mat.Option.SPD, cholesky)
    operator.setOption(PETSc.Mat.Option.SYMMETRIC, cholesky)
    solver.setType("cholesky" if cholesky else "lu")
    solver.setFactorSolverType("mumps")
    solver.setFactorSetUpSolverType()
    factors = solver.getFactorMatrix()
    dissection = _METIS if has_package("metis") else _PORD
    factors.setMumpsIcntl(7, _AMF if is_plane(pattern) and pattern.shape[0] < _METIS_FROM else dissection)
    factors.setMumpsIcntl(6, 0)  # no permutation by the values
    factors.setMumpsIcntl(12, 1)  # nor an ordering by them
    factors.setMumpsIcntl(8, 0 if cholesky else 7)  # scale at each factorisation
    factors.setMumpsIcntl(27, 64)  # right-hand sides at once
    if cholesky and not is_plane(pattern):
        tile_fronts(factors, pattern.shape[0])
    return factors


def tile_fronts(factors: Any, unknowns: int) -> None:
    """Have MUMPS update a large symmetric matrix's fronts tile by tile, which loses no digit.

    That is its block low-rank mode, with no compression. Otherwise it calls GEMMT, which OpenBLAS works
    out column by column, at a third of the speed.
    """
    if unknowns >= _TILED_FROM and has_package("metis"):
        factors.setMumpsIcntl(35, 3)
        factors.setMumpsCntl(7, 0.0)


def explained(error: Exception, unknowns: int) -> Exception:
    """Return a plain error for a lack of memory or a failure of MUMPS, and any other as it is."""
    if isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_NO_MEMORY:
        return mumps.out_of_memory(unknowns)
    if code := mumps.code_in(error):
        return mumps.failure(code, unknowns)
    return error
