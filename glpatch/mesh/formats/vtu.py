"""VTK's unstructured grids in XML. Arrays of whole numbers on the cells are sets of tags.

meshio is not used: it keeps only the last piece, and fails on LZ4, on Lagrange cells and on arrays of
strings. VTK's own library reads them all, but would add some hundreds of megabytes to every installation.
"""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from glpatch.common.errors import InputError, counted
from glpatch.mesh.contents import Contents, ElementBlock, by_tag, listed, tag_sets, unread_elements
from glpatch.mesh.formats.sizes import require_shapes, require_sizes, whole_file
from glpatch.mesh.formats.vtu_arrays import NUMBER_TYPES, VtkFile

_CODES = {
    "point": (1,),
    "line": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
_POLYGON = 7
_POLYGONS = {3: "triangle", 4: "quadrilateral"}
_NO_CELLS = {0: "empty cells", 2: "clouds of vertices", 4: "polylines"}
_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6], 13: [0, 2, 1, 3, 5, 4]}
"""Pixels and voxels number their vertices along the axes, and a linear wedge is a mirror image."""
_LAGRANGE_BRICK = 72
_OLD_BRICK = [*range(18), 19, 18, *range(20, 27)]
"""Before version 2.1 of the format, a Lagrange brick had two of its upright edges the other way round."""
_GHOST = 0b100001
"""The bits of vtkGhostType that mark a cell as another piece's, or as hidden."""


def read(path: Path) -> Contents:
    file = VtkFile(whole_file(path))
    if (kind := file.root.get("type")) != "UnstructuredGrid":
        raise InputError(f"it holds VTK's {kind}, not an unstructured grid. Save one .vtu from ParaView")
    pieces = [piece for piece in file.root.findall("UnstructuredGrid/Piece") if _count(piece, "Cells")]
    sizes = [_count(piece, "Points") for piece in pieces]
    require_sizes(sum(sizes), sum(_count(piece, "Cells") for piece in pieces))
    types = [file.array(_of_cells(piece, "types"), _count(piece, "Cells")) for piece in pieces]
    counts = [count for codes in types for count in zip(*np.unique(codes, return_counts=True), strict=True)]
    require_shapes((_SHAPES[code], int(count)) for code, count in counts if code in _SHAPES)
    contents = Contents(np.empty((0, 3)), [])
    left: set[str] = set()
    for piece, codes in zip(pieces, types, strict=True):
        left |= _add_piece(contents, file, piece, codes)
    if len(pieces) > 1:
        _join(contents, sizes)
    if left:
        contents.notes.append(f"its {listed(left)} are left out")
    return contents


def _count(piece: Element, noun: str) -> int:
    return int(piece.attrib[f"NumberOf{noun}"])


def _of_cells(piece: Element, name: str) -> Element:
    return piece.findall(f"Cells/DataArray[@Name='{name}']")[0]


def _add_piece(contents: Contents, file: VtkFile, piece: Element, codes: np.ndarray) -> set[str]:
    """Add a piece's points and cells, and return the names of what is left out."""
    start = len(contents.points)
    coordinates = piece.findall("Points/DataArray")[0]
    width = int(coordinates.get("NumberOfComponents", 3))
    points = file.array(coordinates, width * _count(piece, "Points")).reshape(-1, width)
    contents.points = np.vstack([contents.points, np.pad(points, [(0, 0), (0, 3 - width)])])
    ends = file.array(_of_cells(piece, "offsets"), len(codes)).astype(np.int64)
    lengths = np.diff(ends, prepend=0)
    nodes = file.array(_of_cells(piece, "connectivity"), int(ends[-1])).astype(np.int64)
    if lengths.min() < 0 or nodes.min(initial=0) < 0 or nodes.max(initial=-1) >= len(points):
        raise InputError("its cells name points that it does not have")
    arrays = {
        array.get("Name", "tags"): file.array(array, len(codes))
        for array in piece.findall("CellData/DataArray")
        if array.get("type") in NUMBER_TYPES and int(array.get("NumberOfComponents") or 1) == 1
    }
    is_ghost = arrays.get("vtkGhostType", np.zeros(len(codes))).astype(int) & _GHOST > 0
    left = {"ghost cells"} if is_ghost.any() else set()
    left |= {f"texts '{array.get('Name')}'" for array in piece.findall("CellData/*[@type='String']")}
    tags = tag_sets({name: array for name, array in arrays.items() if name[:3] != "vtk"}, len(codes))
    for key, cells in by_tag(np.where(is_ghost, -1, lengths * 256 + codes)).items():
        length, code = divmod(key, 256)
        if key < 0:
            continue
        if code in _NO_CELLS:
            left.add(_NO_CELLS[code])
            continue
        shape = _POLYGONS.get(length) if code == _POLYGON else _SHAPES.get(code)
        if shape is None:
            raise unread_elements(f"VTK's type {code}, with {length} nodes")
        rows = nodes[ends[cells, None] - length + _order(file, code, length)]
        contents.blocks.append(
            ElementBlock(shape, start + rows, tags={name: tag[cells] for name, tag in tags.items()})
        )
    return left


def _order(file: VtkFile, code: int, length: int) -> np.ndarray:
    if code == _LAGRANGE_BRICK and length == len(_OLD_BRICK) and float(file.root.get("version", 0)) < 2.1:
        return np.array(_OLD_BRICK)
    return np.array(_ORDERS.get(code, range(length)))


def _join(contents: Contents, sizes: list[int]) -> None:
    """Join the nodes that pieces of these sizes repeat. Those that a piece has twice, at a crack, stay."""
    used = np.unique(np.concatenate([block.rows.ravel() for block in contents.blocks]))
    owners = np.repeat(np.arange(len(sizes)), sizes)[used]
    _, first, places = np.unique(contents.points[used] + 0.0, axis=0, return_index=True, return_inverse=True)
    places = places.ravel()
    pairs, counts = np.unique(places * len(sizes) + owners, return_counts=True)
    is_joined = ~np.isin(places, pairs[counts > 1] // len(sizes))
    number = np.arange(len(contents.points))
    number[used[is_joined]] = used[first[places[is_joined]]]
    contents.renumber(number)
    joined = counted(int((number != np.arange(len(number))).sum()), "node")
    contents.notes.append(
        f"its {len(sizes):,} pieces are joined, by merging {joined} with others at the same place"
    )
