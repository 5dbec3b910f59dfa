"""Turning a case's total forces, moments and powers into loads on the nodes of its regions.

The loads are integrated on the meshes as they are drawn, so a total holds wherever a mesh moves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glpatch.case import distribution
from glpatch.case.boundaries import node_names
from glpatch.case.distribution import LoadedPoints
from glpatch.case.equation import Total
from glpatch.case.expressions import Node
from glpatch.case.region import CaseRegion, NodalLoad
from glpatch.case.sites import Sites, batches
from glpatch.common.errors import InputError, concerning
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.quantities import OUTSIDE, Splitter

_NOTED_SHARE = 1e-6
"""A sideways resultant above this share of a bearing load is more than rounding."""


class _Piece(NamedTuple):
    """Some of a total's quadrature points, in one region: on `facets`, on a named `group`, or in cells."""

    region: CaseRegion
    sites: Sites
    facets: np.ndarray | None = None
    group: str | None = None


def place_totals(layout: CaseLayout, splitter: Splitter, medians: dict[str, float]) -> None:
    """Give each region its `loads`. The regions must have their cell groups."""
    placer = _Placer(layout, splitter, medians)
    subjects = {OUTSIDE: "domain"} | {i: patch.subject for i, patch in enumerate(layout.case.patches)}
    for owner, subject in subjects.items():
        for load in placer.regions[owner].equation.totals:
            with concerning(subject), concerning(load.subject):
                placer.place(load, None if owner == OUTSIDE else owner)


class _Placer:
    def __init__(self, layout: CaseLayout, splitter: Splitter, medians: dict[str, float]) -> None:
        self._layout = layout
        self._splitter = splitter
        self._medians = medians
        self.regions = {OUTSIDE: layout.domain, **dict(enumerate(layout.patches))}

    def place(self, load: Total, patch: int | None) -> None:
        """Spread a total of the numbered `patch`, or else of the domain."""
        if fields := sorted(set().union(*(node.names for node in load.amounts)) - set(self._medians)):
            raise InputError(f"a total is one number, and cannot depend on the random field '{fields[0]}'")
        found = self._on_boundary(load.on, patch) if load.on else self._in_cells(load, patch)
        pieces = [piece for piece in found if len(piece.sites.cells)]
        weights = [p.sites.measures * p.sites.evaluate(p.region.nominal_weight, {}) for p in pieces]
        if pieces and pieces[0].sites.tangents.shape[1] == 0:  # points share alike, whatever the thickness
            weights = [piece.sites.measures for piece in pieces]
        if not sum(part.sum() for part in weights) > 0:
            raise InputError("there is nothing to spread it over")
        on_facets = pieces[0].facets is not None
        points = LoadedPoints(
            _joined([piece.sites.coordinates for piece in pieces]),
            np.concatenate([part.ravel() for part in weights]),
            _joined([piece.sites.normals for piece in pieces]) if on_facets else None,
        )
        ends = np.cumsum([part.size for part in weights])[:-1]
        for factor, density in self._patterns(load, points):
            if factor.is_zero:
                continue
            for piece, part, rows in zip(pieces, weights, np.split(density, ends), strict=True):
                if not self._is_replaced(load, patch, piece.region):
                    forces = part[..., None] * rows.reshape(*part.shape, -1)
                    _add(piece, load.switched(factor), forces, load.caption)

    def _is_replaced(self, load: Total, patch: int | None, region: CaseRegion) -> bool:
        """A patch's own power stands in the place of the domain's, as any of its keys does."""
        is_inherited = patch is None and region is not self._layout.domain
        return is_inherited and load.is_key and any(own.is_key for own in region.equation.totals)

    def _patterns(self, load: Total, points: LoadedPoints) -> list[distribution.Pattern]:
        if load.spread != "bearing":
            spread = distribution.moment if load.spread == "moment" else distribution.even
            return spread(points, [load.scale * amount for amount in load.amounts])
        patterns, sideways = distribution.bearing(points, load.amounts, load.scale, self._medians)
        if sideways > _NOTED_SHARE:
            self._layout.notes.append(
                f"the bearing load on '{load.on[0]}' presses on a part of a bore, and so also pushes "
                f"sideways with {sideways:.0%} of its force, as it should on a plane of symmetry"
            )
        return patterns

    def _in_cells(self, load: Total, patch: int | None) -> Iterator[_Piece]:
        layout = self._layout
        known = [name for region in self.regions.values() for name in region.space.grid.cell_groups]
        for name in [load.group, *load.excluded]:
            if name is not None and name not in known:
                layout.coarse_group(name)  # raises, and offers the others
        for number, region in self.regions.items():
            if patch not in (None, number):
                continue
            marked = self._splitter.cells(number, load.group)
            for name in load.excluded:
                marked = marked & ~self._splitter.cells(number, name)
            if region.equation.hole and marked.any():
                raise InputError("it cannot be spread over a patch with a hole. Give a source")
            for sites in batches(
                region.space, region.groups, np.flatnonzero(marked), 2 * region.space.degree
            ):
                yield _Piece(region, sites)

    def _on_boundary(self, names: list[str], patch: int | None) -> Iterator[_Piece]:
        grids = [region.space.grid for region in self.regions.values()]
        of_nodes = [
            name
            for name in dict.fromkeys(names)
            if any(name in node_names(grid) for grid in grids)
            and not any(name in grid.facet_groups for grid in grids)
        ]
        if not of_nodes:
            yield from self._on_facets(names, patch)
            return
        pieces = [piece for name in of_nodes for piece in self._on_entities(name, patch)]
        if set(of_nodes) != set(names) or len({piece.sites.tangents.shape[1] for piece in pieces}) > 1:
            raise InputError("its groups must be all of facets, all of edges or all of points")
        yield from pieces

    def _on_facets(self, names: list[str], patch: int | None) -> Iterator[_Piece]:
        for number, facets in self._splitter.facets(names, patch).items():
            region = self.regions[number]
            if patch not in (None, number):
                continue
            if number == OUTSIDE:
                facets = facets[self._layout.outside[facets // region.space.grid.facets_per_cell]]
            degree = 2 * region.space.degree + 2
            yield _Piece(region, Sites.on_facets(region.space, region.groups, facets, degree), facets)

    def _on_entities(self, name: str, patch: int | None) -> Iterator[_Piece]:
        """An edge or a point on an interface belongs to the domain."""
        layout = self._layout
        outside = layout.space.grid.subset(layout.outside)
        covering: set[int] = set()
        for number, region in self.regions.items():
            grid = region.space.grid
            rows = grid.edge_groups.get(name, grid.point_groups.get(name))
            if rows is None and number in covering:
                subject = layout.case.patches[number].subject
                raise InputError(
                    f"{subject} covers edges or points of the group '{name}'. Give its mesh a group "
                    "with the same name, or cut it from the domain"
                )
            if rows is None or patch not in (None, number):
                continue
            cells, local = grid.find(rows[(rows >= 0).all(axis=1)])
            if number == OUTSIDE:  # of the cells around an entity, prefer one outside the patches
                order = np.argsort(~layout.outside[cells], kind="stable")
                cells = cells[order]
                local = local[order]
            dimension = grid.entity_dimension(rows)
            cells, local = grid.distinct_entities(cells, local, dimension)
            if number == OUTSIDE:
                kept = layout.outside[cells]
                covering = set(layout.owners[cells[~kept]].tolist())
            elif patch is None and len(cells) and len(outside.cells):
                middles = Sites.on_entities(region.space, {}, cells, local, dimension, 1).coordinates[:, 0]
                kept = outside.locate(middles)[0] < 0
            else:
                kept = np.ones(len(cells), dtype=bool)
            degree = 2 * region.space.degree
            sites = Sites.on_entities(
                region.space, region.groups, cells[kept], local[kept], dimension, degree
            )
            yield _Piece(region, sites, group=name)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([array.reshape(-1, array.shape[-1]) for array in arrays])


def _add(piece: _Piece, factor: Node, forces: np.ndarray, caption: str) -> None:
    """Add `forces` (entities, points, components) times `factor` to the region's loads."""
    vector = piece.sites.on_nodes(forces)
    load = NodalLoad(
        factor, vector, piece.facets, piece.group, forces.sum(axis=1), caption, piece.sites, forces
    )
    if load.vector.nnz:
        piece.region.loads.append(load)
