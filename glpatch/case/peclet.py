"""The cell Péclet number, which says whether advection needs streamline stabilisation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glpatch.case.equation import Transport
from glpatch.case.region import CaseRegion
from glpatch.case.sites import Sites, Values, batches
from glpatch.mesh.elements import SIMPLICES
from glpatch.mesh.overlap import Facets
from glpatch.mesh.space import Space

_GRAZING = 0.1
"""A stream runs along a wall if less than this share of it crosses it."""
_TINY = 1e-150
"""Keeps quotients and their derivatives finite where the fluid is at rest."""


def cell_peclet(
    space: Space, velocity: Sequence[Any], diffusion: Sequence[Sequence[Any]], inverse: Any
) -> tuple[Any, Any]:
    """Return the Péclet number |b| h / 2k and the rate |b| / h, from NumPy arrays or from UFL.

    Here h is the distance between nodes and k the diffusion, both along the stream.

    Args:
        space: Gives the cells' shape and degree.
        velocity: b, by axis.
        diffusion: A matrix by rows, which for a scalar is 1 by 1.
        inverse: The inverse Jacobian of the cell's map, indexed as [reference axis, axis].
    """
    axes = range(len(velocity))
    reference = [sum(inverse[i, j] * velocity[j] for j in axes) for i in axes]
    if space.grid.shape in SIMPLICES.values():  # half the sum of |b . grad| of the barycentric coordinates
        crossings = (sum(map(abs, reference)) + abs(sum(reference))) / 2 + _TINY
    else:
        crossings = (sum(part * part for part in reference) + _TINY**2) ** 0.5
    rate = space.degree * crossings
    speed_squared = sum(part * part for part in velocity)
    along = diffusion[0][0]
    if len(diffusion) > 1:
        energy = sum(velocity[i] * diffusion[i][j] * velocity[j] for i in axes for j in axes)
        along = (energy + _TINY) / (speed_squared + _TINY)
    return speed_squared / (2 * rate * along), rate


def largest_peclet(
    region: CaseRegion, transport: Transport, samples: Sequence[Values], cells: np.ndarray
) -> float:
    """Return the largest Péclet number at the middles of the numbered `cells`. `transport` is free of u."""
    grid = region.space.grid
    largest = 0.0
    for sites in batches(region.space, region.groups, cells, 0):
        middles = np.repeat(sites.reference[0, :1], len(sites.cells), axis=0)
        jacobians = grid.push_forward(sites.cells, middles, 1)[1:].transpose(1, 2, 0)
        inverse = np.linalg.inv(jacobians).transpose(1, 2, 0)
        for values in samples:
            velocity = [sites.evaluate(node, values)[:, 0] for node in transport.velocity]
            diffusion = [[sites.evaluate(node, values)[:, 0] for node in row] for row in transport.diffusion]
            with np.errstate(all="ignore"):
                numbers = cell_peclet(region.space, velocity, diffusion, inverse)[0]
            largest = max(largest, float(numbers[np.isfinite(numbers)].max(initial=0)))
    return largest


def cells_at_dirichlet_outflow(region: CaseRegion, transport: Transport, values: Values) -> np.ndarray:
    """Return the cells from which the stream runs into a Dirichlet boundary, and so makes a thin layer."""
    dirichlet = [placed.facets for placed in region.conditions if placed.condition.values]
    facets = np.concatenate([np.empty(0, dtype=int), *dirichlet])
    return _cells_crossed(region, transport, values, facets, 1)


def cells_at_open_inflow(region: CaseRegion, transport: Transport, values: Values) -> np.ndarray:
    """Return the cells into which the stream enters through a boundary that has no condition."""
    stated = [placed.facets for placed in region.conditions]
    facets = np.setdiff1d(region.space.grid.boundary, np.concatenate([np.empty(0, dtype=int), *stated]))
    on_interface = np.isin(region.space.facet_nodes(facets), region.interface).all(axis=1)
    return _cells_crossed(region, transport, values, facets[~on_interface], -1)


def _cells_crossed(
    region: CaseRegion, transport: Transport, values: Values, facets: np.ndarray, direction: int
) -> np.ndarray:
    """Return the cells of those `facets` that the stream crosses outward (`direction` 1) or inward (-1)."""
    grid = region.space.grid
    facets = np.intersect1d(facets, grid.facets_of(region.cells))
    if not len(facets):
        return facets
    sites = Sites.on_facets(region.space, region.groups, facets, 0)
    velocity = np.stack([sites.evaluate(node, values)[:, 0] for node in transport.velocity], axis=1)
    outflow = np.sum(velocity * Facets(grid, facets).facet_normals, axis=1)
    return np.unique(sites.cells[direction * outflow > _GRAZING * np.linalg.norm(velocity, axis=1)])
