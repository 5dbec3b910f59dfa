"""The same problem in UFL on finer meshes. Its functions and Dirichlet values are interpolated."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh
from scipy import sparse

from glpatch.chaos.basis import Basis
from glpatch.common.errors import InputError, concerning
from glpatch.fem.build import build
from glpatch.fem.from_ufl.inputs import Dirichlet, DirichletCondition
from glpatch.fem.from_ufl.keeping import KeptPatch, make_room
from glpatch.fem.from_ufl.model import AddedPatch, specify
from glpatch.fem.from_ufl.moving import moved, shared_constant, terminals
from glpatch.fem.from_ufl.region import WrittenRegion
from glpatch.fem.meshes import grid_of, make_mesh, refine_with_parents, space_of
from glpatch.mesh.elements import facet_nodes, tabulate
from glpatch.mesh.space import Space
from glpatch.model.model import Model

_ROUNDING = 1e-12
"""A shape function under this is zero. At the nodes of a refined mesh, any other value is far larger."""


def refined_model(
    domain: WrittenRegion, patches: Sequence[AddedPatch], basis: Basis, domain_levels: int, patch_levels: int
) -> Model:
    """Build a problem with the edges of its domain and of its patches halved so many times."""
    finer: list[AddedPatch] = []
    for patch in patches:
        with concerning(f"patch '{patch.name}'"):
            if not isinstance(patch.source, KeptPatch):
                raise InputError("its mesh belongs to your own solver, and cannot be refined")
            make_room(each.source for each in finer if isinstance(each.source, KeptPatch))
            finer.append(AddedPatch.of(patch.name, refined(patch.source.written(), patch_levels)))
    with concerning("the domain"):
        domain = refined(domain, domain_levels)
    return build(specify(domain, finer, basis))


def refined(region: WrittenRegion, levels: int) -> WrittenRegion:
    """Return a region with its edges halved `levels` times. It shares its constants with the original."""
    if region.parameters.opaque:
        raise InputError("its mesh cannot be refined, since a Python function takes one of its parameters")
    if not levels:
        return region
    finer = _FinerMesh(region.u.function_space.mesh, levels)

    @cache
    def space(element: Any) -> Any:
        return fem.functionspace(finer.mesh, element)

    replacements = {}
    for function in terminals(region, ufl.Coefficient):
        replacements[function] = fem.Function(space(function.ufl_element()))
        shapes = finer.shapes(function.function_space, space(function.ufl_element()))
        replacements[function].x.array[:] = (shapes @ function.x.array.reshape(shapes.shape[1], -1)).ravel()
    for constant in terminals(region, ufl.Constant):
        replacements[constant] = shared_constant(finer.mesh, constant._cpp_object)
    result = moved(region, finer.mesh.ufl_domain(), space, replacements, finer.tags)
    shapes = finer.shapes(region.u.function_space, result.u.function_space)
    coarse = space_of(region.u.function_space)
    fine = space_of(result.u.function_space)
    conditions = [_refined_condition(each, coarse, fine, shapes) for each in region.dirichlet.conditions]
    return replace(result, dirichlet=Dirichlet(conditions))


class _FinerMesh:
    """A DOLFINx mesh with the edges of the `coarse` one halved `levels` times."""

    def __init__(self, coarse: Any, levels: int) -> None:
        grid = grid_of(coarse)
        refined_grid, parents = refine_with_parents(grid, levels)
        self.mesh = make_mesh(refined_grid)
        self._coarse = coarse
        self._shape = grid.shape
        self._parents = parents[self.mesh.topology.original_cell_index]
        self._tags: dict[int, Any] = {}
        fine = grid_of(self.mesh)
        vertices = fine.points[fine.vertices]
        pulled = grid.pull_back(self._parents.repeat(vertices.shape[1]), vertices.reshape(-1, grid.dimension))
        # The vertices of each cell in its parent's reference cell, where they lie on a lattice.
        self._corners = np.round(pulled.reshape(vertices.shape) * 2**levels) / 2**levels

    def shapes(self, coarse: Any, fine: Any) -> sparse.csr_array:
        """Return the shape functions of a `coarse` space at the nodes of a `fine` one: (fine, coarse)."""
        element = coarse.ufl_element()
        if coarse.mesh is not self._coarse or element.family_name != "P":
            raise InputError(
                "its mesh cannot be refined, since it holds a Function that is not Lagrange on it"
            )
        nodes, first = np.unique(fine.dofmap.list, return_index=True)
        cells, local = np.divmod(first, fine.dofmap.list.shape[1])
        from_corners = tabulate(self._shape, 1, element.basix_element.points)[0]
        reference = np.einsum("nv,nvd->nd", from_corners[local], self._corners[cells])
        values = element.basix_element.tabulate(0, reference)[0, ..., 0]
        values[np.abs(values) < _ROUNDING] = 0
        columns = coarse.dofmap.list[self._parents[cells]]
        entries = (values.ravel(), (nodes.repeat(values.shape[1]), columns.ravel()))
        return sparse.csr_array(entries, (len(nodes), coarse.dofmap.index_map.size_local))

    def tags(self, data: Any) -> Any:
        """Give the children of tagged cells or facets their tags."""
        if data is None:
            return None
        dimension = self.mesh.topology.dim
        if not isinstance(data, dolfinx_mesh.MeshTags) or data.dim < dimension - 1:
            raise InputError(
                "its mesh cannot be refined, unless its measures take MeshTags of cells or facets"
            )
        if id(data) not in self._tags:  # a form wants one object for all its integrals
            parents = self._parents if data.dim == dimension else self._parent_facets()
            children = np.flatnonzero(np.isin(parents, data.indices)).astype(np.int32)
            order = np.argsort(data.indices)
            values = data.values[order[np.searchsorted(data.indices, parents[children], sorter=order)]]
            self._tags[id(data)] = dolfinx_mesh.meshtags(self.mesh, data.dim, children, values)
        return self._tags[id(data)]

    def _parent_facets(self) -> np.ndarray:
        """Return, for each facet, the coarse one that it lies on, or -1."""
        coarse = _facets_of_cells(self._coarse)[self._parents]
        fine = _facets_of_cells(self.mesh)
        vertices = facet_nodes(self._shape, 1)
        weights = tabulate(self._shape, 1, self._corners.reshape(-1, self._corners.shape[2]))[0]
        weights = weights.reshape(*self._corners.shape[:2], -1)
        parents = np.full(fine.max() + 1, -1)
        for side, own in enumerate(vertices):
            on_side = weights[..., own].sum(axis=2) > 1 - _ROUNDING
            cells, local = np.nonzero(on_side[:, vertices].all(axis=2))
            parents[fine[cells, local]] = coarse[cells, side]
        return parents


def _facets_of_cells(mesh: Any) -> np.ndarray:
    """Return DOLFINx's numbers of each cell's facets, as (cells, facets per cell)."""
    topology = mesh.topology
    topology.create_entities(topology.dim - 1)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    links = topology.connectivity(topology.dim, topology.dim - 1)
    return links.array.reshape(links.num_nodes, -1)


def _refined_condition(
    condition: DirichletCondition, coarse: Space, fine: Space, shapes: sparse.csr_array
) -> DirichletCondition:
    """Extend a condition to the fine nodes between its own. `shapes` is (fine nodes, coarse nodes)."""
    constrained = np.zeros((coarse.nodes, coarse.components), dtype=bool)
    constrained.ravel()[condition.unknowns] = True
    touches = abs(shapes)
    between = touches @ ~constrained == 0
    # An edge that cuts a corner has both ends on the boundary, and yet is free.
    off_facets = constrained & ~_on_dirichlet_facets(coarse, constrained)
    constrained_finer = _on_dirichlet_facets(fine, between) | (between & (touches @ off_facets > 0))
    unknowns = np.flatnonzero(constrained_finer)
    if condition.constant is not None:
        return DirichletCondition.of_constant(unknowns, condition.constant)
    values = np.zeros(constrained.shape)
    values.ravel()[condition.unknowns] = condition.read()
    return DirichletCondition(unknowns, (shapes @ values).ravel()[unknowns].copy)


def _on_dirichlet_facets(space: Space, constrained: np.ndarray) -> np.ndarray:
    """Mark those `constrained` unknowns (nodes, components) that fill a boundary facet."""
    nodes = space.facet_nodes(space.grid.boundary)
    facets, components = np.nonzero(constrained[nodes].all(axis=1))
    marked = np.zeros_like(constrained)
    marked[nodes[facets], components[:, None]] = True
    return marked
