"""A grid in a file."""

from itertools import count
from typing import Any

import h5py
import numpy as np

from glpatch.mesh.applied import AppliedLoads
from glpatch.mesh.grid import VERTEX_GROUPS, Grid
from glpatch.results.storage.hdf5 import get_json, put

_KINDS = ("cell_groups", *VERTEX_GROUPS)


def put_grid(group: h5py.Group, grid: Grid) -> None:
    about = {"shape": grid.shape} | {kind: list(getattr(grid, kind)) for kind in _KINDS}
    about |= {"deck": grid.deck} if grid.deck else {}
    members = [rows for kind in _KINDS for rows in getattr(grid, kind).values()]
    put(group, grid=about, points=grid.points, cells=grid.cells)
    put(group, **{f"group{i}": rows for i, rows in enumerate(members)})
    for number, loads in grid.steps.items():
        arrays = {key: value for key, value in vars(loads).items() if isinstance(value, np.ndarray)}
        rest = {key: value for key, value in vars(loads).items() if key not in arrays}
        put(group.create_group(f"steps/{number}"), about=rest, **arrays)


def get_grid(group: h5py.Group) -> Grid:
    about = get_json(group, "grid")
    numbers = count()
    groups: dict[str, Any] = {
        kind: {name: group[f"group{next(numbers)}"][()] for name in about.get(kind, [])} for kind in _KINDS
    }
    steps = {
        int(number): AppliedLoads(
            **get_json(step, "about"), **{key: step[key][()] for key in step if key != "about"}
        )
        for number, step in group.get("steps", {}).items()
    }
    return Grid(
        about["shape"],
        group["points"][()],
        group["cells"][()],
        steps=steps,
        deck=about.get("deck", ""),
        **groups,
    )
