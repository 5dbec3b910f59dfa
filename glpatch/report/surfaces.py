"""The triangles and lines that picture a mesh: its skin, and its sections."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from glpatch.mesh.elements import facet_nodes, lagrange
from glpatch.mesh.grid import row_labels
from glpatch.mesh.space import Space

_CREASE = np.cos(np.radians(35))
"""An edge is drawn where the cosine of the angle between two faces is under this."""


@dataclass(frozen=True)
class Surface:
    """Triangles and outlines on shared vertices.

    Attributes:
        vertices: (vertices, nodes). Times a nodal field, it gives the field at the vertices.
        triangles: (triangles, 3).
        lines: (lines, 2).
    """

    vertices: sparse.csr_array
    triangles: np.ndarray
    lines: np.ndarray

    def compacted(self) -> "Surface":
        """Drop the vertices that nothing uses."""
        used = np.unique(np.r_[self.triangles.ravel(), self.lines.ravel()])
        return Surface(
            self.vertices[used], np.searchsorted(used, self.triangles), np.searchsorted(used, self.lines)
        )


def skin(space: Space) -> Surface:
    """Return all of a 2D mesh, or the boundary of a 3D one."""
    shape = space.grid.shape
    degree = space.degree
    if space.grid.dimension == 2:
        triangles = space.dofmap[:, _simplices(shape, degree)].reshape(-1, 3)
    else:
        cells, facets = np.divmod(space.grid.boundary, space.grid.facets_per_cell)
        triangles = space.dofmap[cells[:, None, None], _facet_triangles(shape, degree)[facets]].reshape(-1, 3)
    nodes = sparse.eye_array(space.nodes, format="csr")
    return Surface(nodes, triangles, _outline(space.coordinates, triangles)).compacted()


def section(space: Space, boundary: Surface, axis: int, position: float) -> Surface:
    """Cut a 3D mesh, whose skin is `boundary`, across an axis."""
    height = space.coordinates[:, axis] - position
    above = (height > 0)[space.dofmap]
    crossed = space.dofmap[above.any(axis=1) & ~above.all(axis=1)]
    tetrahedra = crossed[:, _simplices(space.grid.shape, space.degree)].reshape(-1, 4)
    triangles = _crossings(tetrahedra, height, _TETRAHEDRON_CUTS)
    lines = _crossings(boundary.vertices.indices[boundary.triangles], height, _TRIANGLE_CUTS)
    edges, numbers = np.unique(
        np.vstack([triangles.reshape(-1, 2), lines.reshape(-1, 2)]), axis=0, return_inverse=True
    )
    weights = np.abs(height[edges[:, ::-1]])
    weights /= weights.sum(axis=1, keepdims=True)
    vertices = sparse.csr_array(
        (weights.ravel(), edges.ravel(), 2 * np.arange(len(edges) + 1)), (len(edges), space.nodes)
    )
    split = 3 * len(triangles)
    return Surface(vertices, numbers[:split].reshape(-1, 3), numbers[split:].reshape(-1, 2))


def thinned(surface: Surface, coordinates: np.ndarray, count: int) -> Surface:
    """Merge neighbouring vertices until about `count` are left. Those on the outline stay."""
    if surface.vertices.shape[0] <= count:
        return surface
    points = surface.vertices @ coordinates
    unit = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)

    def boxes(across: float) -> np.ndarray:
        return np.floor(unit * across).astype(np.int64) @ (1 << 20) ** np.arange(unit.shape[1])

    # On a surface the count grows with the square of the boxes across, so one trial sets the scale.
    trial = np.sqrt(count)
    labels = boxes(trial * np.sqrt(count / len(np.unique(boxes(trial)))))
    labels[surface.lines] = -1 - surface.lines
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    triangles = first[group][surface.triangles]
    whole = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return Surface(surface.vertices, triangles[whole], surface.lines).compacted()


# By the number of a simplex's nodes beneath a plane, which come first: the pieces of the cut, each as
# the edges on which its corners lie.
_TETRAHEDRON_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
_TRIANGLE_CUTS = {1: [[(0, 1), (0, 2)]], 2: [[(0, 2), (1, 2)]]}


def _crossings(simplices: np.ndarray, height: np.ndarray, cuts: dict[int, list]) -> np.ndarray:
    """Cut simplices at height 0, as (pieces, corners, the two nodes of a corner's edge)."""
    ordered = np.take_along_axis(simplices, np.argsort(height[simplices], axis=1), axis=1)
    beneath = (height[ordered] <= 0).sum(axis=1)
    return np.vstack(
        [ordered[beneath == count][:, piece] for count, pieces in cuts.items() for piece in pieces]
    )


def _outline(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return the edges that have one triangle, or two that meet at a crease."""
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    labels = row_labels(edges)
    order = np.argsort(labels, kind="stable")
    same = np.flatnonzero(np.diff(labels[order]) == 0)
    one = order[same]
    other = order[same + 1]
    drawn = np.ones(len(edges), dtype=bool)
    drawn[one] = drawn[other] = False
    if points.shape[1] == 3:
        corners = points[triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        drawn[one] = np.abs(np.sum(normals[one // 3] * normals[other // 3], axis=1)) < _CREASE
    return edges[drawn]


@cache
def _simplices(shape: str, degree: int) -> np.ndarray:
    """Split a cell into simplices between its nodes."""
    return _triangulated(lagrange(shape, degree).points)


@cache
def _facet_triangles(shape: str, degree: int) -> np.ndarray:
    """Split each facet of a 3D cell likewise, as (facets, triangles, 3)."""
    found = []
    for nodes in facet_nodes(shape, degree):
        offsets = lagrange(shape, degree).points[nodes] - lagrange(shape, degree).points[nodes[0]]
        found.append(nodes[_triangulated(offsets @ np.linalg.pinv(offsets[1:3]))])
    return np.array(found)


def _triangulated(points: np.ndarray) -> np.ndarray:
    simplices = Delaunay(points).simplices
    corners = points[simplices]
    return simplices[np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) > 1e-9]
