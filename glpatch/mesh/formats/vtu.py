"""VTK's unstructured grids in XML, through meshio. Arrays of whole numbers on the cells are sets of tags."""

import contextlib
import io
import re
from pathlib import Path

import meshio
import numpy as np

from glpatch.mesh.contents import Block, Contents, tag_sets, unread_elements

_SHAPES = {"vertex": "point", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
_SHAPES |= {name: name for name in ("line", "triangle", "hexahedron", "pyramid")}


def read(path: Path) -> Contents:
    with contextlib.redirect_stderr(io.StringIO()) as complaints:
        mesh = meshio.vtu.read(str(path))
    if skipped := re.search(r"cannot handle\s+\((type\s+\d+)", complaints.getvalue()):
        raise unread_elements(f"VTK's {skipped[1]}")
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if name[:3] != "vtk"}
    tags = tag_sets(arrays, sum(map(len, mesh.cells)))
    blocks, start = [], 0
    for cells in mesh.cells:
        name = cells.type.rstrip("0123456789")
        if name not in _SHAPES:
            raise unread_elements(cells.type)
        own = {key: array[start : start + len(cells)] for key, array in tags.items()}
        blocks.append(Block(_SHAPES[name], cells.data.astype(np.int64), tags=own))
        start += len(cells)
    return Contents(mesh.points, blocks)
