"""Exact and manufactured solutions across interfaces that do not match."""

import numpy as np
import pytest

from support import write_gmsh

LAYER = """
degree = {degree}
variables.k = {{ law = "uniform", lower = 1, upper = 3 }}
[domain]
mesh = {{ box = [{low}, {high}], cells = {coarse}, shape = "{outer}" }}
diffusion = 1
boundary = [{{ on = "xmin", value = 2 }}, {{ on = "xmax", flux = 1 }}]
[[patch]]
name = "layer"
mesh = {{ box = [{start}, {stop}], cells = {fine}, shape = "{inner}" }}
diffusion = "k"
"""


@pytest.mark.parametrize(
    ("outer", "inner", "degree"),
    [
        ("triangle", "triangle", 1),
        ("quadrilateral", "triangle", 2),
        ("tetrahedron", "tetrahedron", 1),
        ("hexahedron", "tetrahedron", 1),
        ("tetrahedron", "hexahedron", 2),
    ],
)
def test_a_piecewise_linear_solution(bench, outer, inner, degree):
    n = 3 if "hedron" in outer else 2
    corners = {"low": [0] * n, "high": [3, 1, 1][:n], "start": [1, 0, 0][:n], "stop": [2, 1, 1][:n]}
    sizes = {"coarse": [6, 3, 2][:n], "fine": [2, 4, 3][:n]}
    result = bench.run(
        LAYER.format(degree=degree, outer=outer, inner=inner, **corners, **sizes), "--tolerance", 1e-7
    )
    points, k = np.random.default_rng(0).random((60, n)) * corners["high"], np.array([[1.1], [2.0], [2.9]])
    exact = 2 + points[:, 0] + np.clip(points[:, 0] - 1, 0, 1) * (1 / k - 1)
    np.testing.assert_allclose(result.evaluate(k, points), exact, rtol=3e-7)


MANUFACTURED = """
degree = {degree}
[domain]
mesh = {{ box = [{low}, {high}], cells = {coarse}, shape = "{shape}" }}
define = {{ w = "sin(2 * x) * exp(y)" }}
diffusion = 1
source = "3 * w"
boundary = [{{ on = "all", value = "w" }}]
[[patch]]
name = "core"
mesh = {{ box = [{start}, {stop}], cells = {fine}, shape = "{shape}" }}
reaction = "u**3"
source = "3 * w + w**3"
"""


@pytest.mark.parametrize(
    ("shape", "degree", "levels"),
    [
        ("triangle", 1, (4, 8)),
        ("triangle", 2, (2, 4)),
        ("quadrilateral", 2, (8, 16)),
        ("tetrahedron", 1, (2, 4)),
        ("tetrahedron", 2, (2, 4)),
        ("hexahedron", 2, (2, 4)),
    ],
)
def test_the_optimal_rate_with_a_closed_interface(bench, shape, degree, levels):
    n = 3 if "hedron" in shape else 2
    cube, errors = np.random.default_rng(0).random((4000, n)), []
    points = np.vstack([1.5 * cube, 0.5 + 0.5 * cube])
    inside = (np.abs(points - 0.75) < 0.25).all(axis=1)
    for level in levels:
        corners = {"low": [0] * n, "high": [1.5] * n, "start": [0.5] * n, "stop": [1] * n}
        sizes = {"coarse": [3 * level] * n, "fine": [3 * level // 2] * n}
        result = bench.run(MANUFACTURED.format(degree=degree, shape=shape, **corners, **sizes))
        misfit = result.mean(points) - np.sin(2 * points[:, 0]) * np.exp(points[:, 1])
        errors.append([np.sqrt(np.mean(misfit[part] ** 2)) for part in (inside, ~inside)])
    assert (np.log2(np.divide(*errors)) > degree + 0.8).all()


@pytest.mark.parametrize(
    "start", [(0, 0, 0), (0.25, 0, 0.25), (0.25, 0.25, 0.25)], ids=["corner", "edge", "closed"]
)
@pytest.mark.parametrize(("n", "degree"), [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_a_linear_field_passes_corners_and_dirichlet_boundaries(bench, start, n, degree):
    result = bench.run(f"""
degree = {degree}
[domain]
mesh = {{ box = {[[0] * n, [1] * n]}, cells = {[4] * n} }}
diffusion = 1
boundary = [{{ on = "all", value = "1 + x + 2 * y" }}]
[[patch]]
name = "edge"
mesh = {{ box = {[list(start[:n]), [x + 0.5 for x in start[:n]]]}, cells = {[5, 3, 3][:n]} }}
""")
    points = np.random.default_rng(0).random((200, n))
    np.testing.assert_allclose(result.mean(points), 1 + points[:, :2] @ [1, 2], atol=1e-10)


def test_a_crack_that_the_coarse_mesh_lacks(bench):
    """Along the flux it changes nothing. Across it, u jumps."""
    write_gmsh(
        bench.folder / "crack.msh",
        """h = 0.08; Point(1) = {1, 1, 0, h}; Point(2) = {2, 1, 0, h}; Point(3) = {2, 2, 0, h};
Point(4) = {1, 2, 0, h}; Point(5) = {1.3, 1.5, 0, h / 6}; Point(6) = {1.7, 1.5, 0, h / 6};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Line(5) = {5, 6};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Curve{5} In Surface{1};
Physical Surface(1) = {1}; Physical Curve(2) = {5};
Mesh 2; Plugin(Crack).PhysicalGroup = 2; Plugin(Crack).Run;
""",
        dimension=0,
    )
    case = """
[domain]
mesh = {{ box = [[0, 0], [3, 3]], cells = [21, 21] }}
diffusion = 1
boundary = [{{ on = "all", value = "{}" }}]
[[patch]]
name = "crack"
mesh = {{ file = "crack.msh" }}
"""
    faces = [[1.5, 1.5 - 1e-4], [1.5, 1.5 + 1e-4]]
    np.testing.assert_allclose(bench.run(case.format("x")).mean(faces), 1.5, atol=1e-9)
    # In an infinite plate the jump at the middle is the crack's length.
    assert np.diff(bench.run(case.format("y")).mean(faces))[0] == pytest.approx(0.4, rel=0.05)
