"""A case's extremes, stresses at points and derived fields, as readings of its regions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from glpatch.case.expressions import Node, Parser
from glpatch.case.quantity_table import EXTREMES, QuantityTable
from glpatch.case.reading import Case
from glpatch.common.errors import InputError, concerning, place, suggestion
from glpatch.fem.case_patch import Specification
from glpatch.mesh.space import Space
from glpatch.model.reading import Derived, Extreme, NodalField, Reading, distinct

type ByRegion = Mapping[str, Sequence[Node | None]]
"""Named expressions, each with a form for every region that has it, the one outside the patches first."""


class Reader:
    """Makes the readings of a case. Region 0 is the one outside the patches.

    Args:
        case: Has the parsers.
        space: The global one, on all cells.
        outside: Marks its cells that no patch covers.
        specifications: Of the patches.
        group_in: Marks the cells of a group in a patch.
    """

    def __init__(
        self,
        case: Case,
        space: Space,
        outside: np.ndarray,
        specifications: Sequence[Specification],
        group_in: Callable[[int, str], np.ndarray],
    ) -> None:
        self._coarse, self._outside, self._group_in = space.grid, outside, group_in
        self._specifications = specifications
        self._spaces = [space.subset(outside), *(specification.space for specification in specifications)]
        self._parsers: list[Parser] = [case.parser, *(patch.parser for patch in case.patches)]
        self._patches = {patch.table.name: i + 1 for i, patch in enumerate(case.patches)}
        grids = [space.grid, *(specification.space.grid for specification in specifications)]
        self._groups = list(dict.fromkeys(name for grid in grids for name in grid.cell_groups))

    def extreme(self, table: QuantityTable, force: bool = False) -> Extreme | None:
        """Return how to read a quantity from the fields, or None if it is better fitted.

        A point's expression is read if it is not affine in u, or with `force`.
        """
        if table.point and (table.of is not None or force):
            reading = self._point(table.point, "u" if table.of is None else table.of)
            return Extreme((reading,)) if force or reading.node.order_in_u() > 1 else None
        if table.kind not in EXTREMES:
            return None
        readings = []
        for region, marked in sorted(self._cells(table.regions or ["domain"]).items()):
            with concerning(table.kind if region else f"{table.kind}, outside the patches"):
                node = self._parsers[region].parse(getattr(table, table.kind))
                readings.append(self._reading(region, node, np.flatnonzero(marked)))
        if not readings:
            raise InputError("region: it has no cells")
        return Extreme(tuple(readings), 1 if table.kind == "maximum" else -1)

    def derived(self, fields: ByRegion, alarms: ByRegion) -> Derived:
        """Read `fields` everywhere, and `alarms` on the patches' interfaces."""

        def readings(nodes: Sequence[Node | None]) -> list[Reading]:
            every = [np.arange(len(space.dofmap)) for space in self._spaces]
            return [self._reading(i, n, every[i]) for i, n in enumerate(nodes) if n and len(every[i])]

        def on_interface(reading: Reading) -> Reading:
            return replace(reading, only=self._interface(reading.region))

        watched = {
            event: tuple(
                on_interface(r) for r in readings(nodes) if r.region and len(self._interface(r.region))
            )
            for event, nodes in alarms.items()
        }
        return Derived(
            {name: some for name, nodes in fields.items() if (some := readings(nodes))},
            {event: Extreme(some) for event, some in watched.items() if some},
        )

    def _interface(self, region: int) -> np.ndarray:
        """Return a patch's nodes on its interface."""
        return np.unique(self._specifications[region - 1].coupling.fine // self._spaces[region].components)

    def _marked(self, region: int, group: str) -> np.ndarray:
        if group not in self._groups:
            raise InputError(f"the mesh has no cell group '{group}'. {suggestion(group, self._groups)}")
        if region:
            return self._group_in(region - 1, group)
        if group in self._coarse.cell_groups:
            return self._coarse.named_cells(group)[self._outside]
        return np.zeros(len(self._spaces[0].dofmap), dtype=bool)

    def _cells(self, names: Sequence[str]) -> dict[int, np.ndarray]:
        """Mark the cells that some names stand for, in each region that has any."""
        known, regions = [*self._patches, "domain", "outside", *self._groups], list(range(len(self._spaces)))
        whole = {"domain": regions, "outside": [0], **{name: [i] for name, i in self._patches.items()}}
        cells: dict[int, np.ndarray] = {}
        for name in names:
            if name not in known:
                raise InputError(f"region: '{name}' is not one that it can use. {suggestion(name, known)}")
            for region in whole.get(name, regions):
                every = np.ones(len(self._spaces[region].dofmap), dtype=bool)
                cells[region] = cells.get(region, ~every) | (
                    every if name in whole else self._marked(region, name)
                )
        return {region: marked for region, marked in cells.items() if marked.any()}

    def _point(self, point: list[float], text: object) -> Reading:
        if len(point) != self._coarse.dimension:
            raise InputError(f"point needs {self._coarse.dimension} coordinates")
        for region in [*range(1, len(self._spaces)), 0]:
            cells, reference = self._spaces[region].grid.locate(np.array([point]))
            if cells[0] >= 0 and not (region and self._specifications[region - 1].void()[cells[0]]):
                with concerning("of"):
                    reading = self._reading(region, self._parsers[region].parse(text), cells)
                return replace(reading, reference=reference, hole=None)
        raise InputError(f"the point {place(point)} is outside the domain or in a hole")

    def _reading(self, region: int, node: Node, cells: np.ndarray) -> Reading:
        reading = Reading(region, self._spaces[region], node, cells)
        if region:
            specification = self._specifications[region - 1]
            equation, fields = specification.equation, specification.fields
            reading = replace(reading, hole=equation.hole)
            if equation.displacement and (reading.has_gradient or any("moved[" in n for n in reading.names)):
                reading = replace(reading, displacement=equation.displacement, pinned=self._interface(region))
            used = {n: NodalField(f.names, f.mean, f.modes) for n, f in fields.items() if n in reading.names}
            reading = replace(reading, fields=used)
        groups = {part.value for part in distinct([node]) if part.op == "group"}
        return replace(reading, groups={name: self._marked(region, name) for name in sorted(groups)})
