"""The meshes' error in each quantity, against exact solutions and true solves of the next degree."""

import numpy as np
import pytest

from checking import reviewed, warnings_on
from glpatch.checks.enrichment import enriched
from glpatch.fem.meshes import make_function_space, space_of
from glpatch.mesh.elements import lagrange, tabulate
from glpatch.mesh.grid import box_grid
from support import edited

HEATED = """
[domain]
mesh = { box = [[0, 0], [2, 1]], cells = [8, 4], shape = "triangle" }
diffusion = 3
source = "10 * x"
boundary = [{ on = "xmin", value = "300 + 2 * y**2" }, { on = "ymax", transfer = 2, ambient = 290 }]
[[patch]]
name = "p"
mesh = { box = [[1, 0.25], [1.5, 1]], refine = 1 }
diffusion = 9
[[quantity]]
name = "point"
point = [1.9, 0.1]
[[quantity]]
name = "average"
average = "u"
[[quantity]]
name = "reaction"
flux = "xmin"
[[quantity]]
name = "slope"
point = [0.6, 0.3]
of = "ux"
[[quantity]]
name = "hottest"
maximum = "u"
"""
BEAM = """
physics = "elasticity"
section = "plane stress"
[domain]
mesh = { box = [[0, 0], [400, 10]], cells = [20, 8], shape = "quadrilateral" }
young = 200e3
poisson = 0.3
boundary = [{ on = "xmin", value = [0, 0] }, { on = "xmax", traction = [0, -0.1] }]
[[quantity]]
name = "d"
point = [400, 5]
of = "u[1]"
"""


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_enriched_space_is_continuous_and_holds_the_given_one(shape, degree):
    dimension = lagrange(shape, 1).points.shape[1]
    space = space_of(
        make_function_space(box_grid([0] * dimension, [1, 2, 3][:dimension], [2] * dimension, shape), degree)
    )
    higher, embedding = enriched(space)
    assert higher.nodes == (2 * (degree + 1) + 1) ** dimension
    rng = np.random.default_rng(0)
    field, points = rng.random(space.nodes), rng.random((5, dimension)) / dimension
    own = field[space.dofmap] @ tabulate(shape, degree, points)[0].T
    assert (embedding @ field)[higher.dofmap] @ tabulate(shape, degree + 1, points)[0].T == pytest.approx(own)


@pytest.mark.parametrize("edits", [(), ("refine = 1", "cells = [3, 5]"), ('"triangle"', '"quadrilateral"')])
def test_the_estimate_is_the_change_that_degree_2_makes(tmp_path, edits):
    text = edited(HEATED, *edits)
    first, second = (reviewed(tmp_path, f"degree = {degree}\n{text}").estimates for degree in (1, 2))
    for name, estimate in first.items():
        assert estimate.change == pytest.approx(second[name].nominal - estimate.nominal, rel=0.1), name


def test_degree_2_is_corrected_to_an_exact_cubic(tmp_path):
    text = edited(HEATED, "300 + 2 * y**2", "300", "transfer = 2", "transfer = 0", "diffusion = 9", "")
    found = reviewed(tmp_path, f"degree = 2\n{text}").estimates
    exact = {"point": 300 + 10 / 3 * (2 * 1.9 - 1.9**3 / 6), "slope": 10 / 3 * (2 - 0.6**2 / 2)}
    for name, value in exact.items():
        assert found[name].change == pytest.approx(value - found[name].nominal, rel=0.1)
    assert found["reaction"].change == 0


def test_an_exact_solution_has_no_error_across_meshes_that_do_not_match(tmp_path):
    text = edited(HEATED, '"10 * x"', "0", "300 + 2 * y**2", "300", '"ymax"', '"xmax"', "diffusion = 9", "")
    found = reviewed(tmp_path, edited(text, "refine = 1", "cells = [3, 5]")).estimates
    assert [estimate.change for estimate in found.values()] == [0] * 5


def test_the_region_that_is_named_is_the_one_to_refine(tmp_path):
    bump = 'source = "900 * exp(-80 * ((x - 1.25)**2 + (y - 0.6)**2))"'
    text = edited(
        HEATED,
        "diffusion = 9",
        bump,
        "[1.9, 0.1]",
        "[1.25, 0.6]",
        "[8, 4]",
        "[16, 8]",
        "refine = 1",
        "refine = 0",
    )
    coarse = reviewed(tmp_path, text).estimates["point"]
    assert coarse.region == "p"
    assert (
        abs(reviewed(tmp_path, edited(text, "refine = 0", "refine = 1")).estimates["point"].change)
        < abs(coarse.change) / 2
    )
    assert (
        reviewed(tmp_path, edited(HEATED, "refine = 1", "refine = 3")).estimates["point"].region == "outside"
    )


def test_long_cells_lock_and_the_advice_cures_them(bench):
    estimate = reviewed(bench.folder, BEAM).estimates["d"]
    assert estimate.nominal + estimate.change == pytest.approx(-1.28, rel=0.01)  # beam theory
    assert any("lock" in text and "Set degree = 2" in text for text in warnings_on(bench, BEAM))
    assert warnings_on(bench, f"degree = 2\n{BEAM}") == []


def test_a_clamps_edge_is_singular_and_an_average_is_not(bench):
    stocky = edited(
        f"degree = 2\n{BEAM}", "[400, 10]", "[20, 10]", "[20, 8]", "[16, 8]", "point = [400, 5]\n", ""
    )
    (warning,) = warnings_on(bench, edited(stocky, 'of = "u[1]"', 'maximum = "von_mises"'))
    assert "singular point" in warning and "(0, " in warning
    assert warnings_on(bench, edited(stocky, 'of = "u[1]"', 'average = "-u[1]"')) == []


@pytest.mark.parametrize(
    ("edits", "corner"),
    [
        (
            ("diffusion = 3", 'diffusion = "where(x < 0.5 and y < 0.5, 30, 3)"', "[0.6, 0.3]", "[0.5, 0.5]"),
            [0.5, 0.5],
        ),
        (("[8, 4]", "[4, 4]", "[0.6, 0.3]", "[0.5, 0.5]"), None),
        (
            (
                "[8, 4]",
                "[4, 4]",
                "diffusion = 3",
                'diffusion = "where(x < 0.5, 30, 3)"',
                "[0.6, 0.3]",
                "[0.5, 0.5]",
            ),
            None,
        ),
    ],
)
def test_only_a_corner_of_a_material_is_singular(tmp_path, edits, corner):
    estimate = reviewed(tmp_path, edited(HEATED, *edits)).estimates["slope"]
    assert abs(estimate.change) > 0.01 * estimate.size
    assert estimate.corner == corner


def test_formulas_and_averaged_stresses_are_estimated_too(tmp_path):
    text = """
    physics = "elasticity"
    section = "plane stress"
    [domain]
    mesh = { box = [[0, 0], [20, 20]], cells = [20, 20], shape = "quadrilateral" }
    young = 200e3
    poisson = 0.3
    boundary = [{ on = "ymax", traction = [0, "x"] }, { on = "ymin", value = [0, 0] }]
    [[quantity]]
    name = "s"
    point = [10, 10]
    of = "stress[1][1]"
    averaged = true
    [[quantity]]
    name = "twice"
    formula = "2 * s"
    """
    first, second = (reviewed(tmp_path, f"degree = {degree}\n{text}").estimates for degree in (1, 2))
    assert first["s"].change == pytest.approx(second["s"].nominal - first["s"].nominal, rel=0.2)
    assert first["twice"].change == pytest.approx(2 * first["s"].change)


def test_the_foot_of_a_ramp_is_no_step(bench):
    ramp = 'poisson = 0.3\nthermal_strain = "1e-3 * min(1, max(0, (x - 139.9) / 200))"'
    assert warnings_on(bench, edited(f"degree = 2\n{BEAM}", "poisson = 0.3", ramp)) == []


def test_a_nearly_incompressible_tube_is_corrected_towards_lames_solution(tmp_path):
    text = """
    physics = "elasticity"
    section = "axisymmetric"
    degree = 2
    [domain]
    mesh = { box = [[10, 0], [30, 10]], cells = [4, 2], shape = "quadrilateral" }
    young = 5
    poisson = 0.4999
    boundary = [{ on = ["ymin", "ymax"], component = "y", value = 0 }, { on = "xmin", pressure = 0.1 }]
    [[quantity]]
    name = "bore"
    point = [10, 5]
    of = "u[0]"
    """
    estimate = reviewed(tmp_path, text).estimates["bore"]
    exact = 1.4999 / 5 * 0.1 / 8 * (0.0002 * 10 + 900 / 10)
    assert estimate.change == pytest.approx(exact - estimate.nominal, rel=0.2)
