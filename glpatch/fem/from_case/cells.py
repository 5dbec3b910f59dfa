"""Some cells of a case's domain, which any rank can mesh and assemble without the others."""

import gc
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from glpatch.case.region import CaseRegion
from glpatch.common.memory import require_mesh_memory
from glpatch.fem.build_domain import assemble_matrix
from glpatch.fem.from_case.forms import write_forms
from glpatch.fem.meshes import make_function_space, space_of
from glpatch.mesh.space import Space

_COLLECT_FROM = 50_000
"""A DOLFINx mesh of so many cells is worth a run of Python's collector, which alone can free it."""


@dataclass(frozen=True, eq=False)
class DomainCells:
    """Implements `mesh.unassembled.Cells` for a region whose matrix has no variables."""

    region: CaseRegion

    @property
    def space(self) -> Space:
        return self.region.space

    def subset(self, cells: np.ndarray) -> "DomainCells":
        space = self.space.subset(cells)
        return DomainCells(restricted(self.region, cells, replace(space, grid=space.grid.compacted())))

    def matrix(self) -> sparse.csr_array:
        if not len(self.space.dofmap):
            return sparse.csr_array((self.space.size,) * 2)
        matrix, unknowns = self._in_own_numbers()
        if len(self.space.dofmap) >= _COLLECT_FROM:
            gc.collect()
        order = np.argsort(unknowns)
        matrix = matrix[order]
        starts = np.zeros(self.space.size + 1, dtype=matrix.indptr.dtype)
        starts[unknowns[order] + 1] = np.diff(matrix.indptr)
        columns = unknowns.astype(matrix.indices.dtype)[matrix.indices]
        arrays = matrix.data, columns, np.cumsum(starts, dtype=starts.dtype)
        return sparse.csr_array(arrays, (self.space.size,) * 2)

    def _in_own_numbers(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the matrix as DOLFINx numbers these cells alone, and the whole mesh's number of each row."""
        space = self.space
        require_mesh_memory(len(space.dofmap), space.dofmap.shape[1] * space.components)
        function_space = make_function_space(space.grid.compacted(), space.degree, space.components)
        own = space_of(function_space)
        order = np.array(function_space.mesh.topology.original_cell_index)
        nodes = np.empty(own.nodes, dtype=int)
        nodes[own.dofmap] = space.dofmap[order]
        forms = write_forms(restricted(self.region, order, own), function_space)
        forms.assign(self.region.medians)
        return assemble_matrix(forms.residual, forms.u, np.ones(len(order), dtype=bool)), space.unknowns(
            nodes
        )


def domain_cells(domain: CaseRegion, cells: np.ndarray) -> DomainCells:
    """Return the numbered `cells` of the domain."""
    return DomainCells(restricted(domain, cells, domain.space.subset(cells)))


def restricted(region: CaseRegion, cells: np.ndarray, space: Space) -> CaseRegion:
    """Return what the matrix of the numbered `cells` depends on. `space` has those cells, in that order."""
    position = np.full(len(region.space.dofmap), -1)
    position[cells] = np.arange(len(cells))
    conditions = []
    sides = space.grid.facets_per_cell

    def renumbered(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark the facets of these cells, and give their new numbers."""
        cell, side = np.divmod(facets, sides)
        kept = position[cell] >= 0
        return kept, (position[cell] * sides + side)[kept]

    for placed in region.conditions:
        conditions.append(placed._replace(facets=renumbered(placed.facets)[1], nodes=placed.nodes[:0]))
    slides = [slide.subset(*renumbered(slide.facets)) for slide in region.slides]
    groups = {name: marked[cells] for name, marked in region.groups.items()}
    every = np.arange(len(cells))
    nodes = np.zeros(space.nodes, dtype=int)
    nodes[space.dofmap] = region.space.dofmap[cells]
    fields = {name: field.on(nodes) for name, field in region.fields.items()}
    return replace(
        region,
        grid=space.grid,
        space=space,
        conditions=conditions,
        cells=every,
        shares={},
        groups=groups,
        slides=slides,
        fields=fields,
        loads=[],
    )
