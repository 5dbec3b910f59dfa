"""Slips that leave a valid case. Each gets a warning, and none once its advice is followed."""

import pytest

from support import edited, write_gmsh

HEAT = """
[variables]
k = { law = "lognormal", mean = 30, std = 15 }
[domain]
mesh = { box = [[0, 0], [4, 2]], cells = [4, 2] }
diffusion = 45
boundary = [{ on = "xmin", value = 0 }, { on = "xmax", flux = 1 }]
[[patch]]
name = "weld"
mesh = { box = [[1, 0], [3, 2]], refine = 2 }
diffusion = "where(x < 2, k, 45)"
[[quantity]]
name = "slope"
point = [3, 1]
of = "uy"
"""
SOLID = """
physics = "elasticity"
section = "plane stress"
degree = 2
[domain]
mesh = { file = "two.msh" }
young = { steel = 200e3, alu = 70e3 }
poisson = { steel = 0.3, alu = 0.33 }
thermal_strain = "1e-3 * x"
boundary = [{ on = "xmin", value = [0, 0] }]
[[quantity]]
name = "stress"
point = [1.01, 0.4]
of = "von_mises"
"""
TWO_PARTS = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1}; Coherence;
Physical Surface("steel") = {1}; Physical Surface("alu") = {2};
"""
FIELD = 'refine = 2 }\nfield.g = { covariance = "exponential", length = 0.75, share = 0.9 }\nsource = "g"'
LOGNORMAL = 'law = "lognormal", mean = 30, std = 15'


@pytest.mark.parametrize(
    ("sound", "edits", "words"),
    [
        (HEAT, ("lognormal", "normal"), "not positive from about k = "),
        (HEAT, (LOGNORMAL, 'law = "uniform", lower = -0.001, upper = 50'), "not positive from about k = "),
        (HEAT, ("[domain]", "degree = 2\n[domain]"), "To set degree, write it above the first table"),
        (HEAT, ("[domain]", "tolerance = 0.1\n[domain]"), "write it under [solver]"),
        (HEAT, ("[3, 1]", "[2, 1]"), "between two materials"),
        (HEAT, ("[3, 1]", "[1, 1]"), "between two materials"),
        (edited(HEAT, "refine = 2 }", FIELD), ("refine = 2", "refine = 0"), "correlation length"),
        (
            edited(HEAT, "refine = 2 }", 'refine = 2 }\nhole = "hypot(x - 2, y - 1) - 0.4"'),
            ('point = [3, 1]\nof = "uy"', 'maximum = "ux"'),
            "rim of a hole",
        ),
        (SOLID, (", alu = 0.33", ""), "the table of poisson leaves out the cells of 'alu'"),
        (SOLID, ("1.01", "1"), "between two materials"),
        (SOLID, ("degree = 2", "degree = 1"), "thermal strain varies within first-order cells"),
    ],
)
def test_a_slip_is_named(bench, sound, edits, words):
    write_gmsh(bench.folder / "two.msh", TWO_PARTS, MeshSizeMax=0.12)
    bench.case.write_text(sound)
    assert "warning" not in bench.command("check", bench.case)
    bench.case.write_text(edited(sound, *edits))
    assert any(words in line for line in bench.command("check", bench.case).split("warning: ")[1:])


def test_a_modulus_that_leaves_out_a_group_names_it(bench):
    write_gmsh(bench.folder / "two.msh", TWO_PARTS)
    assert "the table of young leaves out the cells of 'alu'" in bench.fails(
        edited(SOLID, ", alu = 70e3", "")
    )


def test_a_linear_temperature_makes_no_stress_at_degree_2(bench):
    write_gmsh(bench.folder / "two.msh", TWO_PARTS)
    case = edited(SOLID, "value = [0, 0]", 'value = ["-1e-3 * y^2 / 2", 0]')
    assert bench.run(case).quantities["stress"].mean < 1e-6
