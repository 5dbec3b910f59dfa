"""MUMPS's settings and error codes. tests/parallel/test_launch.py runs the shared ones on two ranks too."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse

from glpatch.common.errors import GlpatchError, OutOfMemory
from glpatch.linalg import factor, mumps
from glpatch.linalg.factor import Factor, PETSc
from glpatch.linalg.share import Rows, Share

pytestmark = pytest.mark.skipif(not factor.has_package("mumps"), reason="PETSc has no MUMPS")
WORLD = MPI.COMM_WORLD
ALONE_AND_SHARED = pytest.mark.parametrize(
    "comm", [pytest.param(MPI.COMM_SELF, id="alone"), pytest.param(WORLD, id="shared", marks=pytest.mark.mpi)]
)


def plane(side, diagonal):
    """A grid's matrix. With a diagonal near 0, MUMPS delays most pivots beyond its estimate of their room."""
    rng = np.random.default_rng(0)
    line = sparse.diags_array(np.ones(side - 1), offsets=1)
    upper = sparse.csr_array(sparse.kronsum(line, line))
    upper.data = rng.uniform(0.5, 1, upper.nnz)
    return sparse.csr_array(upper + upper.T + diagonal * sparse.eye_array(side**2))


def shared(matrix, comm):
    size = matrix.shape[0]
    run = slice(size * comm.rank // comm.size, size * (comm.rank + 1) // comm.size)
    share = Share(comm)
    share.assemble(Rows(matrix[run], run, size, None, 1))
    share.take(None)
    return share, run


class Failure(PETSc.Error):
    def __init__(self, code):
        super().__init__(76)
        self.code = code

    def __str__(self):
        return f"MUMPS error in solve: INFOG(1)={self.code} INFO(2)=1"


@ALONE_AND_SHARED
def test_a_shared_factorisation_that_lacks_workspace_is_repeated(monkeypatch, comm):
    matrix = plane(60, 1e-9)
    monkeypatch.setattr(mumps, "SPARE_PERCENT", (1,))
    share, _ = shared(matrix, comm)
    assert not share.factor(None) and share._ksp.getPC().getFactorMatrix().getMumpsInfog(1) in (-8, -9)
    share.destroy()
    monkeypatch.setattr(mumps, "SPARE_PERCENT", (1, 3000))
    share, run = shared(matrix, comm)
    assert share.factor(None)
    known = np.random.default_rng(1).normal(size=(2, matrix.shape[0]))
    found, _ = share.solve((known @ matrix)[:, run], False, 1e-8, False)
    share.destroy()
    np.testing.assert_allclose(found, known[:, run], atol=1e-5)


@pytest.mark.mpi(min_size=2)
def test_the_right_hand_sides_are_gathered():
    share, run = shared(plane(8, 5), WORLD)
    share.factor(None)
    load = np.ones(run.stop - run.start)
    share._ksp.solve(share._vector(load), share._vector(load.copy()))
    setting = share._ksp.getPC().getFactorMatrix().getMumpsIcntl(20)
    share.destroy()
    assert setting == 0


@pytest.mark.parametrize("code", [-11, -14])
def test_a_solve_that_lacks_workspace_is_repeated(monkeypatch, code):
    matrix = plane(60, 5)
    solver = Factor.of(matrix)
    solver.factorise()
    solve = Factor._by_petsc

    def cramped(self, *arguments):
        if self._factors.getMumpsIcntl(14) < 1000:
            raise Failure(code)
        return solve(self, *arguments)

    monkeypatch.setattr(Factor, "_by_petsc", cramped)
    known = np.ones((1, matrix.shape[0]))
    np.testing.assert_allclose(solver.solve(known @ matrix), known)


@pytest.mark.parametrize(
    ("code", "kind", "words"),
    [
        (-13, OutOfMemory, "out of memory"),
        (-11, OutOfMemory, "out of memory"),
        (-51, GlpatchError, "32-bit"),
        (-53, GlpatchError, r"INFOG\(1\) = -53"),
    ],
)
def test_a_failed_solve_is_named_by_its_code(monkeypatch, code, kind, words):
    def fail(*_):
        raise Failure(code)

    monkeypatch.setattr(Factor, "_by_petsc", fail)
    with pytest.raises(GlpatchError, match=words) as caught:
        Factor.of(plane(60, 5)).factorise()
    assert type(caught.value) is kind


def test_a_failed_factorisation_is_not_taken_for_a_singular_matrix(monkeypatch):
    # MUMPS is told that the unknowns come in blocks of 7, which do not divide their number.
    configured = factor.mumps_factors

    def misconfigured(*arguments):
        factors = configured(*arguments)
        factors.setMumpsIcntl(15, -7)
        return factors

    monkeypatch.setattr(factor, "mumps_factors", misconfigured)
    with pytest.raises(GlpatchError, match="MUMPS failed on 3,600 unknowns"):
        Factor.of(plane(60, 5)).factorise()


def test_a_singular_matrix_is_no_failure():
    matrix = sparse.block_diag([plane(60, 5), np.ones((2, 2))], format="csr")
    assert np.isnan(Factor.of(matrix).solve(np.ones((1, 3602)))).all()
