"""Laying a case's patches on its domain, at a cost for each that follows its own size alone."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from glpatch.case.boundaries import Boundaries, Placed, node_names
from glpatch.case.equation import Remarks
from glpatch.case.likeness import Catalogue, digest, shape_of
from glpatch.case.random_field import field_modes, interpolated_variance
from glpatch.case.reading import Case, PatchCase
from glpatch.case.region import CaseRegion, RandomField
from glpatch.case.sliding import Slide
from glpatch.case.supports import Supports
from glpatch.case.temperature import TEMPERATURE, interpolated
from glpatch.common.errors import InputError, concerning
from glpatch.common.memory import require_mesh_memory
from glpatch.fem.build_patch import interface_nodes
from glpatch.fem.meshes import cut_patch, make_function_space, space_of
from glpatch.fem.sharing import Couplings
from glpatch.mesh.elements import lagrange
from glpatch.mesh.footprint import Footprint, cell_owners, find_footprint
from glpatch.mesh.grid import VERTEX_GROUPS, Grid
from glpatch.mesh.mortar import Coupling
from glpatch.mesh.space import Space

_RESOLVED = 0.8
"""The least share of its modes' variance that a random field should keep between the nodes."""


class _Laid(NamedTuple):
    """`topology` is equal for patches whose meshes differ only in their points."""

    grid: Grid
    space: Space
    topology: Hashable
    footprint: Footprint
    conditions: list[Placed]
    remarks: Remarks


class CaseLayout:
    """The regions of a case, before any quantity or variable is assigned to them.

    Args:
        case: What to lay out.
        coarser: The same case on coarser meshes, whose random fields this one is to keep.

    Attributes:
        function_space: The domain's. DOLFINx's objects for the patches are not kept.
        space: The same, as arrays.
        owners: The number of the patch over each of its cells, or -1.
        outside: Marks the cells with no patch over them.
        footprints: One for each patch, like `couplings` and `patches`.
    """

    def __init__(self, case: Case, coarser: "CaseLayout | None" = None) -> None:
        self.case = case
        self.notes: list[str] = []
        components = case.physics.components
        require_mesh_memory(len(case.grid.cells))
        self.function_space = make_function_space(case.grid, case.degree, components)
        self.space = space_of(self.function_space, case.grid)
        grids = [patch.grid for patch in case.patches if patch.grid]
        in_patches = {name for grid in grids for name in [*grid.facet_groups, *node_names(grid)]}
        with concerning("domain"):
            self.boundaries = Boundaries(self.space, case.equation, in_patches)
        self._spaces: dict[Hashable, tuple[Space, np.ndarray]] = {}
        self._modes = Catalogue[tuple[np.ndarray, float]]()
        self._groups: dict[str, np.ndarray] = {}
        laid_patches: list[_Laid] = []
        for patch in case.patches:
            taken = [laid.footprint.cells for laid in laid_patches] if patch.is_placed else []
            laid_patches.append(self._lay(patch, taken))
        self.footprints = [laid.footprint for laid in laid_patches]
        names = [patch.table.name for patch in case.patches]
        self.owners = cell_owners(self.space.grid, dict(zip(names, self.footprints, strict=True)))
        self.outside = self.owners < 0
        self.domain = CaseRegion(
            grid=case.grid,
            space=self.space,
            equation=case.equation,
            conditions=self._with_axis(self.space, self.boundaries.of_domain()),
            remarks=self.boundaries.remarks,
            cells=np.flatnonzero(self.outside),
            is_linearised=case.automatic is not None,
        )
        self.domain.fields = self._temperature(self.space, self.outside)
        self.domain.slides = _slides(self.domain)
        couple = Couplings(self.space, self.domain.supports.unknowns)
        self.couplings: list[Coupling] = []
        self.patches: list[CaseRegion] = []
        for number, (patch, laid) in enumerate(zip(case.patches, laid_patches, strict=True)):
            with concerning(patch.subject):
                self.couplings.append(couple(laid.space, laid.footprint))
                if coarser is None:
                    fields = {name: self._field(patch, laid, name) for name in patch.table.field}
                else:
                    fields = _interpolated_fields(coarser.patches[number], laid.space)
                fields |= self._temperature(laid.space, slice(None))
            region = CaseRegion(
                grid=laid.grid,
                space=laid.space,
                equation=patch.equation,
                conditions=laid.conditions,
                cells=np.arange(len(laid.space.dofmap)),
                interface=interface_nodes(laid.space, self.couplings[-1]),
                fields=fields,
                remarks=laid.remarks,
            )
            with concerning(patch.subject):
                region.slides = _slides(region)
            self.patches.append(region)

    def coarse_group(self, name: str) -> np.ndarray:
        if name not in self._groups:
            self._groups[name] = self.space.grid.named_cells(name)
        return self._groups[name]

    def group_in(self, number: int, name: str) -> np.ndarray:
        """Mark a group in a patch: from its own mesh, or else from the coarse cells beneath it."""
        coarse = self.space.grid
        fine = self.patches[number].space.grid
        cells = self.footprints[number].cells
        if name in fine.cell_groups:
            return fine.named_cells(name)
        marked = self.coarse_group(name)[cells] if name in coarse.cell_groups else np.zeros(len(cells), bool)
        if marked.all() or not marked.any():
            return np.full(len(fine.cells), marked[0])
        beneath = coarse.subset(cells).locate(fine.centroids)[0]
        beneath[beneath < 0] = KDTree(coarse.centroids[cells]).query(fine.centroids[beneath < 0])[1]
        return marked[beneath]

    def mark_groups(self, number: int) -> None:
        """Give a patch the cell groups that its expressions name."""
        patch = self.patches[number]
        for name in sorted({name for node in patch.nodes() for name in node.groups}):
            if name not in patch.space.grid.cell_groups and name not in self.space.grid.cell_groups:
                known = self.space.grid.cell_groups | patch.space.grid.cell_groups
                replace(self.space.grid, cell_groups=known).cell_group(name)  # raises, and offers the others
            patch.groups[name] = self.group_in(number, name)

    def _lay(self, patch: PatchCase, taken: list[np.ndarray]) -> _Laid:
        """Lay a patch. One that is cut from the domain leaves out the cells that are `taken`."""
        with concerning(patch.subject):
            cells = None
            grid = patch.grid
            if grid is None:
                cells, grid = cut_patch(patch.table.mesh, self.space.grid, taken)
            if grid.dimension != self.space.grid.dimension:
                raise InputError(
                    f"its mesh is {grid.dimension}D, but the domain's is {self.space.grid.dimension}D"
                )
            topology, space = self._space_on(grid, patch.degree)
            footprint = find_footprint(self.space.grid, space.grid, cells)
            remarks = Remarks()
            footprint = self.boundaries.wetted(space.grid, footprint, patch.equation, remarks)
            conditions = self.boundaries.of_patch(
                space, footprint, patch.equation, patch.grid is None, remarks
            )
        return _Laid(grid, space, topology, footprint, self._with_axis(space, conditions), remarks)

    def _with_axis(self, space: Space, conditions: list[Placed]) -> list[Placed]:
        """Add the condition of symmetry on the axis, where the case's own `conditions` leave it out."""
        physics = self.case.physics
        condition = physics.on_the_axis()
        if condition is None:
            return conditions
        nodes = np.flatnonzero(np.abs(space.coordinates[:, 0]) <= physics.on_axis)
        nodes = nodes[~np.isin(nodes * space.components, Supports(space, conditions).unknowns)]
        return [Placed(condition, nodes[:0], nodes), *conditions] if len(nodes) else conditions

    def _space_on(self, grid: Grid, degree: int) -> tuple[Hashable, Space]:
        """DOLFINx numbers a mesh by its topology, so it is asked once for all that share one."""
        groups = [getattr(grid, kind) for kind in ("cell_groups", *VERTEX_GROUPS)]
        members = digest([grid.cells, *(rows for kind in groups for rows in kind.values())])
        topology = grid.shape, degree, tuple(map(tuple, groups)), members
        if topology not in self._spaces:
            components = self.space.components
            require_mesh_memory(len(grid.cells), lagrange(grid.shape, degree).dim * components)
            function_space = make_function_space(grid, degree, components)
            order = np.array(function_space.mesh.geometry.input_global_indices)
            self._spaces[topology] = space_of(function_space, grid), order
        space, order = self._spaces[topology]
        return topology, replace(space, grid=replace(space.grid, points=grid.points[order]))

    def _temperature(self, space: Space, cells: np.ndarray | slice) -> dict[str, RandomField]:
        """Interpolate any temperature of another run at the nodes of some `cells`.

        The other nodes lie beneath patches, where that run may have a hole. They take the nearest value.
        """
        heat = self.case.temperature
        if heat is None:
            return {}
        nodes = np.unique(space.dofmap[cells])
        points = space.coordinates[nodes] if len(nodes) else heat.parts[0].space.grid.centroids[:1]
        with concerning("temperature"):
            field = RandomField(*interpolated(heat, points, self.case.variables.fixed))
        positions = np.full(space.nodes, -1)
        positions[nodes] = np.arange(len(nodes))
        positions[positions < 0] = KDTree(points).query(space.coordinates[positions < 0])[1]
        return {TEMPERATURE: field.on(positions)}

    def _field(self, patch: PatchCase, laid: _Laid, name: str) -> RandomField:
        table = patch.table.field[name]
        title = f"{patch.table.name}.{name}"
        key = (laid.topology, table.model_dump_json())
        geometry = [shape_of(laid.space.grid.points)]
        with concerning(f"field.{name}"):
            modes, share = self._modes.find(key, geometry, lambda: field_modes(table, laid.space))
        self.notes.append(f"{len(modes)} modes carry {share:.1%} of the variance of the field {title}")
        carried = interpolated_variance(modes, laid.space) / table.std**2
        if carried < _RESOLVED * share:
            laid.remarks.warnings.append(
                f"its cells are too large for the correlation length of the field {name}, and carry only "
                f"{carried:.0%} of its variance. Make them a third of that length, or smaller"
            )
        return RandomField([f"{title}.{i + 1}" for i in range(len(modes))], table.mean, modes)


def _slides(region: CaseRegion) -> list[Slide]:
    slides = [
        Slide.on(region.space, placed.facets, placed.condition.sliding)
        for placed in region.conditions
        if placed.condition.sliding
    ]
    if slides and region.equation.displacement:
        raise InputError(
            "a sliding support cannot be in a patch with a displacement, which turns its normals"
        )
    return slides


def _interpolated_fields(coarser: CaseRegion, space: Space) -> dict[str, RandomField]:
    """Carry random fields over to a finer `space`, whose own modes might differ in sign or order."""
    if not coarser.fields:
        return {}
    cells, reference = coarser.space.grid.locate(space.coordinates)
    inside = cells >= 0
    nearest = KDTree(coarser.space.coordinates).query(space.coordinates)[1]
    shapes = coarser.space.shapes(cells[inside], reference[inside])
    fields = {}
    for name, field in coarser.fields.items():
        if field.expansion:  # it is taken from its own run again
            continue
        modes = field.modes[:, nearest]
        modes[:, inside] = field.modes @ shapes.T
        fields[name] = replace(field, modes=modes)
    return fields
