"""What the domain's true law leaves unbalanced outside the patches, where its linearisation is solved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from glpatch.case.expressions import NORMAL, Node, number
from glpatch.case.sites import Sites
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.postprocessors import Reader
from glpatch.mesh.elements import SIMPLICES, lagrange, tabulate
from glpatch.model.probe import Named, Probe

_PLACES_AT_ONCE = 200_000
"""Quadrature points times samples, which bounds the memory."""


@dataclass(frozen=True)
class Defect:
    """The true law's residual less the linear one's, cell by cell, for some samples.

    Attributes:
        cells: The numbers of those in which it may not be 0.
        residuals: (samples, cells, unknowns of a cell). They are not finite where the law is undefined.
        quantities: What each cell adds to a reaction or an inflow, as (samples, cells, quantities).
        yielded: Marks the cells that yield in any sample.
    """

    cells: np.ndarray
    residuals: np.ndarray
    quantities: np.ndarray
    yielded: np.ndarray


class TrueLaw:
    """Evaluates the defect of a case whose domain is linearised."""

    def __init__(self, layout: CaseLayout) -> None:
        assert layout.case.automatic is not None
        self._layout = layout
        self._domain = layout.domain
        self._reader = Reader(layout)
        self._law = layout.case.automatic.law
        self._only_yields = layout.case.automatic.only_yields

    def scatter(self, cells: np.ndarray) -> sparse.csr_array:
        """Return the matrix (cells times the unknowns of each, unknowns) that adds their residuals up."""
        space = self._domain.space
        return sparse.eye_array(space.size, format="csr")[space.unknowns(space.dofmap[cells].ravel())]

    def defect(self, fields: np.ndarray, named: Named) -> Defect:
        """Take global fields (samples, unknowns), and the variables' values at those samples."""
        domain = self._domain
        space = self._domain.space
        yielded = self._yielded(fields, named)
        cells = domain.cells[yielded] if self._only_yields else domain.cells
        residuals = np.zeros((len(fields), len(cells), space.dofmap.shape[1], space.components))
        quantities = np.zeros((len(fields), len(cells), len(domain.shares)))
        gaps = [
            true - linear for true, linear in zip(self._law.terms(), domain.equation.terms(), strict=True)
        ]
        with np.errstate(all="ignore"):
            for rows in self._batches(len(cells), len(fields)):
                residuals[:, rows] = self._in_cells(cells[rows], gaps, fields, named)
            for facets, forces in () if self._only_yields else self._inflows(fields, named):
                rows = np.searchsorted(cells, facets // space.grid.facets_per_cell)
                np.subtract.at(residuals.swapaxes(0, 1), rows, forces.swapaxes(0, 1))
                for column, share in domain.shares.items():
                    if share.component is not None and share.facets is not None:
                        inflow = forces[..., share.component].sum(axis=2) * np.isin(facets, share.facets)
                        np.add.at(quantities[:, :, column].T, rows, inflow.T)
            for column, share in domain.shares.items():
                if share.on_residual is not None:
                    weights = share.on_residual.reshape(-1, space.components)[space.dofmap[cells]]
                    quantities[..., column] += np.einsum("scni,cni->sc", residuals, weights)
        per_cell = residuals.reshape(len(fields), len(cells), residuals.shape[2] * space.components)
        return Defect(cells, per_cell, quantities, np.isin(cells, domain.cells[yielded]))

    def _batches(self, cells: int, samples: int) -> Iterator[slice]:
        step = max(1, _PLACES_AT_ONCE // (samples * self._domain.space.dofmap.shape[1]))
        return (slice(start, start + step) for start in range(0, cells, step))

    def _yielded(self, fields: np.ndarray, named: Named) -> np.ndarray:
        """Mark the cells outside the patches that yield. A simplex does so first at a vertex."""
        domain = self._domain
        grid = self._domain.space.grid
        marked = np.zeros(len(domain.cells), dtype=bool)
        points = lagrange(grid.shape, 1 if grid.shape in SIMPLICES.values() else domain.space.degree).points
        for excess in self._law.alarms.values():
            for rows in self._batches(len(marked), len(fields)):
                values = self._values([excess], domain.cells[rows], points[None], fields, named)
                marked[rows] |= (values > 0).any(axis=(0, 2, 3))
        return marked

    def _in_cells(self, cells: np.ndarray, gaps: list[Node], fields: np.ndarray, named: Named) -> np.ndarray:
        """Integrate the `gaps` of the fluxes and sinks, as (samples, cells, nodes, components)."""
        space = self._domain.space
        grid = self._domain.space.grid
        sites = Sites.in_cells(space, {}, cells, self._law.quadrature)
        values = self._weighted(gaps, sites, fields, named)
        fluxes = values[: -space.components].reshape(space.components, grid.dimension, *values.shape[1:])
        shapes = tabulate(grid.shape, space.degree, sites.reference[0], 1)
        geometry = tabulate(grid.shape, grid.degree, sites.reference[0], 1)[1:]
        inverses = np.linalg.inv(np.einsum("mpn,cnk->cpkm", geometry, grid.points[grid.cells[cells]]))
        slopes = np.einsum("cpmk,mpn->cpnk", inverses, shapes[1:])
        sinks = np.einsum("icps,pn->scni", values[-space.components :], shapes[0], optimize=True)
        return sinks + np.einsum("ikcps,cpnk->scni", fluxes, slopes, optimize=True)

    def _inflows(self, fields: np.ndarray, named: Named) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield facets with a nonlinear condition, and its gap, as (samples, facets, nodes, components)."""
        domain = self._domain
        space = self._domain.space
        for linear, true in zip(domain.equation.conditions, self._law.conditions, strict=True):
            if all(node.order_in_u() <= 1 for node in true.inflow.values()):
                continue
            gaps = [true.inflow[axis] - linear.inflow[axis] for axis in range(space.components)]
            for placed in (placed for placed in domain.conditions if placed.condition.on == linear.on):
                facets = placed.facets[self._layout.outside[placed.facets // space.grid.facets_per_cell]]
                if len(facets) and placed.condition.channel == linear.channel:
                    sites = Sites.on_facets(space, {}, facets, self._law.quadrature)
                    normals = sites.normals.reshape(-1, space.grid.dimension).T[..., None]
                    values = self._weighted(
                        gaps, sites, fields, {**named, **dict(zip(NORMAL, normals, strict=False))}
                    )
                    shapes = tabulate(space.grid.shape, space.degree, np.vstack(list(sites.reference)))[0]
                    yield facets, np.einsum("icps,cpn->scni", values, shapes.reshape(*values.shape[1:3], -1))

    def _weighted(self, nodes: Sequence[Node], sites: Sites, fields: np.ndarray, named: Named) -> np.ndarray:
        weight = self._law.weight or number(1)
        values = self._values([node * weight for node in nodes], sites.cells, sites.reference, fields, named)
        return values * sites.measures[..., None]

    def _values(
        self, nodes: Sequence[Node], cells: np.ndarray, points: np.ndarray, fields: np.ndarray, named: Named
    ) -> np.ndarray:
        """Evaluate at reference `points` (1 or cells, points, axes), as (nodes, cells, points, samples)."""
        shape = len(cells), points.shape[1]
        together = Node("+", tuple(Node("shared", (node,)) for node in nodes))
        postprocessor = self._reader.postprocessor(
            0, together, np.searchsorted(self._domain.cells, cells).repeat(shape[1])
        )
        reference = np.broadcast_to(points, (*shape, points.shape[2])).reshape(-1, points.shape[2])
        probe = Probe(replace(postprocessor, reference=reference, reduced=False), np.arange(len(reference)))
        evaluate = probe.evaluator(fields[:, probe.unknowns], named)[0]
        values = [np.broadcast_to(evaluate(node), (len(reference), len(fields))) for node in nodes]
        return np.reshape(values, (len(nodes), *shape, len(fields)))
