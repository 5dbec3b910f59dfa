"""Exact intersections of two sets of flat facets."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from glpatch.mesh.grid import Grid, pairs


def measure(simplices: np.ndarray) -> np.ndarray:
    """Return the length or area of facet simplices (simplices, dimension, dimension)."""
    return np.linalg.norm(_normals(simplices), axis=1)


def _normals(simplices: np.ndarray) -> np.ndarray:
    edges = simplices[:, 1:] - simplices[:, :1]
    if simplices.shape[2] == 2:
        return edges[:, 0, ::-1] * [1, -1]
    return np.cross(edges[:, 0], edges[:, 1]) / 2


class Facets:
    """Some facets of a grid, cut into simplices (simplices, dimension, dimension)."""

    def __init__(self, grid: Grid, numbers: np.ndarray) -> None:
        self.numbers = numbers
        vertices, self.owner = grid.facet_vertices(numbers), np.arange(len(numbers))
        if vertices.shape[1] == 4:
            vertices, self.owner = vertices[:, [0, 1, 3, 0, 2, 3]].reshape(-1, 3), np.repeat(self.owner, 2)
        self.simplices = grid.points[vertices]
        self.centres = self.simplices.mean(axis=1)
        self.radii = np.linalg.norm(self.simplices - self.centres[:, None], axis=2).max(axis=1)
        normals = _normals(self.simplices)
        sizes = np.linalg.norm(normals, axis=1)
        self.measures = np.bincount(self.owner, sizes, len(numbers))
        outward = self.centres - grid.centroids[numbers[self.owner] // grid.facets_per_cell]
        self.normals = normals * (np.sign(np.sum(normals * outward, axis=1)) / sizes)[:, None]


@dataclass(frozen=True)
class Pieces:
    """Simplices that each lie in one fine and one coarse facet, given by position in their `Facets`."""

    fine: np.ndarray
    coarse: np.ndarray
    simplices: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "Pieces":
        return Pieces(self.fine[which], self.coarse[which], self.simplices[which])


def overlap(fine: Facets, coarse: Facets, gap: float = 1e-4, cosine: float = 0.999) -> Pieces:
    """Intersect the facets that face the same way and are within `gap` coarse radii of each other."""
    dimension = fine.simplices.shape[2]
    if not len(fine.centres) or not len(coarse.centres):
        return Pieces(np.empty(0, int), np.empty(0, int), np.empty((0, dimension, dimension)))
    c, f = pairs(KDTree(fine.centres).query_ball_point(coarse.centres, coarse.radii + fine.radii.max()))
    facing = np.einsum("ij,ij->i", fine.normals[f], coarse.normals[c]) >= cosine
    c, f = c[facing], f[facing]
    offsets = fine.simplices[f] - coarse.simplices[c, :1]
    near = np.abs(np.einsum("ivd,id->iv", offsets, coarse.normals[c])).max(axis=1) <= gap * coarse.radii[c]
    c, f, offsets = c[near], f[near], offsets[near]
    edges = coarse.simplices[c, 1:] - coarse.simplices[c, :1]
    local = np.linalg.solve(edges @ edges.transpose(0, 2, 1), edges @ offsets.transpose(0, 2, 1)).transpose(
        0, 2, 1
    )
    if dimension == 2:
        local, source = np.clip(local, 0, 1), np.arange(len(c))
    else:
        local, source = _clip_triangles(local)
    simplices = coarse.simplices[c[source], :1] + local @ edges[source]
    pieces = Pieces(fine.owner[f[source]], coarse.owner[c[source]], simplices)
    return pieces[measure(simplices) > 1e-12 * fine.measures[pieces.fine]]


def _clip_triangles(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clip triangles (n, 3, 2) to the unit triangle, by Sutherland and Hodgman's method.

    Returns:
        The triangles that cover the clipped polygons, and the number of the one each came from.
    """
    rows = np.arange(len(polygons))[:, None]
    for normal, offset in [((1, 0), 0), ((0, 1), 0), ((-1, -1), 1)]:
        height = polygons @ normal + offset
        height[np.abs(height) < 1e-12] = 0
        after, height_after = np.roll(polygons, -1, axis=1), np.roll(height, -1, axis=1)
        crosses = height * height_after < 0
        share = height / np.where(crosses, height - height_after, 1)
        count = 2 * polygons.shape[1]
        points = np.stack([polygons, polygons + share[..., None] * (after - polygons)], 2).reshape(
            -1, count, 2
        )
        kept = np.stack([height >= 0, crosses], 2).reshape(-1, count)
        # A cut adds at most one vertex. Shorter polygons repeat their last, which adds no area.
        slots = np.minimum(
            np.arange(polygons.shape[1] + 1), np.maximum(kept.sum(axis=1, keepdims=True) - 1, 0)
        )
        polygons = points[rows, np.argsort(~kept, axis=1, kind="stable")[rows, slots]]
    fan = [[0, i, i + 1] for i in range(1, 5)]
    return polygons[:, fan].reshape(-1, 3, 2), np.repeat(rows[:, 0], len(fan))
