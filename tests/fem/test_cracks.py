"""J and K against handbook values, exact fields and the change of energy with the crack's length."""

import meshio
import numpy as np
import pytest
from scipy.special import ndtr

from support import edited, write_gmsh

HALF = """
Point(1) = {0, 0, 0, 0.3 * a}; Point(2) = {a, 0, 0, h}; Point(3) = {1, 0, 0, 0.15};
Point(4) = {1, 3, 0, 0.5}; Point(5) = {0, 3, 0, 0.5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1};
Physical Surface(1) = {1}; Physical Curve("face") = {1}; Physical Curve("ligament") = {2};
Physical Point("tip") = {2}; Physical Point("corner") = {3};
"""
STRIP = """
physics = "elasticity"
section = "plane strain"
degree = 2
[domain]
mesh = { file = "half.msh" }
young = 1000
poisson = 0.3
boundary = [
    { on = "ligament", component = "y", value = 0 },
    { on = "corner", component = "x", value = 0 },
    { on = "ymax", traction = [0, 1] },
]
[[quantity]]
name = "K"
stress_intensity = "tip"
symmetric = true
[[quantity]]
name = "J"
j_integral = "tip"
symmetric = true
"""
WHOLE = """
Geometry.AutoCoherence = 0;
Point(1) = {0, 0, 0, 0.004}; Point(2) = {1, 0, 0, 0.3};
Point(3) = {1, 1, 0, 0.4}; Point(4) = {-1, 1, 0, 0.4}; Point(5) = {-1, 0, 0, 0.3};
Point(6) = {1, -1, 0, 0.4}; Point(7) = {-1, -1, 0, 0.4}; Point(8) = {-1, 0, 0, 0.3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
Line(6) = {2, 6}; Line(7) = {6, 7}; Line(8) = {7, 8}; Line(9) = {8, 1};
Curve Loop(1) = {1:5}; Curve Loop(2) = {1, 6:9}; Plane Surface(1) = {1}; Plane Surface(2) = {2};
Rotate {{0, 0, 1}, {0, 0, 0}, turn} { Surface{1, 2}; }
Physical Surface(1) = {1, 2}; Physical Curve("upper") = {2:4}; Physical Curve("lower") = {6:8};
"""
WILLIAMS = """
physics = "elasticity"
section = "plane strain"
degree = 2
[domain]
mesh = { file = "whole.msh" }
young = 2.6
poisson = 0.3
boundary = [{ on = "upper", value = ["ux1", "uy1"] }, { on = "lower", value = ["ux2", "uy2"] }]
[domain.define]
along = "x * cos(turn) + y * sin(turn)"
across = "abs(y * cos(turn) - x * sin(turn))"
t = "atan2(across, along)"
size = "sqrt(hypot(x, y) / (2 * pi)) / 2"
even1 = "size * 3 * cos(t / 2) * (1.8 - cos(t))"
odd2 = "size * 3 * sin(t / 2) * (1.8 - cos(t))"
odd1 = "size * -2 * sin(t / 2) * (3.8 + cos(t))"
even2 = "size * 2 * cos(t / 2) * (cos(t) - 0.2)"
ux1 = "(even1 + odd1) * cos(turn) - (even2 + odd2) * sin(turn)"
uy1 = "(even1 + odd1) * sin(turn) + (even2 + odd2) * cos(turn)"
ux2 = "(even1 - odd1) * cos(turn) - (even2 - odd2) * sin(turn)"
uy2 = "(even1 - odd1) * sin(turn) + (even2 - odd2) * cos(turn)"
[[quantity]]
name = "I"
stress_intensity = [0, 0]
[[quantity]]
name = "II"
stress_intensity = [0, 0]
mode = 2
[[quantity]]
name = "J"
j_integral = [0, 0]
"""
CENTRE = '"corner", component', '"xmin", component'
MODULUS = 1000 / (1 - 0.3**2)


def half(bench, a, h=None, **options):
    write_gmsh(bench.folder / "half.msh", f"a = {a}; h = {h or a / 100};" + HALF, **options)


def means(result):
    return [quantity.mean for quantity in result.quantities.values()]


@pytest.mark.parametrize(
    ("a", "edits", "factor"), [(0.1, (), 1.196), (0.5, (), 2.827), (0.1, CENTRE, 1.006), (0.5, CENTRE, 1.186)]
)
def test_the_handbooks_edge_and_centre_cracks(bench, a, edits, factor):
    half(bench, a)
    k, j = means(bench.run(edited(STRIP, *edits)))
    assert k == pytest.approx(factor * np.sqrt(np.pi * a), rel=0.01)
    assert j == pytest.approx(k**2 / MODULUS, rel=0.005)
    assert "warning" not in bench.printed


@pytest.mark.parametrize(("turn", "options"), [(0.6, {}), (-2.5, {"RecombineAll": 1})])
def test_both_modes_of_an_exact_field(bench, turn, options):
    write_gmsh(bench.folder / "whole.msh", f"turn = {turn};" + WHOLE, **options)
    found = means(bench.run(WILLIAMS.replace("turn", f"({turn})")))
    assert found == pytest.approx([3, -2, 13 * 0.91 / 2.6], rel=0.003)
    assert bench.printed.count("warning") == bench.printed.count("warning: strains reach")


def test_a_pressure_on_the_faces_acts_like_the_remote_load(bench):
    half(bench, 0.3)
    remote = means(bench.run(STRIP))
    pressed = means(bench.run(edited(STRIP, '"ymax", traction = [0, 1]', '"face", pressure = 1')))
    assert pressed == pytest.approx(remote, rel=0.003)


def test_j_in_an_orthotropic_plate_with_a_thickness_and_a_total_force(bench):
    """A short centre crack has K = sqrt(pi a), and J / K**2 is that of Sih, Paris and Irwin."""
    half(bench, 0.05)
    material = "young = [3000, 1000]\nshear = 500\nthickness = 4"
    text = edited(
        STRIP, *CENTRE, "strain", "stress", "young = 1000", material, "stress_intensity", "j_integral"
    )
    text = edited(text, "traction = [0, 1]", "force = [0, 4]", 'component = "y"', 'component = "normal"')
    compliance = np.sqrt((np.sqrt(3) - 0.3 + 3000 / 1000) / (2 * 3000 * 1000))
    assert means(bench.run(text))[0] == pytest.approx(np.pi * 0.05 * compliance, rel=0.01)


def test_quarter_point_cells(bench):
    half(bench, 0.5, 0.05, ElementOrder=2)
    mesh = meshio.read(bench.folder / "half.msh")
    tip = np.argmin(np.linalg.norm(mesh.points - [0.5, 0, 0], axis=1))
    for one, other, middle in mesh.cells_dict["triangle6"][:, [0, 1, 3, 1, 2, 4, 2, 0, 5]].reshape(-1, 3):
        if tip in (one, other):
            mesh.points[middle] = 0.75 * mesh.points[tip] + 0.25 * mesh.points[one + other - tip]
    mesh.write(bench.folder / "half.msh", file_format="gmsh22", binary=False)
    assert means(bench.run(STRIP))[0] == pytest.approx(2.827 * np.sqrt(np.pi / 2), rel=0.01)
    bench.command("report", bench.output)


def test_a_penny_shaped_crack(bench):
    half(bench, 0.1)
    k, j = means(bench.run(edited(STRIP, *CENTRE, "plane strain", "axisymmetric")))
    assert k == pytest.approx(2 * np.sqrt(0.1 / np.pi), rel=0.003)
    assert j == pytest.approx(4 * 0.1 / np.pi / MODULUS, rel=0.006)


def test_a_thermal_strain_acts_like_the_stress_that_it_causes_without_a_crack(bench):
    """Between held ends, a strip whose temperature varies across it has the stress -E' (1 + nu) strain."""
    half(bench, 0.3)
    held = edited(STRIP, "traction = [0, 1]", 'component = "y", value = 0')
    cooled = means(bench.run(edited(held, "young", 'thermal_strain = "-exp(-3 * x) / 1000"\nyoung')))
    pressure = '{ on = "face", pressure = "exp(-3 * x) / 0.7" },'
    assert cooled == pytest.approx(
        means(bench.run(edited(held, "boundary = [", "boundary = [" + pressure))), 4e-3
    )


def test_j_is_the_release_of_energy_in_a_graded_solid_under_its_weight(bench):
    graded = edited(STRIP, "young = 1000", 'young = "1000 * exp(2 * x)"\nbody_force = [0, "1 + x"]')
    graded = edited(graded, "[0, 1]", "[0, 0]") + '[[quantity]]\nname = "work"\nintegral = "(1 + x) * u[1]"'
    found = []
    for a in (0.29, 0.3, 0.31):
        half(bench, a, 0.001)
        found.append(means(bench.run(graded)))
    k, j, _ = found[1]
    assert j == pytest.approx((found[2][2] - found[0][2]) / 0.02, rel=0.01)
    assert j == pytest.approx(k**2 / (MODULUS * np.exp(0.6)), rel=0.003)


def test_j_in_a_plastic_patch_is_the_change_of_complementary_energy(bench):
    """Under a load P, J = d/da of the integral of the ends' separation over P."""
    half(bench, 0.3, 0.01)
    text = edited(
        STRIP,
        "plane strain",
        "plane stress",
        "[0, 1]",
        '[0, "P"]',
        'stress_intensity = "tip"\nsymmetric = true',
        'integral = "2 * u[1]"\non = "ymax"',
    )
    text += """
    [variables]
    a = { law = "uniform", lower = 0.29, upper = 0.31 }
    P = { law = "uniform", lower = 0, upper = 1 }
    [[patch]]
    name = "all"
    mesh = { box = [[0, 0], [1, 3]] }
    displacement = ["(a - 0.3) * min(x / 0.3, (1 - x) / 0.7)", 0]
    yield_stress = 1.5
    hardening = 100
    """
    result = bench.run(text, "--method", "monolithic", "--tolerance", 3e-3)
    loads, weights = np.polynomial.legendre.leggauss(20)
    longer, shorter = (
        result.quantities["K"].evaluate(np.c_[[a] * 20, 0.45 + 0.45 * loads]) for a in (0.308, 0.292)
    )
    j = result.quantities["J"].evaluate([[0.3, 0.9]])[0]
    assert j == pytest.approx(0.45 * weights @ (longer - shorter) / 0.016, rel=0.03)
    assert j > 1.4 * (1.66 * 0.9) ** 2 * np.pi * 0.3 / 1000  # the elastic value


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (("symmetric = true\n[", "["), "add symmetric = true"),
        (("symmetric = true\n[", "symmetric = true\nmode = 2\n["), "has no mode 2"),
        (("symmetric = true\n[", "mode = 3\n["), "must be 1 for opening or 2"),
        (('intensity = "tip"', 'intensity = "tips"'), "Did you mean 'tip'"),
        (('intensity = "tip"', 'intensity = "corner"'), "no crack ends at (1, 0)"),
        (('intensity = "tip"', "intensity = [0.3, 7]"), "no vertex at (0.3, 7)"),
        (('"ligament", component = "y", value = 0', '"ligament", value = [0, 0]'), "component x is held"),
        (("[domain]", '[[patch]]\nname = "p"\nmesh = { around = "tip" }\n[domain]'), "no room for a ring"),
        (
            ("[domain]", '[[patch]]\nname = "p"\nmesh = { around = "face" }\nyield_stress = 1\n[domain]'),
            "ask for j_integral",
        ),
    ],
)
def test_what_is_no_crack_is_refused(bench, edits, words):
    half(bench, 0.3, 0.02)
    assert words in bench.fails(edited(STRIP, *edits))


def test_j_holds_between_two_materials_and_k_does_not(bench):
    write_gmsh(bench.folder / "whole.msh", "turn = 0;" + WHOLE)
    text = edited(WILLIAMS.replace("turn", "0"), "young = 2.6", 'young = "where(y > 0, 2.6, 9)"')
    assert "two materials meet at the tip" in bench.fails(text)
    bench.run(text.replace("stress_intensity", "j_integral").replace("mode = 2", ""))
    assert bench.printed.count("warning") == bench.printed.count("warning: strains reach")  # the rings agree


def test_a_crack_that_the_motion_of_its_patch_turns(bench):
    """The crack and the field on the boundary turn together, so the modes stay as they were."""
    write_gmsh(bench.folder / "whole.msh", "turn = 0;" + WHOLE)
    text = edited(WILLIAMS, "x * cos(turn) + y * sin(turn)", "x", "y * cos(turn) - x * sin(turn)", "y")
    text += """
    [variables]
    turn = { law = "uniform", lower = 0, upper = 1 }
    [[patch]]
    name = "all"
    mesh = { box = [[-1, -1], [1, 1]] }
    define = { c = "4 * cos(turn) - 1", s = "4 * sin(turn)" }
    displacement = ["c * x - s * y", "s * x + c * y"]
    """
    result = bench.run(text, "--method", "monolithic", "--tolerance", 1e-3)
    # It is also four times as large, with the same displacements.
    assert means(result) == pytest.approx([1.5, -1, 13 * 0.91 / 2.6 / 4], rel=0.003)


def test_the_example_against_the_handbook(bench):
    bench.command("example", "crack", bench.folder)
    result = bench.run(bench.folder / "crack.toml")
    assert "warning" not in bench.printed
    lengths = np.linspace(7, 13, 61)
    factors = np.polyval([30.39, -21.72, 10.55, -0.231, 1.12], lengths / 50)  # Brown and Srawley, to 0.5%
    found = result.quantities["K"].evaluate([[a, 100, 2200] for a in lengths])
    assert found == pytest.approx(100 * factors * np.sqrt(np.pi * lengths), rel=0.01)
    # Fracture is load > KIc / (K for a unit load), whose probability is a mean over a and KIc.
    scores, weights = np.polynomial.hermite_e.hermegauss(40)
    spread = np.sqrt(np.log1p((200 / 2200) ** 2))
    toughness = 2200 * np.exp(spread * scores - spread**2 / 2)
    given_length = ndtr((150 - 100 * toughness / found[:, None]) / 15) @ weights / weights.sum()
    exact = np.trapezoid(given_length, lengths) / 6
    assert result.quantities["utilisation"].exceedance(1) == pytest.approx(exact, rel=0.08)
    bench.command("report", bench.output)


def test_a_front_in_3d_is_refused(bench):
    text = edited(
        STRIP,
        'section = "plane strain"',
        "",
        'file = "half.msh"',
        "box = [[0, 0, 0], [1, 1, 1]], cells = [1, 1, 1]",
    )
    text = edited(
        text,
        '"ligament", component = "y", value = 0',
        '"xmin", value = [0, 0, 0]',
        *CENTRE,
        "[0, 1]",
        "[0, 1, 0]",
    )
    assert "a crack front in 3D is not supported" in bench.fails(text)


def test_doubts_are_told(bench):
    half(bench, 0.3, 0.06)
    bench.run(edited(STRIP, "[0, 1]", "[0, -1]"))
    assert "too low" in bench.printed and "pass through each other in 100%" in bench.printed
    half(bench, 0.3, 0.01)
    bench.run(edited(STRIP, "young = 1000", 'young = "2 + tanh(500 * (x - 0.33))"'))
    assert "a second ring around the tip differs" in bench.printed
