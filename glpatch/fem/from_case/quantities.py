"""Splitting each [[quantity]] into a linear share outside the patches and a share for each patch."""

from dataclasses import replace

import numpy as np

from glpatch.case.boundaries import node_names
from glpatch.case.expressions import COMPONENTS, Node, Parser, named, number
from glpatch.case.load_cases import bound
from glpatch.case.quantity_table import QuantityTable
from glpatch.case.region import CaseRegion, QuantityShare
from glpatch.case.sites import Sites, batches
from glpatch.common.errors import InputError, concerning, suggestion
from glpatch.fem.from_case.layout import CaseLayout

OUTSIDE = -1
"""Stands for the region outside the patches, beside the patches' numbers."""
_NONE = np.empty(0, dtype=int)


class Splitter:
    """Gives the shares of a quantity, by region."""

    def __init__(self, layout: CaseLayout) -> None:
        self._layout = layout
        self._case = layout.case
        self._coarse = layout.space.grid
        self._regions: dict[int, CaseRegion] = {**dict(enumerate(layout.patches)), OUTSIDE: layout.domain}
        self._parsers: dict[int, Parser] = {i: patch.parser for i, patch in enumerate(self._case.patches)}
        self._parsers[OUTSIDE] = self._case.parser
        self._patches = {patch.table.name: i for i, patch in enumerate(self._case.patches)}
        self._groups = dict.fromkeys(
            name for p in self._regions.values() for name in p.space.grid.cell_groups
        )

    def component_at(self, table: QuantityTable) -> int | None:
        """Return the component of u that a quantity takes at a point, if it is as simple as that."""
        if not table.point:
            return None
        names = ["u"] if self._case.physics.components == 1 else COMPONENTS
        text = table.of
        if text is None and len(names) > 1:
            raise InputError('say with `of` what to take at the point, as in of = "u[0]" or of = "von_mises"')
        text = "u" if text is None else "".join(str(text).split())
        return names.index(text) if text in names[: self._case.physics.components] else None

    def split(self, table: QuantityTable) -> tuple[dict[int, QuantityShare], int]:
        """Split an integral, an average or a resultant. Also return the number of its load case."""
        integral = table.kind in ("integral", "average")
        known = [*self._patches, *(["domain", "outside", *self._groups] if integral else [])]
        if table.region not in [None, *known]:
            hint = suggestion(table.region, known)
            raise InputError(f"region: '{table.region}' is not one that it can use. {hint}")
        names = [case.name for case in self._case.load_cases]
        if not integral:
            cases = bound(named("u"), names, table.case).cases
            return self._resultant(table), max(cases, default=0)
        shares = self._integral(table)
        used = set[int]()
        for region, share in shares.items():
            assert share.integrand is not None
            integrand, cases = bound(share.integrand, names, table.case)
            shares[region] = replace(share, integrand=integrand)
            used.update(cases)
        if len(used) > 1:
            raise InputError(f"an {table.kind} is of one load case. Combine several in a formula")
        return shares, max(used, default=0)

    def _integral(self, table: QuantityTable) -> dict[int, QuantityShare]:
        patch = self._patches.get(table.region)
        group = None if patch is not None or table.region in (None, "domain", "outside") else table.region
        regions = [patch] if patch is not None else [OUTSIDE] if table.region == "outside" else self._regions
        cells = {region: self.cells(region, group) for region in regions}
        facets: dict[int, np.ndarray] = {}
        if table.on:
            for region, chosen in self.facets(table.on, patch).items():
                if region in cells:
                    per_cell = self._regions[region].space.grid.facets_per_cell
                    facets[region] = chosen[cells[region][chosen // per_cell]]
        cells = {i: marked for i, marked in cells.items() if (len(facets[i]) if table.on else marked.any())}
        if not cells:
            raise InputError(f"its region has no {'such boundary' if table.on else 'cells'}")
        shares = {}
        for region in cells:
            with concerning(table.kind):
                integrand = self._parsers[region].parse(getattr(table, table.kind))
            if region == OUTSIDE and integrand.order_in_u() > 1:
                raise InputError(
                    f"{table.kind} is nonlinear in u, but the domain must be linear. "
                    "Put a patch where it acts, and name it as the region"
                )
            if group is not None:
                integrand = Node("group", value=group) * integrand
            shares[region] = QuantityShare(integrand, facets=facets.get(region))
        return self._averaged(shares, cells, group) if table.kind == "average" else shares

    def cells(self, region: int, group: str | None) -> np.ndarray:
        """Mark a region's cells, or those of them in a group."""
        layout = self._layout
        if region != OUTSIDE:
            every = np.ones(len(layout.patches[region].space.dofmap), dtype=bool)
            return every if group is None else layout.group_in(region, group)
        if group is None:
            return layout.outside
        return layout.outside & (group in self._coarse.cell_groups and layout.coarse_group(group))

    def _averaged(
        self, shares: dict[int, QuantityShare], cells: dict[int, np.ndarray], group: str | None
    ) -> dict[int, QuantityShare]:
        equations = [self._regions[region].equation for region in shares]
        if any(equation.displacement or equation.hole for equation in equations):
            if len(shares) > 1:
                raise InputError(
                    "the volume of this region is random. Average over one patch, or use integral"
                )
            divisor = number(1) if group is None else Node("group", value=group)
            return {region: replace(share, divisor=divisor) for region, share in shares.items()}
        size = sum(self._size(region, cells[region], share.facets) for region, share in shares.items())
        if not size > 0:
            raise InputError("its boundary lies on the axis, and has no area to average over")
        return {i: replace(share, integrand=self._divided(i, share, size)) for i, share in shares.items()}

    def _divided(self, region: int, share: QuantityShare, size: float) -> Node:
        """An average takes a random thickness at its median, which keeps it linear."""
        assert share.integrand is not None
        part = self._regions[region]
        weight = part.equation.weight
        if weight is None or weight.names == part.nominal_weight.names:
            return share.integrand / size
        return share.integrand / size * (part.nominal_weight / weight)

    def _size(self, region: int, cells: np.ndarray, facets: np.ndarray | None) -> float:
        """Measure the `facets` if there are any, or else the marked `cells`."""
        space = self._regions[region].space
        equation = self._regions[region].equation
        weight = self._regions[region].nominal_weight
        groups = self._regions[region].groups
        if facets is not None:
            return Sites.on_facets(space, groups, facets, equation.quadrature).integral(weight)
        if not equation.weight:
            return float(space.grid.volumes[cells].sum())
        return sum(
            s.integral(weight) for s in batches(space, groups, np.flatnonzero(cells), equation.quadrature)
        )

    def facets(self, names: list[str], patch: int | None) -> dict[int, np.ndarray]:
        """Find the facets that names stand for, by region. The domain's include those under patches."""
        layout = self._layout
        coarse = self._coarse
        boundaries = self._layout.boundaries
        grids = [region.space.grid for region in layout.patches]
        chosen = np.zeros(len(coarse.boundary), dtype=bool)
        fine = [np.zeros(len(footprint.exposed), dtype=bool) for footprint in layout.footprints]
        for name in names:
            if patch is not None:
                fine[patch] |= boundaries.patch_facets(grids[patch], layout.footprints[patch], name)
                continue
            in_domain = name in coarse.facet_groups or name.lower() in coarse.facet_names()
            own = [
                name.lower() == "all" or (name in grid.facet_groups and not (in_domain and name.isdigit()))
                for grid in grids
            ]
            marked = boundaries.domain_facets(name) if in_domain or not any(own) else np.zeros_like(chosen)
            chosen |= marked
            for i, footprint in enumerate(layout.footprints):
                fine[i] |= boundaries.beneath(marked, footprint)
                if own[i]:
                    fine[i] |= boundaries.patch_facets(grids[i], footprint, name)
        parents = [
            footprint.parents[marked] for marked, footprint in zip(fine, layout.footprints, strict=True)
        ]
        chosen |= np.isin(coarse.boundary, np.concatenate([_NONE, *parents]))
        facets = {i: footprint.exposed[fine[i]] for i, footprint in enumerate(layout.footprints)}
        facets[OUTSIDE] = coarse.boundary[chosen]
        for name in names:
            if patch is None:
                facets[OUTSIDE] = np.union1d(facets[OUTSIDE], boundaries.interior.in_domain(name))
            is_own = patch is not None or name not in coarse.facet_groups
            for i in range(len(grids)) if patch is None else [patch]:
                inner = boundaries.interior.in_patch(grids[i], layout.footprints[i], name, is_own)
                facets[i] = np.union1d(facets[i], inner)
        return facets

    def _resultant(self, table: QuantityTable) -> dict[int, QuantityShare]:
        """Through a Dirichlet boundary the flux is the residual, which is exact for the discrete problem."""
        physics = self._case.physics
        patch = self._patches.get(table.region)
        component = table.component or 0
        if table.kind != physics.resultant:
            raise InputError(f"this physics has no {table.kind}; ask for {physics.resultant}")
        if component >= physics.components:
            raise InputError("component: a 2D mesh has no axis z")
        names = getattr(table, table.kind)
        grids = [part.space.grid for part in self._regions.values()]
        of_nodes = {name for grid in grids for name in node_names(grid)}
        of_facets = {name for grid in grids for name in grid.facet_groups}
        facets = self.facets([name for name in names if name in of_facets or name not in of_nodes], patch)

        def reacting(region: int) -> np.ndarray:
            part = self._regions[region]
            found = [part.space.named_nodes(name) for name in names if patch in (None, region)]
            nodes = np.concatenate([_NONE, *(nodes for nodes in found if nodes is not None)])
            return part.supports.shares(component, facets[region], nodes)

        def share(region: int, weights: np.ndarray, boundary: np.ndarray) -> QuantityShare:
            part = self._regions[region]
            corners = part.supports.corners(component, facets[region], weights)
            groups = names if patch in (None, region) else []
            loads = [load.resultant(component, facets[region], groups) for load in part.loads]
            return QuantityShare(
                facets=facets[region],
                component=component,
                on_residual=weights,
                corners=np.intersect1d(corners, boundary),
                on_loads=np.array(loads) if any(loads) else None,
            )

        coarse = reacting(OUTSIDE)
        shares = {OUTSIDE: share(OUTSIDE, coarse, self._coarse.boundary)}
        for i, coupling in enumerate(self._layout.couplings):
            fine = reacting(i)
            fine[coupling.fine] = coupling.projection @ coarse[coupling.coarse]
            if len(facets[i]) or fine.any() or self._regions[i].loads:
                shares[i] = share(i, fine, self._layout.footprints[i].exposed)
        return shares
