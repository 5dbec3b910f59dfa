"""Uniform refinement of tetrahedra, which cuts the octahedron inside each along its shortest diagonal.

That diagonal gives the best-shaped cells. In a box it also keeps the planes that halve the cells, so
that a thin layer may lie along them.
"""

import numpy as np

from glpatch.mesh.elements import entity_nodes
from glpatch.mesh.grid import Grid
from glpatch.mesh.refinement import second_order_cells

# In Basix's order, nodes 4 to 9 are the middles of the edges 23, 13, 12, 03, 02 and 01.
_CORNERS = np.array([[0, 9, 8, 7], [1, 9, 6, 5], [2, 8, 6, 4], [3, 7, 5, 4]])
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_RINGS = np.array([[5, 6, 8, 7], [4, 6, 9, 7], [4, 5, 9, 8]])
"""The other four middles, in order around each diagonal."""
_CHILDREN = np.array(
    [
        [*_CORNERS, *([*diagonal, ring[i - 1], ring[i]] for i in range(4))]
        for diagonal, ring in zip(_DIAGONALS, _RINGS, strict=True)
    ]
)
_TIE = 1e-6
"""Diagonals whose squared lengths differ by less than this share are equally short."""


def split_tetrahedra(grid: Grid) -> Grid:
    """Split each first-order tetrahedron. The children of cell i are cells 8i to 8i + 7."""
    nodes = second_order_cells(grid.shape, grid.cells, len(grid.points))
    ends = grid.points[grid.cells[:, entity_nodes(grid.shape, 1, 1)]]
    points = np.empty((nodes.max() + 1, 3))
    points[: len(grid.points)] = grid.points
    points[nodes[:, 4:]] = ends.mean(axis=2)
    diagonals = points[nodes[:, _DIAGONALS[:, 0]]] - points[nodes[:, _DIAGONALS[:, 1]]]
    lengths = (diagonals**2).sum(axis=2)
    is_shortest = lengths <= (1 + _TIE) * lengths.min(axis=1, keepdims=True)
    # In a box two tie. The one more nearly along the longest edge gives children similar to their parent.
    edges = ends[:, :, 1] - ends[:, :, 0]
    rows = np.arange(len(nodes))
    longest = edges[rows, (edges**2).sum(axis=2).argmax(axis=1)]
    alignment = np.abs(np.einsum("cid,cd->ci", diagonals, longest))
    chosen = np.where(is_shortest, alignment, -1).argmax(axis=1)
    return Grid(grid.shape, points, nodes[rows[:, None, None], _CHILDREN[chosen]].reshape(-1, 4))
