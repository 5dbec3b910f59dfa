"""Intersections of two sets of facets: in space, or in the coarse facet's map where it is curved."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from glpatch.mesh.elements import facet_nodes, lagrange
from glpatch.mesh.grid import Grid, pairs

_FLAT = 2e-5
"""A facet that bulges by less than this share of its radius is flat: it is well within `overlap`'s gap."""
_BULGE_GAP, _INFLECTION_GAP = 0.25, 0.02
"""Two meshes of one curve differ by less than these shares of their facets' bulge and radius together."""
_CURVED_COSINE = 0.5  # the chords of a curved facet and of a part of it point different ways
_REACH = 5  # how many of its own sizes a curved facet is extended, to meet the vertices of a larger one


def measure(simplices: np.ndarray) -> np.ndarray:
    """Return the length or area of facet simplices (simplices, dimension, dimension)."""
    return np.linalg.norm(_normals(simplices), axis=1)


def _normals(simplices: np.ndarray) -> np.ndarray:
    edges = simplices[:, 1:] - simplices[:, :1]
    if simplices.shape[2] == 2:
        return edges[:, 0, ::-1] * [1, -1]
    return np.cross(edges[:, 0], edges[:, 1]) / 2


class Facets:
    """Some facets of a grid, cut into flat simplices.

    Attributes:
        owner: Each simplex's facet, by its position in `numbers`.
        simplices: Their vertices, as (simplices, dimension, dimension).
        reference: The same in their cells' reference coordinates.
        bulges: How far the facet departs from each, or 0 if it is flat and has straight edges.
        measures: The size of each facet's simplices together.
    """

    def __init__(self, grid: Grid, numbers: np.ndarray) -> None:
        self.grid = grid
        self.numbers = numbers
        cells, local = np.divmod(numbers, grid.facets_per_cell)
        corners = facet_nodes(grid.shape, 1)[local]
        self.owner = np.arange(len(numbers))
        if corners.shape[1] == 4:
            corners = corners[:, [0, 1, 3, 0, 2, 3]].reshape(-1, 3)
            self.owner = np.repeat(self.owner, 2)
        self.cells = cells[self.owner]
        self.simplices = grid.points[grid.cells[self.cells[:, None], corners]]
        self.reference = lagrange(grid.shape, 1).points[corners]
        self.centres = self.simplices.mean(axis=1)
        self.radii = np.linalg.norm(self.simplices - self.centres[:, None], axis=2).max(axis=1)
        normals = _normals(self.simplices)
        sizes = np.linalg.norm(normals, axis=1)
        self.measures = np.bincount(self.owner, sizes, len(numbers))
        outward = self.centres - grid.points[grid.vertices[self.cells]].mean(axis=1)
        self.normals = normals * (np.sign(np.sum(normals * outward, axis=1)) / sizes)[:, None]

        offsets = grid.points[grid.facet_vertices(numbers)][self.owner] - self.centres[:, None]
        warps = np.abs(np.einsum("ivd,id->iv", offsets, self.normals)).max(axis=1)
        bends = np.take_along_axis(grid.bulges(cells), facet_nodes(grid.shape, grid.degree)[local], axis=1)
        bulges = np.zeros(len(numbers))
        np.maximum.at(bulges, self.owner, np.maximum(warps, bends.max(axis=1)[self.owner]))
        smallest = self.radii.reshape(len(numbers), -1).min(axis=1) if len(numbers) else self.radii
        self.bulges = np.where(bulges > _FLAT * smallest, bulges, 0)[self.owner]

    @property
    def facet_normals(self) -> np.ndarray:
        """One outward normal for each facet."""
        return self.normals[np.unique(self.owner, return_index=True)[1]]

    def just_inside(self, depth: float) -> np.ndarray:
        """Return the middle of each simplex, on the curve, moved this share of the way to its cell's."""
        middles = self.reference.mean(axis=1)
        inward = lagrange(self.grid.shape, 1).points.mean(axis=0) - middles
        return self.grid.push_forward(self.cells, middles + depth * inward)[0]


@dataclass(frozen=True)
class MortarSegments:
    """Simplices that each lie in one fine and one coarse facet, given by position in their `Facets`.

    Attributes:
        simplices: (pieces, dimension, dimension). On a curved facet they tile its flat simplices.
        curved: Marks the pieces of curved facets.
        reference: For those, the true piece's vertices in the coarse cell's reference coordinates.
    """

    fine: np.ndarray
    coarse: np.ndarray
    simplices: np.ndarray
    curved: np.ndarray
    reference: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "MortarSegments":
        return MortarSegments(*(array[which] for array in vars(self).values()))


def overlap(fine: Facets, coarse: Facets, gap: float = 1e-4, cosine: float = 0.999) -> MortarSegments:
    """Intersect the facets that face the same way and are within `gap` coarse radii of each other."""
    c, f = _facing(fine, coarse, cosine)
    origins = coarse.simplices[c, :1]
    edges = coarse.simplices[c, 1:] - origins
    offsets = fine.simplices[f] - origins
    local = _along(edges, offsets)
    distances = np.abs(np.einsum("ivd,id->iv", offsets, coarse.normals[c]))
    curved = coarse.bulges[c] > 0
    allowed = gap * coarse.radii[c]
    local[curved], distances[curved] = _nearest(coarse, c[curved], fine.simplices[f[curved]], local[curved])
    allowed[curved] += _BULGE_GAP * np.maximum(coarse.bulges[c], fine.bulges[f])[curved]
    allowed[curved] += _INFLECTION_GAP * np.maximum(coarse.radii[c], fine.radii[f])[curved]
    near = distances.max(axis=1) <= allowed
    near &= ~((local.max(axis=1) <= 0).any(axis=1) | (local.sum(axis=2).min(axis=1) >= 1))
    c = c[near]
    f = f[near]
    local = local[near]
    if fine.grid.dimension == 2:
        local = np.clip(local, 0, 1)
    else:
        local, source = _clip_triangles(local)
        c = c[source]
        f = f[source]

    def placed(corners: np.ndarray) -> np.ndarray:
        return corners[:, :1] + local @ (corners[:, 1:] - corners[:, :1])

    simplices = placed(coarse.simplices[c])
    curved = coarse.bulges[c] > 0
    pieces = MortarSegments(fine.owner[f], coarse.owner[c], simplices, curved, placed(coarse.reference[c]))
    # Rounding leaves slivers where two facets only touch, and wider ones after an iterative projection.
    return pieces[measure(simplices) > np.where(curved, 1e-7, 1e-12) * fine.measures[pieces.fine]]


def _facing(fine: Facets, coarse: Facets, cosine: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of a coarse and a fine simplex that are close and face the same way."""
    if not len(fine.centres) or not len(coarse.centres):
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    reach = coarse.radii * np.where(coarse.bulges > 0, 1.25, 1) + coarse.bulges
    tree = KDTree(fine.centres, balanced_tree=False)
    c, f = pairs(tree.query_ball_point(coarse.centres, reach + fine.radii.max(), return_sorted=False))
    least = np.where(coarse.bulges[c] > 0, _CURVED_COSINE, cosine)
    kept = np.einsum("ij,ij->i", fine.normals[f], coarse.normals[c]) >= least
    kept &= np.linalg.norm(fine.centres[f] - coarse.centres[c], axis=1) <= reach[c] + fine.radii[f]
    order = np.lexsort((f[kept], c[kept]))
    return c[kept][order], f[kept][order]


def _along(edges: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Express offsets (n, k, dimension) in the edges (n, dimension - 1, dimension), by least squares."""
    gram = edges @ edges.transpose(0, 2, 1)
    gram[np.linalg.det(gram) == 0] = np.eye(edges.shape[1])
    return np.linalg.solve(gram, edges @ offsets.transpose(0, 2, 1)).transpose(0, 2, 1)


def _nearest(
    facets: Facets, simplices: np.ndarray, points: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Project points (n, k, dimension) on the curved facets of these simplices, by Gauss and Newton's method.

    Returns:
        Coordinates in the simplices (n, k, dimension - 1), and distances (n, k), infinite where it fails.
    """
    dimension = points.shape[2]
    # Neighbouring fine facets share their vertices, so most of the work would be done several times.
    tasks = np.c_[np.repeat(simplices, points.shape[1]), points.reshape(-1, dimension)]
    _, first, numbers = np.unique(tasks, axis=0, return_index=True, return_inverse=True)
    owners = tasks[first, 0].astype(int)
    targets = tasks[first, 1:]
    local = start.reshape(-1, dimension - 1)[first]
    distances = np.zeros(len(first))
    origins = facets.reference[owners, 0]
    edges = facets.reference[owners, 1:] - origins[:, None]
    active = np.arange(len(first))
    for _ in range(20):
        if not len(active):
            break
        reference = origins[active] + np.einsum("ie,ied->id", local[active], edges[active])
        mapped = facets.grid.push_forward(facets.cells[owners[active]], reference, 1)
        misses = targets[active] - mapped[0]
        steps = _along(edges[active] @ mapped[1:].transpose(1, 0, 2), misses[:, None])[:, 0]
        local[active] = np.clip(local[active] + steps, -_REACH, _REACH)
        distances[active] = np.linalg.norm(misses, axis=1)
        active = active[np.abs(steps).max(axis=1) > 1e-8]
    distances[active] = np.inf
    return local[numbers].reshape(start.shape), distances[numbers].reshape(points.shape[:2])


def _clip_triangles(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clip triangles (n, 3, 2) to the unit triangle, by Sutherland and Hodgman's method.

    Returns:
        The triangles that cover the clipped polygons, and the number of the one each came from.
    """
    rows = np.arange(len(polygons))[:, None]
    for normal, offset in [((1, 0), 0), ((0, 1), 0), ((-1, -1), 1)]:
        height = polygons @ normal + offset
        height[np.abs(height) < 1e-12] = 0
        after = np.roll(polygons, -1, axis=1)
        height_after = np.roll(height, -1, axis=1)
        crosses = height * height_after < 0
        share = height / np.where(crosses, height - height_after, 1)
        count = 2 * polygons.shape[1]
        crossings = polygons + share[..., None] * (after - polygons)
        points = np.stack([polygons, crossings], 2).reshape(-1, count, 2)
        kept = np.stack([height >= 0, crosses], 2).reshape(-1, count)
        # A cut adds at most one vertex. Shorter polygons repeat their last, which adds no area.
        slots = np.minimum(
            np.arange(polygons.shape[1] + 1), np.maximum(kept.sum(axis=1, keepdims=True) - 1, 0)
        )
        polygons = points[rows, np.argsort(~kept, axis=1, kind="stable")[rows, slots]]
    fan = [[0, i, i + 1] for i in range(1, 5)]
    return polygons[:, fan].reshape(-1, 3, 2), np.repeat(rows[:, 0], len(fan))
