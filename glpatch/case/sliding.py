"""The geometry of a sliding support: normals that vary smoothly over a curved surface.

With each facet's own normal, a polygon could not slide along its circle, however fine it were.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from glpatch.case.expressions import Node
from glpatch.case.sites import Sites
from glpatch.mesh.elements import facet_nodes, lagrange
from glpatch.mesh.space import Space

_FEATURE_ANGLE = np.radians(35)
"""Facets that meet at a larger angle form an edge, and keep their own normals."""


@dataclass(frozen=True)
class Slide:
    """Facets on which the outward normal component of u is `value`.

    Attributes:
        normals: At the nodes of each facet, as (facets, nodes per facet, dimension).
        depths: The volume of each facet's cell over the facet's area.
        roughness: The root-mean-square angle between those normals and the facets' own.
    """

    value: Node
    facets: np.ndarray
    normals: np.ndarray
    depths: np.ndarray
    roughness: float

    @classmethod
    def on(cls, space: Space, facets: np.ndarray, value: Node) -> "Slide":
        grid = space.grid
        sites = Sites.on_facets(space, {}, facets, 2)
        areas = sites.measures.sum(axis=1)
        local = facet_nodes(grid.shape, space.degree)[facets % grid.facets_per_cell]
        reference = lagrange(grid.shape, space.degree).points[local]
        own = Sites(space, {}, sites.cells, reference, sites.tangents, np.ones(local.shape[1])).normals
        # Weights of one over the facets' sizes give a circle's true normal between unequal chords.
        weights = np.repeat(areas ** (-1 / (grid.dimension - 1)), local.shape[1])
        normals = _smoothed(space.facet_nodes(facets).ravel(), own.reshape(-1, grid.dimension), weights)
        normals = normals.reshape(own.shape)
        roughness = float(np.sqrt(np.mean(np.sum((normals - own) ** 2, axis=2))))
        return cls(value, facets, normals, grid.volumes[sites.cells] / areas, roughness)

    def subset(self, kept: np.ndarray, facets: np.ndarray) -> "Slide":
        """Keep the marked facets, which get the numbers `facets`."""
        return Slide(self.value, facets, self.normals[kept], self.depths[kept], self.roughness)


def _smoothed(nodes: np.ndarray, normals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average each of the `normals` (rows, dimension) with those at its node that are nearly parallel."""
    incidence = sparse.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)))
    pairs = (incidence @ incidence.T).tocoo()
    is_smooth = np.sum(normals[pairs.row] * normals[pairs.col], axis=1) > np.cos(_FEATURE_ANGLE)
    pairs.data = is_smooth * weights[pairs.col]
    sums = pairs @ normals
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)
