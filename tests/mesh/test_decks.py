"""Small Abaqus, Nastran and Exodus files, with sets whose places are known."""

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from glpatch import InputError
from glpatch.mesh.files import read_grid

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1.0]])


def read(folder, name, text, **options):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_grid(folder / name, **options)


def middles(grid, name):
    """Return the middles of a group's facets, in order."""
    return sorted(grid.points[grid.facet_groups[name]].mean(axis=1).round(6).tolist())


ASSEMBLY = """*Heading
 Two plates, the second moved and turned
*Part, name=Plate
*Node, input=nodes.txt
*Element, type=DC2D4, elset=Métal
** A comment among the data
 7, 10, 20,
 30, 40
*Surface, name=Foot
 métal, S1
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Plate
*End Instance
*Instance, name="B 1", part=plate
 1., 0., 0.
 1.5, 0.5, 0., 1.5, 0.5, 1., 90.
*End Instance
*Nset, nset=Left,
  instance=A, generate
 10, 40, 30
*Nset, nset=Pin
 A.10
*Elset, elset=_picked, internal, instance="B 1"
 7,
*Elset, elset=Both
 A.Métal, _picked
*Surface, type=ELEMENT, name=Top
 _picked, S2
*Surface, name=Skin
 Both,
*Tie, name=glue
 Top, Skin
*End Assembly
*Step
*Node Output
 NT
*End Step
"""


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_an_abaqus_assembly(tmp_path, encoding):
    (tmp_path / "nodes.txt").write_text("10, 0., 0.\n20, 1.D0, 0.\n30, 1., 1.\n40, , 1.\n")
    text = ASSEMBLY.replace("\n", "\r\n").encode(encoding)
    apart = read(tmp_path, "a.inp", text)
    assert "*TIE" in apart.warnings[0] and "share no nodes at (1, 0.5)" in apart.warnings[1]
    grid = read(tmp_path, "a.inp", text, merge=True)
    assert len(grid.points) == 6 and grid.volumes.tolist() == pytest.approx([1, 1])
    assert {name: len(cells) for name, cells in grid.cell_groups.items()} == {
        "A.Métal": 1,
        "B 1.Métal": 1,
        "Métal": 2,
        "Both": 2,
    }
    assert middles(grid, "Left") == [[0, 0.5]] and middles(grid, "Top") == [[1.5, 1]]
    assert middles(grid, "Foot") == [[0.5, 0], [2, 0.5]] and len(grid.facet_groups["Skin"]) == 6
    assert grid.points[grid.point_groups["Pin"]].tolist() == [[[0, 0]]] and "Pin" not in grid.facet_groups


def abaqus(points, kind, nodes, rest=""):
    lines = [f"{i}, {', '.join(map(str, point))}" for i, point in enumerate(points, 1)]
    return "\n".join(["*NODE", *lines, f"*ELEMENT, TYPE={kind}", f"1, {nodes}", rest])


@pytest.mark.parametrize(
    ("kind", "nodes", "sides"),
    [
        ("C3D8R", "1,2,3,4,5,6,7,8", ["zmin", "zmax", "ymin", "xmax", "ymax", "xmin"]),
        ("DC3D6", "1,2,4,5,6,8", ["zmin", "zmax", "ymin", None, "xmin"]),
        ("C3D8", "1,2,4,4,5,6,8,8", ["zmin", "zmax", "ymin", None, None, "xmin"]),
        ("C3D4", "1,2,4,5", ["zmin", "ymin", None, "xmin"]),
    ],
)
def test_the_faces_of_abaqus_solids(tmp_path, kind, nodes, sides):
    surfaces = "".join(f"*SURFACE, NAME=on {side}\n1, S{i}\n" for i, side in enumerate(sides, 1) if side)
    grid = read(tmp_path, "a.inp", abaqus(CUBE, kind, nodes, surfaces))
    for side in filter(None, sides):
        assert (
            grid.named_facets(f"on {side}", grid.boundary) == grid.named_facets(side, grid.boundary)
        ).all()


def test_a_node_set_gives_facets_then_edges_then_points(tmp_path):
    sets = "*NSET, NSET=face\n1,2,3,4,5\n*NSET, NSET=few\n1,2,8\n"
    grid = read(tmp_path, "a.inp", abaqus(CUBE, "C3D8", "1,2,3,4,5,6,7,8", sets))
    assert middles(grid, "face") == [[0.5, 0.5, 0]] and "few" not in grid.facet_groups
    assert {name: np.sort(rows).tolist() for name, rows in grid.edge_groups.items()} == {
        "face": [[0, 4]],
        "few": [[0, 1]],
    }
    assert {name: rows.tolist() for name, rows in grid.point_groups.items()} == {"few": [[7]]}


@pytest.mark.parametrize(("nodes", "axes"), [("1,2,6,5", "x and z"), ("2,3,7,6", "y and z")])
def test_a_flat_mesh_in_any_coordinate_plane_is_2d(tmp_path, nodes, axes):
    grid = read(tmp_path, "a.inp", abaqus(CUBE * [2, 2, 3], "S4R", nodes), scale=0.1)
    assert grid.bounds[1].tolist() == pytest.approx([0.2, 0.3]) and axes in grid.notes[0]


@pytest.mark.parametrize(
    ("kind", "nodes", "rest", "words"),
    [
        ("S4", "1,2,7,8", "", "shells are not supported"),
        ("CPE4", "1,2,3,99", "", "node 99"),
        ("CPE4", "1,2,4,3", "", r"twisted cell at \(0.5, 0.5\)"),
        ("CPE4", "1,2,3,4", "*NGEN\n1,2", r"\*NGEN generates"),
        ("CPE4", "1,2,3,4", "*INCLUDE, INPUT=a.inp", "includes itself"),
        ("CPE4", "1,2,3,4", "*INCLUDE, INPUT=b.inp", "'b.inp', which is missing"),
        ("CPE4", "1,2,3,4", "*ELSET, ELSET=a\nb", "the set 'b'"),
    ],
)
def test_abaqus_input_that_cannot_be_used(tmp_path, kind, nodes, rest, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, "a.inp", abaqus(CUBE, kind, nodes, rest))


DECK = """SOL 101
CEND
SET 5 = 1,
  4
BEGIN BULK
$ A cylindrical system whose origin is at x = 1
CORD2C,1,,1.,0.,0.,1.,0.,1.,+
+,2.,0.,0.
GRID           1              0.      0.      0.
GRID           2           10.-1      0.      0.
GRID*                  3               1              1.             90.
*                     0.
grid,4,,0.,1.,0.
GRID\t5\t\t.2+1\t0.\t0.
CQUAD4,11,7,1,2,3,4,30.
CTRIA3,12,8,2,5,3
SET1,3,11,THRU,12
SET3,4,GRID,5
RBE2,20,1,123,4
ENDDATA
"""


def test_a_nastran_deck(tmp_path):
    grid = read(tmp_path, "a.nas", DECK)
    areas = {name: grid.volumes[cells].sum() for name, cells in grid.cell_groups.items()}
    assert areas == pytest.approx({"7": 1, "8": 0.5, "elements 3": 1.5})
    assert middles(grid, "nodes 5") == [[0, 0.5]] and "RBE2" in grid.warnings[0]
    assert grid.points[grid.point_groups["nodes 4"]].tolist() == [[[2, 0]]]


def test_a_nastran_surface(tmp_path):
    nodes = "".join(f"GRID,{i},,{x},{y},{z}\n" for i, (x, y, z) in enumerate(CUBE, 1))
    grid = read(tmp_path, "a.bdf", nodes + "CHEXA,1,1,1,2,3,4,5,6\n,7,8\nBSURFS,9,,,,1,2,3,7\n")
    assert middles(grid, "surface 9") == [[1, 0.5, 0.5]]


@pytest.mark.parametrize("container", ["classic", "hdf5"])
def test_exodus_blocks_side_sets_and_node_sets(tmp_path, container):
    """A brick with a prism on its side."""

    def names(*words):
        return np.array(words, "S33").view("S1").reshape(len(words), -1)

    arrays = dict(
        zip(["coordx", "coordy", "coordz"], np.vstack([CUBE, [[2, 0, 0], [2, 0, 1]]]).T, strict=True)
    )
    whole = {"connect1": [range(1, 9)], "connect2": [[2, 9, 3, 6, 10, 7]], "eb_prop1": [10, 20]}
    whole |= {
        "elem_ss1": [1, 2],
        "side_ss1": [1, 1],
        "elem_ss2": [1, 2],
        "side_ss2": [6, 5],
        "ss_prop1": [1, 2],
    }
    whole |= {"node_ns1": [1, 4, 5, 8], "ns_prop1": [1]}
    arrays |= {name: np.array(values, np.int32) for name, values in whole.items()}
    arrays |= {"eb_names": names(b"steel", b""), "ss_names": names(b"front", b"top")}
    types = {"connect1": "HEX8", "connect2": "wedge"}
    with (netcdf_file if container == "classic" else h5py.File)(tmp_path / "a.e", "w") as file:
        for name, array in arrays.items():
            if container == "hdf5":
                file.create_dataset(name, data=array).attrs.update(
                    {"elem_type": types[name]} if name in types else {}
                )
                continue
            for i, size in enumerate(array.shape):
                file.createDimension(f"{name}{i}", size)
            variable = file.createVariable(name, array.dtype, [f"{name}{i}" for i in range(array.ndim)])
            variable[:] = array
            if name in types:
                variable.elem_type = types[name]
    grid = read_grid(tmp_path / "a.e")
    volumes = {name: grid.volumes[cells].sum() for name, cells in grid.cell_groups.items()}
    assert volumes == pytest.approx({"10": 1, "steel": 1, "20": 0.5})
    for name, side in [("front", "ymin"), ("1", "ymin"), ("top", "zmax"), ("nodes 1", "xmin")]:
        assert (grid.named_facets(name, grid.boundary) == grid.named_facets(side, grid.boundary)).all()
