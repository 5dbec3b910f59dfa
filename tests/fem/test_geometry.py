"""Uncertain geometry against closed forms."""

import numpy as np
import pytest

from glpatch import InputError
from support import edited, write_gmsh

LAYER = """
variables.t = { law = "uniform", lower = 0.3, upper = 0.7 }
quantity = [{ name = "flux", flux = "xmax" }, { name = "thickness", integral = "x < 1.5", region = "layer" }]
[domain]
mesh = { box = [[0, 0], [3, 1]], cells = [6, 2] }
diffusion = 1
boundary = [{ on = "xmin", value = 0 }, { on = "xmax", value = 1 }]
[[patch]]
name = "layer"
mesh = { box = [[1, 0], [2, 1]], cells = [8, 3] }
diffusion = "where(x < 1.5, 0.2, 1)"
displacement = ["(t - 0.5) * (1 - 2 * abs(x - 1.5))", 0]
"""


@pytest.mark.parametrize("method", ["global-local", "monolithic", "paper"])
def test_a_layer_of_random_thickness(bench, method):
    result = bench.run(LAYER, "--tolerance", 1e-6, "--method", method)
    t = np.array([[0.32], [0.5], [0.69]])
    flux = 1 / (3 + 4 * t)
    np.testing.assert_allclose(result.quantities["flux"].evaluate(t), flux[:, 0], rtol=1e-5)
    np.testing.assert_allclose(result.quantities["thickness"].evaluate(t), t[:, 0], rtol=1e-5)
    # The point x = 1.5 moves with the layer's face.
    np.testing.assert_allclose(result.evaluate(t, [[1.5, 0.5]]), flux * (1 + 5 * t), rtol=1e-5)


def test_bad_displacements_are_reported(bench):
    message = bench.fails(edited(LAYER, "upper = 0.7", "upper = 1.4"))
    assert "patch 'layer' at t = 1." in message and "inverted cell at (1." in message
    assert "zero on the interface" in bench.fails(edited(LAYER, "1 - 2 * abs", "1.5 - 2 * abs"))


ANNULUS = """
degree = {degree}
variables.a = {{ law = "uniform", lower = 0.15, upper = 0.25 }}
[domain]
mesh = {{ box = [[-1, -1], [1, 1]], cells = [{cells}, {cells}] }}
define = {{ r = "hypot(x, y)" }}
diffusion = 1
{rest}
"""
RADII, OUTSIDE = np.array([[0.16], [0.2], [0.24]]), np.array([[0.6, 0.1], [-0.3, 0.7], [0.55, -0.55]])


def test_an_annulus_of_random_radius(bench):
    write_gmsh(
        bench.folder / "hole.msh",
        """SetFactory("OpenCASCADE"); Rectangle(1) = {-0.5, -0.5, 0, 1, 1}; Disk(2) = {0, 0, 0, 0.2};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; }; MeshSize{:} = 0.06;
Physical Surface(1) = {3}; Physical Curve("rim") = Curve In BoundingBox {-0.3, -0.3, -1, 0.3, 0.3, 1};
""",
        ElementOrder=2,
    )
    rest = """boundary = [{ on = "all", value = "log(r)" }]
[[patch]]
name = "hole"
mesh = { file = "hole.msh" }
define = { s = "(a - 0.2) * max(0, (0.5 - r) / 0.3)**2 / r" }
displacement = ["s * x", "s * y"]
boundary = [{ on = "rim", value = "log(a)" }]
[[quantity]]
name = "rim"
flux = "rim"
[[quantity]]
name = "area"
integral = 1
"""
    result = bench.run(ANNULUS.format(degree=2, cells=16, rest=rest), "--tolerance", 1e-5)
    np.testing.assert_allclose(result.evaluate(RADII, OUTSIDE) - np.log(np.hypot(*OUTSIDE.T)), 0, atol=3e-4)
    np.testing.assert_allclose(result.quantities["rim"].evaluate(RADII), -2 * np.pi, rtol=3e-4)
    np.testing.assert_allclose(
        result.quantities["area"].evaluate(RADII), 4 - np.pi * RADII[:, 0] ** 2, rtol=1e-5
    )
    with pytest.raises(InputError, match=r"point 1, \(0.1, 0\), is outside the domain or in a hole"):
        result.mean([[0.6, 0], [0.1, 0]])


def test_a_level_set_hole_converges_at_first_order(bench):
    """An insulated hole of radius a adds a**2 x / r**2 to the field u = x. The outer data are for a = 0.2."""
    errors = []
    for refine in (1, 2):
        rest = f"""boundary = [{{ on = "all", value = "x * (1 + 0.04 / r**2)" }}]
[[patch]]
name = "hole"
mesh = {{ box = [[-0.5, -0.5], [0.5, 0.5]], refine = {refine} }}
hole = "r - a"
"""
        result = bench.run(ANNULUS.format(degree=1, cells=24, rest=rest), "--tolerance", 2e-3)
        added = 0.04 * OUTSIDE[:, 0] / np.sum(OUTSIDE**2, axis=1)
        errors.append(np.abs(result.evaluate([[0.2]], OUTSIDE) - OUTSIDE[:, 0] - added).max() / added.max())
    assert errors[1] < 0.6 * errors[0] and errors[1] < 0.1
    with pytest.raises(InputError, match="in a hole"):
        result.mean([[0, 0]])
