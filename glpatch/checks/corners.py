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
_JUMP = 0.01
"""Two supports disagree if their values at a node differ by this share of the range of u."""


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
        normals, _ = _normals(state, spot, facets[bond])
        if len(outer) or (normals @ normals.T < _SHARP).any():
            return True
    normals, centres = _normals(state, spot, outer)
    ahead = np.einsum("id,ijd->ij", normals, centres[None] - centres[:, None]) > 0
    if ((normals @ normals.T < _SHARP) & ahead & ahead.T).any():
        return True
    return _support_ends(state, spot, outer)


def jump_in_values(state: State, column: int) -> np.ndarray | None:
    """Return a point at which the supports whose reaction is a quantity meet one with another value.

    The gradient there grows as 1 / r, so the reaction on either side is infinite.
    """
    for region in state.regions:
        body = region.body
        share = body.region.shares.get(column)
        if share is None or share.component is None or share.facets is None:
            continue
        inside = np.full(body.space.nodes, np.nan)
        outside = inside.copy()
        for placed in body.region.conditions:
            if share.component in placed.condition.values:
                values = body.at_nodes(placed.condition.values[share.component])
                counted = np.isin(placed.facets, share.facets)
                for side, facets in ((inside, placed.facets[counted]), (outside, placed.facets[~counted])):
                    nodes = body.space.facet_nodes(facets)
                    side[nodes] = values[nodes]
        jumps = np.flatnonzero(np.abs(inside - outside) > _JUMP * state.span)
        if len(jumps):
            return body.space.coordinates[jumps[0]]
    return None


def _normals(state: State, spot: Spot, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each facet's outward normal near a spot, and its centre, as (facets, dimension), in any order.

    Curved facets that meet smoothly have nearly one normal there, however much they turn further on.
    """
    body = state.regions[spot.region].body
    normals = [np.empty((0, body.space.grid.dimension))]
    centres = list(normals)
    for points in body.on_facets(facets):
        coordinates = points.coordinates
        nearest = np.linalg.norm(coordinates - spot.point[:, None, None], axis=0).argmin(axis=0)
        every = np.broadcast_to(points.normal, coordinates.shape)
        normals.append(every[:, nearest, np.arange(len(nearest))].T)
        centres.append(coordinates.mean(axis=1).T)
    return np.vstack(normals), np.vstack(centres)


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


def _support_ends(state: State, spot: Spot, facets: np.ndarray) -> bool:
    """Say whether a support ends among some `facets` in a way that no symmetry accounts for.

    A scalar's or a roller's edge is smooth where the surface turns by a right angle. A clamp's never is.
    """
    region = state.regions[spot.region].body.region
    dirichlet = np.zeros((region.space.components, len(facets)), dtype=bool)
    for placed in region.conditions:
        dirichlet[list(placed.condition.values)] |= np.isin(facets, placed.facets)
    counts = dirichlet.sum(axis=0)
    if not counts.any() or (dirichlet == dirichlet[:, :1]).all():
        return False
    if counts.max() > 1:
        return True
    kinds = np.unique(dirichlet, axis=1, return_inverse=True)[1]
    first, others = (_normals(state, spot, facets[marked])[0] for marked in (kinds == 0, kinds > 0))
    return bool((first @ others.T > 1 - _SHARP).any())
