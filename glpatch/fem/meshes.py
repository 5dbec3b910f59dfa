"""Conversions between DOLFINx's meshes and spaces and their array forms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh
from numpy.typing import ArrayLike

from glpatch.case.mesh_table import MeshTable
from glpatch.common.errors import InputError
from glpatch.mesh.elements import VTK_NAMES, lagrange
from glpatch.mesh.grid import Grid, require_cells
from glpatch.mesh.refinement import inherited
from glpatch.mesh.selection import cells_around, cells_in_box, polygon_notes
from glpatch.mesh.space import Space
from glpatch.mesh.tetrahedra import split_tetrahedra


def make_mesh(grid: Grid) -> Any:
    """Build a mesh that this rank holds whole. DOLFINx renumbers it, the same way every time."""
    element = basix.ufl.element("Lagrange", grid.shape, grid.degree, shape=(grid.dimension,))
    return dolfinx_mesh.create_mesh(
        MPI.COMM_SELF, grid.cells.astype(np.int64), ufl.Mesh(element), grid.points
    )


def make_function_space(grid: Grid, degree: int, components: int = 1) -> Any:
    element = ("Lagrange", degree) if components == 1 else ("Lagrange", degree, (components,))
    return fem.functionspace(make_mesh(grid), element)


def grid_of(mesh: Any) -> Grid:
    shape = mesh.topology.cell_name()
    cells = mesh.geometry.dofmaps[0]
    if mesh.comm.size > 1:
        raise InputError("create the mesh on MPI.COMM_SELF: each rank solves whole samples on its own copy")
    if (
        (shape, 1) not in VTK_NAMES
        or mesh.geometry.dim != mesh.topology.dim
        or cells.shape[1] > lagrange(shape, 2).dim
    ):
        raise InputError(
            "the mesh must be 2D or 3D, of triangles, quadrilaterals, tetrahedra or hexahedra of order 1 or 2"
        )
    return Grid(shape, mesh.geometry.x[:, : mesh.geometry.dim].copy(), cells.copy())


def space_of(function_space: Any, source: Grid | None = None) -> Space:
    """Describe a function space in DOLFINx's numbering, with the groups of the grid it came from."""
    mesh = function_space.mesh
    element = function_space.ufl_element()
    grid = grid_of(mesh)
    if (
        element.family_name != "P"
        or element.discontinuous
        or element.degree > 2
        or len(element.reference_value_shape) > 1
    ):
        raise InputError("the space must be scalar or vector continuous Lagrange, of degree 1 or 2")
    if source is not None:
        cell = np.argsort(mesh.topology.original_cell_index)
        point = np.full(len(source.points), -1)
        point[mesh.geometry.input_global_indices] = np.arange(len(grid.points))
        grid = replace(
            source.regrouped(lambda rows: np.where(rows < 0, -1, point[rows])),
            points=grid.points,
            cells=grid.cells,
            cell_groups={name: cell[cells] for name, cells in source.cell_groups.items()},
        )
    dofmap = function_space.dofmap
    return Space(grid, element.degree, dofmap.index_map_bs, dofmap.list.copy(), dofmap.index_map.size_local)


def refine(grid: Grid, levels: int, held: ArrayLike = ()) -> Grid:
    """Halve every edge `levels` times. The grid keeps its curves and its groups.

    The facets `held` are an interface, whose parabolas must not be taken for circles.
    """
    return refine_with_parents(grid, levels, held)[0]


def refine_with_parents(grid: Grid, levels: int, held: ArrayLike = ()) -> tuple[Grid, np.ndarray]:
    """Like `refine`, and also return the cell of `grid` that each new one lies in."""
    require_cells(len(grid.cells) * 2 ** (grid.dimension * levels))
    straight = Grid(grid.shape, grid.points, grid.vertices).compacted()
    if grid.shape == "tetrahedron" and levels:  # DOLFINx would cut each along a diagonal of any length
        for _ in range(levels):
            straight = split_tetrahedra(straight)
        parents = np.repeat(np.arange(len(grid.cells)), 8**levels)
    else:
        straight, parents = _refined_by_dolfinx(straight, levels)
    return inherited(grid, straight, parents, np.array(held, dtype=int)), parents


def _refined_by_dolfinx(grid: Grid, levels: int) -> tuple[Grid, np.ndarray]:
    mesh = make_mesh(grid)
    parents = np.array(mesh.topology.original_cell_index)
    for _ in range(levels):
        for dimension in range(1, grid.dimension):
            mesh.topology.create_entities(dimension)
        mesh = dolfinx_mesh.uniform_refine(mesh)
        # DOLFINx lists the children of each cell together, and then renumbers them.
        parents = parents[mesh.topology.original_cell_index // 2**grid.dimension]
    # The refined mesh has three coordinates, even in 2D.
    points = mesh.geometry.x[:, : grid.dimension].copy()
    return Grid(grid.shape, points, mesh.geometry.dofmaps[0].copy()), parents


def cut_patch(table: MeshTable, domain: Grid, taken: Sequence[np.ndarray] = ()) -> tuple[np.ndarray, Grid]:
    """Return the domain's cells that a patch takes by box, group or distance, and its refined grid.

    The grid has the domain's groups of edges and points. Those of cells and facets are left to the
    footprint, as for a patch with a mesh of its own. The cells in `taken` are left to other patches.
    """
    if table.box:
        cells = cells_in_box(domain, *map(np.array, table.box))
    elif table.around:
        cells = cells_around(domain, table.around, table.margin)
    else:
        cells = np.unique(domain.cell_group(str(table.group)))
    if taken and not len(cells := np.setdiff1d(cells, np.concatenate(taken))):
        raise InputError('the drawn patches leave it no cell. Leave out patches = "auto"')
    part = replace(domain.subset(cells), edge_groups=domain.edge_groups, point_groups=domain.point_groups)
    twins = domain.twins[domain.facets_of(cells)]
    interface = np.flatnonzero((twins >= 0) & ~np.isin(twins // domain.facets_per_cell, cells))
    grid = refine(part.compacted(), table.refine, interface)
    return cells, replace(grid, notes=polygon_notes(domain, cells) if table.refine else ())
