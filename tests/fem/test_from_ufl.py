"""What a problem in UFL gets from the builder, against closed forms."""

import textwrap
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import chaospy
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import glpatch
from glpatch.fem.build_domain import assemble_matrix
from glpatch.fem.from_ufl.refinement import refined
from glpatch.fem.meshes import space_of
from glpatch.linalg.strategy import Strategy
from glpatch.mesh.unassembled import Unassembled, diagonal
from glpatch.results.derived import derived_at
from support import process

QUADRILATERAL = mesh.CellType.quadrilateral


def strip(left, right, cells, shape=mesh.CellType.triangle):
    corners = np.array([[left, 0], [right, 1]], float)
    return fem.functionspace(mesh.create_rectangle(MPI.COMM_SELF, corners, cells, shape), ("P", 1))


def end(space, x):
    return fem.locate_dofs_geometrical(space, lambda points: np.isclose(points[0], x))


def energy(u, v):
    return ufl.dot(ufl.grad(u), ufl.grad(v))


def wall(conductivity):
    """u is `edge` at x = 0, and `flux` enters at x = 2."""
    space = strip(0, 2, [4, 1])
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(space.mesh)
    k, flux, edge = (fem.Constant(space.mesh, 0.0) for _ in range(3))
    return glpatch.Problem(
        conductivity(k, x[0]) * energy(u, v) * ufl.dx,
        ufl.conditional(x[0] > 1.99, flux, 0) * v * ufl.ds,
        bcs=[fem.dirichletbc(edge, end(space, 0), space)],
        variables={name: chaospy.Uniform(1, 2) for name in ("k", "flux", "edge")},
        parameters={"k": k, "flux": flux, "edge": edge},
        quantities={"far": {"point": [2, 0.5]}, "weighted": k * v * ufl.dx},
    )


def test_the_domain_has_an_affine_split():
    model = wall(lambda k, x: 1 / ufl.conditional(x < 1, k, 3))._model()
    split = model.domain.build().affine
    values = np.random.default_rng(0).uniform(1, 2, (3, 3))
    assert sum(matrix.nnz > 0 for matrix in split.matrices) == 2
    for (k, flux, edge), factors, held in zip(
        values, split.factors(values), split.dirichlet_values(values), strict=True
    ):
        matrix = sum(f * term for f, term in zip(factors, split.matrices, strict=True)).toarray()
        weights = sum(f * term for f, term in zip(factors, split.weights, strict=True))
        u, free = np.zeros(len(matrix)), model.free
        u[split.dirichlet] = held
        u[free] = np.linalg.solve(matrix[np.ix_(free, free)], (factors @ split.loads - matrix @ u)[free])
        exact = [edge + flux * (k + 3), k * (2 * edge + flux * (1.5 * k + 1.5))]
        np.testing.assert_allclose(u @ weights + factors @ split.constants, exact)


def test_a_domain_without_a_split_is_assembled_anew():
    model = wall(lambda k, x: ufl.exp(k * x))._model()
    assemble = model.domain.build()
    x = model.space.coordinates[:, 0]
    assert assemble.affine is None
    assert x @ assemble(np.array([1.5, 1, 1])).matrix @ x == pytest.approx(np.expm1(3) / 1.5, rel=1e-3)


def layers(second=None, fields=False):
    """A unit flux crosses [0, 5]. The patch on [1, 2] conducts a, that on [3, 4] b, and the rest 1."""
    space = strip(0, 5, [5, 1])
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(space.mesh)
    problem = glpatch.Problem(
        energy(u, v) * ufl.dx,
        ufl.conditional(x[0] > 4.99, 1, 0) * v * ufl.ds,
        bcs=[fem.dirichletbc(0.0, end(space, 0), space)],
        variables={"a": chaospy.Uniform(1, 2), "b": chaospy.Uniform(1, 2)},
        fields={"slope": u.dx(0)} if fields else None,
    )
    for name, left, changes in [("a", 1, {}), ("b", 3, second or {})]:
        fine = strip(left, left + changes.get("width", 1), [2, 2])
        w, k, scale = fem.Function(fine), fem.Constant(fine.mesh, 0.0), fem.Function(fine)
        scale.x.array[:] = changes.get("function", 1)
        conductivity = k * scale * fem.Constant(fine.mesh, changes.get("constant", 1.0))
        conductivity *= changes.get("factor", lambda _: 1)(ufl.SpatialCoordinate(fine.mesh))
        problem.add_patch(
            name,
            w,
            conductivity * energy(w, ufl.TestFunction(fine)) * ufl.dx,
            parameters={name: k},
            bcs=[fem.dirichletbc(0.0, end(fine, left + 0.5), fine)] * ("held" in changes),
            fields={"slope": w.dx(0)} if fields else None,
        )
    return problem


def solvers(problem):
    return len({id(patch.build) for patch in problem._model().patches})


def test_like_patches_share_a_solver_and_fields_are_mapped(tmp_path):
    problem = layers(fields=True)
    assert solvers(problem) == 1
    glpatch.solve(problem, tmp_path / "layers.h5", tolerance=1e-5, quiet=True)
    result = glpatch.load(tmp_path / "layers.h5")
    xi = np.array([[1.2, 1.9]])
    assert result.evaluate(xi, [[5, 0.5]])[0, 0] == pytest.approx(3 + 1 / 1.2 + 1 / 1.9, rel=1e-4)
    study = result._study
    for region, slope in enumerate([1, 1 / 1.2, 1 / 1.9]):
        found = derived_at(study, region, study.inputs.basis.germs(xi))["slope"]
        np.testing.assert_allclose(found[0, study.regions[region].space.dofmap], slope, rtol=1e-3)


@pytest.mark.parametrize(
    "change",
    [{"constant": 1.000001}, {"function": 2}, {"factor": lambda x: x[0]}, {"held": True}, {"width": 2}],
    ids=lambda change: next(iter(change)),
)
def test_any_difference_keeps_patches_apart(change):
    assert solvers(layers(change)) == 2


def test_a_field_must_be_a_scalar():
    space = strip(0, 1, [1, 1])
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    with pytest.raises(glpatch.InputError, match="field 'flux': it must be a scalar"):
        glpatch.Problem(energy(u, v) * ufl.dx, fields={"flux": ufl.grad(u)})


def test_rows_that_are_assembled_apart_are_those_of_the_whole():
    problem = layers()
    whole = problem._model()
    shared = problem._model(strategy=Strategy(ranks=SimpleNamespace(size=3), rank_count=3)).operator
    assert isinstance(shared, Unassembled)
    exact = whole.matrix.toarray()
    for rows in np.array_split(whole.free, 3):
        found = shared.rows(rows, whole.free)().toarray()
        np.testing.assert_allclose(found, exact[np.ix_(rows, whole.free)], atol=1e-12)
    np.testing.assert_allclose(diagonal(shared), exact.diagonal())


def test_two_ranks_assemble_the_domain(tmp_path):
    script = tmp_path / "layers.py"
    script.write_text(
        textwrap.dedent(f"""
        import sys
        sys.path[:0] = {[str(folder) for folder in Path(__file__).parents[:2]]}
        from test_from_ufl import glpatch, layers
        result = glpatch.solve(layers(), tolerance=1e-4, global_solver="direct", global_ranks=2)
        assert abs(result.evaluate([[1.2, 1.9]], [[5, 0.5]])[0, 0] - (3 + 1 / 1.2 + 1 / 1.9)) < 2e-3
        """)
    )
    ended = process(script, ranks=2)
    assert ended.returncode == 0 and "direct on 2 ranks" in ended.stdout, ended.stdout + ended.stderr


def test_the_mesh_error_is_that_of_a_parabola():
    """-u'' = f on [0, 2], with u = 0 at both ends. Linear cells of size h miss f h^2 / 12 of each unit."""
    coarse, fine = (strip(0, 2, [4, 1], QUADRILATERAL), strip(0.5, 1, [2, 1], QUADRILATERAL))
    u, v, f = ufl.TrialFunction(coarse), ufl.TestFunction(coarse), fem.Constant(coarse.mesh, 0.0)
    problem = glpatch.Problem(
        energy(u, v) * ufl.dx,
        f * v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, np.r_[end(coarse, 0), end(coarse, 2)], coarse)],
        variables={"f": chaospy.Uniform(1, 3)},
        parameters={"f": f},
        quantities={"heat": v * ufl.dx},
    )
    w, v = fem.Function(fine), ufl.TestFunction(fine)
    problem.add_patch(
        "middle", w, (energy(w, v) - f * v) * ufl.dx(fine.mesh), quantities={"heat": w * ufl.dx}
    )
    result = glpatch.solve(problem, quiet=True)
    found = glpatch.verify(problem, result, mesh=True, samples=1, quiet=True)
    assert found.holds and 0.01 < found.errors["u"] < 0.1
    assert found.quantity_errors["heat"] == pytest.approx(2 * (1.5 * 0.5**2 + 0.5 * 0.25**2) / 12, rel=1e-6)


@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_refined_region_keeps_its_tags_functions_and_conditions(shape, degree):
    cube = mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2, mesh.CellType[shape])
    space = fem.functionspace(cube, ("P", degree))
    u, v, k, held = ufl.TrialFunction(space), ufl.TestFunction(space), *map(fem.Function, [space] * 2)
    k.interpolate(lambda x: 1 + x[0] ** degree)
    held.interpolate(lambda x: x[2] ** degree)
    half = mesh.meshtags(cube, 3, mesh.locate_entities(cube, 3, lambda x: x[0] < 0.51), 4)
    top = mesh.locate_entities_boundary(cube, 2, lambda x: (x[2] > 0.99) & (x[0] > 0.49))

    def on_two_faces(x):
        return np.isclose(x[0] * x[1], 0)

    a = k * u * v * ufl.dx(4, subdomain_data=half)
    a += 10 * u * v * ufl.ds(7, subdomain_data=mesh.meshtags(cube, 2, top, 7))
    bcs = [fem.dirichletbc(held, fem.locate_dofs_geometrical(space, on_two_faces))]
    finer = refined(glpatch.Problem(a, bcs=bcs)._domain, 1)
    points = space_of(finer.u.function_space).coordinates
    assert np.array_equal(finer.dirichlet.unknowns, np.flatnonzero(on_two_faces(points.T)))
    np.testing.assert_allclose(
        finer.dirichlet.values(), points[finer.dirichlet.unknowns, 2] ** degree, atol=1e-12
    )
    every = np.ones(len(finer.u.function_space.dofmap.list), dtype=bool)
    exact = 0.5 + 0.5 ** (degree + 1) / (degree + 1) + 10 * 0.5
    assert assemble_matrix(finer.residual, finer.u, every).sum() == pytest.approx(exact)


def test_a_mesh_that_cannot_be_refined_is_named():
    space = strip(0, 1, [1, 1])
    u, v, k = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Constant(space.mesh, 1.0)
    problem = glpatch.Problem(
        k * u * v * ufl.dx,
        v * ufl.dx,
        variables={"k": 2},
        parameters={"k": lambda value: k.value.fill(value)},
    )
    with pytest.raises(glpatch.InputError, match="the domain: its mesh cannot be refined"):
        glpatch.verify(problem, glpatch.solve(problem, quiet=True), mesh=True)
