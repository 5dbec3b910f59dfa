"""More patches in UFL than MPI has communicators for."""

from mpi4py import MPI

import chaospy
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import glpatch
from glpatch.fem.compiling import compiled
from glpatch.fem.from_ufl import keeping


def strip(left, right, cells):
    corners = np.array([[left, 0], [right, 1]], float)
    return fem.functionspace(mesh.create_rectangle(MPI.COMM_SELF, corners, [cells, 1]), ("P", 1))


def bar(layers, setter=lambda constant: constant):
    """A unit flux crosses a bar. Layer i conducts (1 + i % 3) * k, and the bar between the layers 1."""
    coarse = strip(0, 2 * layers + 1, 2 * layers + 1)
    u, v, x = ufl.TrialFunction(coarse), ufl.TestFunction(coarse), ufl.SpatialCoordinate(coarse.mesh)
    problem = glpatch.Problem(
        ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        ufl.conditional(ufl.gt(ufl.FacetNormal(coarse.mesh)[0], 0.5), x[0] ** 0, 0) * v * ufl.ds,
        bcs=[fem.dirichletbc(0.0, fem.locate_dofs_geometrical(coarse, lambda x: x[0] < 1e-9), coarse)],
        variables={"k": chaospy.Uniform(1, 1.01)},
    )
    for i in range(layers):
        fine = strip(2 * i + 1, 2 * i + 2, 2)
        u, k, own = fem.Function(fine), fem.Constant(fine.mesh, 0.0), fem.Constant(fine.mesh, 1.0 + i % 3)
        residual = own * k * ufl.dot(ufl.grad(u), ufl.grad(ufl.TestFunction(fine))) * ufl.dx
        problem.add_patch(f"layer {i}", u, residual, parameters={"k": setter(k)})
    return problem


def test_a_plain_loop_adds_more_patches_than_mpi_has_communicators_for():
    problem = bar(420)  # their meshes alone would take 2,100 communicators
    for number in (0, 1, 200, 419):
        written = problem._kept[number].written()
        written.parameters.set(np.array([1.005]))
        written.u.interpolate(lambda x: x[0])
        energy = fem.assemble_scalar(compiled(ufl.action(written.residual, written.u)))
        assert energy == pytest.approx((1 + number % 3) * 1.005)
        assert written.u.x.array.min() == pytest.approx(2 * number + 1)


def test_meshes_that_cannot_be_let_go_are_refused_before_mpi_aborts(monkeypatch):
    monkeypatch.setattr(keeping, "COMFORTABLE", 1900)
    monkeypatch.setattr(keeping, "NEEDED", 1900)
    with pytest.raises(glpatch.InputError, match="as Constants rather than Python functions"):
        bar(40, lambda constant: lambda value: setattr(constant, "value", value))


def test_a_copied_patch_gives_the_same_answers():
    """It has tags, coefficients in other spaces, and conditions from a function and from a parameter."""

    def solved(copied):
        coarse, fine = strip(0, 3, 3), strip(2, 3, 4)
        fine = fem.functionspace(fine.mesh, ("P", 2))
        u, v = ufl.TrialFunction(coarse), ufl.TestFunction(coarse)
        problem = glpatch.Problem(
            (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx, variables={"g": chaospy.Uniform(1, 2)}
        )
        u, v, g, held = (
            fem.Function(fine),
            ufl.TestFunction(fine),
            fem.Constant(fine.mesh, 0.0),
            fem.Function(fine),
        )
        k = fem.Function(fem.functionspace(fine.mesh, ("P", 3)))
        k.interpolate(lambda x: 1 + np.sin(5 * x[0] * x[1]) ** 2)
        held.interpolate(lambda x: x[0] ** 2)
        top = mesh.locate_entities_boundary(fine.mesh, 1, lambda x: (x[1] > 0.99) & (x[0] > 2.4))
        ds = ufl.ds(subdomain_data=mesh.meshtags(fine.mesh, 1, top, 7))
        right = fem.locate_dofs_geometrical(fine, lambda x: x[0] > 2.99)
        bottom = fem.locate_dofs_geometrical(fine, lambda x: (x[1] < 0.01) & (x[0] > 2.4))
        problem.add_patch(
            "end",
            u,
            k * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
            + ufl.SpatialCoordinate(fine.mesh)[0] * u * v * ds(7),
            parameters={"g": g},
            bcs=[fem.dirichletbc(held, bottom), fem.dirichletbc(g, right, fine)],
            quantities={"top": u * ds(7)},
        )
        assert not copied or problem._kept[0].let_go()
        k.x.array[:] *= 2  # a later change still counts
        result = glpatch.solve(problem, quiet=True)
        return [*result.evaluate([[1.3]], [[1, 0.5], [2.6, 0.7], [3, 0.5]])[0], result.quantities["top"].mean]

    original = solved(False)
    assert original[2] == pytest.approx(1.3)
    np.testing.assert_allclose(solved(True), original, rtol=1e-12)
