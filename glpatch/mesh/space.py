"""A Lagrange space as arrays: where its nodes are, and how to evaluate a field in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from glpatch.common.errors import InputError
from glpatch.mesh.elements import (
    VTK_NAMES,
    entity_nodes,
    facet_nodes,
    lagrange,
    quadrature,
    tabulate,
    vtk_order,
)
from glpatch.mesh.grid import Grid


@dataclass(frozen=True, eq=False)
class Space:
    """Continuous Lagrange elements. Unknown number node * components + c is component c at a node.

    Attributes:
        dofmap: The nodes of each cell, as (cells, nodes per cell).
        nodes: The number of nodes, which in a subset includes those of the cells left out.
    """

    grid: Grid
    degree: int
    components: int
    dofmap: np.ndarray
    nodes: int

    @property
    def size(self) -> int:
        return self.nodes * self.components

    def subset(self, cells: np.ndarray) -> "Space":
        return Space(self.grid.subset(cells), self.degree, self.components, self.dofmap[cells], self.nodes)

    def unknowns(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes[:, None] * self.components + np.arange(self.components)).ravel()

    def facet_nodes(self, facets: np.ndarray) -> np.ndarray:
        """Return the nodes on each facet, as (facets, nodes per facet)."""
        cells, local = np.divmod(facets, self.grid.facets_per_cell)
        return self.dofmap[cells[:, None], facet_nodes(self.grid.shape, self.degree)[local]]

    def named_nodes(self, name: str) -> np.ndarray | None:
        """Return the nodes on a group of edges or points, mid-side ones too. None if no such name."""
        grid = self.grid
        nodes = []
        for groups in (grid.edge_groups, grid.point_groups):
            if name in groups:
                cells, local = grid.find(groups[name])
                on_entity = entity_nodes(grid.shape, self.degree, grid.entity_dimension(groups[name]))
                nodes.append(self.dofmap[cells[:, None], on_entity[local]].ravel())
        return np.unique(np.concatenate(nodes)) if nodes else None

    @cached_property
    def coordinates(self) -> np.ndarray:
        """(nodes, dimension)."""
        grid = self.grid
        shapes = tabulate(grid.shape, grid.degree, lagrange(grid.shape, self.degree).points)[0]
        coordinates = np.zeros((self.nodes, grid.dimension))
        # Rounding keeps nodes exactly on the vertices, where a comparison may have its edge.
        coordinates[self.dofmap] = shapes.round(12) @ grid.points[grid.cells]
        return coordinates

    @cached_property
    def weights(self) -> np.ndarray:
        """Each unknown's share of the volume: a mean square over space is weights @ field**2.

        This is the diagonal of the mass matrix, scaled to the right total, so it is positive for
        quadratic elements too. With no cells it is zero.
        """
        reference, weights = quadrature(self.grid.shape, 2 * self.degree)
        diagonal = weights @ tabulate(self.grid.shape, self.degree, reference)[0] ** 2
        shares = np.bincount(self.dofmap.ravel(), np.outer(self.grid.volumes, diagonal).ravel(), self.nodes)
        return np.repeat(shares / (shares.sum() or 1), self.components)

    def shapes(self, cells: np.ndarray, reference: np.ndarray) -> sparse.csr_array:
        """Evaluate every node's shape function at points of known cells, as (points, nodes)."""
        values = tabulate(self.grid.shape, self.degree, reference)[0]
        values = np.where(np.abs(values) < 1e-13, 0, values)  # a point on a support must not feel free nodes
        rows = np.arange(len(cells) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), self.dofmap[cells].ravel(), rows), (len(cells), self.nodes))

    def interpolation(self, cells: np.ndarray, reference: np.ndarray) -> sparse.csr_array:
        """Like `shapes`, for unknowns: (points * components, unknowns)."""
        return sparse.kron(self.shapes(cells, reference), sparse.eye_array(self.components), format="csr")


def space_on(points: ArrayLike, cells: ArrayLike, components: int) -> Space:
    """Make the space whose nodes are a mesh's own points, in their order. `cells` follow VTK's order."""
    points = np.array(points, dtype=float)
    cells = np.array(cells)
    kinds = {lagrange(*kind).points.shape: kind for kind in VTK_NAMES}
    if points.ndim != 2 or cells.ndim != 2 or (cells.shape[1], points.shape[1]) not in kinds:
        raise InputError(
            f"points {points.shape} and cells {cells.shape} must be (points, 2 or 3) and (cells, nodes), "
            "for triangles, quadrilaterals, tetrahedra or hexahedra of degree 1 or 2"
        )
    if cells.dtype.kind not in "iu" or not cells.size or cells.min() < 0 or cells.max() >= len(points):
        raise InputError("cells must hold the numbers of points, counted from 0")
    shape, degree = kinds[cells.shape[1], points.shape[1]]
    grid = Grid(shape, points, cells[:, np.argsort(vtk_order(shape, degree))].astype(np.int64)).check()
    return Space(grid, degree, components, grid.cells, len(points))
