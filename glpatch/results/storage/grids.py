"""A grid in a file."""

import h5py

from glpatch.mesh.grid import Grid
from glpatch.results.storage.hdf5 import get_json, put


def put_grid(group: h5py.Group, grid: Grid) -> None:
    about = {
        "shape": grid.shape,
        "cell_groups": list(grid.cell_groups),
        "facet_groups": list(grid.facet_groups),
    }
    members = [*grid.cell_groups.values(), *grid.facet_groups.values()]
    put(
        group,
        grid=about,
        points=grid.points,
        cells=grid.cells,
        **{f"group{i}": rows for i, rows in enumerate(members)},
    )


def get_grid(group: h5py.Group) -> Grid:
    about = get_json(group, "grid")
    cell_groups = {name: group[f"group{i}"][()] for i, name in enumerate(about["cell_groups"])}
    facet_groups = {
        name: group[f"group{i}"][()] for i, name in enumerate(about["facet_groups"], len(cell_groups))
    }
    return Grid(about["shape"], group["points"][()], group["cells"][()], cell_groups, facet_groups)
