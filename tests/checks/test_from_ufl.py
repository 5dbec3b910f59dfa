"""A problem in UFL gets the checks that its case file gets."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import glpatch
from checking import resultants, reviewed
from glpatch.checks.review import solve_and_review
from glpatch.common.options import Options
from glpatch.examples.elasticity import make_problem

CASE = """
[domain]
mesh = { box = [[0, 0], [2, 1]], cells = [8, 4] }
diffusion = 3
source = "10 * x"
boundary = [{ on = "xmin", value = 300 }, { on = "ymax", transfer = 2, ambient = 290 }]
[[patch]]
name = "p"
mesh = { box = [[1, 0.25], [1.5, 0.75]], cells = [3, 3] }
diffusion = "u / 30"
[[quantity]]
name = "total"
integral = "u"
[[quantity]]
name = "top"
integral = "u"
on = "ymax"
"""


def space(lower, upper, cells):
    return fem.functionspace(
        mesh.create_rectangle(MPI.COMM_SELF, np.array([lower, upper], float), cells), ("P", 1)
    )


def problem(stabilised=False):
    coarse = space([0, 0], [2, 1], [8, 4])
    u, v, x = ufl.TrialFunction(coarse), ufl.TestFunction(coarse), ufl.SpatialCoordinate(coarse.mesh)
    top = mesh.locate_entities_boundary(coarse.mesh, 1, lambda x: np.isclose(x[1], 1))
    ds = ufl.Measure("ds", coarse.mesh, subdomain_data=mesh.meshtags(coarse.mesh, 1, np.sort(top), 7))(7)
    left = fem.locate_dofs_geometrical(coarse, lambda x: np.isclose(x[0], 0))
    diffusion = 3 + ufl.CellDiameter(coarse.mesh) if stabilised else 3
    whole = glpatch.Problem(
        diffusion * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + 2 * u * v * ds,
        10 * x[0] * v * ufl.dx + 580 * v * ds,
        bcs=[fem.dirichletbc(300.0, left, coarse)],
        variables={},
        quantities={"total": v * ufl.dx, "top": v * ds},
    )
    fine = space([1, 0.25], [1.5, 0.75], [3, 3])
    u, v, x = fem.Function(fine), ufl.TestFunction(fine), ufl.SpatialCoordinate(fine.mesh)
    residual = (u / 30 * ufl.dot(ufl.grad(u), ufl.grad(v)) - 10 * x[0] * v) * ufl.dx
    whole.add_patch("p", u, residual, quantities={"total": u * ufl.dx})
    return whole


def test_the_findings_are_those_of_the_case_file(tmp_path):
    written, read = solve_and_review(problem()._model(), Options()), reviewed(tmp_path, CASE)
    assert sorted(resultants(written).values()) == [
        pytest.approx(v) for v in sorted(resultants(read).values())
    ]
    for name, estimate in read.estimates.items():
        assert written.estimates[name].change == pytest.approx(estimate.change, rel=0.02)


def test_a_form_that_cannot_be_read_is_left_unchecked_with_a_note():
    review = solve_and_review(problem(stabilised=True)._model(), Options())
    assert not review.estimates and "the domain cannot be read" in review.notes[0]


def test_the_elastic_example_balances():
    review = solve_and_review(make_problem()._model(), Options())
    assert resultants(review)["the load on 'ds'"] == pytest.approx([4000, 0])
    assert np.sum(list(resultants(review).values()), axis=0) == pytest.approx([0, 0], abs=1e-3)
    assert all(abs(each.change) < 0.01 * each.nominal for each in review.estimates.values())
