"""A grid in a file."""

from itertools import count
from typing import Any

import h5py

from glpatch.mesh.grid import VERTEX_GROUPS, Grid
from glpatch.results.storage.hdf5 import get_json, put

_KINDS = ("cell_groups", *VERTEX_GROUPS)


def put_grid(group: h5py.Group, grid: Grid) -> None:
    about = {"shape": grid.shape} | {kind: list(getattr(grid, kind)) for kind in _KINDS}
    members = [rows for kind in _KINDS for rows in getattr(grid, kind).values()]
    put(group, grid=about, points=grid.points, cells=grid.cells)
    put(group, **{f"group{i}": rows for i, rows in enumerate(members)})


def get_grid(group: h5py.Group) -> Grid:
    about, numbers = get_json(group, "grid"), count()
    groups: dict[str, Any] = {
        kind: {name: group[f"group{next(numbers)}"][()] for name in about.get(kind, [])} for kind in _KINDS
    }
    return Grid(about["shape"], group["points"][()], group["cells"][()], **groups)
