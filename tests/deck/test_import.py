"""What `glpatch import` writes, names and refuses. Nothing is solved here."""

import re

import numpy as np
import pytest

from deck_support import STEEL, Box, imported, static
from glpatch.case.reading import read_case
from glpatch.deck.loads import read_steps
from support import edited

BRICKS = Box("C3D8")
PULL = "*CLOAD\nX1, 1, 10."
MODEL = f"{BRICKS.text}{STEEL}*BOUNDARY\nX0, 1, 3\n"
DECK = MODEL + static(PULL)


def test_the_case_reads_like_the_deck(bench):
    deck = edited(DECK, "*STEP", "*STEP, NAME=Full load", "*NODE,", '*HEADING\nA "bar"\n*NODE,')
    case = imported(bench, deck + static("*DLOAD\nFar, BX, 1."))
    assert case["title"] == 'A "bar"' and case["degree"] == 1
    assert case["variables"] == {"E": 2e5, "nu": 0.25, "f1": 1, "f2": 1}
    assert case["domain"] == {
        "mesh": {"file": "deck.inp"},
        "young": "E",
        "poisson": "nu",
        "boundary": [{"on": "X0", "value": [0, 0, 0]}],
    }
    assert case["load_case"] == [
        {"name": "Full_load", "step": 1, "factor": "f1"},
        {"name": "step2", "step": 2, "factor": "f2"},
    ]


def test_all_that_is_left_out_is_named(bench):
    deck = edited(DECK, "*DENSITY", "*SPECIFIC HEAT\n400.\n*DENSITY", "*END STEP", "*EL FILE\nS\n*END STEP")
    deck = edited(deck, "*BOUNDARY", "*MATERIAL, NAME=Rubber\n*HYPERELASTIC\n1.\n*BOUNDARY")
    imported(bench, deck + "*STEP\n*FREQUENCY\n3\n*END STEP\n*STEP\n*HEAT TRANSFER, STEADY\n*END STEP\n")
    for words in ["*SPECIFIC HEAT of Steel", "*EL FILE", "Rubber", "2 (*FREQUENCY)", "--step 3"]:
        assert words in bench.printed and words in bench.case.read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("*STEP", "*EQUATION\n2\n1, 1, 1., 2, 1, -1.\n*STEP", r"line \d+: \*EQUATION is not supported"),
        ("*STEP", "*SOMETHING NEW\n*STEP", r"\*SOMETHING NEW is not supported"),
        ("*STEP", "*TRANSFORM, NSET=X1\n0, 1, 0, 0, 0, 1\n*STEP", r"\*TRANSFORM"),
        ("*STEP", "*INITIAL CONDITIONS, TYPE=STRESS\n*STEP", "TYPE=STRESS"),
        ("*STEP", "*STEP, NLGEOM=YES", "NLGEOM"),
        ("*STATIC", "*STATIC, RIKS", "RIKS"),
        ("*STATIC", "*DYNAMIC", r"Its steps are: \*DYNAMIC"),
        ("*STATIC", "*HEAT TRANSFER", r"transient \*HEAT TRANSFER"),
        ("*CLOAD", "*CLOAD, USER", r"\*CLOAD with USER"),
        ("*CLOAD", "*MODEL CHANGE, REMOVE\nFar\n*CLOAD", r"\*MODEL CHANGE"),
        ("X1, 1, 10.", "X1, 5, 10.", "no degree of freedom 5"),
        ("X1, 1, 10.", "X9, 1, 10.", r"line \d+: it uses the set 'X9'"),
        ("X1, 1, 10.", "X1, 1, ten", r"line \d+: expected numbers"),
        ("X1, 1, 10.", "999, 1, 10.", "node 999 belongs to no solid element"),
        (PULL, "*DLOAD\n1, P2, 1.", "side 2 of element 1 is not on the boundary"),
        (PULL, "*DLOAD\n1, P1NU, 1.", "of the kind P1NU"),
        ("*DENSITY", "*CREEP\n1., 1., 1.\n*DENSITY", r"\*CREEP"),
        ("*ELASTIC", "*ELASTIC, TYPE=ANISO", "TYPE=ANISO"),
        ("*SOLID SECTION, ELSET=Far, MATERIAL=Steel\n", "", r"has no \*SOLID SECTION"),
        ("ELSET=Far, MATERIAL", "ELSET=Body, MATERIAL", r"more than one \*SOLID SECTION"),
        ("TYPE=C3D8", "TYPE=SC8R", "type SC8R"),
        ("*END STEP\n", "*END STEP\n" + static("*BOUNDARY\nY0, 2"), r"differ in \*BOUNDARY.*--step 2"),
    ],
)
def test_what_would_change_the_answer_is_refused(bench, old, new, words):
    (bench.folder / "deck.inp").write_text(edited(DECK, old, new))
    assert re.search(words, bench.command("import", bench.folder / "deck.inp", "-o", bench.case, status=2))
    assert not bench.case.exists()


@pytest.mark.parametrize(
    ("second", "total"),
    [
        ("", [90, 0, 0]),
        ("*CLOAD\nX1, 2, 1.\nX1, 2, 2.", [90, 27, 0]),
        (f"*CLOAD\n{BRICKS.node(5, 0, 0)}, 1, 1.", [81, 0, 0]),
        ("*CLOAD, OP=NEW\nX1, 3, 1.", [0, 0, 9]),
        ("*DLOAD, OP=NEW", [90, 0, 0]),
        ("1., 2.\n*CLOAD, AMPLITUDE=Rise\nX1, 1, 1.", [18, 0, 0]),
    ],
)
def test_loads_stay_until_they_are_replaced(tmp_path, second, total):
    (tmp_path / "a.inp").write_text(f"{MODEL}*AMPLITUDE, NAME=Rise\n0, 0, 4, 4\n{static(PULL, second)}")
    assert read_steps(tmp_path / "a.inp", [2]).steps[2].forces.sum(axis=0).tolist() == total


SETS = (
    "*SURFACE, NAME=End\n16, S4\n*ELSET, ELSET=Last\n15, 16, 16\n*SURFACE, NAME=Twice\n15, S4\n15, S4\n"
    "*NSET, NSET=Both\nX1, Y1\n"
)
FALL = "*DLOAD\n{}, GRAV, 10., 0., 0., -1.\n"


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (["*DSLOAD\nEnd, P, 1.", "*DLOAD, OP=NEW"], "but not in Abaqus"),
        (["*CLOAD\nBoth, 1, 1."], "'Both' lists node"),
        (["*DLOAD\nLast, P4, 1."], "'Last' lists element 16 more than once"),
        (["*DSLOAD\nTwice, P, 1."], "'Twice' lists a face of element 15 more than once"),
        ([PULL, "*CLOAD\nX1, 2, 1.\n*CLOAD, OP=NEW\nX1, 3, 1."], "CalculiX ignores this OP=NEW"),
        (["*DSLOAD\nEnd, P, 1.", FALL.format("Far") + "*DSLOAD, OP=NEW"], "CalculiX ignores this OP=NEW"),
        (["*BOUNDARY\nY0, 2\n*BOUNDARY, OP=NEW\nX0, 1, 3"], "CalculiX ignores this OP=NEW"),
        ([FALL.format("Body"), FALL.format("Far")], "on 'FAR' overlaps an earlier step's on 'BODY'"),
    ],
)
def test_loads_on_which_the_programs_differ_are_refused(bench, steps, words):
    (bench.folder / "deck.inp").write_text(MODEL + SETS + static(*steps))
    assert words in bench.command("import", bench.folder / "deck.inp", "-o", bench.case, status=2)


def test_repeats_on_which_the_programs_agree_are_imported(bench):
    both = FALL.format("Body") + FALL.format("Last")
    steps = static(f"{both}*CLOAD\nX1, 1, 1.\n*CLOAD, OP=NEW", both)
    assert len(imported(bench, f"{MODEL}{SETS}*BOUNDARY\nBoth, 3\n{steps}")["load_case"]) == 2


def test_a_plastic_curve_is_kept_as_far_as_its_first_segment(bench):
    steel = edited(
        STEEL, "*SOLID SECTION, ELSET=Near, MATERIAL=Steel\n", "*PLASTIC\n300, 0\n400, 0.05\n420, 1\n"
    )
    glass = "*MATERIAL, NAME=Glass\n*ELASTIC\n7e4, 0.25\n*SOLID SECTION, ELSET=Near, MATERIAL=Glass\n"
    deck = edited(DECK, STEEL, steel + glass) + static("")
    (bench.folder / "deck.inp").write_text(deck)
    assert "--step 1" in bench.command("import", bench.folder / "deck.inp", "-o", bench.case, status=2)
    case = imported(bench, deck, "--step", 1)
    assert case["patch"][0]["mesh"] == {"group": "Far"} and "only the first segment" in bench.printed
    assert (case["variables"]["Sy_Steel"], case["variables"]["H_Steel"]) == (300, 2000)
    assert case["domain"]["young"] == {"Far": "E_Steel", "Near": "E_Glass"}
    assert case["quantity"][-1]["limit"] == 0.05


@pytest.mark.parametrize("kind", ["C3D8R", "C3D8I", "C3D20R", "C3D6"])
def test_elements_that_glpatch_lacks_are_warned_of(bench, kind):
    case = imported(bench, edited(DECK, BRICKS.text, Box(kind).text))
    assert case["degree"] == 2 and f"warning: glpatch has no elements like {kind}" in bench.printed


def test_two_ends_of_an_edge_do_not_hold_its_middle(bench):
    box = Box("CPE8")
    ends = f"{box.node(1, 0)}, 1, 2\n{box.node(1, 1)}, 1, 2\n"
    imported(bench, f"{box.text}{STEEL}*BOUNDARY\n{ends}{static(PULL)}")
    case = read_case(bench.case)
    held = [case.grid.point_groups[condition.on[0]].item() for condition in case.equation.conditions]
    assert case.grid.points[held].tolist() == [[1, 0], [1, 1]]
    (bench.folder / "deck.inp").write_text(
        f"{box.text}{STEEL}*BOUNDARY\n{box.node(1, 0.5)}, 1\n{static(PULL)}"
    )
    assert "mid-side node" in bench.command("import", bench.folder / "deck.inp", "-o", bench.case, status=2)


def test_an_assembly_with_internal_sets(bench):
    part = edited(BRICKS.text, "ELSET=Near,", "ELSET=Near, INTERNAL,")
    sections = "*SOLID SECTION, ELSET=Near, MATERIAL=Soft\n*SOLID SECTION, ELSET=Far, MATERIAL=Steel\n"
    deck = f"""*Part, name=Bar\n{part}{sections}*End Part
*Assembly, name=Both
*Instance, name=Bar-1, part=Bar\n*End Instance
*Instance, name=Bar-2, part=Bar\n0, 5, 0\n*End Instance
*Nset, nset=_Picked, internal, instance=Bar-2\nX0
*End Assembly
*Material, name=Soft\n*Elastic\n1., 0.3
*Material, name=Steel\n*Elastic\n2., 0.3
*Boundary\nBar-1.X0, ENCASTRE\n_Picked, PINNED
"""
    tables = imported(bench, deck + static(f"*Cload\nBar-2.{BRICKS.node(5, 2, 2)}, 3, 7."))
    case = read_case(bench.case)
    grid = case.grid
    soft = next(name for name, value in tables["domain"]["young"].items() if value == "E_Soft")
    assert np.array_equal(grid.named_cells(soft), grid.centroids[:, 0] < 3)
    held = np.vstack([grid.facet_groups[condition.on[0]] for condition in case.equation.conditions])
    assert len(held) == 8 and (grid.points[held, 0] == 1).all()
    (step,) = case.steps
    assert grid.points[step.loads.points].tolist() == [[5, 7, 2]] and step.loads.forces.tolist() == [
        [0, 0, 7]
    ]


def test_a_material_with_axes_in_a_rotated_instance_is_refused(bench):
    steel = edited(STEEL, "*ELASTIC\n200000., 0.25", "*ELASTIC, TYPE=ENGINEERING\n9, 8, 7, 0, 0, 0, 1, 1\n1")
    material, section, rest = steel.partition("*SOLID")
    deck = f"*Part, name=A\n{BRICKS.text}{section}{rest}*End Part\n*Instance, name=B, part=A\n0, 0, 0\n"
    (bench.folder / "deck.inp").write_text(
        f"{deck}0, 0, 0, 0, 0, 1, 30\n*End Instance\n{material}{static(PULL)}"
    )
    assert "rotated" in bench.command("import", bench.folder / "deck.inp", "-o", bench.case, status=2)


@pytest.mark.parametrize(
    ("kind", "load"),
    [("CPE4", "BZ, 1."), ("CAX4", "GRAV, 1., 1., 0., 0."), ("CAX4", "CENTRIF, 1., 0, 0, 0, 1")],
)
def test_a_load_that_a_2d_mesh_cannot_take_is_refused(bench, kind, load):
    (bench.folder / "deck.inp").write_text(Box(kind).text + STEEL + static(f"*DLOAD\nBody, {load}"))
    assert "2D mesh" in bench.command("import", bench.folder / "deck.inp", "-o", bench.case, status=2)


def test_temperatures_become_a_thermal_strain(bench):
    steel = edited(STEEL, "*DENSITY", "*EXPANSION, ZERO=10.\n1e-5, 0.\n2e-5, 100.\n*DENSITY")
    steel = edited(steel, "0.25", "0.25, 0.\n100000., 0.25, 100.")
    steel += "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nAll, 20.\n"
    case = imported(bench, edited(MODEL, STEEL, steel) + static("*TEMPERATURE\nAll, 60."))
    assert case["load_case"][0]["thermal_strain"] == "alpha * dT1" and case["variables"]["E"] == 140000
    assert case["variables"]["alpha"] * case["variables"]["dT1"] == pytest.approx(1.6e-5 * 50 - 1.2e-5 * 10)

    bench.case.unlink()
    model = edited(MODEL, "*DENSITY", "*EXPANSION\n1e-5\n*DENSITY")
    lines = "".join(f"{number}, {3 + 2 * y}\n" for number, y in enumerate(BRICKS.points[:, 1], 1))
    case = imported(bench, model + static(f"*TEMPERATURE\n{lines}"))
    assert case["load_case"][0]["thermal_strain"] == "alpha * (3 + 2 * y)"
    assert "*TEMPERATURE" in bench.fails(edited(bench.case.read_text("utf-8"), "thermal_strain", "#"))
    (bench.folder / "deck.inp").write_text(model + static("*TEMPERATURE\nX1, 5."))
    assert "nor linear" in bench.command("import", bench.folder / "deck.inp", "-o", bench.case, status=2)


def test_an_edited_case_is_never_replaced(bench):
    imported(bench, DECK)
    imported(bench, DECK)
    bench.case.write_text("mine")
    assert "exists" in bench.command("import", bench.folder / "deck.inp", "-o", bench.case, status=2)
    assert bench.case.read_text() == "mine"
    assert ".toml" in bench.command(
        "import", bench.folder / "deck.inp", "-o", bench.folder / "deck.inp", status=2
    )
