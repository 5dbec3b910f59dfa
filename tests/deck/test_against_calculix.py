"""Imported decks against CalculiX, with the same elements."""

import shutil

import pytest

from bench.decks import differences
from deck_support import STEEL, Box, imported, static
from support import edited

pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
BRICKS = Box("C3D8", distortion=0.1)
SOFT = "*MATERIAL, NAME=Soft\n{}\n*DENSITY\n0.003\n*SOLID SECTION, ELSET=Far, MATERIAL=Soft{}\n"
NEAR = edited(STEEL, "*SOLID SECTION, ELSET=Far, MATERIAL=Steel\n", "")
TURNED = "*ORIENTATION, NAME=Ply\n1., 1., 0.5, -1., 1., 0.\n"
CORNER = BRICKS.node(5, 2, 2)

DECKS = {
    "steps": BRICKS.text
    + NEAR
    + SOFT.format("*ELASTIC\n7e4, 0.3\n*EXPANSION\n2e-5", "")
    + f"*SURFACE, NAME=End\n16, S4\n15, S4\n*BOUNDARY\nX0, 1, 3\n{BRICKS.node(3, 0, 0)}, 2\n"
    + "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nAll, 20.\n*AMPLITUDE, NAME=Rise\n0., 0., 4., 2.\n"
    + static(
        f"*CLOAD\nX1, 3, 1.\n{CORNER}, 3, 2.\n*DLOAD\nBody, GRAV, 100., 0., 1., 0.\n13, P4, 20.",
        f"*CLOAD, AMPLITUDE=Rise\n{CORNER}, 3, -9.\n"
        "*DLOAD\nBody, GRAV, 50., 0., 0., 1.\n13, P4, 7.\n13, P4, 2.",
        "*CLOAD, OP=NEW\n*DLOAD, OP=NEW\nFar, CENTRIF, 900., 1., 0., 0., 0., 0.6, 0.8\n*DSLOAD\nEnd, P, 30.",
        "*TEMPERATURE\nAll, 45.",
    ),
    "orthotropic": BRICKS.text
    + TURNED
    + NEAR
    + SOFT.format(
        "*ELASTIC, TYPE=ORTHO\n5e5, 1e5, 4e5, 9e4, 8e4, 3e5, 1.2e5, 1.1e5\n7e4", ", ORIENTATION=Ply"
    )
    + f"*BOUNDARY\nX0, 1, 3\nY0, 2\n{static(f'*BOUNDARY, OP=NEW\nX0, 1, 3\n{CORNER}, 3, 3, 0.01')}",
    "plastic": BRICKS.text
    + NEAR
    + SOFT.format("*ELASTIC\n7e4, 0.3\n*PLASTIC\n100., 0.\n2100., 0.2", "")
    + f"*BOUNDARY\nX0, 1, 3\n{static('*DLOAD\n13, P4, -150.\n14, P4, -150.\n15, P4, -150.\n16, P4, -150.')}",
    "axisymmetric": Box("CAX4", distortion=0.1).text
    + f"{STEEL}*BOUNDARY\nY0, 2\n"
    + static("*DLOAD\n1, P4, 30.\nBody, CENTRIF, 500., 0., 0., 0., 0., 1., 0.\n*CLOAD\nX1, 2, 40."),
    "heat": BRICKS.text
    + TURNED
    + edited(NEAR, "*DENSITY", "*CONDUCTIVITY\n50.\n*DENSITY")
    + SOFT.format("*CONDUCTIVITY, TYPE=ORTHO\n10., 30., 5.", ", ORIENTATION=Ply")
    + "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nAll, 0.\n*BOUNDARY\nX0, 11, 11\n"
    + static(
        f"*FILM\n15, F4, 20., 8.\n16, F4, 25., 9.\n*DFLUX\nFar, BF, 30.\n*CFLUX\n{CORNER}, 11, 40.",
        "*DFLUX\n13, S4, -100.\nFar, BF, 10.",
    ).replace("*STATIC", "*HEAT TRANSFER, STEADY STATE"),
}


@pytest.mark.parametrize("name", DECKS)
def test_the_solution_is_that_of_calculix(bench, name):
    imported(bench, DECKS[name])
    bench.run(bench.case)
    # CalculiX solves a ring as a wedge, ends its iterations earlier, and takes fewer points in conduction.
    tolerance = 1e-5 if name in ("steps", "orthotropic") else 1e-3
    assert max(differences(bench.folder / "deck.inp", bench.output, bench.case)) < tolerance
