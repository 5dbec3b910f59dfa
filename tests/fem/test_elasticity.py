"""Elasticity from case files, against exact solutions."""

import re

import numpy as np
import pytest

from glpatch.case.reading import read_case
from support import EXAMPLES, ROOT, edited

BAR = """
physics = "elasticity"
section = "plane stress"
[variables]
E = { law = "uniform", lower = 100, upper = 300 }
pull = { law = "uniform", lower = 1, upper = 2 }
[domain]
mesh = { box = [[0, 0], [1, 3]], cells = [2, 6] }
young = "E"
poisson = 0.3
thermal_strain = 0.01
boundary = [
    { on = "xmin", component = "x", value = 0 },
    { on = "ymin", component = "y", value = 0 },
    { on = "ymax", traction = [0, "pull"] },
]
[[patch]]
name = "middle"
mesh = { box = [[0, 1], [1, 2]], cells = [4, 3] }
[[quantity]]
name = "reaction"
force = "ymin"
component = "y"
[[quantity]]
name = "stress"
point = [0.3, 1.4]
of = "stress[1][1]"
"""
SOLID = edited(
    BAR,
    *(
        'section = "plane stress"\n',
        "",
        "[[0, 0], [1, 3]], cells = [2, 6]",
        "[[0, 0, 0], [1, 3, 1]], cells = [1, 3, 1]",
    ),
    *(
        "[[0, 1], [1, 2]], cells = [4, 3]",
        "[[0, 1, 0], [1, 2, 1]], refine = 1",
        "[0.3, 1.4]",
        "[0.3, 1.4, 0.2]",
    ),
    *('[0, "pull"] },', '[0, "pull", 0] }, { on = "zmin", component = "z", value = 0 },'),
)
XI = np.array([[110, 1.9], [200, 1.5], [290, 1.05]])
E, PULL = XI.T
POINTS = np.array([[1, 3], [0.4, 1.3], [0.7, 0.5]])


@pytest.mark.parametrize(
    ("section", "method", "along", "across", "swelling", "area"),
    [
        ("plane stress", "global-local", 1, -0.3, 1, 1),
        ("plane stress", "monolithic", 1, -0.3, 1, 1),
        ("plane stress", "paper", 1, -0.3, 1, 1),
        ("Plane-Strain", "global-local", 0.91, -0.39, 1.3, 1),
        ("axisymmetric", "global-local", 1, -0.3, 1, np.pi),
    ],
)
def test_a_warm_bar_of_uncertain_stiffness_and_load(bench, section, method, along, across, swelling, area):
    result = bench.run(edited(BAR, "plane stress", section), "--method", method, "--tolerance", 1e-5)
    strains = np.outer(PULL / E, [across, along]) + 0.01 * swelling
    np.testing.assert_allclose(result.evaluate(XI, POINTS), strains[:, None] * POINTS, atol=3e-6)
    np.testing.assert_allclose(result.quantities["reaction"].evaluate(XI), -PULL * area, rtol=1e-3)
    np.testing.assert_allclose(result.quantities["stress"].evaluate(XI), PULL, rtol=1e-3)
    assert "the tolerance holds" in bench.command("verify", bench.output)


@pytest.mark.parametrize("section", ["plane stress", "axisymmetric", None])
def test_a_plastic_bar(bench, section):
    """One patch covers it, and it yields at a stress of 1.2, which the load passes four times in five."""
    case = (
        edited(BAR, "plane stress", section)
        if section
        else edited(SOLID, "[[0, 1, 0], [1, 2, 1]]", "[[0, 0, 0], [1, 3, 1]]")
    )
    case = case.replace("[[0, 1], [1, 2]]", "[[0, 0], [1, 3]]")
    case = edited(
        case,
        '{ law = "uniform", lower = 100, upper = 300 }',
        "200",
        'name = "middle"',
        'name = "all"\nyield_stress = 1.2\nhardening = 50',
    )
    result = bench.run(case, "--tolerance", 1e-2)
    pulls = np.linspace(1, 2, 101)
    plastic = np.maximum(pulls - 1.2, 0) / 50
    exact = 0.01 + np.c_[-0.3 * pulls / 200 - plastic / 2, pulls / 200 + plastic]
    corner = [[1, 3] if section else [1, 3, 1]]
    misfit = result.evaluate(pulls[:, None], corner)[:, 0, :2] - exact * [1, 3]
    assert np.sqrt(np.mean(misfit**2)) < 1e-2 * np.sqrt(np.mean((exact * [1, 3]) ** 2))
    certain = bench.run(edited(case, '{ law = "uniform", lower = 1, upper = 2 }', "2"))
    np.testing.assert_allclose(certain.mean(corner)[0, :2], exact[-1] * [1, 3], rtol=1e-7)


def test_a_plastic_zone_that_reaches_the_interface_is_reported(bench):
    case = edited(
        BAR,
        '{ law = "uniform", lower = 100, upper = 300 }',
        "200",
        "[4, 3] }",
        "[4, 3] }\nyield_stress = 1.75\nhardening = 50",
    )
    bench.run(case, "--tolerance", 1e-3)
    assert "the plastic zone reaches the interface" in bench.printed


def test_a_hanging_bar_with_no_patch(bench):
    result = bench.run("""
physics = "elasticity"
section = "plane stress"
degree = 2
variables.weight = { law = "normal", mean = 5, std = 1 }
quantity = [
    { name = "support", force = "ymax", component = "y" },
    { name = "sag", average = "u[1]", on = "ymin" },
]
[domain]
mesh = { box = [[0, 0], [2, 3]], cells = [2, 3] }
young = 100
poisson = 0
body_force = [0, "-weight"]
boundary = [{ on = "ymax", value = [0, 0] }]
""")
    support, sag = result.quantities["support"], result.quantities["sag"]
    assert (support.mean, support.std) == pytest.approx((30, 6), rel=1e-4)
    assert (sag.mean, sag.std) == pytest.approx((-0.225, 0.045), rel=1e-4)


def test_a_pipe_conducts_round_its_whole_ring(bench):
    result = bench.run("""
section = "axisymmetric"
degree = 2
quantity = [
    { name = "heat", flux = "xmin" },
    { name = "average", average = "x" },
    { name = "lid", integral = 1, on = "ymax" },
]
[domain]
mesh = { box = [[1, 0], [2, 3]], cells = [8, 2] }
diffusion = 5
boundary = [{ on = "xmin", value = 1 }, { on = "xmax", value = 0 }]
[[patch]]
name = "bore"
mesh = { box = [[1, 0], [1.5, 3]], refine = 1 }
""")
    exact = {"heat": 2 * np.pi * 15 / np.log(2), "average": 14 / 9, "lid": 3 * np.pi}
    assert {name: q.mean for name, q in result.quantities.items()} == pytest.approx(exact, rel=1e-5)


X, Y = '{ on = "xmin", component = "x", value = 0 },', '{ on = "ymin", component = "y", value = 0 },'


@pytest.mark.parametrize(
    ("case", "edits", "words"),
    [
        (BAR, [X, ""], "free to slide along x."),
        (BAR, [X, X.replace("xmin", "ymin"), Y, Y.replace("ymin", "xmin")], "free to rotate about z."),
        (BAR, [Y, "", "plane stress", "axisymmetric"], "free to slide along y."),
        (SOLID, ['"zmin", component = "z"', '"xmax", component = "x"'], "free to slide along z."),
        (BAR, ['section = "plane stress"', ""], "section: is required in 2D"),
        (BAR, ["plane stress", "plain stress"], "Did you mean 'plane stress'"),
        (SOLID, ["[variables]", 'section = "plane strain"\n[variables]'], "only a 2D mesh"),
        (BAR, ["plane stress", "axisymmetric", "[[0, 0], [1, 3]]", "[[-1, 0], [1, 3]]"], "reaches -1"),
        (BAR, ['physics = "elasticity"', ""], "'young' needs physics = \"elasticity\""),
        (BAR, ['"elasticity"', '"elastic"'], "Did you mean 'elasticity'"),
        (BAR, ["0.3\n", "0.5\n", "plane stress", "plane strain"], "poisson is not between -1 and 0.5"),
        (BAR, ['young = "E"', 'young = "E - 250"'], "young is not positive"),
        (BAR, ["poisson = 0.3", ""], "poisson: is required"),
        (BAR, ["[4, 3] }", "[4, 3] }\nhardening = 1"], "needs a yield_stress"),
        (BAR, ["0.3\n", "0.3\nyield_stress = 2\nhardening = 3\n"], "yield_stress = 2\nhardening = 3"),
        (BAR, ['component = "x"', 'component = "z"'], "no axis z"),
        (BAR, ['[0, "pull"]', '"pull"'], "traction: must be a list of 2 entries"),
        (BAR, ['of = "stress[1][1]"', ""], "say with `of`"),
        (BAR, ["stress[1][1]", "stress[1]"], "choose one, as in stress[1][0]"),
        (BAR, ["stress[1][1]", "stress[1, 1]"], "brackets of its own"),
        (BAR, ["stress[1][1]", "u[2]"], "no axis 2"),
        (BAR, ["stress[1][1]", "von_misses"], "Did you mean 'von_mises'"),
        (BAR, ['force = "ymin"\ncomponent = "y"', 'flux = "ymin"'], "ask for force"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_the_cause_is_named(bench, case, edits, words):
    assert words in bench.fails(edited(case, *edits))


def test_a_traction_and_a_pressure_add_up(bench):
    loads = '{ on = "ymax", traction = [0, "pull"] },'
    result = bench.run(edited(BAR, loads, loads + '{ on = "ymax", pressure = 0.25 },'))
    assert result.quantities["stress"].mean == pytest.approx(1.5 - 0.25, rel=1e-3)


def test_first_order_cells_that_lock_get_a_warning(bench):
    def printed(*edits):
        bench.case.write_text(edited(BAR, "plane stress", "plane strain", *edits))
        return bench.command("check", bench.case)

    assert "lock in bending" in printed() and "lock when poisson" not in printed()
    assert "lock when poisson" in printed("0.3\n", "0.49\n")
    assert "lock" not in printed("[2, 6]", "[20, 60]", "[4, 3]", "[20, 20]")


def test_the_manual_s_rod(bench):
    (case,) = re.findall("```toml\n(.*?)```", (ROOT / "docs/elasticity.md").read_text("utf-8"), re.DOTALL)
    result = bench.run(case)
    assert result.quantities["reaction"].mean == pytest.approx(-260 * 25 * np.pi, rel=1e-2)
    assert result.quantities["plastic strain"].mean > 0 and "plastic zone" not in bench.printed


def test_the_tutorial_shows_the_shipped_plate():
    case = (EXAMPLES / "hole.toml").read_text("utf-8")
    assert case[case.index("physics =") :] in (ROOT / "docs/tutorial.md").read_text("utf-8")


@pytest.mark.parametrize("name", ["board", "bracket"])
def test_a_large_example_is_valid(name):
    assert read_case(EXAMPLES / f"{name}.toml").quantities


@pytest.mark.parametrize(
    "extra",
    [
        'field.g = { covariance = "gaussian", length = 2, std = 0.1, modes = 2 }\nyoung = "200 * exp(g)"',
        'hole = "hypot(x - 1, y - 1.5) - 0.2 - pull / 20"',
    ],
    ids=["field", "hole"],
)
def test_a_patch_with_a_random_field_or_a_hole_carries_the_load(bench, extra):
    case = edited(
        BAR, '{ law = "uniform", lower = 100, upper = 300 }', "200", "[4, 3] }", f"[10, 10] }}\n{extra}"
    )
    result = bench.run(case, "--tolerance", 1e-3)
    assert result.quantities["reaction"].mean == pytest.approx(-1.5, rel=2e-3)
    assert "the tolerance holds" in bench.command("verify", bench.output)
