from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import io, mesh

from glpatch import InputError
from glpatch.mesh.files import read_grid
from support import EXAMPLES, write_gmsh

SQUARE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; MeshSize{:} = 0.4;
Physical Surface("acier doux", 7) = {1}; Physical Curve("left", 3) = {4};
"""
CUBE = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 2, 1, 1}; MeshSize{:} = 0.6;
Physical Volume("acier doux", 7) = {1}; Physical Surface("left", 3) = {1};
"""
REGULAR = "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{:};\n"
SHAPES = {
    "triangle": (SQUARE, 2),
    "quadrilateral": (SQUARE + REGULAR, 2),
    "tetrahedron": (CUBE, 3),
    "hexahedron": (CUBE + REGULAR, 3),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("version", "binary", "order"), [(2.2, 0, 1), (2.2, 1, 2), (4.1, 0, 2), (4.1, 1, 1)])
def test_gmsh_files(tmp_path, shape, version, binary, order):
    options = {"MshFileVersion": version, "Binary": binary, "ElementOrder": order}
    grid = read_grid(write_gmsh(tmp_path / "a.msh", *SHAPES[shape], **options))
    assert (grid.shape, grid.degree) == (shape, order)
    assert grid.volumes.sum() == pytest.approx(2)
    assert grid.named_cells("acier doux").all() and grid.named_cells("7").all()
    for name in ("left", "3"):
        assert (grid.named_facets(name, grid.boundary) == grid.named_facets("xmin", grid.boundary)).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_xdmf_from_dolfinx(tmp_path, shape):
    dimension = SHAPES[shape][1]
    make = mesh.create_unit_square if dimension == 2 else mesh.create_unit_cube
    made = make(MPI.COMM_SELF, *[2] * dimension, mesh.CellType[shape])
    made.topology.create_connectivity(dimension - 1, dimension)
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(made)
        for tag, level, edge in [(5, dimension, 0.51), (6, dimension - 1, 0.01)]:
            found = mesh.locate_entities(made, level, lambda x, edge=edge: x[0] < edge)
            tags = mesh.meshtags(made, level, found, np.full(len(found), tag, np.int32))
            tags.name = f"tags{tag}"
            file.write_meshtags(tags, made.geometry)
    grid = read_grid(tmp_path / "a.xdmf")
    assert grid.volumes[grid.named_cells("5")].sum() == pytest.approx(0.5) == grid.volumes.sum() / 2
    assert (grid.named_facets("6", grid.boundary) == grid.named_facets("xmin", grid.boundary)).all()


def test_xdmf_from_meshio(tmp_path):
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 2, 3]])]).write(tmp_path / "a.xdmf")
    assert read_grid(tmp_path / "a.xdmf").volumes.tolist() == [0.5, 0.5]


def test_a_truncated_file_is_refused(tmp_path):
    (tmp_path / "a.msh").write_bytes((EXAMPLES / "plate.hole.msh").read_bytes()[:30000])
    with pytest.raises(InputError, match="damaged"):
        read_grid(tmp_path / "a.msh")
