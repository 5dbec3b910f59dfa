"""Telling whether a point is one at which the exact gradient is infinite."""

import numpy as np

from glpatch.checks.effects import Spot
from glpatch.checks.linearised import LinearisedTerms, volume_terms
from glpatch.checks.state import State

_SHARP = np.cos(np.radians(25))
"""Facets that turn by less belong to a polygon that stands for a curve."""
_CONTRAST = 1.2
"""Cells whose stiffness differs by this factor are of different materials."""
_NEAR = 0.05
"""A point within this share of a cell's size from one of its nodes is on that node."""


def is_singular(state: State, spot: Spot) -> bool:
    """Say whether a spot is in a sharp inner corner, at the edge of a support, or where materials meet."""
    region = state.regions[spot.region]
    space = region.body.space
    nodes = space.dofmap[spot.cell]
    distances = np.linalg.norm(space.coordinates[nodes] - spot.point, axis=1)
    if distances.min() > _NEAR * distances.max():
        return False
    node = nodes[distances.argmin()]
    cells = np.flatnonzero((space.dofmap == node).any(axis=1) & region.body.acts)
    facets = space.grid.facets_of(cells)
    facets = facets[(space.facet_nodes(facets) == node).any(axis=1)]
    exposed = state.outline.footprints[spot.region - 1].exposed if spot.region else space.grid.boundary
    outer = np.intersect1d(facets, exposed)
    stiff = _stiffer_cells(state, spot.region, cells)
    if len(stiff):
        twins = space.grid.twins[facets]
        per_cell = space.grid.facets_per_cell
        bond = np.isin(facets // per_cell, stiff) & (twins >= 0) & ~np.isin(twins // per_cell, stiff)
        normals, _ = _normals(state, spot.region, facets[bond])
        if len(outer) or (normals @ normals.T < _SHARP).any():
            return True
    normals, centres = _normals(state, spot.region, outer)
    ahead = np.einsum("id,ijd->ij", normals, centres[None] - centres[:, None]) > 0
    if ((normals @ normals.T < _SHARP) & ahead & ahead.T).any():
        return True
    return _support_ends(state, spot.region, outer)


def _normals(state: State, region: int, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outward normal and the centre of each facet, as (facets, dimension), in any order."""
    body = state.regions[region].body
    blocks = body.on_facets(facets)
    nothing = np.empty((0, body.space.grid.dimension))
    normals = np.vstack([nothing, *(points.normal.mean(axis=1).T for points in blocks)])
    return normals, np.vstack([nothing, *(points.coordinates.mean(axis=1).T for points in blocks)])


def _stiffer_cells(state: State, number: int, cells: np.ndarray) -> np.ndarray:
    """Return those of some `cells` whose material is much stiffer than the softest among them."""
    body = state.regions[number].body
    (points,) = body.in_cells(cells)
    at_rest = points.jet(body.space, state.fields[number])
    at_rest[:, 1:] = 0  # so that yield does not pass for a second material
    slopes = LinearisedTerms(points, volume_terms(body), at_rest).slopes
    trace = sum(slope for (i, a, j, b), slope in slopes.items() if (i, a) == (j, b) and a)
    stiffness = np.broadcast_to(trace, points.measure.shape).mean(axis=0)
    return cells[stiffness > _CONTRAST * stiffness.min()]


def _support_ends(state: State, number: int, facets: np.ndarray) -> bool:
    """Say whether a support ends among some `facets` in a way that no symmetry accounts for.

    A scalar's or a roller's edge is smooth where the surface turns by a right angle. A clamp's never is.
    """
    region = state.regions[number].body.region
    dirichlet = np.zeros((region.space.components, len(facets)), dtype=bool)
    for placed in region.conditions:
        dirichlet[list(placed.condition.values)] |= np.isin(facets, placed.facets)
    counts = dirichlet.sum(axis=0)
    if not counts.any() or (dirichlet == dirichlet[:, :1]).all():
        return False
    if counts.max() > 1:
        return True
    kinds = np.unique(dirichlet, axis=1, return_inverse=True)[1]
    first, others = (_normals(state, number, facets[marked])[0] for marked in (kinds == 0, kinds > 0))
    return bool((first @ others.T > 1 - _SHARP).any())
