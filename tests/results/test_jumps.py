"""Stresses and fluxes beside a jump of the material. Along a bar, equilibrium makes them uniform."""

import re

from mpi4py import MPI

import chaospy
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import glpatch
from glpatch.results.derived import derived_at
from glpatch.results.storage import read_study
from support import edited

BAR = """
physics = "elasticity"
section = "plane stress"
[variables]
E = { law = "uniform", lower = 1900, upper = 2100 }
[domain]
mesh = { box = [[0, 0], [8, 1]], cells = [8, 2] }
young = 2e5
poisson = 0
boundary = [{ on = "xmin", value = [0, 0] }, { on = "xmax", traction = [10, 0] }]
[[patch]]
name = "glue"
mesh = { box = [[2, 0], [6, 1]], refine = 1 }
young = "where(abs(x - 4) < 1, E, 2e5)"
[[quantity]]
name = "peak"
maximum = "von_mises"
[[quantity]]
name = "least"
minimum = "von_mises"
[[quantity]]
name = "on the joint"
point = [3, 0.4]
of = "von_mises"
[[quantity]]
name = "along an edge"
maximum = "(y < 1e-9) * x * von_mises / 8"
"""
LAYER = "where(abs(x - 4) < 1, E, 2e5)"
SOLID = ('section = "plane stress"', "", "[0, 0], [8, 1]], cells = [8, 2]")
SOLID += ("[0, 0, 0], [8, 1, 1]], cells = [8, 1, 1]", "[2, 0], [6, 1]", "[2, 0, 0], [6, 1, 1]")
SOLID += ("value = [0, 0]", "value = [0, 0, 0]", "[10, 0]", "[10, 0, 0]", "[3, 0.4]", "[3, 0.4, 0.3]")


@pytest.mark.parametrize(
    "edits",
    [
        (),
        (LAYER, "where(abs(x - 4) <= 1, E, 2e5)"),
        (LAYER, "where(abs(x - 4) < 1.000001, 100 * E, 2e3)"),
        (LAYER, "E * (x > 3 and x < 5) + 2e5 * (x <= 3 or x >= 5)"),
        (LAYER, "E * (51 + 50 * sign(x - 3))"),
        (LAYER, "where(x <= 2 or y >= 1, 2e5, E)"),
        (LAYER, "E * where(x > 2, (x - 2) / (x - 2), 1)"),
        (LAYER, "where(nodal(x - 3) < 0, E, 2e5)"),
        ("refine = 1 }", 'refine = 1 }\ndisplacement = ["1e-4 * (E - 2000) * (2 - abs(x - 4))", 0]'),
        SOLID,
    ],
)
def test_each_cell_has_its_own_modulus(bench, edits):
    result = bench.run(edited(BAR, *edits), "--tolerance", 1e-6)
    xi = result.sample(5, seed=0)
    for name, quantity in result.quantities.items():
        np.testing.assert_allclose(quantity.evaluate(xi), 10, rtol=2e-3, err_msg=name)
    study = read_study(bench.output)
    stresses = derived_at(study, 1, study.inputs.basis.germs(xi))["von_mises"]
    np.testing.assert_allclose(stresses, 10, rtol=2e-3)
    assert "makes a step" not in bench.printed


@pytest.mark.parametrize(
    "young",
    [
        "where(x < 3.7, E, 2e5)",
        "where(x < 4 + (E - 2000) / 500, 2e4, 2e5)",
        "E * (2 + tanh((x - 4) / 0.001))",
        "E * (2 + tanh((x - 3.75) / 0.01))",
    ],
)
def test_a_step_that_the_mesh_does_not_follow_gets_a_warning(bench, young):
    bench.case.write_text(edited(BAR, LAYER, young, "[3, 0.4]", "[2.2, 0.4]"))
    printed = bench.command("check", bench.case)
    assert "quantity 'peak' takes a gradient in the cell at" in printed
    assert "the field von_mises takes" in printed or "the same holds for 1 more" in printed
    assert "quantity 'on the joint' takes" not in printed


@pytest.mark.parametrize(
    "young", ["E * exp(x)", "E * (0.01 + (x - 3.75)**2)", "E * where(x < 3.7, 1, x - 2.7)", "E * (x - 1.99)"]
)
def test_a_smooth_coefficient_gets_none(bench, young):
    bench.case.write_text(edited(BAR, LAYER, young, "(y < 1e-9)", "(x < 3.7)"))
    assert "makes a step" not in bench.command("check", bench.case)


SANDWICH = """
physics = "elasticity"
section = "plane stress"
[variables]
pull = { law = "uniform", lower = 0.9e-3, upper = 1.1e-3 }
[domain]
mesh = { box = [[0, 0], [1, 0.3]], cells = [4, 3] }
young = "where(y < 0.1, 70e3, 200e3)"
poisson = 0
boundary = [{ on = "xmin", value = [0, 0] }, { on = "xmax", value = ["pull", 0] }]
"""


@pytest.mark.parametrize("patch", ["", '[[patch]]\nname = "skin"\nmesh = { box = [[0, 0], [1, 0.1]] }\n'])
def test_masks_pick_cells_and_lines_whatever_the_rounding(bench, patch):
    """The layers have one strain, and meet on nodes that lie a rounding error from y = 0.1."""
    expected = {
        'maximum = "(y < 0.1) * von_mises"': 70,
        'maximum = "(y <= 0.1) * von_mises"': 70,
        'maximum = "where(y >= 0.1, 0, von_mises)"': 70,
        'maximum = "(not y > 0.1) * von_mises / 7"': 10,
        'maximum = "(where(y < 0.1, 1, 2) == 1) * von_mises"': 70,
        'minimum = "where(y < 0.1, 1e9, von_mises)"': 200,
        'maximum = "(y == 0.1) * von_mises"': 200,
        'maximum = "(abs(y - 0.2) < 1e-9) * von_mises"': 200,
        'maximum = "(y <= 0) * von_mises"': 70,
        'maximum = "(y == 0.1) * u[0] * 1e3"': 1,
        'maximum = "(y == 0.15) * von_mises"': 0,
    }
    tables = [f'[[quantity]]\nname = "q{i}"\n{line}\n' for i, line in enumerate(expected)]
    result = bench.run(SANDWICH + patch + "".join(tables))
    found = {line: each.mean for line, each in zip(expected, result.quantities.values(), strict=True)}
    assert found == pytest.approx(expected, rel=1e-4)
    assert set(re.findall(r"'(q\d+)' is masked out", bench.printed)) == {"q10"}


def test_a_flux_in_python_has_each_cells_own_conductivity():
    def space(left, right):
        corners = np.array([[left, 0], [right, 1]], float)
        return fem.functionspace(mesh.create_rectangle(MPI.COMM_SELF, corners, [4, 1]), ("P", 1))

    coarse, fine = space(0, 4), space(1, 3)
    u, v = ufl.TrialFunction(coarse), ufl.TestFunction(coarse)
    ends = [fem.locate_dofs_geometrical(coarse, lambda x, end=end: np.isclose(x[0], end)) for end in (0, 4)]
    problem = glpatch.Problem(
        ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        fem.Constant(coarse.mesh, 0.0) * v * ufl.dx,
        bcs=[fem.dirichletbc(float(value), dofs, coarse) for value, dofs in enumerate(ends)],
        variables={"k": chaospy.Uniform(0.01, 0.02)},
    )
    w, k = fem.Function(fine), fem.Constant(fine.mesh, 1.0)
    flux = ufl.conditional(ufl.SpatialCoordinate(fine.mesh)[0] < 2, k, 1) * ufl.grad(w)
    form = ufl.dot(flux, ufl.grad(ufl.TestFunction(fine))) * ufl.dx
    problem.add_patch("layer", w, form, parameters={"k": k}, quantities={"peak": {"maximum": flux[0]}})
    result = glpatch.solve(problem, tolerance=1e-6, quiet=True)
    xi = result.sample(5, seed=0)
    np.testing.assert_allclose(result.quantities["peak"].evaluate(xi), 1 / (3 + 1 / xi[:, 0]), rtol=1e-3)
