"""The loads of a deck's step, at the quadrature points of any mesh that lies on the deck's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from glpatch.case.expressions import Node
from glpatch.case.physics.contract import AXISYMMETRIC, Given, Physics
from glpatch.case.schema import LoadCaseTable
from glpatch.case.sites import Sites, batches
from glpatch.common.errors import InputError, concerning, place
from glpatch.mesh.applied import AppliedLoads
from glpatch.mesh.elements import facet_nodes, lagrange, tabulate
from glpatch.mesh.grid import Grid
from glpatch.mesh.space import Space

_FACET_DEGREE = 6
"""Of the rule on facets. It is exact for the product of two quadratic functions on a flat one."""
_INWARDS = 1e-3
"""A loaded point is sought this share of the way to its cell's centre, to stay on its side of a crack."""
_SERENDIPITY = np.array([-0.25] * 4 + [0.5] * 4 + [0])
"""The value at the centre of an 8-node face, from those at the nine nodes of the completed one."""


class _Spread(NamedTuple):
    """Nodal forces as `tractions` (facets, nodes, components) on ascending `facets`, and the rest."""

    facets: np.ndarray
    tractions: np.ndarray
    points: np.ndarray
    forces: np.ndarray


@dataclass(frozen=True, eq=False)
class StepLoad:
    """A load case's `step`: the `loads` on the deck's `grid`, times `factor`. `subject` names the case."""

    subject: str
    grid: Grid
    loads: AppliedLoads
    factor: Node

    def is_loaded(self, facets: np.ndarray) -> np.ndarray:
        """Mark those of the deck's facets that carry a load."""
        return np.isin(facets, np.r_[self.loads.facets, self._spread.facets])

    def on_facets(self, space: Space, facets: np.ndarray, beneath: np.ndarray) -> tuple[Sites, np.ndarray]:
        """Return the forces (facets, points, components) on `facets` that lie along the deck's `beneath`."""
        loads = self.loads
        sites = Sites.on_facets(space, {}, facets, _FACET_DEGREE)
        forces = np.zeros((len(facets), len(sites.weights), space.components))
        own = np.isin(beneath, loads.facets)
        rows = np.searchsorted(loads.facets, beneath[own])
        forces[own] = loads.tractions[rows, None]
        if loads.pressures.any():
            forces[own] -= loads.pressures[rows, None, None] * sites.normals[own]
        forces *= self._rings(sites)
        own = np.isin(beneath, self._spread.facets)
        if own.any():
            shapes = _facet_shapes(self.grid, beneath[own], sites.coordinates[own])
            forces[own] += shapes @ self._spread.tractions[np.searchsorted(self._spread.facets, beneath[own])]
        return sites, forces * sites.measures[..., None]

    def in_cells(self, space: Space, cells: np.ndarray) -> Iterator[tuple[Sites, np.ndarray]]:
        """Yield the forces (cells, points, components) in those of the `cells` that carry any."""
        loads = self.loads
        if not len(loads.cells) or not len(cells):
            return
        beneath = np.full(len(space.grid.cells), -1)
        beneath[cells] = _cells_beneath(self.grid, space.grid.subset(cells))
        for sites in batches(space, {}, np.flatnonzero(np.isin(beneath, loads.cells)), 2 * space.degree + 1):
            densities = loads.densities[loads.kinds[np.searchsorted(loads.cells, beneath[sites.cells])]]
            forces = densities[:, None, :, 0] + sites.coordinates @ densities[:, :, 1:].swapaxes(1, 2)
            yield sites, forces * self._rings(sites) * sites.measures[..., None]

    def holders(self, other: Grid, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the cell of an `other` grid at each of the concentrated loads that `which` picks."""
        grid = self.grid
        points = self._spread.points[which]
        if not len(points):
            return points
        at_point = np.zeros(len(grid.points), dtype=int)
        at_point[grid.cells] = np.arange(len(grid.cells))[:, None]
        positions = grid.points[points]
        cells = other.locate(positions + _INWARDS * (grid.centroids[at_point[points]] - positions))[0]
        if (cells < 0).any():
            raise InputError(f"its step has a load at {place(positions[cells.argmin()])}, off this mesh")
        return cells

    def at_points(self, space: Space, which: np.ndarray) -> tuple[Sites, np.ndarray]:
        """Return the forces (points, 1, components) of the concentrated loads that `which` picks."""
        cells = self.holders(space.grid, which)
        reference = space.grid.pull_back(cells, self.grid.points[self._spread.points[which]])
        tangents = np.empty((1, 0, space.grid.dimension))
        return Sites(space, {}, cells, reference[:, None], tangents, np.ones(1)), self._spread.forces[
            which, None
        ]

    def _rings(self, sites: Sites) -> np.ndarray | float:
        return 2 * np.pi * sites.coordinates[..., :1] if self.loads.is_ring else 1

    @cached_property
    def _spread(self) -> _Spread:
        """Turn the forces on nodes that fill facets into the tractions that they stand for.

        On the deck's own elements these give the same nodal forces. On richer or finer ones, they spare the
        solution a singularity under each node.
        """
        grid = self.grid
        loads = self.loads
        space = Space(grid, grid.degree, 1, grid.cells, len(grid.points))
        forces = np.zeros((space.nodes, loads.forces.shape[1]))
        forces[loads.points] = loads.forces
        nodes = space.facet_nodes(grid.boundary)
        width = nodes.shape[1]
        is_completed = (nodes[:, -1] >= loads.own_points) & (width == len(_SERENDIPITY))
        is_loaded = forces.any(axis=1)[nodes]
        is_loaded[is_completed, -1] = True
        if (grid.shape, grid.degree) == ("tetrahedron", 2):  # a uniform traction puts nothing on the vertices
            is_loaded[:, :3] = True
        is_filled = is_loaded.all(axis=1)
        facets = grid.boundary[is_filled]
        if not len(facets):
            return _Spread(facets, np.empty(0), loads.points, loads.forces)
        completion = np.tile(np.eye(width), (len(facets), 1, 1))
        if is_completed.any():
            completion[is_completed[is_filled], -1] = _SERENDIPITY
        sites = Sites.on_facets(space, {}, facets, _FACET_DEGREE)
        shapes = _facet_shapes(grid, facets, sites.coordinates) @ completion
        masses = np.einsum("fq,fqi,fqj->fij", sites.measures, shapes, shapes)
        used, numbers = np.unique(nodes[is_filled], return_inverse=True)
        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None, :])
        matrix = sparse.csc_array((masses.ravel(), (rows.ravel(), columns.ravel())))
        matrix += sparse.diags_array(1.0 * (used >= loads.own_points))  # the centres have no equation
        tractions = completion @ splu(matrix.tocsc()).solve(forces[used])[numbers]
        points = np.setdiff1d(loads.points, used)
        return _Spread(facets, tractions, points, forces[points])


def step_loads(grid: Grid, cases: Sequence[LoadCaseTable], given: Given, physics: Physics) -> list[StepLoad]:
    """Return those of the load cases that have a `step`. `given` holds the keys of the domain."""
    found = []
    for case in (case for case in cases if case.step):
        loads = grid.steps[case.step or 0]
        with concerning(case.subject):
            if loads.forces.shape[1] != physics.components:
                kind = "of heat transfer" if physics.components > 1 else "static"
                raise InputError(f"its step is {kind}, which is not the physics of this case")
            if loads.is_ring != (physics.section == AXISYMMETRIC):
                raise InputError("of its step and this case, only one is axisymmetric")
            if loads.is_heated and "thermal_strain" not in case.model_fields_set:
                raise InputError(
                    "its step has a *TEMPERATURE, which is not among the loads. Give the load case its "
                    "thermal_strain, as `glpatch import` does, or thermal_strain = 0 to do without"
                )
            found.append(StepLoad(case.subject, grid, loads, given.case_scale(case)))
    return found


def _facet_shapes(grid: Grid, facets: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Evaluate the shape functions of facets at (facets, points, dimension), as (facets, points, nodes)."""
    cells, sides = np.divmod(facets, grid.facets_per_cell)
    reference = grid.pull_back(np.repeat(cells, positions.shape[1]), positions.reshape(-1, grid.dimension))
    if np.isnan(reference).any():
        raise InputError("its step has nodal forces on a surface that this mesh does not follow")
    shapes = tabulate(grid.shape, grid.degree, reference)[0].reshape(*positions.shape[:2], -1)
    return np.take_along_axis(shapes, facet_nodes(grid.shape, grid.degree)[sides][:, None], axis=2)


def _cells_beneath(grid: Grid, fine: Grid) -> np.ndarray:
    """Return the cell of `grid` that holds the centre of each of `fine`, or else the nearest."""
    distances, cells = KDTree(grid.centroids).query(fine.centroids)
    others = np.flatnonzero(distances > 1e-9 * np.ptp(fine.boxes, axis=0).max(axis=1))
    if len(others):
        found = grid.locate(fine.centroids[others])[0]
        cells[others[found >= 0]] = found[found >= 0]
    return cells


def facets_beneath(grid: Grid, fine: Grid) -> np.ndarray:
    """Return the facet of `grid` along each boundary facet of `fine`, which renumbers or refines it."""
    cells, sides = np.divmod(fine.boundary, fine.facets_per_cell)
    beneath = _cells_beneath(grid, fine.subset(cells))
    local = facet_nodes(grid.shape, 1)
    middles = fine.push_forward(cells, lagrange(grid.shape, 1).points[local].mean(axis=1)[sides])[0]
    weights = tabulate(grid.shape, 1, grid.pull_back(beneath, middles))[0]
    # On a facet, its own vertices have all the weight.
    return beneath * grid.facets_per_cell + weights[:, local].sum(axis=2).argmax(axis=1)
