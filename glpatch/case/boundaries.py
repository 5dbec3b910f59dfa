"""Which facets each boundary condition, and each name, stands for."""

from collections.abc import Callable, Sequence

import numpy as np

from glpatch.case.equation import Condition, Equation
from glpatch.common.errors import InputError, suggestion
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.grid import Grid, row_labels

type Placed = tuple[Condition, np.ndarray]
"""A condition and its facets. No facet has two conditions."""


def domain_facets(grid: Grid, name: str) -> np.ndarray:
    """Mark the boundary facets of the domain that `name` stands for."""
    marked = grid.named_facets(name, grid.boundary)
    if marked is None:
        raise InputError(f"the mesh has no boundary group '{name}'. {suggestion(name, grid.facet_names())}")
    if name in grid.facet_groups and marked.sum() <= row_labels(grid.facet_groups[name]).max():
        raise InputError(f"the group '{name}' has facets inside the mesh; only boundary facets can be used")
    if not marked.any():
        raise InputError(f"no facet of the boundary lies flat on '{name}'")
    return marked


def patch_facets(coarse: Grid, fine: Grid, footprint: Footprint, name: str) -> np.ndarray:
    """Mark the exposed facets of a patch that `name` stands for: in its own mesh, or else the domain's."""
    marked = fine.named_facets(name, footprint.exposed)
    if name not in fine.facet_groups and name in coarse.facet_groups:
        marked = np.isin(footprint.parents, coarse.boundary[domain_facets(coarse, name)])
    if marked is None:
        known = dict.fromkeys([*fine.facet_names(), *coarse.facet_groups])
        raise InputError(f"the mesh has no boundary group '{name}'. {suggestion(name, known)}")
    if not marked.any() and name.lower() != "all":
        raise InputError(f"'{name}' is not on its outer boundary or a hole; the interface takes no condition")
    return marked


def _by_priority(conditions: Sequence[Condition]) -> list[int]:
    """Order conditions so that the last to name a facet gets it. Any name overrides "all"."""
    return sorted(range(len(conditions)), key=lambda i: "all" not in map(str.lower, conditions[i].on))


def _assign(conditions: Sequence[Condition], count: int, named: Callable[[str], np.ndarray]) -> np.ndarray:
    assigned = np.full(count, -1)
    for i in _by_priority(conditions):
        for name in conditions[i].on:
            assigned[named(name)] = i
    return assigned


def _placed(conditions: Sequence[Condition], facets: np.ndarray, assigned: np.ndarray) -> list[Placed]:
    return [(conditions[i], facets[assigned == i]) for i in _by_priority(conditions) if (assigned == i).any()]


class Boundaries:
    """Places the domain's conditions, then each patch's."""

    def __init__(self, grid: Grid, equation: Equation) -> None:
        self._grid, self._conditions = grid, equation.conditions
        self._assigned = _assign(self._conditions, len(grid.boundary), lambda name: domain_facets(grid, name))
        self._replaced = np.zeros(len(grid.boundary), dtype=bool)

    def of_patch(self, fine: Grid, footprint: Footprint, equation: Equation) -> list[Placed]:
        """Place a patch's own conditions, and the domain's on the rest of its outer boundary."""
        coarse, facets = self._grid, footprint.exposed
        own = _assign(
            equation.conditions, len(facets), lambda name: patch_facets(coarse, fine, footprint, name)
        )
        parents = np.searchsorted(coarse.boundary, footprint.parents)
        inherited = np.where(footprint.parents >= 0, self._assigned[parents], -1)
        for i, condition in enumerate(equation.inherited):
            for name in condition.on:
                if name in fine.facet_groups and not name.isdigit():  # numbers differ from file to file
                    inherited[fine.named_facets(name, facets)] = i
        inherited[own >= 0] = -1
        self._replaced[np.isin(coarse.boundary // coarse.facets_per_cell, footprint.cells)] = True
        self._replaced[parents[(inherited >= 0) & (footprint.parents >= 0)]] = False
        return _placed(equation.inherited, facets, inherited) + _placed(equation.conditions, facets, own)

    def of_domain(self) -> list[Placed]:
        """Place the domain's conditions, except where the patches so far have replaced them."""
        return _placed(self._conditions, self._grid.boundary, np.where(self._replaced, -1, self._assigned))
