"""Problems that are written in UFL."""

from mpi4py import MPI

import chaospy
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import glpatch
from glpatch.examples import elasticity
from support import DATA, distances, process


def space(lower, upper, cells):
    return fem.functionspace(
        mesh.create_rectangle(MPI.COMM_SELF, np.array([lower, upper], float), cells), ("P", 1)
    )


def strip(patches=8, power=3):
    coarse = space([0, 0], [2, 2 * patches], [20, 20 * patches])
    u, v = ufl.TrialFunction(coarse), ufl.TestFunction(coarse)
    edge = fem.locate_dofs_geometrical(
        coarse, lambda x: np.isclose(abs(x[0] - 1), 1) | np.isclose(abs(x[1] - patches), patches)
    )
    problem = glpatch.Problem(
        ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, edge, coarse)],
        variables={f"{name}{i + 1}": chaospy.Uniform(0, 1) for i in range(patches) for name in "kr"},
        quantities={"average": v / (4 * patches) * ufl.dx},
    )
    for i in range(patches):
        fine = space([0.5, 2 * i + 0.5], [1.5, 2 * i + 1.5], [20, 20])
        u, v, x = fem.Function(fine), ufl.TestFunction(fine), ufl.SpatialCoordinate(fine.mesh)
        k, r, centre = (fem.Constant(fine.mesh, 2 * i + 1.0) for _ in range(3))
        chi = ufl.conditional(ufl.lt(ufl.max_value(abs(x[0] - 1), abs(x[1] - centre)), 0.25), 1, 0)
        residual = (1 + k * chi) * ufl.dot(ufl.grad(u), ufl.grad(v)) + (r * chi * u**power - 1) * v
        problem.add_patch(
            f"p{i + 1}",
            u,
            residual * ufl.dx(degree=4),
            parameters={f"k{i + 1}": k, f"r{i + 1}": r},
            quantities={"average": u / (4 * patches) * ufl.dx},
        )
    return problem


def test_the_strip_gives_its_case_files_result(bench):
    written, read = glpatch.solve(strip(), tolerance=1e-5, quiet=True), bench.run(DATA / "strip.toml")
    points, xi = np.random.default_rng(0).random((50, 2)) * [2, 16], np.random.default_rng(1).random((9, 16))
    np.testing.assert_allclose(written.evaluate(xi, points), read.evaluate(xi, points), atol=5e-6)
    assert written.quantities["average"].mean == pytest.approx(read.quantities["average"].mean, rel=1e-6)


def test_resuming_notices_changed_code(tmp_path):
    first = glpatch.solve(strip(1), tmp_path / "a.h5", quiet=True)
    assert (
        glpatch.solve(strip(1), tmp_path / "a.h5", resume=True, quiet=True).local_solves == first.local_solves
    )
    with pytest.raises(glpatch.InputError, match="different case"):
        glpatch.solve(strip(1, power=2), tmp_path / "a.h5", resume=True, quiet=True)


def test_mistakes_are_named():
    problem, fine = strip(1), space([0, 0], [0.4, 0.4], [3, 3])
    u, v, k = fem.Function(fine), ufl.TestFunction(fine), fem.Constant(fine.mesh, 1.0)
    residual = k * u * v * ufl.dx
    for words, call in {
        "Did you mean 'k1'": lambda: problem.add_patch("q", u, residual, parameters={"k11": k}),
        "name of its own": lambda: problem.add_patch("p1", u, residual),
        "constant of its own": lambda: problem.add_patch("q", u, residual, parameters={"k1": k, "r1": k}),
        "must be a scalar": lambda: problem.add_patch("q", u, residual, parameters={"k1": 2 * k}),
        "no trial function": lambda: problem.add_patch("q", u, ufl.TrialFunction(fine) * v * ufl.dx),
        "bilinear": lambda: glpatch.Problem(residual),
        "Did you mean 'tolerance'": lambda: glpatch.solve(problem, tolerence=1e-3),
    }.items():
        with pytest.raises(glpatch.InputError, match=words):
            call()


def test_the_elastic_patch_test():
    """A uniform strain crosses a closed interface that does not match, whatever the patch's numbering."""
    coarse, fine = elasticity.space([0, 0], [3, 3], [6, 6]), elasticity.space([1, 1], [2, 2], [5, 7])
    gradient, held = np.array([[1.0, 0.3], [-0.5, 2.0]]) * 1e-3, fem.Function(coarse)
    held.interpolate(lambda x: gradient @ x[:2])
    edge = fem.locate_dofs_geometrical(coarse, lambda x: np.isclose(np.abs(x[:2] - 1.5).max(axis=0), 1.5))

    def work(u, on):
        return ufl.inner(elasticity.stress(u, 70e3), ufl.grad(ufl.TestFunction(on))) * ufl.dx

    problem = glpatch.Problem(work(ufl.TrialFunction(coarse), coarse), bcs=[fem.dirichletbc(held, edge)])
    problem.add_patch("core", u := fem.Function(fine), work(u, fine))
    points = np.random.default_rng(0).random((100, 2)) * 3
    np.testing.assert_allclose(
        glpatch.solve(problem, quiet=True).mean(points), points @ gradient.T, atol=1e-12
    )


def test_the_elasticity_example(bench):
    bench.command("example", "elasticity", bench.folder)
    assert process("elasticity.py", ranks=2, cwd=bench.folder).returncode == 0
    result = glpatch.load(output := bench.folder / "elasticity.h5")
    for method, tolerance in [("monolithic", 1e-6), ("paper", 1e-4)]:
        other = glpatch.solve(elasticity.make_problem(), method=method, tolerance=tolerance, quiet=True)
        assert distances(result, other).max() < 1e-4 + tolerance
    assert result.quantities["mean stress xx, first"].mean == pytest.approx(93.315, rel=1e-4)
    assert result.sobol([[100, 20]]).shape == (2, 1, 2)
    for command in ("report", "export"):
        bench.command(command, output)
    exported = meshio.read(output.with_suffix(".vtu"))
    np.testing.assert_allclose(exported.point_data["mean"][:, :2], result.mean(exported.points), atol=1e-3)
    bench.command("export", output, "--deformed", 50)
    moved = meshio.read(output.with_suffix(".vtu")).points
    np.testing.assert_allclose(moved, exported.points + 50 * exported.point_data["mean"])
