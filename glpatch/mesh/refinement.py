"""Giving a refined grid the curves and the groups of the one that it came from."""

from dataclasses import replace

import numpy as np

from glpatch.mesh.arcs import onto_circles
from glpatch.mesh.elements import entity_nodes, lagrange, tabulate
from glpatch.mesh.grid import VERTEX_GROUPS, Grid, row_labels

_LATTICE = 2**16
"""Refined vertices have reference coordinates that are multiples of its inverse, so rounding is exact."""


def inherited(coarse: Grid, fine: Grid, parents: np.ndarray, held: np.ndarray) -> Grid:
    """Complete `fine`, which subdivides the straightened `coarse`.

    `parents` gives each cell's coarse one. The coarse facets `held` keep their shape exactly.
    """
    groups = {name: np.flatnonzero(coarse.named_cells(name)[parents]) for name in coarse.cell_groups}
    fine = replace(fine, cell_groups=groups)
    # Most groups of a large domain lie outside a patch that is cut from it.
    coarse = coarse.regrouped(lambda rows: rows[(rows >= 0).all(axis=1)])
    if not coarse.curved and not any(
        len(r) for kind in VERTEX_GROUPS for r in getattr(coarse, kind).values()
    ):
        return replace(coarse, points=fine.points, cells=fine.cells, cell_groups=groups)
    straight = Grid(coarse.shape, coarse.points, coarse.vertices)
    corners = straight.pull_back(np.repeat(parents, fine.cells.shape[1]), fine.points[fine.cells.ravel()])
    corners = np.round(corners * _LATTICE) / _LATTICE
    # A vertex lies on the coarse entity whose vertices have a weight at it. One bit stands for each.
    weights = tabulate(coarse.shape, 1, corners)[0]
    supports = ((weights > 1e-14) @ (1 << np.arange(weights.shape[1]))).reshape(fine.cells.shape)
    by_parent = np.argsort(parents, kind="stable").reshape(len(coarse.cells), -1)

    def children(rows: np.ndarray) -> np.ndarray:
        local = entity_nodes(coarse.shape, 1, coarse.entity_dimension(rows))
        cells, numbers = coarse.find(rows)
        inside = by_parent[cells]
        spans = np.bitwise_or.reduce(supports[inside][:, :, local], axis=3)
        wanted = (1 << local[numbers]).sum(axis=1)
        found = fine.cells[inside][:, :, local][spans == wanted[:, None, None]]
        return found[np.unique(row_labels(found), return_index=True)[1]]

    grid = replace(coarse.regrouped(children), points=fine.points, cells=fine.cells, cell_groups=groups)
    if not coarse.curved:
        return grid
    return _bent(coarse, grid, parents, corners.reshape(*fine.cells.shape, -1), held)


def _bent(coarse: Grid, fine: Grid, parents: np.ndarray, corners: np.ndarray, held: np.ndarray) -> Grid:
    """Place the nodes by the coarse cells' own maps, which quadratic children reproduce exactly.

    `corners` (cells, vertices, dimension) are the vertices in their parent's reference cell.
    """
    cells = second_order_cells(fine.shape, fine.cells, len(fine.points))
    _, first = np.unique(cells, return_index=True)
    owners, local = np.divmod(first, cells.shape[1])
    reference = (tabulate(fine.shape, 1, lagrange(fine.shape, 2).points)[0] @ corners)[owners, local]
    points = coarse.push_forward(parents[owners], reference)[0]
    if coarse.dimension == 2:
        points = points + onto_circles(coarse, held, parents[owners], reference)
    return replace(fine, points=points, cells=cells)


def second_order_cells(shape: str, vertices: np.ndarray, start: int) -> np.ndarray:
    """Add the other nodes of quadratic cells to their vertices. The new nodes are numbered from `start`."""
    columns = [vertices]
    for dimension, nodes in enumerate(lagrange(shape, 2).entity_dofs):
        if dimension and nodes[0]:
            local = entity_nodes(shape, 1, dimension)
            labels = row_labels(vertices[:, local].reshape(-1, local.shape[1]))
            columns.append(start + labels.reshape(len(vertices), -1))
            start += labels.max() + 1
    return np.hstack(columns)
