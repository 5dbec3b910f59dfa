"""How each quantity changes with a change of u in the spaces of the next degree."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glpatch.case.expressions import Node, named
from glpatch.case.region import QuantityShare
from glpatch.checks.linearised import LinearisedRegion
from glpatch.checks.points import QuadraturePoints
from glpatch.mesh.elements import lagrange, tabulate
from glpatch.model.integral import SummedPostprocessor
from glpatch.model.model import Model
from glpatch.model.pointwise import NodalField
from glpatch.model.postprocessor import Extreme, Postprocessor
from glpatch.model.probe import Named

_CANDIDATES = 500
"""An extreme is looked for again in so many cells, in which the solution comes closest to it."""
_NO_MODES = np.empty((0, 0))


class Spot(NamedTuple):
    """Where an extreme or a value at a point is read: in a cell of a region's whole mesh, at a point."""

    region: int
    cell: int
    point: np.ndarray


class Effects:
    """The quantities of a `model` about the solution `fields`, each (components, nodes) of its region.

    Attributes:
        named: The variables' medians.
        spots: By the number of each quantity that is read from the fields.
        values: The same quantities' values.
    """

    def __init__(
        self, model: Model, regions: Sequence[LinearisedRegion], fields: Sequence[np.ndarray]
    ) -> None:
        self._regions = regions
        self._count = len(model.quantities)
        self.named: Named = dict(zip(model.basis.names, model.basis.median[:, None], strict=True))
        self._fields = [region.embedded(field) for region, field in zip(regions, fields, strict=True)]
        self._extremes: dict[int, Extreme] = {}
        self.spots: dict[int, Spot] = {}
        self.values: dict[int, float] = {}
        rows = [field.T.reshape(1, -1) for field in fields]
        for column, part in enumerate(model.quantities):
            if part.extreme and isinstance(
                postprocessor := part.extreme.postprocessors[0], SummedPostprocessor
            ):
                self.values[column] = float(part.extreme.of(rows, self.named)[0])
                self._extremes[column] = Extreme(
                    (_enriched_postprocessor(postprocessor, regions[postprocessor.region]),)
                )
            elif part.extreme:
                self._narrow(column, part.extreme, rows)
        self._shares = [
            (column, number, _EnrichedShare(region, share))
            for number, region in enumerate(regions)
            for column, share in region.body.region.shares.items()
        ]
        self._before = self._totals(self._fields, [np.zeros(field.shape) for field in self._fields])
        self._before[list(self.values)] = list(self.values.values())

    def __call__(
        self, changes: Sequence[np.ndarray], responses: Sequence[np.ndarray], extremes: bool = True
    ) -> np.ndarray:
        """Return the change of each quantity, for each region's change of u and of its residual.

        Without `extremes`, those are not read, and their entries are void.
        """
        fields = [field + change for field, change in zip(self._fields, changes, strict=True)]
        totals = self._totals(fields, responses)
        rows = [field.T.reshape(1, -1) for field in fields] if self._extremes else []
        for column, extreme in self._extremes.items() if extremes else ():
            totals[column] = extreme.of(rows, self.named)[0]
        return totals - self._before

    def magnitude(self, column: int) -> float:
        """Return how large a quantity's expression gets: in its regions, or as the integral of its size."""
        total = sum(share.magnitude(self._fields[i]) for own, i, share in self._shares if own == column)
        for postprocessor in self._extremes[column].postprocessors if column in self._extremes else ():
            if postprocessor.reference is not None and not isinstance(postprocessor, SummedPostprocessor):
                every = np.arange(len(postprocessor.space.dofmap))
                cells = every[:: 1 + len(every) // _CANDIDATES]
                spread = replace(
                    postprocessor, cells=cells, reference=postprocessor.reference.repeat(len(cells), axis=0)
                )
                row = self._fields[postprocessor.region].T.reshape(1, -1)
                values = np.abs(np.vstack([values for *_, values in spread.read(row, self.named)]))
                total = values[np.isfinite(values)].max(initial=0)
        return float(total)

    def _totals(self, fields: Sequence[np.ndarray], responses: Sequence[np.ndarray]) -> np.ndarray:
        totals = np.zeros(self._count)
        for column, number, share in self._shares:
            totals[column] += share(fields[number], responses[number])
        return totals

    def _narrow(self, column: int, extreme: Extreme, rows: Sequence[np.ndarray]) -> None:
        """Find an extreme, and post-process the enriched spaces in the cells that come closest to it."""
        by_cell = []
        best = -np.inf
        for postprocessor in extreme.postprocessors:
            highest = np.full(len(postprocessor.space.dofmap), -np.inf)
            for probe, _, values in postprocessor.read(rows[postprocessor.region], self.named):
                ranked = extreme.ranked(values)[:, 0]
                cells = postprocessor.places[0][probe.places]
                np.maximum.at(highest, cells, ranked)
                if ranked.max() > best:
                    best = ranked.max()
                    cell = self._regions[postprocessor.region].body.region.cells[cells[ranked.argmax()]]
                    self.spots[column] = Spot(
                        postprocessor.region, int(cell), probe.coordinates[ranked.argmax()]
                    )
            by_cell.append(highest)
        self.values[column] = extreme.sign * best
        postprocessors = []
        for postprocessor, highest, chosen in zip(
            extreme.postprocessors, by_cell, _highest(by_cell), strict=True
        ):
            cells = (
                postprocessor.cells
                if postprocessor.reference is not None
                else _around(postprocessor, highest, chosen)
            )
            if len(cells):
                postprocessors.append(
                    _enriched_postprocessor(
                        replace(postprocessor, cells=cells), self._regions[postprocessor.region]
                    )
                )
        self._extremes[column] = replace(extreme, postprocessors=tuple(postprocessors))


def _highest(by_cell: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Mark, in each array, its entries among the highest of all."""
    values = np.concatenate(by_cell)
    chosen = np.zeros(len(values), dtype=bool)
    chosen[np.argsort(-values)[:_CANDIDATES]] = True
    return np.split(chosen, np.cumsum([len(some) for some in by_cell])[:-1])


def _around(postprocessor: Postprocessor, highest: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the `chosen` cells, with their neighbours if each node is evaluated in one cell only."""
    chosen = chosen & (highest > -np.inf)
    if postprocessor.has_gradient:
        return np.flatnonzero(chosen)
    touched = np.zeros(postprocessor.space.nodes, dtype=bool)
    touched[postprocessor.space.dofmap[chosen]] = True
    return postprocessor.cells[touched[postprocessor.space.dofmap[postprocessor.cells]].any(axis=1)]


def _enriched_postprocessor(postprocessor: Postprocessor, region: LinearisedRegion) -> Postprocessor:
    """Carry a postprocessor over to the enriched space, on the same moved mesh."""
    embedding = region.embedding
    fields = {
        name: NodalField(names, embedding @ np.broadcast_to(mean, embedding.shape[1]), modes @ embedding.T)
        for name, (names, mean, modes) in postprocessor.fields.items()
    }
    shifts = {}
    if postprocessor.displacement and region.body.shift is not None:
        moved = (embedding @ region.body.shift).T
        shifts = {f"shift {axis}": NodalField([], row, _NO_MODES) for axis, row in enumerate(moved)}
    cells = region.body.region.cells
    space = replace(region.space, grid=postprocessor.space.grid, dofmap=region.space.dofmap[cells])
    return replace(
        postprocessor, space=space, fields=fields | shifts, displacement=list(map(named, shifts)), pinned=None
    )


class _EnrichedShare:
    """A region's `share` of a quantity, less what a change of u leaves as it is."""

    def __init__(self, region: LinearisedRegion, share: QuantityShare) -> None:
        self._space = region.space
        self._integrals: list[tuple[QuadraturePoints, Node]] = []
        self._divisor = 1.0
        body = region.body
        if share.component is not None and share.facets is not None:
            for condition, facets, *_ in body.region.conditions:
                inflow = condition.inflow.get(share.component)
                if inflow and inflow.order_in_u():
                    self._integrals += [
                        (p, inflow) for p in body.on_facets(np.intersect1d(facets, share.facets))
                    ]
        elif share.integrand:
            covering = (
                [b.points for b in region.cells] if share.facets is None else body.on_facets(share.facets)
            )
            self._integrals = [(points, share.integrand) for points in covering]
            if share.divisor:
                self._divisor = sum(p.integral(p.evaluate([share.divisor])[0]) for p in covering)
        components = self._space.components
        self._on_residual = self._on_field = None
        if share.on_residual is not None:
            self._on_residual = region.embedded(share.on_residual.reshape(-1, components).T)
        if share.on_field is not None:
            self._on_field = _at_point(region, share.on_field.reshape(-1, components).T)

    def magnitude(self, field: np.ndarray) -> float:
        """Integrate the size of the integrand."""
        return sum(points.integral(np.abs(values)) for points, values in self._integrands(field))

    def _integrands(self, field: np.ndarray) -> Iterator[tuple[QuadraturePoints, np.ndarray]]:
        for points, node in self._integrals:
            yield points, points.evaluate([node], points.jet(self._space, field))[0] / self._divisor

    def __call__(self, field: np.ndarray, response: np.ndarray) -> float:
        total = sum(points.integral(values) for points, values in self._integrands(field))
        if self._on_residual is not None:
            total += np.vdot(self._on_residual, response)
        if self._on_field is not None:
            component, nodes, weights = self._on_field
            total += field[component, nodes] @ weights
        return float(total)


def _at_point(region: LinearisedRegion, weights: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Find the point at which `weights` (components, nodes) read u.

    Returns:
        The component that they read, and the enriched nodes and weights that read it there.
    """
    space = region.body.space
    component = int(np.abs(weights).sum(axis=1).argmax())
    own = weights[component]
    cell = np.abs(own)[space.dofmap].sum(axis=1).argmax(keepdims=True)
    reference = own[space.dofmap[cell]] @ lagrange(space.grid.shape, space.degree).points
    shapes = tabulate(space.grid.shape, region.space.degree, reference)[0, 0]
    return component, region.space.dofmap[cell[0]], shapes
