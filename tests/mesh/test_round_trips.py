"""Seeded meshes that VTK, netCDF and Gmsh's MED library write, read back."""

import h5py
import numpy as np
import pytest

from glpatch import InputError
from glpatch.mesh.files import read_grid
from glpatch.mesh.grid import box_grid
from support import write_gmsh


def vtk_cells(code, order, random):
    """Return VTK's own block of cells under a random linear map, with random tags, and each tag's measure."""
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import numpy_to_vtk

    source = vtk.vtkCellTypeSource()
    source.SetCellType(code)
    source.SetCellOrder(order)
    source.SetBlocksDimensions(3, 2, 2)
    source.SetOutputPrecision(vtk.vtkAlgorithm.DOUBLE_PRECISION)
    source.Update()
    mesh = source.GetOutput()
    dimension, count = source.GetCellDimension(), mesh.GetNumberOfCells()
    matrix = np.eye(3)
    matrix[:dimension, :dimension] += random.uniform(-0.2, 0.2, (dimension, dimension))
    points = np.array([mesh.GetPoint(i) for i in range(mesh.GetNumberOfPoints())]) @ matrix
    mesh.GetPoints().SetData(numpy_to_vtk(points, deep=True))
    tags = random.integers(1, 4, count)
    array = numpy_to_vtk(tags.astype(random.choice(["u1", "i4", "i8", "f4"])), deep=True)
    array.SetName("material")
    mesh.GetCellData().AddArray(array)
    remarks = vtk.vtkStringArray()
    remarks.SetName("remark")
    for _ in range(count):
        remarks.InsertNextValue("ok")
    mesh.GetCellData().AddArray(remarks)
    size = 6 * (dimension - 1) * np.linalg.det(matrix) / count
    return mesh, {str(tag): size * np.sum(tags == tag) for tag in set(tags)}


def vtk_writer(path, seed):
    """Return a writer with the `seed`th way to encode and compress."""
    writer = pytest.importorskip("vtk").vtkXMLUnstructuredGridWriter()
    writer.SetFileName(str(path))
    writer.SetDataMode(min(seed % 5, 2))  # as text, inline, or appended in base64 or raw
    writer.SetEncodeAppendedData(seed % 5 == 2)
    writer.SetCompressorType(seed % 4)
    writer.SetHeaderType([32, 64, 32][seed % 3])
    writer.SetByteOrder(seed % 7 != 0)
    writer.SetBlockSize([64, 32768][seed // 20 % 2])
    return writer


KINDS = [(code, 1) for code in (5, 9, 10, 12, 13, 14, 69, 70, 71, 72, 73)]
KINDS += [(code, 2) for code in (22, 23, 24, 25, 26, 27, 29, 69, 70, 71, 72, 73)]


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_vtu_of_every_cell_and_encoding(tmp_path, seed):
    mesh, expected = vtk_cells(*KINDS[seed % len(KINDS)], np.random.default_rng(seed))
    writer = vtk_writer(tmp_path / "a.vtu", seed)
    writer.SetInputData(mesh)
    writer.Write()
    grid = read_grid(tmp_path / "a.vtu")
    found = {name: grid.volumes[cells].sum() for name, cells in grid.cell_groups.items()}
    assert found == pytest.approx(expected, rel=1e-5)
    assert not grid.warnings and not grid.curved and "texts 'remark' are left out" in grid.notes[0]


@pytest.mark.parametrize(("seed", "ghosts"), [(0, 0), (1, 1), (2, 0), (3, 1)])
def test_vtu_in_pieces(tmp_path, seed, ghosts):
    mesh, expected = vtk_cells([5, 12][seed % 2], 1, np.random.default_rng(seed))
    pieces = pytest.importorskip("vtk").vtkExtractUnstructuredGridPiece()
    pieces.SetInputData(mesh)
    writer = vtk_writer(tmp_path / "a.vtu", seed)
    writer.SetInputConnection(pieces.GetOutputPort())
    writer.SetNumberOfPieces(3)
    writer.SetGhostLevel(ghosts)
    writer.Write()
    grid = read_grid(tmp_path / "a.vtu")
    found = {name: grid.volumes[cells].sum() for name, cells in grid.cell_groups.items()}
    assert found == pytest.approx(expected, rel=1e-5) and "3 pieces are joined" in grid.notes[0]
    assert len(grid.points) == mesh.GetNumberOfPoints() and not grid.warnings


def test_vtu_with_padded_offsets_a_pixel_and_a_polyline(tmp_path):
    arrays = [np.array([0, 0, 0, 2, 0, 0, 0, 1, 0, 2, 1, 0], "<f8").tobytes()]
    arrays += [np.array(values, "<i4").tobytes() for values in ([0, 1, 2, 3, 0, 1, 3], [4, 7], [8, 4])]
    blocks = [np.uint32(len(array)).tobytes() + array for array in arrays]
    tags = [
        f'<DataArray type="{kind}" Name="{name}" format="appended" offset="{offset:8}"/>'
        for kind, name, offset in zip(
            ["Float64", "Int32", "Int32", "Int32"],
            ["points", "connectivity", "offsets", "types"],
            np.cumsum([0, *map(len, blocks[:-1])]),
            strict=True,
        )
    ]
    start = f"""<VTKFile type="UnstructuredGrid"><UnstructuredGrid>
        <Piece NumberOfPoints="4" NumberOfCells="2">
        <Points>{tags[0]}</Points><Cells>{"".join(tags[1:])}</Cells></Piece></UnstructuredGrid>
        <AppendedData encoding="raw">_"""
    (tmp_path / "a.vtu").write_bytes(start.encode() + b"".join(blocks) + b"</AppendedData></VTKFile>")
    grid = read_grid(tmp_path / "a.vtu")
    assert grid.volumes.tolist() == pytest.approx([2]) and "polylines are left out" in grid.notes[0]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_vtu_from_dolfinx(tmp_path, shape, degree):
    from mpi4py import MPI

    from dolfinx import fem, io, mesh

    is_flat = shape in ("triangle", "quadrilateral")
    make = mesh.create_unit_square if is_flat else mesh.create_unit_cube
    made = make(MPI.COMM_SELF, *[2] * (3 - is_flat), mesh.CellType[shape])
    with io.VTKFile(MPI.COMM_SELF, tmp_path / "a.pvd", "w") as file:
        file.write_function(fem.Function(fem.functionspace(made, ("P", degree))))
    grid = read_grid(next(tmp_path.glob("*.vtu")))
    assert (grid.shape, grid.degree, grid.curved) == (shape, degree, False)
    assert grid.volumes.sum() == pytest.approx(1)


def write_exodus(path, form, points, blocks, sides):
    """Write blocks as (type, rows), and side sets as lists of (element, side), all numbered from 1."""
    netcdf = pytest.importorskip("netCDF4")
    arrays = {f"coord{x}": axis for x, axis in zip("xyz", points.T, strict=False)}
    arrays |= {f"connect{i}": np.int32(rows) + 1 for i, (_, rows) in enumerate(blocks, 1)}
    for i, members in enumerate(sides, 1):
        arrays[f"elem_ss{i}"], arrays[f"side_ss{i}"] = np.int32(members).T
    with netcdf.Dataset(path, "w", format=form) as file:
        for name, array in arrays.items():
            dimensions = [
                file.createDimension(f"{name}_{i}", size).name for i, size in enumerate(array.shape)
            ]
            file.createVariable(name, array.dtype, dimensions, zlib=form == "NETCDF4")[:] = array
        for i, (kind, _) in enumerate(blocks, 1):
            file[f"connect{i}"].elem_type = kind
        file.createVariable("vals_nod_var1", "f8", [file.createDimension("time", None).name])[:] = [1, 2]
    return path


FORMS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4_CLASSIC", "NETCDF4"]
FLAT = [("QUAD4", 2, 1), ("QUAD4", 3, 1), ("SHELL4", 2, 3), ("SHELL4", 3, 3), ("SHELL4", 2, 1)]
FLAT += [("TRI3", 2, 1), ("TRI3", 3, 1), ("TRI3", 3, 3), ("TRISHELL3", 3, 3), ("SHELL3", 3, 3)]
"""Types of element, with the number of coordinates and the number of the first edge."""


@pytest.mark.parametrize("seed", range(3 * len(FLAT)))
def test_exodus_side_sets_under_each_numbering(tmp_path, seed):
    """A block of bars on the top shares its number with the side set on the right."""
    random = np.random.default_rng(seed)
    kind, axes, first = FLAT[seed % len(FLAT)]
    box = box_grid([0, 0], [2, 1], [4, 3], "triangle" if kind[-1] == "3" else "quadrilateral")
    rings = box.cells if kind[-1] == "3" else box.cells[:, [0, 1, 3, 2]]
    rings = np.array([np.roll(ring, random.integers(4)) for ring in random.permutation(rings)])
    ends = np.stack([rings, np.roll(rings, -1, axis=1)], axis=2)
    sides = [np.argwhere((box.points[ends, 0] == x).all(axis=2)) + [1, first] for x in (0, 2)]
    bars = ends[(box.points[ends, 1] == 1).all(axis=2)]
    points = np.pad(box.points, [(0, 0), (0, axes - 2)])
    grid = read_grid(
        write_exodus(tmp_path / "a.e", FORMS[seed % 4], points, [(kind, rings), ("BAR2", bars)], sides)
    )
    assert grid.volumes.sum() == pytest.approx(2) and not grid.warnings
    assert "results are left out" in grid.notes[-1]
    for name, side in [("1", "xmin"), ("2", "xmax"), ("block 2", "ymax")]:
        assert (grid.named_facets(name, grid.boundary) == grid.named_facets(side, grid.boundary)).all()


def test_exodus_that_is_in_doubt_or_cannot_be_read(tmp_path):
    points, blocks = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0.0]]), [("TRI3", [[0, 1, 2]])]
    grid = read_grid(write_exodus(tmp_path / "a.e", FORMS[0], points, blocks, [[(1, 3)]]))
    assert "leave open" in grid.warnings[0]
    for form, side, words in [(FORMS[3], (1, 6), "no such side"), (FORMS[0], (2, 1), "element 2")]:
        with pytest.raises(InputError, match=words):
            read_grid(write_exodus(tmp_path / "a.e", form, points, blocks, [[side]]))
    with pytest.raises(InputError, match="nccopy"):
        read_grid(write_exodus(tmp_path / "a.e", "NETCDF3_64BIT_DATA", points, blocks, []))


@pytest.mark.parametrize(("axes", "unit"), [(1, "rad"), (1, "degree"), (2, ""), (2, "deg")])
def test_med_in_cylindrical_and_spherical_axes(tmp_path, axes, unit):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {1, 1, 1, 2, 1, 1}; MeshSize{:} = 1;'
    cartesian = read_grid(path := write_gmsh(tmp_path / "a.med", script, 3))
    with h5py.File(path, "r+") as file:
        (mesh,) = file["ENS_MAA"].values()
        (step,) = mesh.values()
        x, y, z = step["NOE/COO"][()].reshape(3, -1)
        angles = np.array([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        polar, azimuth = np.degrees(angles) if "deg" in unit else angles
        stored = [np.hypot(x, y), azimuth, z] if axes == 1 else [np.hypot(np.hypot(x, y), z), polar, azimuth]
        step["NOE/COO"][:] = np.ravel(stored)
        mesh.attrs.update(REP=axes, UNI=np.bytes_(f"{'m':16}{unit:16}{'':16}"))
    grid = read_grid(path)
    np.testing.assert_allclose(grid.points, cartesian.points)
    assert "converted to Cartesian" in grid.notes[0]
