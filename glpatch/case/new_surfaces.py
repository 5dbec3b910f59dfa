"""The surfaces that a patch's mesh has and the domain's lacks, and the conditions that they inherit."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from glpatch.case.equation import Condition, Remarks
from glpatch.common.errors import place
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.grid import Grid

type ConditionsAt = Callable[[int], list[Condition]]
"""Gives the domain's conditions on one of its boundary facets."""


def with_wetted_surfaces(
    coarse: Grid,
    fine: Grid,
    footprint: Footprint,
    unnamed: np.ndarray,
    conditions_at: ConditionsAt,
    remarks: Remarks,
) -> Footprint:
    """Make each new surface that is cut into a surface under pressure, or with transfer, a part of that.

    A fluid reaches into a groove or a pit. Of other loads that is not known, so they get a warning.

    Args:
        coarse: The domain's mesh.
        fine: The patch's.
        footprint: Where the patch lies.
        unnamed: Marks its exposed facets that are in no group which a condition names.
        conditions_at: Gives the domain's conditions.
        remarks: Is told what each new surface gets.

    Returns:
        The footprint, in which the facets of those surfaces have a parent.
    """
    parents = footprint.parents.copy()
    for surface, rim, removed in _new_surfaces(coarse, fine, footprint):
        surface = surface[unnamed[surface]]
        sides = _open_sides(rim, conditions_at) or _open_sides(removed, conditions_at)
        loads = [load for conditions in sides.values() for load in conditions if load.is_load]
        if not len(surface) or not loads:
            continue
        vertices = fine.facet_vertices(footprint.exposed[surface[len(surface) // 2], None])
        where = f"its new surface at {place(fine.points[vertices[0]].mean(axis=0))}"
        parent, first = next(iter(sides.items()))
        alike = all(list(map(id, others)) == list(map(id, first)) for others in sides.values())
        if alike and all(condition.wetting for condition in first):
            parents[surface] = parent
            remarks.notes.append(f"{where} takes {loads[0].caption}, into which it is cut")
        else:
            remarks.warnings.append(
                f"{where} is cut into {loads[0].caption}, but has no load. Give that surface a group in the "
                "patch's mesh, and a condition in the patch. A load of 0 confirms that it is free"
            )
    return replace(footprint, parents=parents)


def _open_sides(facets: np.ndarray, conditions_at: ConditionsAt) -> dict[int, list[Condition]]:
    """Give the conditions by coarse facet, leaving out mere supports such as a plane of symmetry."""
    sides = {facet: conditions_at(facet) for facet in facets.tolist()}
    return {facet: found for facet, found in sides.items() if not found or any(c.inflow for c in found)}


def _new_surfaces(coarse: Grid, fine: Grid, footprint: Footprint) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield each connected surface of facets that have no parent.

    Yields:
        Its positions among the exposed facets, the coarse boundary facets along its rim, and the wholly
        removed ones that are nearer to it than to any other such surface.
    """
    parents = footprint.parents
    new = np.flatnonzero(parents < 0)
    if not len(new):
        return
    vertices = fine.facet_vertices(footprint.exposed)
    links = np.repeat(vertices[new, 0], vertices.shape[1]), vertices[new].ravel()
    graph = sparse.coo_array((np.ones(len(links[0])), links), (len(fine.points),) * 2)
    labels = connected_components(graph, directed=False)[1][vertices]
    beneath = coarse.facets_of(footprint.cells)
    removed = np.setdiff1d(beneath[coarse.twins[beneath] < 0], parents)
    centres = KDTree(fine.points[vertices[new]].mean(axis=1))
    nearest = new[centres.query(coarse.points[coarse.facet_vertices(removed)].mean(axis=1))[1]]
    for label in np.unique(labels[new, 0]):
        touching = (labels == label).any(axis=1)
        rim = np.unique(parents[touching & (parents >= 0)])
        yield new[touching[new]], rim, removed[labels[nearest, 0] == label]
