"""A case's extremes, stresses at points and derived fields, as postprocessors of its regions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from glpatch.case.expressions import COMPARISONS, Node, Parser, apply, named, shared
from glpatch.case.load_cases import bound, is_open
from glpatch.case.quantity_table import CRACKS, EXTREMES, QuantityTable
from glpatch.case.sites import Sites, of_place
from glpatch.common.errors import InputError, concerning, place, suggestion
from glpatch.fem.from_case.cracks import crack_postprocessor
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.model.pointwise import NodalField, distinct
from glpatch.model.postprocessor import Extreme, Postprocessor

_ON_EDGE = 1e-6
"""A point that lies outside a cell by this share of it, or less, is on its edge."""


class Reader:
    """Makes the postprocessors of a case that is laid out. Region 0 is the one outside the patches."""

    def __init__(self, layout: CaseLayout) -> None:
        case = layout.case
        self._layout = layout
        self._cases = [load_case.name for load_case in case.load_cases]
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
            postprocessor = self._point(table.point, "u" if table.of is None else table.of, table.case)
            return Extreme((self._averaged(postprocessor) if table.averaged else postprocessor,))
        if table.kind in CRACKS:
            return Extreme(
                (self._in_case(crack_postprocessor(self._layout, table, self.postprocessor), table.case),)
            )
        if table.kind not in EXTREMES:
            return None
        postprocessors = []
        envelope: list[int] = []
        for region, marked in sorted(self._cells(table.regions or ["domain"]).items()):
            with concerning(table.kind if region else f"{table.kind}, outside the patches"):
                node = self._parsers[region].parse(getattr(table, table.kind))
                postprocessor = self.postprocessor(region, node, np.flatnonzero(marked))
                postprocessor = self._averaged(postprocessor) if table.averaged else postprocessor
                if table.case is None and len(self._cases) > 1 and is_open(node, self._cases):
                    postprocessors += [self._in_case(postprocessor, case) for case in self._cases]
                    envelope += range(len(self._cases))
                else:
                    postprocessors.append(self._in_case(postprocessor, table.case))
        if not postprocessors:
            raise InputError("region: it has no cells")
        sign = 1 if table.kind == "maximum" else -1
        return Extreme(
            tuple(postprocessors), sign, tuple(envelope) if len(envelope) == len(postprocessors) else None
        )

    def fields(self, region: int) -> dict[str, Postprocessor]:
        """Read the fields of a region's physics in all its cells. Of load cases they are the envelope."""
        every = np.arange(len(self._spaces[region].dofmap))
        fields = self._regions[region].equation.fields
        return {
            name: self._enveloped(self.postprocessor(region, node, every)) for name, node in fields.items()
        }

    def alarms(self, region: int) -> dict[str, Postprocessor]:
        """Read the alarms of a patch's physics on its interface."""
        patch = self._regions[region]
        alarms = patch.equation.alarms if len(patch.interface) else {}
        return {
            event: self._enveloped(
                replace(self.postprocessor(region, node, patch.cells), only=patch.interface)
            )
            for event, node in alarms.items()
        }

    def vocabulary(self, region: int) -> Postprocessor:
        """Gather all the names that an expression may use in a region, as `Derived.vocabulary` holds them."""
        known = self._parsers[region].vocabulary() | {
            name: named(name) for name in self._regions[region].fields
        }
        known = {name: node for name, node in known.items() if node.groups <= set(self._groups)}
        node = Node("names", tuple(map(shared, known.values())), list(known))
        return self.postprocessor(region, node, np.arange(len(self._spaces[region].dofmap)))

    def _in_case(self, postprocessor: Postprocessor, case: str | None) -> Postprocessor:
        node, cases = bound(postprocessor.node, self._cases, case)
        return replace(postprocessor, node=node, cases=cases)

    def _enveloped(self, postprocessor: Postprocessor) -> Postprocessor:
        """Take the largest value of all load cases at each place."""
        if not self._cases:
            return postprocessor
        largest = apply("max", *(Node("case", (shared(postprocessor.node),), case) for case in self._cases))
        return self._in_case(replace(postprocessor, node=largest), None)

    def _averaged(self, postprocessor: Postprocessor) -> Postprocessor:
        """Cells are of one material if no group, comparison or hole tells their coefficients apart."""
        part = self._regions[postprocessor.region]
        roots = [*(node for row in part.equation.flux for node in row), *filter(None, [part.equation.weight])]
        jumps = ("group", "sign", *COMPARISONS.values())
        tests = [node for node in distinct(roots) if node.op in jumps and of_place(node)]
        centres = Sites.in_cells(part.space, part.groups, part.cells, 0)
        marks = np.column_stack(
            [part.void()[part.cells], *(centres.evaluate(test, {})[:, 0] for test in tests)]
        )
        return replace(postprocessor, materials=np.unique(marks, axis=0, return_inverse=True)[1].ravel())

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
        known = [*self._patches, "domain", "outside", *self._groups]
        regions = list(range(len(self._spaces)))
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

    def _point(self, point: list[float], text: object, case: str | None) -> Postprocessor:
        if len(point) != self._coarse.dimension:
            raise InputError(f"point needs {self._coarse.dimension} coordinates")
        for region in [*range(1, len(self._spaces)), 0]:
            cells, reference = self._spaces[region].grid.locate(np.array([point]))
            if cells[0] >= 0 and not (region and self._regions[region].void()[cells[0]]):
                with concerning("of"):
                    postprocessor = self.postprocessor(region, self._parsers[region].parse(text), cells)
                return replace(self._in_case(postprocessor, case), reference=reference, hole=None)
        raise InputError(f"the point {place(point)} is outside the domain or in a hole")

    def cells_holding(self, point: list[float]) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each region that a point touches, with those cells and its reference coordinates in them."""
        for region, space in enumerate(self._spaces):
            if not len(space.dofmap):
                continue
            for _, cells, reference, depths in space.grid.holders(np.array([point])):
                if (touching := depths >= -_ON_EDGE).any():
                    yield region, cells[touching], reference[touching]

    def postprocessor(self, region: int, node: Node, cells: np.ndarray) -> Postprocessor:
        """Read an expression at the nodes of the numbered `cells` of a region."""
        postprocessor = Postprocessor(
            region, self._spaces[region], node, cells, reduced=self._regions[region].reduced
        )
        part = self._regions[region]
        equation = part.equation
        postprocessor = replace(postprocessor, hole=equation.hole)
        if equation.displacement and (
            postprocessor.has_gradient or any("moved[" in n for n in postprocessor.names)
        ):
            postprocessor = replace(postprocessor, displacement=equation.displacement, pinned=part.interface)
        used = {name: field for name, field in part.fields.items() if name in postprocessor.names}
        postprocessor = replace(
            postprocessor,
            fields={name: NodalField(field.names, field.mean, field.modes) for name, field in used.items()},
            expansions={name: field.expansion for name, field in used.items() if field.expansion},
        )
        groups = {each.value for each in distinct([node]) if each.op == "group"}
        return replace(postprocessor, groups={name: self._marked(region, name) for name in sorted(groups)})
