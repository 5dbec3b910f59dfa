"""A case's extremes, stresses at points and derived fields, as readings of its regions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glpatch.case.expressions import Node, Parser
from glpatch.case.quantity_table import CRACKS, EXTREMES, QuantityTable
from glpatch.common.errors import InputError, concerning, place, suggestion
from glpatch.fem.from_case.cracks import crack_reading
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.model.reading import Extreme, NodalField, Reading, distinct


class Reader:
    """Makes the readings of a case that is laid out. Region 0 is the one outside the patches."""

    def __init__(self, layout: CaseLayout) -> None:
        case = layout.case
        self._layout = layout
        self._coarse = layout.space.grid
        self._regions = [layout.domain, *layout.patches]
        self._spaces = [layout.space.subset(layout.outside), *(patch.space for patch in layout.patches)]
        self._parsers: list[Parser] = [case.parser, *(patch.parser for patch in case.patches)]
        self._patches = {patch.table.name: i + 1 for i, patch in enumerate(case.patches)}
        grids = [region.space.grid for region in self._regions]
        self._groups = list(dict.fromkeys(name for grid in grids for name in grid.cell_groups))

    def extreme(self, table: QuantityTable) -> Extreme | None:
        """Return how to read a value at a point, a maximum or a minimum. None for any other quantity."""
        if table.point:
            return Extreme((self._point(table.point, "u" if table.of is None else table.of),))
        if table.kind in CRACKS:
            return Extreme((crack_reading(self._layout, table, self._reading),))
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

    def fields(self, region: int) -> dict[str, Reading]:
        """Read the fields of a region's physics in all its cells."""
        every = np.arange(len(self._spaces[region].dofmap))
        fields = self._regions[region].equation.fields
        return {name: self._reading(region, node, every) for name, node in fields.items()}

    def alarms(self, region: int) -> dict[str, Reading]:
        """Read the alarms of a patch's physics on its interface."""
        patch = self._regions[region]
        alarms = patch.equation.alarms if len(patch.interface) else {}
        return {
            event: replace(self._reading(region, node, patch.cells), only=patch.interface)
            for event, node in alarms.items()
        }

    def _marked(self, region: int, group: str) -> np.ndarray:
        if group not in self._groups:
            raise InputError(f"the mesh has no cell group '{group}'. {suggestion(group, self._groups)}")
        if region:
            return self._layout.group_in(region - 1, group)
        if group in self._coarse.cell_groups:
            return self._coarse.named_cells(group)[self._layout.outside]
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
            if cells[0] >= 0 and not (region and self._regions[region].void()[cells[0]]):
                with concerning("of"):
                    reading = self._reading(region, self._parsers[region].parse(text), cells)
                return replace(reading, reference=reference, hole=None)
        raise InputError(f"the point {place(point)} is outside the domain or in a hole")

    def _reading(self, region: int, node: Node, cells: np.ndarray) -> Reading:
        reading = Reading(region, self._spaces[region], node, cells)
        if region:
            patch = self._regions[region]
            equation = patch.equation
            fields = patch.fields
            reading = replace(reading, hole=equation.hole)
            if equation.displacement and (reading.has_gradient or any("moved[" in n for n in reading.names)):
                reading = replace(reading, displacement=equation.displacement, pinned=patch.interface)
            used = {n: NodalField(f.names, f.mean, f.modes) for n, f in fields.items() if n in reading.names}
            reading = replace(reading, fields=used)
        groups = {part.value for part in distinct([node]) if part.op == "group"}
        return replace(reading, groups={name: self._marked(region, name) for name in sorted(groups)})
