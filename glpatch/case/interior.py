"""Groups of facets inside a mesh, such as a heating film between two parts.

Such a facet has two numbers, one for each of its cells. Exactly one of them is used, in one region. It is
then integrated over as a boundary facet of that cell would be, and so counts once.
"""

import numpy as np

from glpatch.common.errors import InputError, place
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.grid import Grid
from glpatch.mesh.overlap import Facets, measure, overlap

_NONE = np.empty(0, dtype=int)
_COVERED = 0.95
"""A patch's facets follow one of the domain's if they cover this share of it. Curves differ slightly."""


def inner_sides(grid: Grid, name: str) -> np.ndarray:
    """Return both numbers of each facet of a group that lies inside the mesh. Other names have none."""
    if not len(grid.facet_groups.get(name, _NONE)):
        return _NONE
    cells, local = grid.find(grid.facet_groups[name])
    facets = cells * grid.facets_per_cell + local
    facets = facets[grid.twins[facets] >= 0]
    return np.union1d(facets, grid.twins[facets])


class InteriorFacets:
    """Shares out the interior facets of the domain's groups between the regions.

    A facet on an interface goes to the domain or, between two patches, to the later one.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._sides: dict[str, np.ndarray] = {}
        self._patches = 0
        self._precedence = np.full(len(grid.cells), np.inf)

    def cover(self, footprint: Footprint) -> None:
        """Take note of the next patch."""
        self._precedence[footprint.cells] = self._patches
        self._patches += 1

    def in_domain(self, name: str) -> np.ndarray:
        """Return one number for each interior facet of a group, those beneath patches included."""
        grid = self._grid
        if name not in self._sides:
            self._sides[name] = inner_sides(grid, name)
        sides = self._sides[name]
        if not len(sides):
            return sides
        twins = grid.twins[sides]
        own = self._precedence[sides // grid.facets_per_cell]
        other = self._precedence[twins // grid.facets_per_cell]
        return sides[(own > other) | ((own == other) & (sides < twins))]

    def in_patch(self, fine: Grid, footprint: Footprint, name: str, own: bool) -> np.ndarray:
        """Return one number for each of a patch's facets that an interior group stands for.

        Args:
            fine: The patch's mesh.
            footprint: Where it lies.
            name: Of the group.
            own: Whether a number for a name is that of the patch's file, and not of the domain's.
        """
        coarse = self.in_domain(name)
        if not len(coarse) and name not in fine.facet_groups:
            return _NONE
        coarse = coarse[np.isin(coarse // self._grid.facets_per_cell, footprint.cells)]
        if name not in fine.facet_groups or (name.isdigit() and not own):
            return self._along(fine, coarse, name)
        sides = inner_sides(fine, name)
        on_interface = _NONE if own else np.intersect1d(coarse, footprint.interface.coarse)
        return np.union1d(sides[sides < fine.twins[sides]], self._along(fine, on_interface, name))

    def _along(self, fine: Grid, coarse: np.ndarray, name: str) -> np.ndarray:
        """Return the fine facets that lie along the `coarse` ones, and face the same way."""
        if not len(coarse):
            return _NONE
        wanted = Facets(self._grid, coarse)
        pieces = overlap(Facets(fine, fine.facets_of(np.arange(len(fine.cells)))), wanted)
        covered = np.bincount(pieces.coarse, measure(pieces.simplices), len(coarse))
        missed = wanted.just_inside(0)[(covered < _COVERED * wanted.measures)[wanted.owner]]
        missed = missed[fine.locate(missed)[0] >= 0]  # the others lie in a hole
        if len(missed):
            raise InputError(
                f"its mesh does not follow the domain's group '{name}' near {place(missed[0])}. Give its "
                "mesh a group with the same name, which is not a number, or cut it from the domain"
            )
        return np.unique(pieces.fine)
