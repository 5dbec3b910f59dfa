"""Laying a case's patches on its domain, at a cost for each that follows its own size alone."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from glpatch.case.boundaries import Boundaries, Placed
from glpatch.case.likeness import Catalogue, Likeness, digest, shape_of
from glpatch.case.problem import Problem, RandomField
from glpatch.case.random_field import field_modes
from glpatch.case.reading import Case, PatchCase
from glpatch.common.errors import InputError, concerning
from glpatch.common.memory import require_mesh_memory
from glpatch.fem.case_patch import Specification
from glpatch.fem.meshes import cut_patch, make_function_space, space_of
from glpatch.mesh.elements import lagrange
from glpatch.mesh.footprint import Footprint, cell_owners, find_footprint
from glpatch.mesh.grid import VERTEX_GROUPS, Grid
from glpatch.mesh.mortar import Coupling, mortar
from glpatch.mesh.space import Space


class _Laid(NamedTuple):
    """`topology` is equal for patches whose meshes differ only in their points."""

    grid: Grid
    space: Space
    topology: Hashable
    footprint: Footprint
    conditions: list[Placed]


class Layout:
    """The regions of a case, before any quantity or variable is assigned to them.

    Attributes:
        function_space: The domain's. DOLFINx's objects for the patches are not kept.
        domain: Its problem, on all its cells.
        owners: The number of the patch over each of those, or -1.
        fixed: Marks the global unknowns that are held.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.notes = case, list[str]()
        components = case.physics.components
        require_mesh_memory(len(case.grid.cells))
        self.function_space = make_function_space(case.grid, case.degree, components)
        self.space = space_of(self.function_space, case.grid)
        with concerning("domain"):
            self.boundaries = Boundaries(self.space, case.equation)
        self._spaces: dict[Hashable, tuple[Space, np.ndarray]] = {}
        self._couplings = Catalogue[Coupling]()
        self._modes = Catalogue[tuple[np.ndarray, float]]()
        self._groups: dict[str, np.ndarray] = {}
        self._laid = [self._lay(patch) for patch in case.patches]
        self.footprints = [laid.footprint for laid in self._laid]
        names = [patch.table.name for patch in case.patches]
        self.owners = cell_owners(self.space.grid, dict(zip(names, self.footprints, strict=True)))
        self.outside = self.owners < 0
        self.domain = Problem(
            grid=case.grid, space=self.space, equation=case.equation, conditions=self.boundaries.of_domain()
        )
        self.fixed = np.zeros(self.space.size, dtype=bool)
        self.fixed[self.domain.supports.unknowns] = True
        self.patches = [
            self._specify(patch, laid) for patch, laid in zip(case.patches, self._laid, strict=True)
        ]

    def coarse_group(self, name: str) -> np.ndarray:
        if name not in self._groups:
            self._groups[name] = self.space.grid.named_cells(name)
        return self._groups[name]

    def group_in(self, number: int, name: str) -> np.ndarray:
        """Mark a group in a patch: from its own mesh, or else from the coarse cells beneath it."""
        coarse, fine, cells = self.space.grid, self.patches[number].space.grid, self.footprints[number].cells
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

    def originals(self) -> list[Specification]:
        """Return, for each finished patch, the first of those that are the same problem as it."""
        kinds = [
            (laid.topology, id(p.coupling.projection))
            for laid, p in zip(self._laid, self.patches, strict=True)
        ]
        counts, catalogue, originals = Counter(kinds), Catalogue[int](), []
        for number, (kind, patch) in enumerate(zip(kinds, self.patches, strict=True)):
            first = number
            if counts[kind] > 1:
                likeness = Likeness(patch)
                first = catalogue.find((kind, likeness.key), likeness.arrays, number.__int__)
            if first != number:
                self.patches[first].original = self.case.patches[first].table.name
            originals.append(self.patches[first])
        return originals

    def _lay(self, patch: PatchCase) -> _Laid:
        with concerning(patch.subject):
            cells, grid = None, patch.grid
            if grid is None:
                cells, grid = cut_patch(patch.table.mesh, self.space.grid)
            if grid.dimension != self.space.grid.dimension:
                raise InputError(
                    f"its mesh is {grid.dimension}D, but the domain's is {self.space.grid.dimension}D"
                )
            topology, space = self._space_on(grid, patch.degree)
            footprint = find_footprint(self.space.grid, space.grid, cells)
            conditions = self.boundaries.of_patch(space, footprint, patch.equation, cut=patch.grid is None)
        return _Laid(grid, space, topology, footprint, conditions)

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

    def _specify(self, patch: PatchCase, laid: _Laid) -> Specification:
        with concerning(patch.subject):
            return Specification(
                grid=laid.grid,
                space=laid.space,
                equation=patch.equation,
                conditions=laid.conditions,
                coupling=self._coupling(laid),
                fields={name: self._field(patch, laid, name) for name in patch.table.field},
            )

    def _coupling(self, laid: _Laid) -> Coupling:
        """Copies share a projection if the global unknowns on their interfaces come in the same order."""
        interface, points = laid.footprint.interface, laid.space.grid.points
        nodes, facets = np.unique(self.space.facet_nodes(np.unique(interface.coarse)), return_inverse=True)
        unknowns = self.space.unknowns(nodes)
        facets = np.unique(np.sort(facets, axis=1), axis=0)
        # A curved facet has more points than a first-order space has nodes, and is not worth comparing.
        alone = id(laid) if self.space.grid.curved else None
        key = laid.topology, alone, digest([np.unique(interface.fine), facets, self.fixed[unknowns]])
        geometry = [shape_of(points), shape_of(self.space.coordinates[nodes], points[0])]
        found = self._couplings.find(
            key, geometry, lambda: mortar(self.space, laid.space, interface, self.fixed)
        )
        return replace(found, coarse=unknowns)

    def _field(self, patch: PatchCase, laid: _Laid, name: str) -> RandomField:
        table, title = patch.table.field[name], f"{patch.table.name}.{name}"
        key, geometry = (laid.topology, table.model_dump_json()), [shape_of(laid.space.grid.points)]
        with concerning(f"field.{name}"):
            modes, share = self._modes.find(key, geometry, lambda: field_modes(table, laid.space))
        self.notes.append(f"{len(modes)} modes carry {share:.1%} of the variance of the field {title}")
        return RandomField([f"{title}.{i + 1}" for i in range(len(modes))], table.mean, modes)
