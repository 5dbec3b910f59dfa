"""Patches that CalculiX solves, against glpatch's own patches and against closed forms."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import glpatch
from glpatch.mesh.elements import lagrange, vtk_order
from glpatch.mesh.grid import box_grid
from glpatch.mesh.refinement import second_order_cells
from support import distances, edited, process

pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")

BAR = """
physics = "elasticity"
section = "plane strain"
degree = 2
[variables]
load = { law = "uniform", lower = 330, upper = 380 }
sy = { law = "uniform", lower = 200, upper = 240 }
[domain]
mesh = { box = [[1, 0], [5, 12]], cells = [2, 6], shape = "quadrilateral" }
young = 200e3
poisson = 0.3
boundary = [
    { on = "xmin", component = "x", value = 0 },
    { on = "ymin", component = "y", value = 0 },
    { on = "ymax", traction = [0, "load"] },
]
[[quantity]]
name = "end"
point = [3, 12]
of = "u[1]"
[[patch]]
name = "weld"
"""
DECK = 'solver = { calculix = "weld.inp" }\n'
OWN = 'mesh = { file = "mesh.inp" }\n'
STEEL = "*MATERIAL, NAME=STEEL\n*ELASTIC\n200e3, 0.3\n"
SECTION = "*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL\n"
PLASTIC = f"*PARAMETER\nsy = 1.0\nhard = sy + 20e3\n{STEEL}*PLASTIC\n<sy>, 0\n<hard>, 1\n{SECTION}"


def write_deck(folder, kind, lower, upper, counts, rest):
    """Write a box of quadratic elements to mesh.inp, and a deck that includes it to weld.inp."""
    shape = {"6": "triangle", "8": "quadrilateral", "20": "hexahedron"}[re.search(r"\d+$", kind)[0]]
    grid = box_grid(lower, upper, counts, shape)
    grid.cells[:] = np.where(grid.orientations() > 0, grid.cells, grid.cells[:, ::-1])
    cells = second_order_cells(shape, grid.cells, len(grid.points))
    points = np.zeros((cells.max() + 1, len(counts)))
    points[cells] = (
        lagrange(shape, 1).tabulate(0, lagrange(shape, 2).points)[0, ..., 0] @ grid.points[grid.cells]
    )
    cells = cells[:, vtk_order(shape, 2)][:, : int(re.search(r"\d+$", kind)[0])]
    lines = ["*NODE, NSET=NALL", *(", ".join(map(str, [3 * i + 7, *points[i]])) for i in np.unique(cells))]
    lines.append(f"*ELEMENT, TYPE={kind}, ELSET=EALL")
    for number, row in enumerate(3 * cells + 7, 1):
        lines.append(
            ",\n".join(
                ", ".join(map(str, part)) for part in np.array_split([number, *row], 1 + len(row) // 16)
            )
        )
    (folder / "mesh.inp").write_text("\n".join(lines) + "\n")
    (folder / "weld.inp").write_text("*INCLUDE, INPUT=mesh.inp\n" + rest)


def solves(result):
    return result._study.record.patches[0].solves


def quantities(*texts):
    return "".join(f'[[quantity]]\nname = "q{i}"\n{text}\n' for i, text in enumerate(texts))


def test_a_plastic_deck_agrees_with_the_built_in_patch_at_a_like_cost(bench):
    write_deck(bench.folder, "CPE6", [1, 4], [5, 8], [3, 3], PLASTIC)
    stresses = quantities(
        'point = [3.2, 6.1]\nof = "von_mises"', 'average = "plastic_strain"\nregion = "weld"'
    )
    own = bench.run(BAR + OWN + 'yield_stress = "sy"\nhardening = 20e3\n' + stresses, "--tolerance", 1e-3)
    result = bench.run(BAR + DECK + stresses, "--tolerance", 1e-3)
    assert "solve again on finer meshes" in bench.printed and "verify --mesh" not in bench.printed
    assert "checked at a few dozen points" in bench.printed.partition("Tolerance 0.001 met")[2]
    assert distances(result, own).max() < 1e-3
    assert solves(result) <= 2 * solves(own)
    for name, quantity in own.quantities.items():  # CalculiX extrapolates its stresses to the nodes
        assert result.quantities[name].mean == pytest.approx(quantity.mean, rel=0.02)
    (bench.folder / "weld.inp").unlink()
    assert "the tolerance holds" in bench.command("verify", bench.output, "--samples", 2)
    assert "a deck cannot be refined" in bench.command("verify", bench.output, "--mesh", status=2)
    bench.command("report", bench.output)
    assert "checked at a few dozen points" in bench.output.with_suffix(".html").read_text("utf-8")


@pytest.mark.parametrize(
    ("kind", "section", "thickness"),
    [("CPE6", "plane strain", "2.5"), ("CAX6", "axisymmetric", ""), ("CPS6", "plane stress", "0.01")],
)
def test_loads_on_the_interface_count_once(bench, kind, section, thickness):
    """The deck has its own weight, and inherits a pressure and a support whose reaction is asked."""
    step = "*STEP\n*STATIC\n*DLOAD\nEALL, GRAV, <g>, 0, -1, 0\n*NODE FILE\nU\n*END STEP\n"
    write_deck(
        bench.folder, kind, [1, 4], [5, 8], [12, 3], f"{STEEL}*DENSITY\n2\n{SECTION}{thickness}\n{step}"
    )
    case = re.sub(r"load = .*\nsy = .*", "load = 30\ng = 7", BAR).replace("plane strain", section)
    case = edited(
        case, "boundary = [", 'body_force = [0, "-2 * g"]\nboundary = [{ on = "xmax", pressure = "y" },'
    )
    asked = quantities(
        'force = "xmin"\ncomponent = "x"', 'force = "xmax"\ncomponent = "x"', 'integral = "u[0]"'
    )
    own, result = bench.run(case + OWN + asked), bench.run(case + DECK + asked)
    assert "warning" not in bench.printed
    for name, quantity in own.quantities.items():
        assert result.quantities[name].mean == pytest.approx(quantity.mean, rel=1e-3 if "X" in kind else 2e-5)


def test_a_uniform_stress_crosses_bricks_of_20_nodes(bench):
    pressure = "*STEP\n*STATIC\n*DLOAD\nEALL, P4, 5\n*END STEP\n"
    write_deck(bench.folder, "C3D20", [1, 0, 0], [2, 1, 1], [1, 2, 1], STEEL + SECTION + pressure)
    case = """
    physics = "elasticity"
    degree = 2
    [domain]
    mesh = { box = [[0, 0, 0], [2, 2, 1]], cells = [2, 2, 1], shape = "hexahedron" }
    young = 200e3
    poisson = 0.3
    boundary = [
        { on = "xmin", component = "x", value = 0 },
        { on = "ymin", component = "y", value = 0 },
        { on = "zmin", component = "z", value = 0 },
        { on = "xmax", pressure = 5 },
    ]
    [[patch]]
    name = "weld"
    """
    result = bench.run(case + DECK + quantities('minimum = "stress[0][0]"\nregion = "weld"'))
    points = np.random.default_rng(0).random((20, 3)) * [2, 2, 1]
    assert result.mean(points) == pytest.approx(points * [-1, 0.3, 0.3] * 5 / 200e3, abs=5e-10)
    assert result.quantities["q0"].mean == pytest.approx(-5, rel=1e-3)  # it extrapolates with few digits


def test_the_pressed_in_bush_against_lames_formula(bench):
    bench.command("example", "bush", bench.folder)
    case = re.sub(
        r"interference = .*\nload = .*",
        "interference = 0.01\nload = 0",
        (bench.folder / "bush.toml").read_text(),
    )
    (bench.folder / "bush.toml").write_text(case)
    ended = process("-m", "glpatch", "run", bench.folder / "bush.toml", "-o", bench.output, ranks=2)
    assert ended.returncode == 0, ended.stderr
    found = glpatch.load(bench.output).quantities
    in_bush = 5 * 1.34 / 110e3 * (0.32 * 25 + 9) / 16
    pressure = 0.01 / (in_bush + 5 * 1.3 / 210e3 + 1 / 1e7)
    assert found["bore"].mean == pytest.approx(-2 * pressure * 25 * 3 / 16 * (1 - 0.34**2) / 110e3, rel=0.01)
    assert found["peak stress"].mean == pytest.approx(pressure, rel=0.08)  # on four rings of cells


STEP = "*STEP{}\n*STATIC\n*DLOAD\n{}\n*END STEP\n"
PULL = STEP.format("", "EALL, P1, 1")


@pytest.mark.parametrize(
    ("rest", "status", "words"),
    [
        (SECTION, 2, "nonexistent material"),
        (STEEL + SECTION + PULL + STEP.format("", "EALL, Q1, 1"), 2, "reading *DLOAD"),
        (STEEL, 2, "no material was assigned"),
        (PLASTIC + edited(STEP.format(", INC=1", "EALL, P1, 1"), "IC\n", "IC\n0.1, 1\n"), 1, "increments"),
    ],
    ids=["a name", "a later step", "no section", "no convergence"],
)
def test_a_failed_solve_is_kept_and_named(bench, monkeypatch, rest, status, words):
    (scratch := bench.folder / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    write_deck(bench.folder, "CPE6", [1, 4], [5, 8], [1, 1], rest)
    message = bench.fails(BAR + DECK, status=status)
    assert words in message and ("rejects the deck" in message) == (status == 2)
    assert (Path(re.search(r"kept in (\S+)", message)[1].rstrip(".")) / "patch.inp").exists()


@pytest.mark.parametrize(
    ("rest", "table", "words"),
    [
        (STEEL.replace("200e3", "<E>") + SECTION, "", "<E>"),
        (PLASTIC + "*STEP\n*DYNAMIC\n*END STEP", "", "steps must be *STATIC"),
        (PLASTIC, "young = 3", "'young' does not go with solver"),
        (PLASTIC, quantities('maximum = "von_mises"'), "Give that patch alone as the region"),
    ],
)
def test_what_a_deck_cannot_do_is_refused(bench, rest, table, words):
    write_deck(bench.folder, "CPE6", [1, 4], [5, 8], [1, 1], rest)
    assert words in bench.fails(BAR + DECK + table)


def test_a_missing_program_is_named(bench, monkeypatch):
    monkeypatch.setenv("GLPATCH_CCX", str(bench.folder / "absent"))
    write_deck(bench.folder, "CPE6", [1, 4], [5, 8], [1, 1], PLASTIC)
    assert "calculix-ccx" in bench.fails(BAR + DECK)
