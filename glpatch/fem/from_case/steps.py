"""Putting the loads of a deck's steps on the nodes of a case's regions."""

import numpy as np

from glpatch.case.region import CaseRegion, NodalLoad
from glpatch.case.sites import Sites
from glpatch.case.steps import StepLoad, facets_beneath
from glpatch.common.errors import InputError, concerning
from glpatch.fem.from_case.layout import CaseLayout

_LOST_SHARE = 0.02
"""A patch that changes the load on the surface beneath it by more than this does not just redraw a curve."""


def place_steps(layout: CaseLayout) -> None:
    """Add to each region's `loads` its part of each step."""
    steps = layout.case.steps
    if not steps:
        return
    grid = layout.space.grid
    beneath = facets_beneath(steps[0].grid, grid)
    owners = layout.owners[grid.boundary // grid.facets_per_cell]
    for step in steps:
        with concerning(step.subject):
            holders = layout.owners[step.holders(grid)]
            is_loaded = step.is_loaded(beneath)
            own = is_loaded & (owners < 0)
            _place(step, layout.domain, grid.boundary[own], beneath[own], holders < 0)
            for number, (region, footprint) in enumerate(zip(layout.patches, layout.footprints, strict=True)):
                rows = np.searchsorted(grid.boundary, footprint.parents)
                own = (footprint.parents >= 0) & is_loaded[rows]
                with concerning(layout.case.patches[number].subject):
                    taken = _place(
                        step, region, footprint.exposed[own], beneath[rows[own]], holders == number
                    )
                covered = is_loaded & (owners == number)
                if covered.any():
                    due = _size(step.on_facets(layout.space, grid.boundary[covered], beneath[covered])[1])
                    if abs(taken - due) > _LOST_SHARE * due:
                        region.remarks.warnings.append(
                            f"it takes {taken / due:.0%} of what the step of {step.subject} puts on the "
                            "surface beneath it, since its own surface differs. Load any new surface yourself"
                        )


def _place(
    step: StepLoad, region: CaseRegion, facets: np.ndarray, beneath: np.ndarray, points: np.ndarray
) -> float:
    """Load a region's cells, some `facets` and the marked `points`. Return the size of the facets' load."""

    def add(sites: Sites, forces: np.ndarray, where: np.ndarray | None = None) -> None:
        vector = sites.on_nodes(forces)
        load = NodalLoad(
            step.factor, vector, where, None, forces.sum(axis=1), "the deck's step", sites, forces
        )
        if load.vector.nnz:
            region.loads.append(load)

    for sites, forces in step.in_cells(region.space, region.cells):
        if region.equation.hole:
            raise InputError("its step loads the cells of a patch with a hole. Give a body_force or a source")
        add(sites, forces)
    if points.any():
        add(*step.at_points(region.space, points))
    if not len(facets):
        return 0
    sites, forces = step.on_facets(region.space, facets, beneath)
    add(sites, forces, facets)
    return _size(forces)


def _size(forces: np.ndarray) -> float:
    return float(np.linalg.norm(forces, axis=2).sum())
