"""Nearly incompressible solids, against Lamé's tube and pure bending."""

import numpy as np
import pytest

from support import edited

TUBE = """
physics = "elasticity"
section = "axisymmetric"
degree = 2
[variables]
nu = { law = "uniform", lower = 0.499, upper = 0.49999 }
[domain]
mesh = { box = [[10, 0], [30, 10]], cells = [12, 4], shape = "triangle" }
young = 5
poisson = 0.4999
boundary = [{ on = ["ymin", "ymax"], component = "y", value = 0 }, { on = "xmin", pressure = 0.1 }]
[[quantity]]
name = "hoop"
maximum = "stress[2][2]"
[[quantity]]
name = "axial"
point = [12.2, 3.3]
of = "stress[1][1]"
"""


@pytest.mark.parametrize(
    "case",
    [
        TUBE,
        edited(TUBE, "triangle", "quadrilateral", "poisson = 0.4999", 'poisson = "nu"'),
        edited(TUBE, "triangle", "quadrilateral", 'name = "hoop"', 'name = "hoop"\naveraged = true'),
        TUBE + '[[patch]]\nname = "bore"\nmesh = { box = [[10, 0], [15, 10]], refine = 1 }',
    ],
)
def test_a_rubber_tube(bench, case):
    quantities = bench.run(case, "--tolerance", 1e-3).quantities
    assert quantities["hoop"].mean == pytest.approx(0.125, rel=0.01)
    assert quantities["axial"].mean == pytest.approx(0.0125, abs=1e-3)


def test_a_linear_mean_stress_is_exact_in_each_material(bench):
    """Two bonded layers are bent, as u = (x y, -x² / 2 - m y² / 2) with m = ν / (1 - ν)."""
    case = """
    physics = "elasticity"
    section = "plane strain"
    degree = 2
    [domain]
    mesh = { box = [[1, 1], [4, 3]], cells = [3, 2] }
    define = { E = "where(y < 2, 1, 5)", exact = "E * y / (1 - 0.499^2)" }
    young = "E"
    poisson = 0.499
    boundary = [
        { on = "ymin", value = ["x * y", "-x^2 / 2 - 0.499 / 0.501 * y^2 / 2"] },
        { on = ["xmin", "xmax"], component = "x", value = "x * y" },
    ]
    [[quantity]]
    name = "error"
    maximum = "abs(stress[0][0] - exact)"
    """
    np.testing.assert_allclose(bench.run(case).quantities["error"].mean, 0, atol=1e-7)


def test_a_mean_stress_on_a_boundary_is_warned_of(bench):
    bench.case.write_text(TUBE + '[[quantity]]\nname = "end"\naverage = "stress[1][1]"\non = "ymax"')
    printed = bench.command("check", bench.case)
    assert "'end' holds the mean stress" in printed and "'hoop' holds" not in printed
