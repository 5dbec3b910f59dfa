"""Total loads, thickness, sliding supports and orthotropy, against statics and exact solutions."""

import re

import numpy as np
import pytest

from glpatch.case import distribution
from glpatch.case.expressions import Parser, number
from glpatch.case.reading import read_case
from glpatch.fem.build import build
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.model import specify
from support import edited, write_gmsh

STRIP = """
physics = "elasticity"
section = "plane stress"
degree = 2
[variables]
P = { law = "uniform", lower = 10, upper = 20 }
t = { law = "uniform", lower = 2, upper = 3 }
[domain]
mesh = { box = [[0, -1], [6, 1]], cells = [6, 2] }
young = 1000
poisson = 0
thickness = "t"
boundary = [
    { on = "xmin", value = [0, 0] },
    { on = "xmax", force = ["P", 0] },
    { on = "xmax", moment = "P / 4" },
]
[[patch]]
name = "corner"
mesh = { box = [[4, 0], [6, 1]], refine = 1 }
[[quantity]]
name = "reaction"
force = "xmin"
component = "x"
[[quantity]]
name = "applied"
force = "xmax"
component = "x"
[[quantity]]
name = "mean stress"
average = "stress[0][0]"
[solver]
tolerance = 1e-5
"""
XI = np.array([[11, 2.9], [15, 2.5], [19, 2.1]])
P, T = XI.T


def values(result, name, xi=XI):
    return result.quantities[name].evaluate(xi)


@pytest.mark.parametrize("method", ["global-local", "monolithic"])
def test_a_force_and_a_moment_across_a_patch_give_beam_theory(bench, method):
    result = bench.run(STRIP, "--method", method)
    curvature = P / 4 / (1000 * T * 2**3 / 12)
    tip = np.column_stack([6 * P / (1000 * 2 * T) - 6 * 0.5 * curvature, 18 * curvature])
    np.testing.assert_allclose(result.evaluate(XI, [[6, 0.5]])[:, 0], tip, rtol=2e-4)
    np.testing.assert_allclose(values(result, "reaction"), -P, rtol=1e-3)
    np.testing.assert_allclose(values(result, "applied"), P, rtol=1e-3)
    np.testing.assert_allclose(values(result, "mean stress"), P / (2 * T), rtol=1e-3)


BLOCK = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 4, 1, 1};
Physical Volume("block") = {1};
Physical Curve("edge") = Curve In BoundingBox{-0.1, 0.9, 0.9, 4.1, 1.1, 1.1};
Physical Point("ends") = Point In BoundingBox{-0.1, -0.1, 0.9, 4.1, 0.1, 1.1};
"""


def test_forces_on_edges_and_points_partly_in_a_patch(bench):
    write_gmsh(bench.folder / "block.msh", BLOCK, 3, MeshSizeMax=0.7)
    case = """
    physics = "elasticity"
    [domain]
    mesh = { file = "block.msh" }
    young = 1
    poisson = 0
    boundary = [
        { on = "zmin", value = [0, 0, 0] },
        { on = "edge", force = [0, 0, 3] },
        { on = "ends", force = [0, 0, 5] },
    ]
    [[patch]]
    name = "end"
    mesh = { box = [[2, 0, 0], [4, 1, 1]], refine = 1 }
    """
    quantities = {
        "edge": 'force = "edge"\ncomponent = "z"',
        "ends": 'force = "ends"\ncomponent = "z"',
        "base": 'force = "zmin"\ncomponent = "z"',
        # By virtual work with the displacements (0, 0, z x) and (0, 0, z y), these are the loads' moments.
        "x": 'integral = "stress[2][2] * x + stress[0][2] * z"',
        "y": 'integral = "stress[2][2] * y + stress[1][2] * z"',
    }
    case += "".join(f'[[quantity]]\nname = "{name}"\n{text}\n' for name, text in quantities.items())
    found = {name: q.mean for name, q in bench.run("degree = 2\n" + case).quantities.items()}
    assert found == pytest.approx({"edge": 3, "ends": 5, "base": -8, "x": 16, "y": 3}, rel=1e-6)


def test_power_on_facets_and_in_cells(bench):
    case = """
    [variables]
    P = { law = "uniform", lower = 10, upper = 20 }
    t = { law = "uniform", lower = 2, upper = 3 }
    [domain]
    mesh = { box = [[0, 0], [4, 2]], cells = [4, 2], shape = "quadrilateral" }
    diffusion = 5
    thickness = "t"
    boundary = [{ on = "xmin", value = 0 }, { on = "xmax", power = 7 }]
    [[patch]]
    name = "chip"
    mesh = { box = [[2, 0], [3, 2]], refine = 1 }
    power = "P"
    [[quantity]]
    name = "outflow"
    flux = "xmin"
    """
    result = bench.run(case, "--tolerance", 1e-5)
    np.testing.assert_allclose(values(result, "outflow"), -P - 7, rtol=1e-3)
    np.testing.assert_allclose(result.evaluate(XI, [[4, 1]])[:, 0], (28 + 2.5 * P) / (10 * T), rtol=1e-4)


def _bore(angles, rng):
    """Return quadrature points on a bore of radius 2 and length 1, whose axis is oblique."""
    frame = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    radial = np.outer(np.cos(angles), frame[0]) + np.outer(np.sin(angles), frame[1])
    weights = np.full(len(angles), 2 * (angles[1] - angles[0]))
    return distribution.LoadedPoints(2 * radial, weights, -radial), frame, radial


def _summed(patterns, named):
    return sum(factor.evaluate(named) * density for factor, density in patterns)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("turning", [False, True])
def test_a_bearing_load_is_a_cosine_pressure(seed, turning):
    rng = np.random.default_rng(seed)
    points, frame, radial = _bore(np.linspace(0, 2 * np.pi, 400, endpoint=False), rng)
    direction = rng.normal(size=3)
    texts = ["a", "b", "c"] if turning else [f"{entry} * a" for entry in direction]
    amounts = list(map(Parser(3, "abc", {}).parse, texts))
    patterns, _ = distribution.bearing(points, amounts, number(1), {"a": 1, "b": 1, "c": 1})
    for a, b, c in rng.normal(size=(4, 3)):
        force = np.array([a, b, c]) if turning else a * direction
        traction = _summed(patterns, {"a": a, "b": b, "c": c})
        pressure = np.maximum(radial @ force, 0) / np.pi  # 2 F cos / (pi r L)
        exact = pressure[:, None] * radial + force @ frame[2] * frame[2] / (4 * np.pi)
        np.testing.assert_allclose(traction, exact, atol=(0.014 if turning else 1e-9) * pressure.max())
        np.testing.assert_allclose(points.weights @ traction, force, atol=1e-12)


RING = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2};
Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("ring") = {3};
Physical Curve("bore") = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
Physical Curve("rim") = {Boundary{Surface{3};}};
Physical Curve("rim") -= Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
"""
IN_A_SLEEVE = """
physics = "elasticity"
section = "plane stress"
degree = 2
[domain]
mesh = { file = "ring.msh" }
young = 1000
poisson = 0
boundary = [
    { on = "bore", value = ["0.01 * x - 0.02 * y", "0.01 * y + 0.02 * x"] },
    { on = "rim", component = "normal", value = -0.004 },
]
"""


@pytest.mark.parametrize(("order", "error"), [(1, 2e-2), (2, 1e-3)])
def test_a_ring_turns_freely_in_a_sleeve_that_squeezes_it(bench, order, error):
    write_gmsh(bench.folder / "ring.msh", RING, MeshSizeMax=0.25, ElementOrder=order)
    patch = '[[patch]]\nname = "side"\nmesh = { box = [[1.3, -3], [3, 3]] }\n'
    result = bench.run(IN_A_SLEEVE + patch)
    points = np.array([[1.5, 0.4], [-1.2, 1.5], [0.1, -1.9]])
    a, b = np.linalg.solve([[1, 1], [2, 0.5]], [0.01, -0.004])  # Lamé: a r + b / r
    exact = (a + b / np.sum(points**2, axis=1))[:, None] * points + 0.02 * points[:, ::-1] * [-1, 1]
    np.testing.assert_allclose(result.mean(points), exact, atol=error * 0.04)
    pinned = edited(IN_A_SLEEVE, 'value = ["0.01 * x - 0.02 * y", "0.01 * y + 0.02 * x"]', "pressure = 1")
    assert "free to rotate about z" in bench.fails(pinned)


def test_sliding_supports_react_and_a_bearing_load_reaches_them(bench):
    write_gmsh(bench.folder / "ring.msh", RING, MeshSizeMax=0.4)
    case = edited(
        IN_A_SLEEVE,
        'value = ["0.01 * x - 0.02 * y", "0.01 * y + 0.02 * x"] }',
        'force = [3, -4], spread = "bearing" }, { on = "bore", traction = ["y * (x*u[1] - y*u[0])", '
        '"-x * (x*u[1] - y*u[0])"] }',
    )
    for axis in "xy":
        case += f'[[quantity]]\nname = "{axis}"\nforce = ["rim", "bore"]\ncomponent = "{axis}"\n'
        case += f'[[quantity]]\nname = "rim {axis}"\nforce = "rim"\ncomponent = "{axis}"\n'
    found = [quantity.mean for quantity in bench.run(case).quantities.values()]
    assert found == pytest.approx([0, -3, 0, 4], abs=1e-2)
    assert found[::2] == pytest.approx([0, 0], abs=1e-8)


PLY = """
physics = "elasticity"
section = "plane stress"
[variables]
a = { law = "uniform", lower = 20, upper = 40 }
[domain]
mesh = { box = [[0, 0], [2, 1]], cells = [2, 1] }
young = [181, 10.3]
poisson = 0.28
shear = 7.17
angle = "a"
thermal_strain = [0.001, 0.02]
boundary = [{ on = "all", value = ["0.01 * x", "0.03 * x - 0.02 * y"] }]
[solver]
tolerance = 1e-6
"""


def _stress_quantities(point, size):
    names = [
        f"{kind}[{i}][{j}]"
        for kind in ("stress", "material_stress")
        for i in range(size)
        for j in range(size)
    ]
    return "".join(f'[[quantity]]\nname = "{name}"\npoint = {point}\nof = "{name}"\n' for name in names)


def _orthotropic_stresses(strain, axes, young, poisson, shear, expansion):
    """Invert Hooke's law in the material's axes. Returns the stress in the mesh's axes and in those."""
    own = axes @ strain @ axes.T - np.diag(expansion)
    compliance = np.diag(1 / np.array(young))
    stress = np.zeros(own.shape)
    for (i, j), ratio, modulus in zip([(0, 1), (0, 2), (1, 2)], poisson, shear, strict=False):
        compliance[i, j] = compliance[j, i] = -ratio / young[i]
        stress[i, j] = stress[j, i] = 2 * modulus * own[i, j]
    stress += np.diag(np.linalg.solve(compliance, np.diag(own)))
    return np.r_[(axes.T @ stress @ axes).ravel(), stress.ravel()]


def test_a_ply_at_an_uncertain_angle(bench):
    result = bench.run(PLY + _stress_quantities([0.7, 0.3], 2))
    for angle in (21.0, 37.0):
        c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        strain, axes = np.array([[0.01, 0.015], [0.015, -0.02]]), np.array([[c, s], [-s, c]])
        exact = _orthotropic_stresses(strain, axes, [181, 10.3], [0.28], [7.17], [0.001, 0.02])
        found = [quantity.evaluate([[angle]])[0] for quantity in result.quantities.values()]
        assert found == pytest.approx(exact, abs=1e-6)


def test_an_orthotropic_solid_with_oblique_axes_and_its_principal_stresses(bench):
    case = """
    physics = "elasticity"
    [domain]
    mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [1, 1, 1] }
    young = [140, 10, 20]
    poisson = [0.3, 0.25, 0.4]
    shear = [5, 6, 3]
    axes = [[1, 2, 2], [0, 1, 0]]
    boundary = [{ on = "all", value = ["x + 2 * z", "3 * x - y", "y + z / 2"] }]
    """
    for name in ("max_principal", "min_principal", "tresca"):
        case += f'[[quantity]]\nname = "{name}"\nmaximum = "{name}"\n'
    found = [q.mean for q in bench.run(case + _stress_quantities([0.2, 0.3, 0.6], 3)).quantities.values()]
    first = np.array([1, 2, 2]) / 3
    third = np.cross(first, [0, 1, 0]) / np.linalg.norm(np.cross(first, [0, 1, 0]))
    gradient = np.array([[1, 0, 2], [3, -1, 0], [0, 1, 0.5]])
    axes = np.array([first, np.cross(third, first), third])
    exact = _orthotropic_stresses(
        (gradient + gradient.T) / 2, axes, [140, 10, 20], [0.3, 0.25, 0.4], [5, 6, 3], [0] * 3
    )
    least, _, largest = np.linalg.eigvalsh(exact[:9].reshape(3, 3))
    assert found == pytest.approx([largest, least, largest - least, *exact])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"plane stress"', '"plane strain"', "thickness: only a 2D mesh with"),
        ('["P", 0]', '["P * y", 0]', "must be one number"),
        ('["P", 0]', '["P", 0], spread = "bearing"', "needs a cylindrical bore"),
        ('"P / 4"', "[0, 0, 1]", "in 2D it is one number"),
        ('thickness = "t"', "thickness = 0", "thickness is not positive"),
        ('thickness = "t"', "angle = 30", "angle: needs an orthotropic material"),
        ("young = 1000", "young = [1000, 10]", "shear: is required"),
        ("young = 1000", "young = [1, 2, 3]\nshear = 1", "a list of 2"),
        ("young = 1000\npoisson = 0", "young = [1, 100]\nshear = 1\npoisson = 0.3", "unstable"),
        ("value = [0, 0]", 'component = "normal", value = 0', "free to slide along y"),
    ],
)
def test_a_key_that_does_not_apply(bench, old, new, words):
    assert words in bench.fails(edited(STRIP, old, new))


@pytest.mark.parametrize("seed", range(3))
def test_a_moment_has_no_force_and_the_right_resultant(seed):
    rng = np.random.default_rng(seed)
    points = distribution.LoadedPoints(rng.normal(5, 1, (9, 3)) * 10.0**seed, rng.random(9), None)
    moment = rng.normal(size=3)
    traction = _summed(distribution.moment(points, list(map(number, moment))), {})
    np.testing.assert_allclose(points.weights @ traction, 0, atol=1e-12)
    np.testing.assert_allclose(points.weights @ np.cross(points.coordinates, traction), moment, atol=1e-10)


def test_ranks_that_share_the_matrix_assemble_the_same_sliding_support(bench):
    write_gmsh(bench.folder / "ring.msh", RING, MeshSizeMax=0.6)
    bench.case.write_text(IN_A_SLEEVE)
    specification, _ = specify(CaseLayout(read_case(bench.case)))
    every = np.arange(len(specification.domain.space.dofmap))
    parts = [specification.domain.cells(every).subset(cells).matrix() for cells in (every[::2], every[1::2])]
    whole = build(specification).matrix
    assert abs(sum(parts) - whole).max() < 1e-10 * abs(whole).max()
    assert abs(whole - whole.T).max() < 1e-10 * abs(whole).max()


def test_the_ply_example_has_lekhnitskii_s_stress_concentration(bench):
    bench.command("example", "ply", bench.folder)
    text = (bench.folder / "ply.toml").read_text()
    fixed = re.sub(r"\{ law.*mean = (\w+).*", r"\1", text)
    concentration = 1 + np.sqrt(2 * (np.sqrt(181 / 10.3) - 0.28) + 181 / 7.17)
    peak = bench.run(fixed).quantities["fibre stress"].mean
    assert peak == pytest.approx(concentration * 18e3 / (120 * 2), rel=0.015)


HALF_LUG = """
SetFactory("OpenCASCADE");
Rectangle(1) = {-4, 0, 0, 4, 3};
Rectangle(2) = {0, 0, 0, 3, 3};
Disk(3) = {0, 0, 0, 1};
BooleanDifference{Surface{1, 2}; Delete;}{Surface{3}; Delete;}
Coherence;
Physical Surface("shank") = Surface In BoundingBox{-5, -1, -1, 0.1, 4, 1};
Physical Surface("head") = Surface In BoundingBox{-0.1, -1, -1, 4, 4, 1};
Physical Curve("bore") = Curve In BoundingBox{-1.1, -1, -1, 1.1, 1.1, 1};
"""


def test_half_a_bore_whose_radius_is_random_in_two_materials_and_thicknesses(bench):
    write_gmsh(bench.folder / "lug.msh", HALF_LUG, MeshSizeMax=0.5, ElementOrder=2)
    case = """
    physics = "elasticity"
    section = "plane stress"
    [variables]
    P = { law = "uniform", lower = 10, upper = 20 }
    t = { law = "uniform", lower = 2, upper = 3 }
    [domain]
    mesh = { file = "lug.msh" }
    young = { shank = [900, 100], default = 300 }
    shear = { shank = 50 }
    poisson = 0.3
    thickness = { head = "t" }
    boundary = [
        { on = "xmin", component = "x", value = 0 },
        { on = "ymin", component = "y", value = 0 },
        { on = "bore", force = ["P / 2", 0], spread = "bearing" },
    ]
    [[patch]]
    name = "bore"
    mesh = { around = "bore", margin = 1 }
    define = { stretch = "(t - 2.5) / 5 * max(0, 1.7 - hypot(x, y))" }
    displacement = ["stretch * x", "stretch * y"]
    """
    quantities = {
        "along": 'force = "xmin"\ncomponent = "x"',
        "across": 'force = "ymin"\ncomponent = "y"',
        "isotropy": 'maximum = "abs(stress[0][1] - 300 / 1.3 * strain[0][1])"\nregion = "head"',
    }
    case += "".join(f'[[quantity]]\nname = "{name}"\n{text}\n' for name, text in quantities.items())
    result = bench.run(case)
    assert values(result, "along") == pytest.approx(-P / 2, rel=2e-3)
    assert values(result, "across") == pytest.approx(-P / np.pi, rel=3e-3)
    assert result.quantities["isotropy"].mean < 1e-10 and "pushes sideways with 6" in bench.printed


def test_like_patches_keep_their_own_totals(bench):
    case = """
    [variables]
    P = { law = "uniform", lower = 10, upper = 20 }
    t = { law = "uniform", lower = 10, upper = 20 }
    [domain]
    mesh = { box = [[0, 0], [7, 1]], cells = [7, 1], shape = "quadrilateral" }
    diffusion = 1
    boundary = [{ on = "xmin", value = 0 }]
    """
    for left, power in [(1, "P"), (3, "t"), (5, "2 * P")]:
        box = [[left, 0], [left + 1, 1]]
        case += f'[[patch]]\nname = "{left}"\nmesh = {{ box = {box} }}\npower = "{power}"\n'
    found = bench.run(case).evaluate([[11, 19]], [[7, 0]])
    assert found == pytest.approx(1.5 * 11 + 3.5 * 19 + 5.5 * 22, rel=1e-4)
