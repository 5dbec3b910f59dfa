"""Deciding, once for all samples, where the plain Galerkin form would fail."""

from collections.abc import Collection, Mapping

import numpy as np

from glpatch.case.equation import Requirement
from glpatch.case.expressions import UNKNOWN
from glpatch.case.peclet import cells_at_dirichlet_outflow, cells_at_open_inflow, largest_peclet
from glpatch.case.region import CaseRegion, Guards
from glpatch.case.sites import Values
from glpatch.chaos.basis import Basis
from glpatch.common.errors import place
from glpatch.mesh.elements import SIMPLICES

type Ranges = Mapping[str, np.ndarray]
"""A low and a high value of each variable, by name."""

_OVERSHOOTING = 2
"""From this cell Péclet number on, a layer at an outlet makes simplices overshoot despite the upwinding."""
_SCORE = 2.33
"""The variables are tried at their quantiles of 1% and 99%."""


def likely_ranges(basis: Basis) -> Ranges:
    ends = basis.marginals(np.outer([-_SCORE, _SCORE], np.ones(len(basis))))
    return dict(zip(basis.names, ends.T, strict=True))


def stabilise(region: CaseRegion, ranges: Ranges) -> None:
    """Set the region's `upwinded` and `reduced`."""
    _upwind(region, ranges)
    compressible = region.equation.compressible
    if compressible is None or region.space.degree == 1 or compressible.names & UNKNOWN:
        return
    guards = Guards(region, [Requirement(compressible, "locks")], region.cells)
    region.reduced = any(map(guards.failures, _samples(region, compressible.names, ranges)))
    # On a straight tetrahedron the reduced rule is exact, so it would change nothing.
    region.reduced |= region.equation.flows_freely and region.space.grid.shape != "tetrahedron"


def _upwind(region: CaseRegion, ranges: Ranges) -> None:
    transport = region.equation.transport
    if transport is None:
        return
    if transport.names & UNKNOWN:  # the form then finds the Péclet number as it goes
        region.upwinded = True
        return
    samples = _samples(region, transport.names, ranges)
    peclet = largest_peclet(region, transport, samples, region.cells)
    region.upwinded = peclet > 1
    if not region.upwinded:
        return
    region.remarks.notes.append(
        f"the cell Péclet number reaches {peclet:,.1f}, so the advection is stabilised along the "
        "streamlines. A layer thinner than a cell is smeared, and u may overshoot beside it"
    )
    inlet = cells_at_open_inflow(region, transport, samples[0])
    if largest_peclet(region, transport, samples[:1], inlet) > 1:
        grid = region.space.grid
        region.remarks.warnings.append(
            f"the advection enters near {place(grid.points[grid.cells[inlet[0]]].mean(axis=0))} through a "
            "boundary with no condition, so nothing says what the stream brings in. Give the inlet a value, "
            "or check the sign of the advection"
        )
    if region.space.grid.shape in SIMPLICES.values():
        cells = cells_at_dirichlet_outflow(region, transport, samples[0])
        if largest_peclet(region, transport, samples[:1], cells) > _OVERSHOOTING:
            region.remarks.warnings.append(
                "the advection runs into a boundary with a value, at a high cell Péclet number. On triangles "
                "and tetrahedra u can overshoot there by a fifth of the jump, or more. Leave an outlet "
                "without a value, refine the mesh there, or use quadrilaterals or hexahedra along the stream"
            )


def _samples(region: CaseRegion, names: Collection[str], ranges: Ranges) -> list[Values]:
    """Return the medians, and the same with each of the named variables at either end of its range."""
    medians = region.named(region.medians)
    moved = [{**medians, name: end} for name in names if name in ranges for end in ranges[name]]
    return [medians, *moved]
