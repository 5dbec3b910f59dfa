"""Which facets and nodes each boundary condition, and each name, stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glpatch.case.equation import Condition, Equation
from glpatch.common.errors import InputError, suggestion
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.grid import Grid, row_labels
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


def _by_priority(conditions: Sequence[Condition]) -> list[int]:
    """Order conditions so that the last to name a facet gets it. Any name overrides "all"."""
    return sorted(range(len(conditions)), key=lambda i: "all" not in map(str.lower, conditions[i].on))


def _override(conditions: Sequence[Condition], marks: list[np.ndarray]) -> None:
    """Unmark, for each condition, the facets on which a later one overrides it."""
    for i, earlier in enumerate(conditions):
        for later, taken in zip(conditions[i + 1 :], marks[i + 1 :], strict=True):
            if later.overrides(earlier):
                marks[i] = marks[i] & ~taken


def _placed(
    conditions: Sequence[Condition], facets: np.ndarray, marks: list[np.ndarray], nodes: list[np.ndarray]
) -> list[Placed]:
    return [
        Placed(condition, facets[marked], held)
        for condition, marked, held in zip(conditions, marks, nodes, strict=True)
        if marked.any() or len(held)
    ]


def _require_facets(condition: Condition, name: str) -> None:
    if not condition.values:
        raise InputError(f"'{name}' is a group of edges or points, which can take a value but no load")


class Boundaries:
    """Places the domain's conditions, then each patch's, and finds what the names of boundaries mean."""

    def __init__(self, space: Space, equation: Equation) -> None:
        self._space, self._grid = space, space.grid
        self._facets: dict[str, np.ndarray] = {}
        self._nodes = {name: space.named_nodes(name) for c in equation.conditions for name in c.on}
        self._order = _by_priority(equation.conditions)
        self._conditions = [equation.conditions[i] for i in self._order]
        self._marks = [self._domain_marks(condition) for condition in self._conditions]
        _override(self._conditions, self._marks)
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
            if name in grid.facet_groups and marked.sum() <= row_labels(grid.facet_groups[name]).max():
                raise InputError(
                    f"the group '{name}' has facets inside the mesh; only boundary facets can be used"
                )
            if not marked.any():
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
        if not marked.any() and name.lower() != "all":
            raise InputError(
                f"'{name}' is not on its outer boundary or a hole; the interface takes no condition"
            )
        return marked

    def of_patch(self, fine: Space, footprint: Footprint, equation: Equation, cut: bool) -> list[Placed]:
        """Place a patch's own conditions, and the domain's that those do not override.

        A patch that is `cut` from the domain has the domain's groups of edges and points.
        """
        inherited = [equation.inherited[i] for i in self._order]
        own = [equation.conditions[i] for i in _by_priority(equation.conditions)]
        marks = self._inherited_marks(fine.grid, footprint)
        nodes = [self._inherited_nodes(condition, fine, footprint, cut) for condition in inherited]
        for condition in own:
            marked, held = self._own(condition, fine, footprint)
            marks.append(marked)
            nodes.append(held)
        _override(inherited + own, marks)
        self._keep_only(footprint, marks[: len(inherited)])
        return _placed(inherited + own, footprint.exposed, marks, nodes)

    def of_domain(self) -> list[Placed]:
        """Place the domain's conditions, except where the patches so far have replaced them."""
        nodes = [_joined([self._nodes[name] for name in c.on if c.values]) for c in self._conditions]
        return _placed(self._conditions, self._grid.boundary, self._kept, nodes)

    def _domain_marks(self, condition: Condition) -> np.ndarray:
        marked = np.zeros(len(self._grid.boundary), dtype=bool)
        for name in condition.on:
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
        _override(self._conditions * 2, marks)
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
        marked, held = np.zeros(len(footprint.exposed), dtype=bool), []
        for name in condition.on:
            nodes = fine.named_nodes(name)
            if nodes is None or _has_facets(fine.grid, name) or name in self._grid.facet_groups:
                marked |= self.patch_facets(fine.grid, footprint, name)
            else:
                _require_facets(condition, name)
                if np.isin(nodes, fine.facet_nodes(footprint.interface.fine)).all():
                    raise InputError(f"'{name}' is not inside it; the interface takes no condition")
            held.append(nodes if condition.values else None)
        return marked, _joined(held)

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
