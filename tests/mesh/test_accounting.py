"""All that a file holds is read rightly, or is named as left out."""

import numpy as np
import pytest

from glpatch import InputError
from glpatch.mesh.files import read_grid
from glpatch.mesh.formats.abaqus_keywords import read_keywords
from glpatch.mesh.overlap import Facets
from support import EXAMPLES, edited

POINTS = [(x, y) for y in (0, 1) for x in range(9)]
ROWS = [f"{i},{i},{i + 1},{i + 10},{i + 9}" for i in range(1, 9)]
NODES = "*NODE\n" + "".join(f"{i},{x},{y}\n" for i, (x, y) in enumerate(POINTS, 1))
STRIP = NODES + "*ELEMENT, TYPE=CPS4, ELSET=all\n" + "\n".join(ROWS) + "\n"
"""Eight unit squares in a row. The deck has 28 lines."""
BULK = "".join(f"GRID,{i},,{x}.,{y}.\n" for i, (x, y) in enumerate(POINTS, 1))
BULK += "".join(f"CQUAD4,{row.replace(',', ',1,', 1)}\n" for row in ROWS)


def read(folder, text):
    path = folder / ("a.inp" if text.startswith("*") else "a.bdf")
    path.write_text(text)
    return read_grid(path)


def squares(grid, name):
    return sorted(np.ceil(grid.centroids[grid.cell_groups[name], 0]).astype(int).tolist())


def test_keywords_know_their_parameters_data_and_lines(tmp_path):
    (tmp_path / "more.inp").write_text("** a comment\n3, 4\n*Density\n7.8D-9\n")
    (tmp_path / "a.inp").write_text(
        '*Parameter\nE = 2 * 1e5 # MPa\nnu = 0.25\n*Solid  Section, els="a, b",\n material=M\n**\n1,,2,\n\n'
        "*INCLUDE, INP=more.inp\n5\n*Elastic\n<E>, <nu>, <T>\n"
    )
    _, section, density, elastic = read_keywords(tmp_path / "a.inp", {"nu": 0.3})
    assert section.is_a("SOLID SECTION") and not section.is_a("SOLID", "SHELL SECTION")
    assert section.options("ELSET", "MATERIAL") == {"ELSET": "a, b", "MATERIAL": "M"}
    lines = [(str(place), words) for keyword in (section, density) for place, words in keyword.lines()]
    assert lines == [
        ("line 7", ["1", "", "2"]),
        ("line 2 of 'more.inp'", ["3", "4"]),
        ("line 4 of 'more.inp'", ["7.8D-9"]),
        ("line 10", ["5"]),
    ]
    assert next(density.lines()).numbers(2, default=20) == [7.8e-9, 20]
    assert next(elastic.lines()).numbers(2) == [2e5, 0.3]
    with pytest.raises(InputError, match="line 12: <T> has no value"):
        next(elastic.lines()).numbers(3)


@pytest.mark.parametrize(
    "text",
    [
        "*ELSET, ELSET=some, GEN\n2, 8, 3",
        "*Els e t, elset=some, g\n2, 999999999999, 3",
        "*ELSE, EL=some,\n generate\n2, 8, 3",
        "*ELSET, ELSET=some\nlater, 8\n*ELSET, ELSET=later\n2, 5",
        "*PARAMETER\nn = 4 / 2\nlast = n ** 3\n*ELSET, ELSET=some, GENERATE\n<n>, <last>, 3",
    ],
)
def test_an_abaqus_set_in_each_spelling(tmp_path, text):
    assert squares(read(tmp_path, STRIP + text), "some") == [2, 5, 8]


@pytest.mark.parametrize(
    ("kind", "left", "right"),
    [("CPS4", "S4", "S2"), ("S4", "S6", "S4"), ("S4R", "E4", "E2"), ("M3D4", "S6", "S4")],
)
def test_the_edges_of_plane_elements_and_shells(tmp_path, kind, left, right):
    surfaces = f"*SURFACE, NAME=left\nfirst, {left}\n*SURFACE, NAME=right\n8, {right}\n"
    rest = "*SURFACE, NAME=face\n2, SPOS\n*ELSET, ELSET=first\n1\n"
    grid = read(tmp_path, edited(STRIP, "CPS4", kind) + surfaces + rest)
    for name, side in [("left", "xmin"), ("right", "xmax")]:
        assert (grid.named_facets(name, grid.boundary) == grid.named_facets(side, grid.boundary)).all()
    assert squares(grid, "face") == [2] and not grid.warnings


def test_a_part_with_no_instance(tmp_path):
    part = f"*PART, NAME=a\n{STRIP}*END PART\n"
    assert len(read(tmp_path, part).cells) == 8
    grid = read(
        tmp_path, part + part.replace("NAME=a", "NAME=b") + "*INSTANCE, NAME=A, PART=a\n*END INSTANCE"
    )
    assert len(grid.cells) == 8 and "no instance (b)" in grid.notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (edited(STRIP, "CPS4", "U1"), "no 2D or 3D cells. Its elements of type U1 are left out$"),
        (edited(STRIP, "3,2,0", "3,<width>,0"), "line 4: <width> has no value"),
        (edited(STRIP, "3,2,0", "3,<w>,0") + "*PARAMETER\nw = open('ran', 'w')", "<w> has no value"),
        (edited(STRIP, "3,2,0", "3,<w>,0") + "*PARAMETER\nw = 5 / 2", "divide whole numbers"),
        (edited(STRIP, "3,2,0", "3,<w>,0") + "*PARAMETER\nw = 9 ** 9 ** 9", "<w> has no value"),
        (edited(STRIP, "3,2,0", "3,2;0"), "line 4: expected numbers"),
        (edited(STRIP, "2,2,3,12,11", "2,2,3,12", "13,12", "13,12,11"), "line 22: .* needs 4 nodes"),
        (STRIP + "*NSET, NSET=a, IN\n1", "line 29: IN could stand for INSTANCE or INTERNAL"),
        (STRIP + "*ELSET\n1", "line 29: .* needs ELSET="),
        (STRIP + "*ELSET, ELSET=a\na", "the set 'a'"),
        (STRIP + "*SURFACE, NAME=a\n1, S5", "side 'S5'"),
    ],
    ids=range(11),
)
def test_a_fault_in_a_deck_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "warned", "noted"),
    [
        (
            STRIP
            + "*ELEMENT, TYPE=SPRINGA\n9,1,9\n*Contact Pair\n*NSET, NSET=a, ODD\n1\n*TRANSFORM, NSET=a\n"
            "*PRE-TENSION SECTION\n*SURFACE, NAME=wall, TYPE=SEGMENTS\nSTART, 0, 0\n*Novelty",
            ["SPRINGA", "*CONTACT PAIR", "ODD of *NSET"],
            ["*TRANSFORM", "*PRE-TENSION SECTION", "wall", "*NOVELTY"],
        ),
        (
            BULK + "RROD,20,1,9\nRBE1,21,1\nCELAS4,22\nCBUSH1D,23\nCNOVEL,24\nMAT1,1\nSET3,7,PROP,1\n",
            ["RROD", "RBE1", "CELAS4", "CBUSH1D", "type CNOVEL"],
            ["MAT1", "sets 7"],
        ),
        ("SET 3 = 1\nSUBCASE 2\nSET 3 = 2\nSET 4 = 0.5, 1.5\nBEGIN BULK\n" + BULK, [], ["sets 3, 4"]),
    ],
    ids=["abaqus", "nastran", "case control"],
)
def test_what_a_deck_leaves_out_is_named(tmp_path, text, warned, noted):
    grid = read(tmp_path, text)
    assert all(name in str(grid.warnings) for name in warned), grid.warnings
    assert all(name in str(grid.notes) for name in noted), grid.notes


def test_what_gmsh_and_xdmf_leave_out_is_named(tmp_path):
    (tmp_path / "a.msh").write_text((EXAMPLES / "hole.msh").read_text() + "$NodeData\n$EndNodeData\n")
    assert "$NodeData" in read_grid(tmp_path / "a.msh").notes[0]
    (tmp_path / "a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Geometry Type="XY"><DataItem Dimensions="3 2">0 0 1 0 0 1</DataItem></Geometry>'
        '<Topology Type="Triangle"><DataItem Dimensions="1 3">0 1 2</DataItem></Topology>'
        '<Set Name="wall"/><Attribute Name="marks" Center="Node"/></Grid></Domain></Xdmf>'
    )
    assert "the array 'marks', the set 'wall'" in read_grid(tmp_path / "a.xdmf").notes[0]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("1 THRU 6 EXCEPT 2, 4,\n 8", [1, 3, 5, 6, 8]),
        ("1 THRU 3 EXCEPT 2, 5 THRU 99999999 EXCEPT 6", [1, 3, 5, 7, 8]),
        ("1 THRU 8 EXCEPT 2 THRU 6", [1, 7, 8]),
        ("2 THRU 8 BY 3", [2, 5, 8]),
        ("ALL", list(range(1, 9))),
    ],
)
def test_a_nastran_set(tmp_path, words, expected):
    assert squares(read(tmp_path, f"SET 5 = {words}\nBEGIN BULK\n{BULK}"), "elements 5") == expected


def test_bulk_data_that_may_be_cut_short(tmp_path):
    deck = f"CEND\nBEGIN BULK\n{BULK}"
    whole = read(tmp_path, f"{deck}ENDDATA\n")
    assert not whole.notes and not whole.warnings
    assert "no ENDDATA" in read(tmp_path, deck).warnings[0]
    assert "no ENDDATA" in read(tmp_path, BULK).notes[0]


def test_optistruct_elements_and_hypermesh_components(tmp_path):
    bulk = "".join(
        f"{'CQPSTN' if i % 2 else 'CQUAD4'},{r.replace(',', ',0,', 1)}\n" for i, r in enumerate(ROWS)
    )
    comments = """$HMMOVE        1
$              1THRU           3       8
$HMMOVE        2
$              4THRU           7
$HMNAME COMP                   1"Ends"
"""
    grid = read(tmp_path, BULK.partition("CQUAD4")[0] + bulk + comments)
    groups = {name: squares(grid, name) for name in grid.cell_groups}
    assert groups == {"Ends": [1, 2, 3, 8], "component 2": [4, 5, 6, 7]} and "property 0" in grid.notes[0]


@pytest.mark.parametrize("seed", range(6))
def test_bricks_are_cut_along_the_edges_of_the_prisms_on_them(tmp_path, seed):
    """Prisms with random diagonals lie under and over a layer of bricks, some of which are quadratic."""
    random = np.random.default_rng(seed)
    points = np.indices((4, 4, 4)).reshape(3, -1).T.astype(float)
    number = np.arange(1, 65).reshape(4, 4, 4)
    cells = []
    for i, j, k in np.ndindex(3, 3, 3):
        ring = np.roll(number[[i, i + 1, i + 1, i], [j, j, j + 1, j + 1], k], random.integers(4))
        bases = [ring] if k == 1 else [ring[:3], ring[[0, 2, 3]]]
        cells += [[*base, *base + 1] for base in bases]
    if seed % 2:
        brick = next(cell for cell in cells if len(cell) == 8)
        points = np.vstack([points, points[np.subtract(brick[:2], 1)].mean(axis=0)])
        brick.append(65)
    text = "".join(f"GRID,{i},,{x},{y},{z}\n" for i, (x, y, z) in enumerate(points, 1))
    for i, cell in enumerate(cells, 1):
        text += f"{'CPENTA' if len(cell) == 6 else 'CHEXA'},{i},1,{','.join(map(str, cell))}\n"
    grid = read(tmp_path, text)
    assert not grid.warnings and not grid.curved and grid.degree == 1 + seed % 2
    assert grid.volumes.sum() == pytest.approx(27)
    assert Facets(grid, grid.boundary).measures.sum() == pytest.approx(54)


SECTION = "*SOLID SECTION, ELSET=all, MATERIAL=steel\n"
ELASTIC = 'physics = "elasticity"\nsection = "plane stress"\n[domain]\nyoung = 1\npoisson = 0\n'
ELASTIC += 'boundary = [{ on = "xmin", value = [0, 0] }]\n'
HEAT = '[domain]\ndiffusion = 1\nboundary = [{ on = "xmin", value = 0 }]\n'


@pytest.mark.parametrize(
    ("deck", "case", "words"),
    [
        (edited(STRIP, "CPS4", "DCAX4"), HEAT, "are axisymmetric, but"),
        (edited(STRIP, "CPS4", "DCAX4"), 'section = "axisymmetric"\n' + HEAT, None),
        (edited(STRIP, "CPS4", "CPE4"), ELASTIC, "are plane strain, but"),
        (edited(STRIP, "CPS4", "S4R"), ELASTIC, "does not bend"),
        (STRIP + SECTION + "6.", ELASTIC, "thicknesses of its sections (all: 6)"),
        (STRIP + SECTION + "1.", ELASTIC, None),
    ],
    ids=range(6),
)
def test_a_deck_that_states_another_model_is_warned_of(bench, deck, case, words):
    (bench.folder / "a.inp").write_text(deck)
    bench.case.write_text(case + 'mesh = { file = "a.inp" }\n')
    printed = bench.command("check", bench.case)
    assert words in printed if words else "its elements" not in printed and "thickness" not in printed


def test_a_group_off_the_cells_is_called_so(bench):
    (bench.folder / "a.inp").write_text(
        STRIP + "*NODE\n31,0,5\n32,1,5\n*ELEMENT, TYPE=T2D2, ELSET=bar\n9,31,32"
    )
    message = bench.fails(edited(HEAT, "xmin", "bar") + 'mesh = { file = "a.inp" }\n')
    assert "not part of any cell" in message
