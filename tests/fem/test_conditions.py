"""Where conditions act: inside a mesh, on a patch's new surfaces, at corners and on the axis."""

import numpy as np
import pytest

from support import edited, write_gmsh

OCC = 'SetFactory("OpenCASCADE");\n'
TWO_PARTS = (
    OCC
    + """
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1}; Coherence;
Physical Surface("left") = {1}; Physical Surface("right") = {2};
Physical Curve("film") = Curve In BoundingBox{0.9, -1, -1, 1.1, 2, 1};
Transfinite Curve{:} = 5; Transfinite Surface{:};
"""
)
FILM = """
[domain]
mesh = { file = "two.msh" }
diffusion = 2
boundary = [{ on = "xmin", value = 0 }, { on = "film", flux = 5 }]
[[quantity]]
name = "end"
point = [2, 0.5]
[[quantity]]
name = "power"
flux = "film"
[[quantity]]
name = "film"
average = "u"
on = "film"
"""


def means(result):
    return [quantity.mean for quantity in result.quantities.values()]


def patches(*meshes):
    return "".join(f'[[patch]]\nname = "p{i}"\nmesh = {mesh}\n' for i, mesh in enumerate(meshes))


@pytest.mark.parametrize("condition", ["flux = 5", "value = 2.5", "transfer = 10, ambient = 3"])
@pytest.mark.parametrize(
    "meshes",
    [
        [],
        ["{ box = [[0.5, 0.25], [1.5, 0.75]], refine = 1 }"],
        ["{ box = [[0.5, 0], [1.5, 0.5]], cells = [6, 3] }"],
        ['{ group = "right", refine = 1 }'],
        ["{ box = [[0.5, 0], [1, 0.5]], refine = 1 }", "{ box = [[1, 0], [1.5, 0.75]] }"],
    ],
)
def test_a_film_between_two_parts_counts_once(bench, condition, meshes):
    write_gmsh(bench.folder / "two.msh", TWO_PARTS)
    result = bench.run(edited(FILM, "flux = 5", condition) + patches(*meshes))
    np.testing.assert_allclose(means(result), [2.5, 5, 2.5], rtol=1e-6)


def test_a_patch_gives_a_film_its_own_law_and_must_follow_it(bench):
    write_gmsh(bench.folder / "two.msh", TWO_PARTS)
    own = patches("{ box = [[0.5, 0], [1.5, 1]], refine = 1 }") + 'boundary = [{ on = "film", flux = 8 }]'
    np.testing.assert_allclose(means(bench.run(FILM + own)), [4, 8, 4], rtol=1e-6)
    across = patches("{ box = [[0.5, 0], [1.5, 1]], cells = [3, 3] }")
    assert "does not follow the domain's group 'film'" in bench.fails(FILM + across)


PLATE = """
physics = "elasticity"
section = "plane strain"
degree = 2
[domain]
mesh = { box = [[0, 0], [100, 100]], cells = [5, 5] }
young = 70e3
poisson = 0.2
boundary = [
    { on = "xmin", component = "x", value = 0 },
    { on = "ymin", component = "y", value = 0 },
    { on = ["xmax", "ymax"], pressure = 50 },
]
"""
STRESS = '[[quantity]]\nname = "{0}"\n{0} = "stress[0][0]"\n'


def notched(folder, corner, centre):
    script = f"""
    Rectangle(1) = {{{corner}, 0, 20, 20}}; Disk(2) = {{{centre}, 0, 6}};
    BooleanDifference(3) = {{ Surface{{1}}; Delete; }}{{ Surface{{2}}; Delete; }};
    """
    write_gmsh(folder / "notch.msh", OCC + script, MeshSizeMax=5)
    return patches('{ file = "notch.msh" }')


@pytest.mark.parametrize(("corner", "centre"), [("80, 40", "100, 50"), ("80, 0", "100, 0")])
def test_a_groove_under_pressure_leaves_the_stress_hydrostatic(bench, corner, centre):
    groove = notched(bench.folder, corner, centre)
    result = bench.run(PLATE + groove + STRESS.format("minimum") + STRESS.format("maximum"))
    np.testing.assert_allclose(means(result), -50, rtol=1e-6)
    assert "takes the pressure on 'xmax', 'ymax'" in bench.printed


@pytest.mark.parametrize(
    ("corner", "centre", "load", "warned"),
    [
        ("0, 0", "0, 0", '["xmax", "ymax"], pressure = 50', False),
        ("40, 40", "50, 50", '["xmax", "ymax"], pressure = 50', False),
        ("80, 80", "100, 100", '"xmax", pressure = 50', True),
        ("80, 40", "100, 50", '"xmax", traction = [50, 0]', True),
    ],
)
def test_other_new_surfaces_stay_free(bench, corner, centre, load, warned):
    case = edited(PLATE, '["xmax", "ymax"], pressure = 50', load) + notched(bench.folder, corner, centre)
    bench.case.write_text(case)
    printed = bench.command("check", bench.case)
    assert "takes the" not in printed
    assert ("has no load" in printed) == warned


def test_a_load_on_a_crack_releases_the_plane_of_symmetry(bench):
    script = """
    Point(1) = {0, 0, 0, 1}; Point(2) = {5, 0, 0, 0.1}; Point(3) = {20, 0, 0, 8}; Point(4) = {20, 20, 0, 8};
    Point(5) = {0, 20, 0, 8};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
    Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Physical Surface("s") = {1}; Physical Curve("crack") = {1};
    """
    write_gmsh(bench.folder / "crack.msh", script)
    opening = '[[quantity]]\nname = "opening"\npoint = [0, 0]\nof = "u[1]"\n'
    griffith = 2 * (1 - 0.2**2) * 100 * 5 / 70e3
    for outer, own in [(-100, "traction = [0, 0]"), (0, "pressure = 100")]:
        crack = patches('{ file = "crack.msh" }') + f'boundary = [{{ on = "crack", {own} }}]\n'
        result = bench.run(edited(PLATE, "pressure = 50", f"pressure = {outer}") + crack + opening)
        assert means(result) == pytest.approx([griffith], rel=0.02)
        assert "releases" in bench.printed
    sliding = patches('{ file = "crack.msh" }') + 'boundary = [{ on = "crack", traction = [1, 0] }]\n'
    assert means(bench.run(PLATE + sliding + opening)) == [0]


@pytest.mark.parametrize("meshes", [[], ["{ box = [[0, 0], [40, 40]], refine = 1 }"]])
def test_two_supports_share_a_corner_as_the_stress_does(bench, meshes):
    case = edited(
        PLATE,
        *('"ymin", component = "y", value = 0', '"ymin", value = [0, 0]'),
        *('["xmax", "ymax"], pressure = 50', '"xmax", component = "x", value = 0'),
        *("poisson = 0.2", "poisson = 0.2\nbody_force = [0, -1]"),
    )
    force = '[[quantity]]\nname = "{0}"\nforce = "{0}"\ncomponent = "x"\n'
    result = bench.run(case + patches(*meshes) + "".join(map(force.format, ["xmin", "ymin", "xmax"])))
    np.testing.assert_allclose(means(result), [1250, 0, -1250], atol=1e-3)


SPINNING = """
physics = "elasticity"
section = "axisymmetric"
degree = 2
[domain]
mesh = {{ box = [[{}, 0], [100, 20]], cells = [16, 2], shape = "quadrilateral" }}
young = 200e3
poisson = 0.3
body_force = ["0.04 * x", 0]
boundary = [{{ on = ["ymin", "ymax"], component = "y", value = 0 }}]
[[quantity]]
name = "hoop"
maximum = "stress[2][2]"
"""


@pytest.mark.parametrize("offset", [0, 1e-5, -3e-4])
def test_the_axis_is_found_within_rounding(bench, offset):
    result = bench.run(SPINNING.format(offset))
    assert means(result) == pytest.approx([0.04 * 100**2 * (3 - 0.6) / (8 * 0.7)], rel=2e-3)


def test_a_bore_too_thin_for_its_cells_is_warned_of(bench):
    for radius, warned in [(0.01, True), (5, False)]:
        bench.case.write_text(SPINNING.format(radius))
        assert ("short of the axis" in bench.command("check", bench.case)) == warned


@pytest.mark.parametrize(
    ("later", "words"),
    [
        ('{ on = ["xmax", "ymax"], pressure = 1 }', "warning: domain: the pressure on 'xmax', 'ymax' has no"),
        ('{ on = "xmax", pressure = 1 }', "note: domain: the pressure on 'xmax' replaces"),
        ('{ on = "xmax", traction = [1, 0] }', None),
    ],
)
def test_a_load_that_is_replaced_is_named(bench, later, words):
    bench.case.write_text(edited(PLATE, "pressure = 50 },", f"pressure = 50 }}, {later}"))
    printed = bench.command("check", bench.case)
    assert words in printed if words else "replaces" not in printed
