"""Patches that other code solves."""

import signal
import subprocess
import sys
from contextlib import contextmanager

from mpi4py import MPI

import chaospy
import numpy as np
import pytest
import skfem
import ufl
from dolfinx import fem, mesh
from skfem.helpers import dot, grad

import glpatch
from glpatch.common.errors import Interrupted
from glpatch.common.signals import noting_signals
from glpatch.examples import own_solver
from support import distances, gmsh_or_skip, process, solved

MESH = skfem.MeshTri.init_tensor(*[np.linspace(0.5, 1.5, 8)] * 2)
BASIS = skfem.Basis(MESH, skfem.ElementTriP1(), intorder=4)
STIFFNESS = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))).assemble(BASIS).toarray()
AT_POINTS = BASIS.probes(BASIS.global_coordinates().reshape(2, -1)).tocsr()
WEIGHTED = AT_POINTS.T.multiply(BASIS.dx.ravel()).tocsr()
"""The basis at the quadrature points, and the same with their weights. Assembling anew would be slow."""


def residual(u, k, r):
    return k * STIFFNESS @ u + WEIGHTED @ (r * (AT_POINTS @ u) ** 3 - 1)


def jacobian(u, k, r):
    return k * STIFFNESS + WEIGHTED @ (3 * r * (AT_POINTS @ u)[:, None] ** 2 * AT_POINTS.toarray())


def scikit_fem(parameters, interface, trace):
    u = np.full(BASIS.N, trace.mean())
    u[interface] = trace
    inner = np.delete(np.arange(BASIS.N), interface)
    for _ in range(5):
        matrix = jacobian(u, **parameters)[np.ix_(inner, inner)]
        u[inner] -= np.linalg.solve(matrix, residual(u, **parameters)[inner])
    return {"flux": residual(u, **parameters)[interface], "field": u}


class WithTangent:
    __call__ = staticmethod(scikit_fem)

    def tangent(self, parameters, interface, trace):
        matrix = jacobian(scikit_fem(parameters, interface, trace)["field"], **parameters)
        inner, slopes = np.delete(np.arange(BASIS.N), interface), np.eye(BASIS.N)[interface]
        slopes[:, inner] = -np.linalg.solve(matrix[np.ix_(inner, inner)], matrix[np.ix_(inner, interface)]).T
        return {"flux": slopes @ matrix[interface].T, "field": slopes}


def square(solver=None):
    """The patch is solved by `solver`, or else by DOLFINx on the same mesh."""
    coarse = fem.functionspace(
        mesh.create_rectangle(MPI.COMM_SELF, np.array([[0, 0], [2, 2.0]]), [8, 8]), ("P", 1)
    )
    u, v = ufl.TrialFunction(coarse), ufl.TestFunction(coarse)
    problem = glpatch.Problem(
        ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, fem.locate_dofs_geometrical(coarse, lambda x: x[0] < 1e-9), coarse)],
        variables={"k": chaospy.Uniform(1, 2), "r": chaospy.Uniform(0, 0.2)},
    )
    if solver:
        problem.add_solver("core", solver, MESH.p.T, MESH.t.T, variables=["k", "r"])
        return problem
    element = coarse.mesh.ufl_domain().ufl_coordinate_element()
    fine = fem.functionspace(
        mesh.create_mesh(MPI.COMM_SELF, MESH.t.T.astype(int), element, MESH.p.T), ("P", 1)
    )
    u, v, k, r = fem.Function(fine), ufl.TestFunction(fine), *(fem.Constant(fine.mesh, 1.0) for _ in "kr")
    residual = (k * ufl.dot(ufl.grad(u), ufl.grad(v)) + (r * u**3 - 1) * v) * ufl.dx
    problem.add_patch("core", u, residual, parameters={"k": k, "r": r})
    return problem


def require_same_as_built_in(solver, **options):
    ours, built_in = (
        glpatch.solve(square(s), quiet=True, **o) for s, o in [(solver, options), (None, {"tolerance": 1e-7})]
    )
    points, xi = (
        np.random.default_rng(0).random((50, 2)) * 2,
        np.random.default_rng(1).random((20, 2)) * [1, 0.2] + [1, 0],
    )
    exact = built_in.evaluate(xi, points)
    assert ours.converged and np.linalg.norm(ours.evaluate(xi, points) - exact) < 1e-4 * np.linalg.norm(exact)


@pytest.mark.parametrize(("solver", "method"), [(scikit_fem, "global-local"), (WithTangent(), "monolithic")])
def test_scikit_fem(solver, method):
    require_same_as_built_in(solver, method=method)


@pytest.mark.mpi(min_size=2)
def test_scikit_fem_on_several_ranks():
    require_same_as_built_in(scikit_fem)


@pytest.mark.parametrize(
    ("solver", "error", "words"),
    [
        (lambda *_: 1 / 0, glpatch.SolveError, "patch 'core' at k = 1.5, r = 0.1: .*ZeroDivisionError"),
        (lambda _, __, trace: {"flux": trace}, glpatch.InputError, "no 'field'"),
        (lambda _, __, trace: {"flux": trace[1:]}, glpatch.InputError, "28 number"),
        (
            lambda _, __, trace: {"flux": trace * np.nan, "field": np.zeros(64)},
            glpatch.SolveError,
            "undefined",
        ),
    ],
)
def test_a_bad_answer_is_named(solver, error, words):
    with pytest.raises(error, match=words):
        glpatch.solve(square(solver), quiet=True)


def test_an_executable():
    """A spring to the ground at each point, whose flux is k times the trace."""
    program = "import json, sys; q = json.load(sys.stdin); k = q['parameters']['k']\n"
    program += "json.dump({'flux': [k * u / 10 for u in q['trace']]}, sys.stdout)"
    results = []
    for solver in (
        glpatch.Executable([sys.executable, "-S", "-c", program]),
        lambda p, _, u: {"flux": p["k"] * u / 10},
    ):
        problem = square()
        problem._patches.clear()
        problem.add_solver("springs", solver, MESH.p.T, MESH.t.T, variables=["k"], field=False)
        # The fit needs about 50 solves. Its check would start the program some hundreds of times more.
        with pytest.warns(UserWarning, match="max_solves"):
            results.append(glpatch.solve(problem, tolerance=1e-2, max_solves=80, quiet=True))
    assert distances(*results).max() < 1e-12 and results[0].std([[1.8, 1]]) > 0.01
    with pytest.raises(glpatch.InputError, match="returns no field"):
        results[0].mean([[1, 1]])


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo no licence >&2; exit 7", "status 7(.|\n)*no licence"),
        ("echo waiting >&2; sleep 60", "time limit of 0.5 s(.|\n)*waiting"),
        ("echo hello", "no valid JSON.*hello"),
    ],
)
def test_an_executable_that_fails(script, words):
    with pytest.raises(glpatch.SolveError, match=words):
        glpatch.solve(square(glpatch.Executable(["sh", "-c", script], timeout=0.5)), quiet=True)


def test_a_signal_while_a_program_starts_is_not_blamed_on_the_program(monkeypatch):
    @contextmanager
    def lost_group():
        with subprocess.Popen(["true"]) as guard:  # it ends without ever leading a group
            signal.raise_signal(signal.SIGTERM)
        yield guard.pid

    monkeypatch.setattr("glpatch.model.executable._guarded_group", lost_group)
    with noting_signals(), pytest.raises(Interrupted, match="stopped by SIGTERM"):
        glpatch.Executable(["true"])({}, np.zeros(1), np.zeros(1))


def test_the_own_solver_example(bench):
    bench.command("example", "own_solver", bench.folder)
    assert process("own_solver.py", cwd=bench.folder).returncode == 0
    result = glpatch.load(bench.folder / "own_solver.h5")
    reference = glpatch.solve(own_solver.make_problem(), method="monolithic", tolerance=2e-5, quiet=True)
    assert distances(result, reference).max() < 1e-4
    assert result.quantities["consumed"].mean == pytest.approx(0.06155, rel=1e-3)


def test_the_remeshed_hole_is_the_mapped_hole(tmp_path):
    gmsh = gmsh_or_skip()
    from glpatch.examples import remeshing

    remeshed = glpatch.solve(remeshing.make_problem(), tolerance=3e-3, quiet=True)
    with pytest.warns(UserWarning, match="noisy"):
        noisy = glpatch.solve(remeshing.make_problem(), tolerance=1e-6, max_samples=60, quiet=True)
    assert not noisy.converged
    remeshing.patch_mesh(0.2)
    gmsh.write(str(tmp_path / "hole.msh"))
    gmsh.finalize()
    mapped = solved(
        tmp_path,
        """
variables.radius = { law = "uniform", lower = 0.15, upper = 0.25 }
quantity = [{ name = "through the rim", flux = "all", region = "hole" }]
[domain]
mesh = { box = [[-1, -1], [1, 1]], cells = [16, 16] }
diffusion = 1
source = 1
boundary = [{ on = "all", value = 0 }]
[[patch]]
name = "hole"
mesh = { file = "hole.msh" }
boundary = [{ on = "all", value = 0 }]
define = { r = "hypot(x, y)", s = "(radius - 0.2) * max(0, 0.5 - r) / 0.3 / r" }
displacement = ["s * x", "s * y"]
""",
    )
    points, radii = [[0.6, 0], [-0.7, 0.7], [0.1, -0.8]], [[0.16], [0.2], [0.24]]
    np.testing.assert_allclose(remeshed.evaluate(radii, points), mapped.evaluate(radii, points), rtol=3e-3)
    ours, theirs = (result.quantities["through the rim"] for result in (remeshed, mapped))
    np.testing.assert_allclose(ours.evaluate(radii), theirs.evaluate(radii), rtol=3e-3)
