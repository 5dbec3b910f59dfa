"""The axis of an axisymmetric section, which a CAD program may leave slightly off x = 0."""

import numpy as np

from glpatch.mesh.grid import Grid

_ZERO = 1e-9
"""A radius under this share of the mesh's extent is always a mesher's zero."""
_OF_EXTENT = 1e-5
_OF_CELL = 1e-2
"""So is one under both these shares, of the mesh's extent and of its cell's width, as for merged nodes."""
_UNRESOLVED = 0.1
"""A cell cannot resolve the stress around a bore whose radius is under this share of its width."""


def axis_radius(grid: Grid) -> float:
    """Return the radius up to which a point counts as lying on the axis."""
    extent = float(np.ptp(grid.points, axis=0).max())
    inner = np.abs(grid.boxes[0][:, 0])
    widths = grid.boxes[1][:, 0] - grid.boxes[0][:, 0]
    rounded = inner[inner <= np.minimum(_OF_EXTENT * extent, _OF_CELL * widths)]
    return max(_ZERO * extent, 2 * float(rounded.max(initial=0)))


def unresolved_bore(grid: Grid, cells: np.ndarray, on_axis: float) -> float | None:
    """Return the radius of a bore that is far thinner than the numbered `cells` beside it, if any is."""
    facets = np.intersect1d(grid.boundary, grid.facets_of(cells))
    radii = np.abs(grid.points[grid.facet_vertices(facets), 0]).max(axis=1, initial=0)
    widths = (grid.boxes[1][:, 0] - grid.boxes[0][:, 0])[facets // grid.facets_per_cell]
    inner = np.abs(grid.boxes[0][facets // grid.facets_per_cell, 0])
    thin = radii[(inner > on_axis) & (radii < _UNRESOLVED * widths)]
    return float(thin.min()) if len(thin) else None
