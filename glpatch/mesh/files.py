"""Reading Gmsh and XDMF files."""

import contextlib
import io
import tempfile
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np

from glpatch.common.errors import InputError, concerning
from glpatch.common.text import decode
from glpatch.mesh.elements import VTK_NAMES, facet_nodes, vtk_order
from glpatch.mesh.grid import Grid, require_cells, row_labels

type Block = tuple[str, np.ndarray, dict[str, np.ndarray]]
"""meshio's name of a cell type, the cells in VTK's order, and the rows in each group."""

_XDMF_TYPES = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge_3": "line3",
    "triangle_6": "triangle6",
    "quadrilateral": "quad",
    "quadrilateral_9": "quad9",
    "tetrahedron": "tetra",
    "tetrahedron_10": "tetra10",
    "hexahedron_27": "hexahedron27",
}


def read_grid(
    path: Path, facets: Path | None = None, tags: Sequence[str] = (), merge: bool = False, scale: float = 1
) -> Grid:
    """Read a mesh. A group can be called by its name or by its number."""
    with concerning(f"mesh file '{path}'"):
        if facets or tags or merge or scale != 1:
            raise InputError("facets, tags, merge and scale are not supported yet")
        readers = {".msh": _read_gmsh, ".xdmf": _read_xdmf, ".xmf": _read_xdmf}
        if not path.is_file():
            raise InputError("there is no such file")
        if path.suffix.lower() not in readers:
            raise InputError("the format is not supported; use Gmsh (.msh) or XDMF (.xdmf)")
        try:
            return assemble_grid(*readers[path.suffix.lower()](path))
        except InputError:
            raise
        except Exception as error:  # a damaged file can fail anywhere in its parser
            raise InputError(f"it is damaged or not a mesh ({type(error).__name__}: {error})") from None


def _dimension(kind: str) -> int:
    return {"vert": 0, "line": 1, "tria": 2, "quad": 2}.get(kind[:4], 3)


def assemble_grid(points: np.ndarray, blocks: list[Block]) -> Grid:
    """Make a grid from the blocks of the highest dimension, with the groups of its cells and facets."""
    dimension = max((_dimension(kind) for kind, rows, _ in blocks if len(rows)), default=0)
    if dimension < 2:
        raise InputError("it has no 2D or 3D cells. Gmsh saves only physical groups, so put the cells in one")
    kinds = sorted({kind for kind, _, _ in blocks if _dimension(kind) == dimension})
    if len(kinds) > 1:
        raise InputError(f"it has mixed cell shapes ({' and '.join(kinds)}); remesh it with one shape")
    known = {name: key for key, name in VTK_NAMES.items()}
    if kinds[0] not in known:
        raise InputError(f"its cells are of type {kinds[0]}; the supported types are {', '.join(known)}")
    shape, degree = known[kinds[0]]
    cells, cell_groups = _joined([block for block in blocks if block[0] == kinds[0]])
    require_cells(len(cells))
    # Gmsh 2.2 repeats a cell for each of its groups, and XDMF for its tags.
    _, first, number = np.unique(row_labels(cells), return_index=True, return_inverse=True)
    cells = cells[first][:, np.argsort(vtk_order(shape, degree))]
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError("its cells name points that it does not have")
    if points.shape[1] > dimension and np.ptp(points[cells, 2]) > 1e-8 * np.ptp(points, axis=0).max():
        raise InputError("its 2D cells do not lie in a plane of constant z")
    corners = facet_nodes(shape, 1).shape[1]
    facets, facet_groups = _joined(
        [
            (kind, rows[:, :corners], groups)
            for kind, rows, groups in blocks
            if _dimension(kind) == dimension - 1
        ]
    )
    return (
        Grid(
            shape,
            np.array(points[:, :dimension], dtype=float),
            cells,
            {name: np.unique(number[rows]) for name, rows in cell_groups.items()},
            {name: facets[rows] for name, rows in facet_groups.items()},
        )
        .compacted()
        .check()
    )


def _joined(blocks: list[Block]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    groups: dict[str, list[np.ndarray]] = {}
    start = 0
    for _, rows, members in blocks:
        for name, which in members.items():
            if len(which):
                groups.setdefault(name, []).append(start + which.astype(np.int64))
        start += len(rows)
    joined = np.vstack([rows for _, rows, _ in blocks] or [np.empty(0)]).astype(np.int64)
    return joined, {name: np.concatenate(parts) for name, parts in groups.items()}


def _by_tag(tags: np.ndarray) -> dict[str, np.ndarray]:
    return {str(int(tag)): np.flatnonzero(tags == tag) for tag in np.unique(tags)}


def _read_gmsh(path: Path) -> tuple[np.ndarray, list[Block]]:
    from unittest.mock import patch

    from meshio.gmsh.main import read_buffer

    data = path.read_bytes()
    if data[:60].split()[2:3] != [b"1"]:  # the third word of the header marks a binary file
        data = decode(data).encode()
    # meshio's own container refuses a file in which only some entities have a physical group.
    lenient = patch(
        "meshio.gmsh._gmsh41.Mesh",
        lambda points, cells, **rest: SimpleNamespace(points=points, cells=cells, **rest),
    )
    with tempfile.TemporaryFile() as stream, lenient, contextlib.redirect_stderr(io.StringIO()):
        stream.write(data)  # meshio reads with numpy.fromfile, which needs a real file
        stream.seek(0)
        mesh = read_buffer(stream)
    tags = mesh.cell_data.get("gmsh:physical", [])
    blocks = []
    for i, block in enumerate(mesh.cells):
        groups = _by_tag(tags[i]) if len(tags) == len(mesh.cells) else {}
        groups.pop("0", None)
        for name, (tag, dimension) in mesh.field_data.items():
            if dimension == _dimension(block.type):
                rows = (
                    mesh.cell_sets[name][i] if name in mesh.cell_sets else groups.get(str(tag), np.empty(0))
                )
                groups[name] = groups[str(tag)] = rows
        blocks.append((block.type, block.data, groups))
    return mesh.points, blocks


def _read_xdmf(path: Path) -> tuple[np.ndarray, list[Block]]:
    """Read every grid in the file. meshio stops at one, and DOLFINx writes one per set of tags."""
    import h5py

    def array(element: ElementTree.Element) -> np.ndarray:
        item = element.findall("DataItem")[0]
        shape, text = [int(size) for size in item.attrib["Dimensions"].split()], (item.text or "").strip()
        if item.get("Format", "XML") == "XML":
            return np.array(text.split(), dtype=float).reshape(shape)
        name, _, dataset = text.rpartition(":")
        with h5py.File(path.parent / name, "r") as file:
            return file[dataset][()].reshape(shape)

    root, blocks = ElementTree.parse(path).getroot(), []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        if kind == "mixed":
            raise InputError("it has mixed cell shapes in one grid; write one grid for each shape")
        rows = array(topology).astype(np.int64)
        groups: dict[str, np.ndarray] = {}
        for attribute in grid.findall("Attribute"):
            if (
                attribute.get("Center") == "Cell"
                and attribute.get("Name") != "gmsh:geometrical"
                and not groups
            ):
                tags = array(attribute).ravel()
                groups = _by_tag(tags) if len(tags) == len(rows) and (tags % 1 == 0).all() else {}
        blocks.append((_XDMF_TYPES.get(kind, kind), rows, groups))
    return array(next(root.iter("Geometry"))), blocks
