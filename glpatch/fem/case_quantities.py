"""Splitting each [[quantity]] into a linear part outside the patches and a share for each patch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from scipy import sparse

from glpatch.case.boundaries import Placed, domain_facets, patch_facets
from glpatch.case.equation import require_linear
from glpatch.case.expressions import Node, number
from glpatch.case.quantity_table import QuantityTable
from glpatch.case.reading import Case
from glpatch.common.errors import InputError, place, suggestion
from glpatch.fem.case_patch import Share, Specification
from glpatch.fem.domain import Assembler
from glpatch.fem.weak_form import WeakForm
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.space import Space

type Split = tuple[np.ndarray, float, dict[int, Share]]
"""The weights of the global unknowns, a constant, and the shares by patch number."""


@dataclass(frozen=True)
class Splitter:
    """What the split needs to know. `matrix` and `load` are those of the cells `outside`."""

    case: Case
    space: Space
    outside: np.ndarray
    conditions: list[Placed]
    form: WeakForm
    assembler: Assembler
    matrix: sparse.csr_array
    load: np.ndarray
    footprints: Sequence[Footprint]
    specifications: Sequence[Specification]
    group_in: Callable[[int, str], np.ndarray]
    """Marks the cells of a group in a patch."""

    def split(self, table: QuantityTable) -> Split:
        names = [patch.table.name for patch in self.case.patches]
        groups = [
            name
            for grid in [self.space.grid, *(r.space.grid for r in self.specifications)]
            for name in grid.cell_groups
        ]
        known = [*names, *(["domain", "outside", *groups] if table.kind in ("integral", "average") else [])]
        if table.region not in [None, *known]:
            raise InputError(
                f"region: '{table.region}' is not one that it can use. {suggestion(str(table.region), known)}"
            )
        patch = names.index(table.region) if table.region in names else None
        if table.point:
            return self._point(np.array([table.point]))
        if table.flux:
            return self._flux(table.flux, patch)
        if table.kind != "maximum":
            return self._integral(table, patch)
        if patch is None:
            raise InputError("a maximum needs the name of a patch as its region")
        return (
            np.zeros(self.space.size),
            0.0,
            {patch: Share(maximum=self.case.patches[patch].parser.parse(table.maximum))},
        )

    def _point(self, point: np.ndarray) -> Split:
        if point.shape[1] != self.space.grid.dimension:
            raise InputError(f"point needs {self.space.grid.dimension} coordinates")
        for i, space in enumerate(
            [*(specification.space for specification in self.specifications), self.space.subset(self.outside)]
        ):
            cells, reference = space.grid.locate(point)
            if cells[0] >= 0:
                weights = space.shapes(cells, reference).toarray()[0]
                if i == len(self.specifications):
                    return weights, 0.0, {}
                if not self.specifications[i].void()[cells[0]]:
                    return np.zeros(self.space.size), 0.0, {i: Share(on_field=weights)}
        raise InputError(f"the point {place(point[0])} is outside the domain or in a hole")

    def _linear(self, functional: object) -> tuple[np.ndarray, float]:
        """Write an affine functional of u outside the patches as weights and a constant."""
        if functional is None:
            return np.zeros(self.space.size), 0.0
        self.form.symbols.update({})
        slope = ufl.derivative(functional, self.form.u)
        return self.assembler.vector(slope, self.outside), self.assembler.scalar(functional, self.outside)

    def _integral(self, table: QuantityTable, patch: int | None) -> Split:
        text, nothing = getattr(table, table.kind), np.zeros(self.space.size)
        if patch is not None:
            divisor = number(1) if table.kind == "average" else None
            return nothing, 0.0, {patch: Share(self.case.patches[patch].parser.parse(text), divisor)}
        group = None if table.region in (None, "domain", "outside") else table.region
        mask = number(1) if group is None else Node("group", value=group)
        inside = {
            i: np.ones(len(specification.space.dofmap), bool) if group is None else self.group_in(i, group)
            for i, specification in enumerate(self.specifications)
            if table.region != "outside"
        }
        inside = {i: cells for i, cells in inside.items() if cells.any()}
        cells = self.outside & (
            group is None or group in self.space.grid.cell_groups and self.space.grid.named_cells(group)
        )
        if table.kind == "average":
            if any(
                self.specifications[i].equation.displacement or self.specifications[i].equation.hole
                for i in inside
            ):
                raise InputError(
                    "the volume of this region is random. Average over one patch, or use integral"
                )
            volume = sum(
                self.specifications[i].space.grid.volumes[marked].sum() for i, marked in inside.items()
            )
            mask = Node("/", (mask, number(volume + self.space.grid.volumes[cells].sum())))
        shares = {i: Share(Node("*", (mask, self.case.patches[i].parser.parse(text)))) for i in inside}
        if not cells.any():
            return nothing, 0.0, shares
        integrand = self.case.parser.parse(text)
        require_linear(table.kind, integrand, self.case.laws)
        for name in integrand.groups:
            self.space.grid.named_cells(name)
        return *self._linear(self.form.integral(Node("*", (mask, integrand)))), shares

    def _flux(self, names: list[str], patch: int | None) -> Split:
        coarse = self.space.grid
        chosen = np.zeros(len(coarse.boundary), dtype=bool)
        fine = [np.zeros(len(footprint.exposed), dtype=bool) for footprint in self.footprints]
        for name in names:
            if patch is not None:
                fine[patch] |= patch_facets(
                    coarse, self.specifications[patch].space.grid, self.footprints[patch], name
                )
                continue
            in_domain = name in coarse.facet_groups or name.lower() in coarse.facet_names()
            own = [
                name.lower() == "all"
                or name in r.space.grid.facet_groups
                and not (in_domain and name.isdigit())
                for r in self.specifications
            ]
            marked = domain_facets(coarse, name) if in_domain or not any(own) else np.zeros_like(chosen)
            chosen |= marked
            for i, footprint in enumerate(self.footprints):
                fine[i] |= np.isin(footprint.parents, coarse.boundary[marked])
                if own[i]:
                    fine[i] |= patch_facets(coarse, self.specifications[i].space.grid, footprint, name)
        for marked, footprint in zip(fine, self.footprints, strict=True):
            chosen |= np.isin(coarse.boundary, footprint.parents[marked])

        # Through a Dirichlet boundary the flux is the residual, which is exact for the discrete problem.
        reacting = _reacting(self.space, self.conditions, coarse.boundary[chosen])
        weights, constant = self._linear(self.form.inflow(within=coarse.boundary[chosen]))
        shares = {}
        for i, (specification, footprint) in enumerate(
            zip(self.specifications, self.footprints, strict=True)
        ):
            on_residual = _reacting(specification.space, specification.conditions, footprint.exposed[fine[i]])
            on_residual[specification.coupling.fine] = (
                specification.coupling.projection @ reacting[specification.coupling.coarse]
            )
            if fine[i].any() or on_residual.any():
                shares[i] = Share(facets=footprint.exposed[fine[i]], on_residual=on_residual)
        return weights + reacting @ self.matrix, constant - reacting @ self.load, shares


def _reacting(space: Space, conditions: list[Placed], chosen: np.ndarray) -> np.ndarray:
    """Return each node's share in the `chosen` facets, among the Dirichlet facets that it touches."""
    dirichlet = np.concatenate([facets for c, facets in conditions if c.value] or [np.empty(0, int)])
    some, every = (
        np.bincount(space.facet_nodes(facets).ravel(), minlength=space.nodes)
        for facets in (np.intersect1d(dirichlet, chosen), dirichlet)
    )
    return some / np.maximum(every, 1)
