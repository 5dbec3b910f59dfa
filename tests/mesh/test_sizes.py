"""A small file that declares a huge mesh is refused before its data are read."""

import h5py
import pytest

from glpatch import InputError
from glpatch.mesh.files import read_grid
from glpatch.mesh.formats import decks, sizes

GMSH = "$MeshFormat\n{} 0 8\n$EndMeshFormat\n$Nodes\n{}\n$EndNodes\n$Elements\n{}\n$EndElements\n"
VTU = '<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="{}" NumberOfCells="{}"/>'
VTU += "</UnstructuredGrid></VTKFile>"
XDMF = """<Xdmf><Domain><Grid><Geometry GeometryType="XY"><DataItem Dimensions="{} 2" Format="HDF">a.h5:/x
</DataItem></Geometry><Topology TopologyType="Triangle"><DataItem Dimensions="{} 3">0 1 2</DataItem>
</Topology></Grid></Domain></Xdmf>"""
HUGE = 400_000_000
TEXTS = {
    "nodes2.msh": GMSH.format(2.2, HUGE, 1),
    "elements2.msh": GMSH.format(2.2, 3, HUGE),
    "nodes4.msh": GMSH.format(4.1, f"1 {HUGE} 1 1", "1 1 1 1"),
    "elements4.msh": GMSH.format(4.1, "1 3 1 3", f"1 {HUGE} 1 1"),
    "nodes.vtu": VTU.format(HUGE, 1),
    "cells.vtu": VTU.format(3, HUGE),
    "nodes.xdmf": XDMF.format(HUGE, 1),
    "cells.xdmf": XDMF.format(3, HUGE),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_declared_size_in_text(tmp_path, name):
    (tmp_path / name).write_text(TEXTS[name])
    with pytest.raises(InputError, match="400,000,000 .* the limit of"):
        read_grid(tmp_path / name)


@pytest.mark.parametrize(("nodes", "words"), [(HUGE, "the limit of"), (2_000_000, "does not hold them")])
@pytest.mark.parametrize("suffix", ["xdmf", "med", "exo"])
def test_a_declared_size_in_hdf5(tmp_path, suffix, nodes, words):
    path = tmp_path / f"a.{suffix}"
    name, shape = {
        "xdmf": ("x", (nodes, 2)),
        "med": ("ENS_MAA/a/NOE/COO", (2 * nodes,)),
        "exo": ("coord", (2, nodes)),
    }[suffix]
    path.write_text(XDMF.format(nodes, 1))
    with h5py.File(tmp_path / "a.h5" if suffix == "xdmf" else path, "w") as file:
        file.create_dataset(name, shape, "f8", chunks=True).attrs["NBR"] = nodes
    with pytest.raises(InputError, match=words):
        read_grid(path)


PART = "*PART, NAME=a\n*NODE\n1,0,0\n2,1,0\n3,0,1\n*END PART\n"
INSTANCES = "".join(f"*INSTANCE, NAME={name}, PART=a\n*END INSTANCE\n" for name in "ABC")


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.inp", "*NODE\n" + "unread\n" * 9), ("a.inp", PART + INSTANCES), ("a.bdf", "GRID,unread\n" * 9)],
)
def test_a_deck_is_counted_before_it_is_read(tmp_path, monkeypatch, name, text):
    monkeypatch.setattr(sizes, "MAX_NODES", 8)
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="9 nodes, which is more than the limit of 8"):
        read_grid(tmp_path / name)


@pytest.mark.parametrize(("suffix", "statement"), [("inp", "*INCLUDE, INPUT="), ("bdf", "INCLUDE ")])
def test_includes_that_double_are_cut_short(tmp_path, monkeypatch, suffix, statement):
    monkeypatch.setattr(decks, "MAX_INCLUDES", 50)
    for i in range(40):
        (tmp_path / f"{i}.{suffix}").write_text(f"{statement}{i + 1}.{suffix}\n" * 2 * (i < 39))
    with pytest.raises(InputError, match="more files than the limit"):
        read_grid(tmp_path / f"0.{suffix}")
