"""Files that Gmsh and VTK write, against their own account of them."""

import contextlib

import meshio
import numpy as np
import pytest

from glpatch import InputError
from glpatch.mesh.files import read_grid
from glpatch.mesh.overlap import Facets
from support import gmsh_or_skip, write_gmsh


@contextlib.contextmanager
def session(**options):
    gmsh = gmsh_or_skip()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh
    finally:
        gmsh.finalize()


def gmsh_measure(gmsh, dimension, entities):
    """Integrate Gmsh's own Jacobians."""
    total = 0
    for entity in entities:
        for kind in gmsh.model.mesh.getElementTypes(dimension, entity):
            points, weights = (
                gmsh.model.mesh.getIntegrationPoints(kind, "Gauss6") if dimension else ([0] * 3, [1])
            )
            determinants = gmsh.model.mesh.getJacobians(kind, points, entity)[1]
            total += np.sum(np.abs(determinants).reshape(-1, len(weights)) @ weights)
    return total


def measure(grid, dimension, name):
    if dimension == grid.dimension:
        return grid.volumes[grid.named_cells(name)].sum()
    if dimension == 0:
        return len(np.unique(grid.point_groups[name]))
    if dimension < grid.dimension - 1:
        edges = np.unique(np.sort(grid.edge_groups[name]), axis=0)
        return np.linalg.norm(np.diff(grid.points[edges], axis=1), axis=2).sum()
    once = np.flatnonzero(grid.twins < np.arange(len(grid.twins)))
    return Facets(grid, once[grid.named_facets(name, once)]).measures.sum()


VARIANTS = [
    {"MshFileVersion": version, "Binary": binary, **more}
    for version, binary in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
    for more in [{}, {"SaveAll": 1}, {"SaveParametric": 1}, {"NbPartitions": 3}]
    if not (version < 4 and "SaveAll" in more)  # there Gmsh itself writes no groups
]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(len(VARIANTS)))
def test_random_groups_have_the_measures_that_gmsh_gives(tmp_path, seed, dimension):
    """Members are reversed and shared. Names are absent, made of digits, or used in several dimensions."""
    random, options = np.random.default_rng([seed, dimension]), dict(VARIANTS[seed])
    partitions, expected = options.pop("NbPartitions", 0), {}
    more = {"MeshSizeMin": 0.6, "MeshSizeMax": 0.6, "ElementOrder": random.integers(1, 3)}
    with session(**options, **more, RecombineAll=dimension == 2 and seed % 2) as gmsh:
        cuts, geometry = np.cumsum(random.uniform(0.5, 1.5, 4)), gmsh.model.occ
        for x, width in zip(cuts, np.diff(cuts), strict=False):
            geometry.addBox(x, 0, 0, width, 1, 0.7) if dimension == 3 else geometry.addRectangle(
                x, 0, 0, width, 1
            )
        geometry.removeAllDuplicates()
        geometry.synchronize()
        gmsh.model.mesh.generate(dimension)
        for level in range(dimension + 1):
            entities = [tag for _, tag in gmsh.model.getEntities(level)]
            first = 10 * level + 1
            for tag, name in enumerate(["", "", "côté chaud", str(first + 2), "all of it"], first):
                count = len(entities) if name == "all of it" else random.integers(1, len(entities))
                members = random.choice(entities, count, replace=False)
                gmsh.model.addPhysicalGroup(level, members * random.choice([-1, 1], count), tag, name)
                size = gmsh_measure(gmsh, level, members)
                expected |= {(level, label): size for label in filter(None, [str(tag), name])}
        if partitions:
            gmsh.model.mesh.partition(partitions)
        gmsh.write(str(tmp_path / "a.msh"))
    grid = read_grid(tmp_path / "a.msh")
    assert not grid.warnings
    assert {key: measure(grid, *key) for key in expected} == pytest.approx(expected, rel=1e-9)


QUARTER = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0}; Point(4) = {0, 2, 0};
Point(5) = {0, 1, 0}; Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Transfinite Curve{2, 4} = 6; Transfinite Curve{1, 3} = 3;
"""
REGULAR, RAISED = "Transfinite Surface{1}; Recombine Surface{1};", "Extrude {0, 0, 1} { Surface{1}; "
LAYERS = RAISED + "Layers{2}; Recombine; }"
SOME_QUADS = "Transfinite Curve{2} = 7; Mesh.RecombinationAlgorithm = 0; Recombine Surface{1};"
SOLID = """
Physical Volume("body", 7) = Volume{:}; Physical Surface("foot", 8) = {1};
Physical Surface("cut", 9) = Surface In BoundingBox {-1, -0.01, -2, 3, 0.01, 2};
"""
FLAT = 'Physical Surface("body", 7) = {1}; Physical Curve("cut", 9) = {1};\n'
RINGS = {
    "triangles": (FLAT, 2),
    "quadrilaterals": (REGULAR + FLAT, 2),
    "quad-dominant": (SOME_QUADS + FLAT, 2),
    "tetrahedra": (RAISED + "}" + SOLID, 3),
    "bricks": (REGULAR + LAYERS + SOLID, 3),
    "bricks and prisms": (SOME_QUADS + LAYERS + SOLID, 3),
    "pyramids": (REGULAR + RAISED + "}" + SOLID, 3),
}
ORDERS = {
    "linear": {},
    "incomplete": {"ElementOrder": 2, "SecondOrderIncomplete": 1},
    "complete": {"ElementOrder": 2},
}


def require_ring(grid, quadratic, body="body", cut="cut"):
    """A quarter ring, whose cells must meet conformingly: any gap between them would add to its surface."""
    assert grid.degree == 1 + quadratic and not grid.warnings
    assert measure(grid, grid.dimension, body) == pytest.approx(0.75 * np.pi, rel=1e-4 if quadratic else 0.02)
    surface = 2 + 1.5 * np.pi * (grid.dimension - 1)
    assert Facets(grid, grid.boundary).measures.sum() == pytest.approx(surface, rel=0.01)
    assert measure(grid, grid.dimension - 1, cut) == pytest.approx(1, rel=1e-5)
    assert (grid.named_facets(cut, grid.boundary) == grid.named_facets("ymin", grid.boundary)).all()


WRITTEN = {
    "msh": (RINGS, RINGS, RINGS),
    "med": (["pyramids"], RINGS, ["quad-dominant", "bricks"]),
    "inp": (["pyramids", "quad-dominant"], [name for name in RINGS if name != "pyramids"], []),
    "bdf": (["pyramids", "quad-dominant"], [name for name in RINGS if name != "pyramids"], []),
}
"""The cells to try in each format, for each of the orders."""


@pytest.mark.parametrize(
    ("suffix", "order", "cells"),
    [(s, order, c) for s in WRITTEN for order, names in zip(ORDERS, WRITTEN[s], strict=True) for c in names],
)
def test_every_kind_of_cell_in_the_formats_that_gmsh_writes(tmp_path, suffix, cells, order):
    script, dimension = RINGS[cells]
    options = {"SaveGroupsOfNodes": 1, "SaveElementTagType": 2, "BdfFieldFormat": len(cells) % 3}
    path = write_gmsh(tmp_path / f"a.{suffix}", QUARTER + script, dimension, **ORDERS[order], **options)
    grid = read_grid(path)
    require_ring(grid, order != "linear", *(("7", "9") if suffix == "bdf" else ()))
    assert ("are split" in str(grid.notes)) == (cells in ("quad-dominant", "bricks and prisms", "pyramids"))


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        ("quad-dominant", "linear"),
        ("tetrahedra", "complete"),
        ("bricks", "incomplete"),
        ("bricks", "complete"),
    ],
)
@pytest.mark.parametrize(
    ("name", "options"),
    [("a.vtu", {}), ("a.vtu", {"binary": False})]
    + [("a.xdmf", {"data_format": f}) for f in ("HDF", "Binary")],
)
def test_files_from_meshio(tmp_path, cells, order, name, options):
    script, dimension = RINGS[cells]
    mesh = meshio.gmsh.read(write_gmsh(tmp_path / "a.msh", QUARTER + script, dimension, **ORDERS[order]))
    meshio.Mesh(mesh.points, mesh.cells, cell_data=mesh.cell_data).write(tmp_path / name, **options)
    require_ring(read_grid(tmp_path / name), order != "linear", "7", "9")


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("cells", ["tetrahedra", "bricks", "bricks and prisms"])
def test_exodus_from_vtk(tmp_path, cells, order):
    vtk = pytest.importorskip("vtk")
    path = write_gmsh(
        tmp_path / "a.vtk", QUARTER + RINGS[cells][0].split("Physical Surface")[0], 3, **ORDERS[order]
    )
    reader, writer = vtk.vtkUnstructuredGridReader(), vtk.vtkIOSSWriter()
    reader.SetFileName(str(path))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / "a.exo"))
    writer.Write()
    grid = read_grid(tmp_path / "a.exo")
    assert grid.volumes.sum() == pytest.approx(0.75 * np.pi, rel=0.02 if order == "linear" else 1e-4)
    assert len(grid.cells) == len(np.unique(np.concatenate(list(grid.cell_groups.values()))))


@pytest.mark.parametrize("suffix", ["msh", "med", "inp", "bdf", "vtu", "xdmf", "exo"])
def test_a_script_is_refused_and_never_run(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_text(f'Printf("ran") > "{tmp_path / "ran"}";\n' + QUARTER)
    with pytest.raises(InputError):
        read_grid(tmp_path / f"a.{suffix}")
    assert not (tmp_path / "ran").exists()


def test_what_is_not_read_is_named(tmp_path):
    for name, words in [("a.unv", "I-DEAS.*gmsh a.unv"), ("a.STEP", "CAD.*Mesh it"), ("a.abc", "use Gmsh")]:
        (tmp_path / name).write_text("1")
        with pytest.raises(InputError, match=words):
            read_grid(tmp_path / name)
    with pytest.raises(InputError, match="not read.*of order 1 or 2"):
        read_grid(write_gmsh(tmp_path / "a.msh", QUARTER + FLAT, ElementOrder=3))
    with pytest.raises(InputError, match="format 1 is not read. Convert"):
        read_grid(write_gmsh(tmp_path / "a.msh", QUARTER + FLAT, MshFileVersion=1))


def test_periodicity_gets_a_note(tmp_path):
    for binary in (0, 1):
        path = write_gmsh(tmp_path / "a.msh", QUARTER + "Periodic Curve{3} = {-1};" + FLAT, Binary=binary)
        assert "periodicity is ignored" in read_grid(path).notes[0]
