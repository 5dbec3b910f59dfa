"""Which facets and nodes each boundary condition, and each name, stands for."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from glpatch.case.equation import Condition, Equation, Remarks
from glpatch.case.expressions import NORMAL
from glpatch.case.interior import InteriorFacets
from glpatch.case.new_surfaces import with_wetted_surfaces
from glpatch.case.overriding import by_priority, cancelled, override, remark_on_overrides
from glpatch.common.errors import InputError, suggestion
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.grid import Grid, row_labels
from glpatch.mesh.overlap import Facets
from glpatch.mesh.space import Space

_NONE = np.empty(0, dtype=int)


class Placed(NamedTuple):
    """A condition, its facets, and the nodes of any groups of edges or points that it names."""

    condition: Condition
    facets: np.ndarray
    nodes: np.ndarray


def node_names(grid: Grid) -> list[str]:
    return [*grid.edge_groups, *grid.point_groups]


def _has_facets(grid: Grid, name: str) -> bool:
    return name in grid.facet_groups or (name.lower() in grid.facet_names() and name not in node_names(grid))


def _placed(
    conditions: Sequence[Condition], facets: np.ndarray, marks: list[np.ndarray], nodes: list[np.ndarray]
) -> list[Placed]:
    return [
        Placed(condition, facets[marked], dirichlet_nodes)
        for condition, marked, dirichlet_nodes in zip(conditions, marks, nodes, strict=True)
        if marked.any() or len(dirichlet_nodes)
    ]


def _require_facets(condition: Condition, name: str) -> None:
    if condition.sliding:
        raise InputError(f"'{name}' is a group of edges or points, which have no normal to slide along")
    if not condition.values and not condition.total:
        raise InputError(
            f"'{name}' is a group of edges or points, which can take a value or a total, "
            "such as a force, but no load per unit area"
        )


def _require_sideless(condition: Condition, inner: np.ndarray) -> None:
    if len(inner) and (condition.sliding or (condition.total and condition.total.spread == "bearing")):
        raise InputError(f"{condition.caption} acts on facets inside the mesh, which have no outward normal")
    if len(inner) and any(not node.names.isdisjoint(NORMAL) for node in condition.nodes()):
        raise InputError(
            f"{condition.caption} acts on facets inside the mesh, which have no outward normal. "
            "Give a traction instead"
        )


def _in_groups(grid: Grid, facets: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Mark the `facets` in any of the named groups. Names of anything else are passed over."""
    marked = np.zeros(len(facets), dtype=bool)
    for name in grid.facet_groups.keys() & names:
        marked |= grid.named_facets(name, facets)
    return marked


def _with_interior(
    facets: np.ndarray, marks: list[np.ndarray], inner: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Append each condition's `inner` facets to the boundary's `facets`, and to its row of `marks`."""
    every = _joined(inner)
    rows = [np.r_[marked, np.isin(every, own)] for marked, own in zip(marks, inner, strict=True)]
    return np.r_[facets, every], rows


class Boundaries:
    """Places the domain's conditions, then each patch's, and finds what the names of boundaries mean.

    Attributes:
        interior: Finds the facets of groups that lie inside the mesh.
        remarks: On the domain's conditions.

    Args:
        in_patches: The names of the groups in the patches' own meshes, which a load of the domain may be on.
    """

    def __init__(self, space: Space, equation: Equation, in_patches: Collection[str] = ()) -> None:
        self._in_patches = {name for name in in_patches if not name.isdigit()}
        self._space = space
        self._grid = space.grid
        self.interior = InteriorFacets(space.grid)
        self.remarks = Remarks()
        self._facets: dict[str, np.ndarray] = {}
        self._nodes = {name: space.named_nodes(name) for c in equation.conditions for name in c.on}
        self._order = by_priority(equation.conditions)
        self._conditions = [equation.conditions[i] for i in self._order]
        self._marks = [self._domain_marks(condition) for condition in self._conditions]
        remark_on_overrides(self._conditions, self._in_domain(self._marks)[1], self.remarks)
        override(self._conditions, self._marks)
        self._kept = [marked.copy() for marked in self._marks]

    def domain_facets(self, name: str) -> np.ndarray:
        """Mark the boundary facets of the domain that `name` stands for."""
        if name not in self._facets:
            grid = self._grid
            marked = grid.named_facets(name, grid.boundary)
            if marked is None:
                known = [*grid.facet_names(), *node_names(grid)]
                if name in known:
                    raise InputError(f"'{name}' is a group of edges or points, and has no facets")
                raise InputError(f"the mesh has no boundary group '{name}'. {suggestion(name, known)}")
            if name in grid.facet_groups and (grid.facet_groups[name] < 0).any():
                raise InputError(f"the group '{name}' has elements that are not part of any cell of the mesh")
            if name in grid.facet_groups:
                found = marked.sum() + len(self.interior.in_domain(name))
                if found <= row_labels(grid.facet_groups[name]).max():
                    raise InputError(
                        f"the group '{name}' has elements that are no facets of the mesh's cells"
                    )
            elif not marked.any():
                raise InputError(f"no facet of the boundary lies flat on '{name}'")
            self._facets[name] = marked
        return self._facets[name]

    def beneath(self, marked: np.ndarray, footprint: Footprint) -> np.ndarray:
        """Mark a patch's exposed facets that lie along the `marked` boundary facets of the domain."""
        return (footprint.parents >= 0) & marked[np.searchsorted(self._grid.boundary, footprint.parents)]

    def patch_facets(self, fine: Grid, footprint: Footprint, name: str) -> np.ndarray:
        """Mark a patch's exposed facets that `name` stands for: in its own mesh, or else the domain's."""
        marked = fine.named_facets(name, footprint.exposed)
        if name not in fine.facet_groups and name in self._grid.facet_groups:
            marked = self.beneath(self.domain_facets(name), footprint)
        if marked is None:
            known = dict.fromkeys([*fine.facet_names(), *self._grid.facet_groups, *node_names(fine)])
            raise InputError(f"the mesh has no boundary group '{name}'. {suggestion(name, known)}")
        is_inside = len(self.interior.in_patch(fine, footprint, name, True))
        if not marked.any() and not is_inside and name.lower() != "all":
            raise InputError(
                f"'{name}' is not on its outer boundary or a hole; the interface takes no condition"
            )
        return marked

    def wetted(self, fine: Grid, footprint: Footprint, equation: Equation, remarks: Remarks) -> Footprint:
        """Return a patch's footprint, in which a groove belongs to the surface that it is cut into."""
        own = [name for condition in equation.conditions for name in condition.on]
        if "all" in map(str.lower, own):
            return footprint
        inherited = [name for condition in self._conditions for name in condition.on if not name.isdigit()]
        unnamed = ~_in_groups(fine, footprint.exposed, own + inherited)

        def conditions_at(facet: int) -> list[Condition]:
            row = np.searchsorted(self._grid.boundary, facet)
            return [c for c, marked in zip(self._conditions, self._marks, strict=True) if marked[row]]

        return with_wetted_surfaces(self._grid, fine, footprint, unnamed, conditions_at, remarks)

    def of_patch(
        self, fine: Space, footprint: Footprint, equation: Equation, cut: bool, remarks: Remarks
    ) -> list[Placed]:
        """Place a patch's own conditions, and the domain's that those do not override.

        A patch that is `cut` from the domain has the domain's groups of edges and points.
        """
        inherited = [equation.inherited[i] for i in self._order]
        own = [equation.conditions[i] for i in by_priority(equation.conditions)]
        marks = self._inherited_marks(fine.grid, footprint)
        nodes = [self._inherited_nodes(condition, fine, footprint, cut) for condition in inherited]
        for condition in own:
            marked, dirichlet_nodes = self._own(condition, fine, footprint)
            marks.append(marked)
            nodes.append(dirichlet_nodes)
        self._release(fine.grid, footprint, inherited, own, marks, remarks)
        self.interior.cover(footprint)
        inner = []
        for number, condition in enumerate(inherited + own):
            is_own = number >= len(inherited)
            inner.append(
                _joined([self.interior.in_patch(fine.grid, footprint, n, is_own) for n in condition.on])
            )
            _require_sideless(condition, inner[-1])
        facets, marks = _with_interior(footprint.exposed, marks, inner)
        remark_on_overrides(own, marks[len(inherited) :], remarks)
        override(inherited + own, marks)
        self._keep_only(footprint, [marked[: len(footprint.exposed)] for marked in marks[: len(inherited)]])
        return _placed(inherited + own, facets, marks, nodes)

    def of_domain(self) -> list[Placed]:
        """Place the domain's conditions, except where the patches so far have replaced them."""
        nodes = [_joined([self._nodes[name] for name in c.on if c.values]) for c in self._conditions]
        facets, marks = self._in_domain(self._kept)
        override(self._conditions, marks)
        return _placed(self._conditions, facets, marks, nodes)

    def _in_domain(self, marks: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
        """Add the interior facets of the domain's conditions to their `marks` on the boundary."""
        inner = []
        for condition in self._conditions:
            inner.append(_joined([self.interior.in_domain(name) for name in condition.on]))
            _require_sideless(condition, inner[-1])
        return _with_interior(self._grid.boundary, marks, inner)

    def _release(
        self,
        fine: Grid,
        footprint: Footprint,
        inherited: list[Condition],
        own: list[Condition],
        marks: list[np.ndarray],
        remarks: Remarks,
    ) -> None:
        """Unmark an inherited support where it would cancel a load on a group that only the patch has.

        Such a load can only be meant to open the surface, as on the face of a crack in a plane of symmetry.
        """
        for load in own:
            names = [name for name in load.on if name.isdigit() or name not in self._grid.facet_groups]
            loaded = _in_groups(fine, footprint.exposed, names)
            if not load.inflow or not loaded.any():
                continue
            normals = Facets(fine, footprint.exposed).facet_normals
            for number, support in enumerate(inherited):
                released = marks[number] & loaded & cancelled(load, support, normals)
                if released.any():
                    marks[number] = marks[number] & ~released
                    remarks.notes.append(
                        f"{load.caption} releases the domain's support there ({support.caption})"
                    )

    def _domain_marks(self, condition: Condition) -> np.ndarray:
        marked = np.zeros(len(self._grid.boundary), dtype=bool)
        for name in condition.on:
            if (
                name in self._in_patches
                and not _has_facets(self._grid, name)
                and (condition.total or condition.case)
            ):
                continue
            if self._nodes[name] is None or _has_facets(self._grid, name):
                marked |= self.domain_facets(name)
            else:
                _require_facets(condition, name)
        return marked

    def _inherited_marks(self, fine: Grid, footprint: Footprint) -> list[np.ndarray]:
        """A group of the patch's own mesh takes the domain's condition on that name, before any other."""
        by_name = [np.zeros(len(footprint.exposed), dtype=bool) for _ in self._conditions]
        for condition, marked in zip(self._conditions, by_name, strict=True):
            for name in condition.on:
                if name in fine.facet_groups and not name.isdigit():  # numbers differ from file to file
                    marked |= fine.named_facets(name, footprint.exposed)
        marks = [self.beneath(marked, footprint) for marked in self._marks] + by_name
        override(self._conditions * 2, marks)
        return [first | second for first, second in zip(marks, marks[len(by_name) :], strict=False)]

    def _inherited_nodes(
        self, condition: Condition, fine: Space, footprint: Footprint, cut: bool
    ) -> np.ndarray:
        found = []
        for name in condition.on:
            if not condition.values or (coarse := self._nodes[name]) is None:
                continue
            found.append(fine.named_nodes(name) if cut or not name.isdigit() else None)
            if found[-1] is None and not _has_facets(self._grid, name):
                inner = np.setdiff1d(
                    self._space.dofmap[footprint.cells], self._space.facet_nodes(footprint.interface.coarse)
                )
                if np.isin(inner, coarse).any():
                    raise InputError(
                        f"it covers edges or points of the group '{name}', which hold the domain. Give its "
                        "mesh a group with the same name, which is not a number, or cut it from the domain"
                    )
        return _joined(found)

    def _own(self, condition: Condition, fine: Space, footprint: Footprint) -> tuple[np.ndarray, np.ndarray]:
        marked = np.zeros(len(footprint.exposed), dtype=bool)
        dirichlet_nodes = []
        for name in condition.on:
            nodes = fine.named_nodes(name)
            if nodes is None or _has_facets(fine.grid, name) or name in self._grid.facet_groups:
                marked |= self.patch_facets(fine.grid, footprint, name)
            else:
                _require_facets(condition, name)
                if np.isin(nodes, fine.facet_nodes(footprint.interface.fine)).all():
                    raise InputError(f"'{name}' is not inside it; the interface takes no condition")
            dirichlet_nodes.append(nodes if condition.values else None)
        return marked, _joined(dirichlet_nodes)

    def _keep_only(self, footprint: Footprint, marks: list[np.ndarray]) -> None:
        """Under a patch, keep each of the domain's conditions only where the patch has inherited it."""
        grid = self._grid
        facets = grid.facets_of(footprint.cells)
        covered = np.searchsorted(grid.boundary, facets[grid.twins[facets] < 0])
        for kept, before, marked in zip(self._kept, self._marks, marks, strict=True):
            still = np.searchsorted(grid.boundary, footprint.parents[marked & (footprint.parents >= 0)])
            kept[covered] = False
            kept[still] = before[still]


def _joined(parts: Sequence[np.ndarray | None]) -> np.ndarray:
    return np.unique(np.concatenate([_NONE, *(part for part in parts if part is not None)]))
