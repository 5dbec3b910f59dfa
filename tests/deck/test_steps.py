"""A load case's `step`, against exact solutions."""

import numpy as np
import pytest

from deck_support import STEEL, Box, imported, static
from glpatch.case.reading import read_case
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.steps import place_steps
from support import edited

PATCH = '[[patch]]\nname = "end"\nmesh = {{ box = {}, refine = 1 }}\n'
SQUARES = Box("CPS8")
END = "7, P2, -100.\n8, P2, -100."
NODAL = "".join(f"{SQUARES.node(5, y / 2)}, 1, {50 * share}\n" for y, share in enumerate([1, 4, 2, 4, 1]))
PLATE = (
    SQUARES.text
    + STEEL.replace("=Steel\n*SOLID", "=Steel\n3.\n*SOLID")
    + "3.\n*BOUNDARY\nX0, 1\nY0, 2\n"
    + static(f"*DLOAD\n{END}", f"*DLOAD, OP=NEW\n*CLOAD\n{NODAL}")
)
"""A pressure pulls it with a stress of 100, and then nodal forces do."""


def test_steps_load_a_refined_patch_and_the_result_keeps_them(bench):
    imported(bench, PLATE)
    text = edited(bench.case.read_text("utf-8"), "f2 = 1", 'f2 = { law = "uniform", lower = 1, upper = 3 }')
    text += PATCH.format([[4, 1], [5, 2]])
    result = bench.run(text)
    points = np.array([[5, 2], [4.75, 1.25], [5, 0.3], [2, 1]])
    exact = (points - [1, 0]) * [1, -0.25] * 100 / 2e5
    assert result.evaluate([[2.5]], points, case="step1")[0] == pytest.approx(exact, rel=1e-4)
    assert result.evaluate([[2.5]], points, case="step2")[0] == pytest.approx(2.5 * exact, rel=1e-4)
    assert result.quantities["peak stress"].mean == pytest.approx(200, rel=1e-3)

    (bench.folder / "deck.inp").write_text(edited(PLATE, "8, P2, -100.", "8, P2, -99."))
    assert "or a step" in bench.fails(text, "--resume")
    (bench.folder / "deck.inp").unlink()
    assert "the tolerance holds" in bench.command("verify", bench.output, "--samples", 2)


def nodal_loads(bench, deck, extra=""):
    """Return the nodes of all regions, and the loads that the deck's one step puts on them."""
    imported(bench, deck)
    bench.case.write_text(bench.case.read_text("utf-8") + extra)
    layout = CaseLayout(read_case(bench.case))
    place_steps(layout)
    pairs = [
        (region.space, load.vector) for region in [layout.domain, *layout.patches] for load in region.loads
    ]
    points = np.vstack([space.coordinates for space, _ in pairs])
    return points, np.vstack([vector.toarray().reshape(space.nodes, -1) for space, vector in pairs])


@pytest.mark.parametrize("kind", ["C3D8", "C3D8R", "C3D20", "C3D6"])
@pytest.mark.parametrize("patch", ["", PATCH.format([[4, 0, 0], [6, 1, 2]])], ids=["whole", "patch"])
def test_nodal_forces_keep_their_resultant_and_their_moments(bench, kind, patch):
    box = Box(kind)
    random = np.random.default_rng(1)
    nodes = np.flatnonzero((box.points[:, 0] == 5) | (random.random(len(box.points)) < 0.2))
    forces = random.normal(size=(len(nodes), 3)).round(3)
    lines = [f"{nodes[i] + 1}, {axis + 1}, {value}" for (i, axis), value in np.ndenumerate(forces)]
    deck = f"{box.text}{STEEL}*BOUNDARY\nX0, 1, 3\n" + static("\n".join(["*CLOAD", *lines]))
    points, loads = nodal_loads(bench, deck, patch)
    assert loads.sum(axis=0) == pytest.approx(forces.sum(axis=0))
    assert points.T @ loads == pytest.approx(box.points[nodes].T @ forces)


def test_the_nodal_forces_of_an_8_node_face_become_those_of_a_9_node_one(bench):
    box = Box("C3D20")
    face = [(y, z) for y in (0, 0.5, 1) for z in (0, 0.5, 1) if (y, z) != (0.5, 0.5)]
    lines = [f"{box.node(5, y, z)}, 1, {12 if 0.5 in (y, z) else -3}" for y, z in face]
    _, loads = nodal_loads(bench, f"{box.text}{STEEL}" + static("\n".join(["*CLOAD", *lines])))
    assert np.sort(loads[:, 0])[-10:] == pytest.approx([0, 1, 1, 1, 1, 4, 4, 4, 4, 16])


@pytest.mark.parametrize(
    ("kind", "load", "total"),
    [
        ("C3D6", "*DLOAD\n29, P3, 3.\n31, P3, 3.", [-6, 0, 0]),
        ("C3D8", "*DLOAD\n16, TRVEC4, 5., 0., 3., 4.", [0, 3, 4]),
        ("C3D6", "*DLOAD\nFar, GRAV, 1000., 0., 0., -2.", [0, 0, -64]),
        ("C3D8", "*DLOAD\nBody, CENTRIF, 1000., 0., 0., 0., 0., 0., 1.", [384, 128, 0]),
        ("CAX4", "*DLOAD\n8, P3, 1.", [0, -9 * np.pi]),
        ("CAX8", "*DLOAD\nFar, BY, 1.", [0, 32 * np.pi]),
    ],
)
def test_the_total_of_a_distributed_load(bench, kind, load, total):
    box = Box(kind)
    patch = PATCH.format([[4, 1, 0][: len(total)], [5, 2, 2][: len(total)]])
    assert nodal_loads(bench, box.text + STEEL + static(load), patch)[1].sum(axis=0) == pytest.approx(total)


def test_the_force_on_a_set_of_nodes_is_their_load(bench):
    tip = f"*NSET, NSET=Tip\n{SQUARES.node(5, 2)}\n*BOUNDARY"
    imported(bench, edited(PLATE.partition("*STEP")[0], "*BOUNDARY", tip) + static("*CLOAD\nTip, 1, 7."))
    quantities = [f'[[quantity]]\nname = "{on}"\nforce = "{on}"\ncomponent = "x"\n' for on in ("Tip", "X0")]
    found = bench.run("".join([bench.case.read_text("utf-8"), *quantities])).quantities
    assert [found["Tip"].mean, found["X0"].mean] == pytest.approx([7, -7])


def test_a_patch_that_cannot_take_a_load_says_so(bench):
    imported(bench, PLATE + static("*DLOAD\nBody, BX, 1."))
    text = bench.case.read_text("utf-8")
    hole = PATCH.format([[3, 0], [5, 2]]) + 'hole = "hypot(x - 4, y - 1) - 0.4"\n'
    assert "a patch with a hole" in bench.fails(text + hole)

    notched = "*NODE\n1, 4, 0\n2, 5, 0\n3, 4, 1\n4, 5, 0.5\n5, 4, 2\n6, 5, 2\n7, 5, 1.5\n"
    notched += "*ELEMENT, TYPE=CPS4\n1, 1, 2, 4, 3\n2, 3, 7, 6, 5\n"
    (bench.folder / "notch.inp").write_text(notched)
    bench.case.write_text(text + '[[patch]]\nname = "notch"\nmesh = { file = "notch.inp" }\n')
    assert "it takes 50% of what the step of load case 'step1'" in bench.command("check", bench.case)


def test_a_force_stays_on_its_side_of_a_crack(bench):
    mesh = "*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n5, 0, 1\n6, 1, 2\n7, 0, 2\n"
    mesh += "*ELEMENT, TYPE=CPE4, ELSET=Near\n1, 1, 2, 3, 4\n*ELEMENT, TYPE=CPE4, ELSET=Far\n2, 5, 3, 6, 7\n"
    _, loads = nodal_loads(bench, mesh + STEEL + static("*CLOAD\n4, 2, -1.\n5, 2, 1."))
    assert np.abs(loads).sum() == pytest.approx(2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("step = 2", "step = 3", "it has no step 3; it has 2"),
        ('{ file = "deck.inp" }', "{ box = [[0, 0], [1, 1]], cells = [1, 1] }", "needs a deck"),
        ('"deck.inp" }', '"deck.inp", scale = 2 }', "with no other key"),
        ('"plane stress"', '"axisymmetric"', "its step"),
    ],
)
def test_a_step_that_does_not_apply(bench, old, new, words):
    imported(bench, PLATE)
    assert words in bench.fails(edited(bench.case.read_text("utf-8"), old, new, 'thickness = "t"', ""))
