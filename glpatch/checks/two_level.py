"""The coupled problem in the spaces of the next degree, solved with the nominal factors as its coarse level.

A vector holds each region's (components, enriched nodes) in turn, the domain's first. A *change* of u meets
the mortar constraints. A *residual* is the regions' own, side by side, not summed over those constraints.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy

from glpatch.case.sites import at_nodes
from glpatch.checks.enrichment import nested_coupling, nodes_within
from glpatch.checks.linearised import LinearisedRegion
from glpatch.fem.sharing import Couplings
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.space import Space

type CoarseSolver = Callable[[Sequence[np.ndarray]], list[np.ndarray]]
"""Maps a load on each region's own unknowns to the change of each region's field, by the nominal Jacobian."""

_SMOOTHING = 3
"""Steps of Jacobi-preconditioned conjugate gradients for each coarse solve, which costs about as much."""
_TOLERANCE = 0.03
"""The share of the residual that may be left. A peak stress's error is then known to a third or better."""
_ROUNDING = 1e-14
"""A residual that a change of u by this share would cause is left as it is."""
_EXHAUSTED = 1e-10
"""A direction that keeps less of its energy lies among the earlier ones."""


class Update(NamedTuple):
    """A `change` of u, and the `response` of the residual to it."""

    change: np.ndarray
    response: np.ndarray

    @classmethod
    def zero(cls, size: int) -> "Update":
        return cls(np.zeros(size), np.zeros(size))

    def add(self, other: "Update", factor: float = 1.0) -> None:
        """Add a multiple of another in place, since fresh memory would cost more than the arithmetic."""
        daxpy(other.change, self.change, a=factor)
        daxpy(other.response, self.response, a=factor)


class TwoLevelResult(NamedTuple):
    """A `correction`, its `local` part before the coarse solves, and whether the iteration `settled`."""

    correction: Update
    local: np.ndarray
    settled: bool


class EnrichedProblem:
    """The `regions`, the domain first, joined on the patches' `footprints`."""

    def __init__(
        self, regions: Sequence[LinearisedRegion], footprints: Sequence[Footprint], coarse: CoarseSolver
    ) -> None:
        self.regions = regions
        self._coarse = coarse
        self._starts = np.cumsum([0, *(region.space.size for region in regions)])
        dirichlet = [_dirichlet(region) for region in regions]
        self._fixed = _joined([fixed for fixed, _ in dirichlet])
        self._traces = self._trace_matrix(footprints)
        self._lift = self._traces @ _joined([shortfall for _, shortfall in dirichlet])
        self._constraints = self._traces @ sparse.diags_array((~self._fixed).astype(float))
        diagonal = self._constraints.power(2).T @ _joined([region.diagonal() for region in regions])
        self._jacobi = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
        largest = max(np.abs(region.field).max() for region in regions)
        self._rounding = _ROUNDING * largest * float(np.sqrt(np.abs(diagonal).sum()))

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """Return views of each region's part, as (components, enriched nodes)."""
        components = self.regions[0].space.components
        return [part.reshape(components, -1) for part in np.split(vector, self._starts[1:-1])]

    def of_domain(self, change: np.ndarray) -> np.ndarray:
        """Return the part of a change that is the domain's, with its traces on the interfaces."""
        return self._traces @ np.where(np.arange(len(change)) < self._starts[1], change, 0)

    def correction(self, change: np.ndarray) -> Update:
        pairs = zip(self.regions, self.split(change), strict=True)
        return Update(change, _joined([region(part) for region, part in pairs]))

    def coarse_fields(self, residuals: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the changes (components, nodes) in the solver's own spaces that balance some residuals."""
        loads = zip(self.regions, self.split(self._constraints.T @ -_joined(residuals)), strict=True)
        fields = self._coarse([(region.embedding.T @ load.T).ravel() for region, load in loads])
        return [field.reshape(-1, self.regions[0].space.components).T for field in fields]

    def embedded(self, fields: Sequence[np.ndarray]) -> Update:
        """Take such changes into the enriched spaces."""
        pairs = zip(self.regions, fields, strict=True)
        return self.correction(self._constraints @ _joined([region.embedded(f) for region, f in pairs]))

    def deflated(self, local: Update) -> Update:
        """Add to a correction the coarse one that takes the coarse part out of its response."""
        total = self.embedded(self.coarse_fields(self.split(local.response)))
        total.add(local)
        return total

    def solve(self, residuals: Sequence[np.ndarray], most_steps: int) -> TwoLevelResult:
        """Remove residuals that have no coarse part, and give the new Dirichlet nodes their values.

        The method is deflated conjugate gradients. Each direction is made conjugate to all earlier ones, so
        the smoother need not be linear, nor the operator symmetric.
        """
        start = _joined(residuals)
        local = self._lift.copy()
        total = Update.zero(len(start))
        if local.any():
            total = self.deflated(self.correction(local))
        first = self._size(start + total.response)
        enough = max(_TOLERANCE * first, self._rounding)
        earlier: list[tuple[Update, np.ndarray, float]] = []
        for _ in range(most_steps):
            residual = start + total.response
            if not self._size(residual) > enough:
                break
            smoothed = self._smoothed(residual)
            smoothed_energy = smoothed.change @ smoothed.response
            direction = self.deflated(smoothed)
            own = smoothed.change
            for old, old_own, old_energy in earlier:
                share = (old.change @ direction.response) / old_energy
                direction.add(old, -share)
                daxpy(old_own, own, a=-share)
            energy = direction.change @ direction.response
            if not abs(energy) > _EXHAUSTED * abs(smoothed_energy):
                break
            earlier.append((direction, own, energy))
            step = -(direction.change @ residual) / energy
            total.add(direction, step)
            local += step * own
        return TwoLevelResult(total, local, bool(self._size(start + total.response) <= enough))

    def _size(self, residual: np.ndarray) -> float:
        return float(np.sqrt(self._jacobi @ (self._constraints.T @ residual) ** 2))

    def _smoothed(self, residual: np.ndarray) -> Update:
        total = Update.zero(len(residual))
        last: tuple[Update, float] | None = None
        for _ in range(_SMOOTHING):
            left = residual + total.response
            direction = self.correction(self._constraints @ (self._jacobi * (self._constraints.T @ -left)))
            if last:
                direction.add(last[0], -(last[0].change @ direction.response) / last[1])
            energy = direction.change @ direction.response
            if not abs(energy) > 0:
                break
            last = direction, energy
            total.add(direction, -(direction.change @ left) / energy)
        return total

    def _trace_matrix(self, footprints: Sequence[Footprint]) -> sparse.csr_array:
        """Return the matrix that gives each interface the domain's trace, and zeroes the cells beneath."""
        domain = self.regions[0]
        own = np.ones(len(self._fixed), dtype=bool)
        outside = np.zeros(domain.space.nodes, dtype=bool)
        outside[domain.space.dofmap[domain.body.region.cells]] = True
        couple = Couplings(domain.space, np.flatnonzero(self.split(self._fixed)[0].T))
        rows = []
        columns = []
        entries = []
        for start, patch, footprint in zip(self._starts[1:], self.regions[1:], footprints, strict=False):
            coupling = nested_coupling(domain.space, patch.space, footprint) or couple(patch.space, footprint)
            projection = coupling.projection.tocoo()
            fine = start + _by_component(patch.space, coupling.fine)
            outside[coupling.coarse // domain.space.components] = True
            own[fine] = False
            rows.append(fine[projection.row])
            columns.append(_by_component(domain.space, coupling.coarse)[projection.col])
            entries.append(projection.data)
        own[: domain.space.size] = np.tile(outside, domain.space.components)
        kept = np.flatnonzero(own)
        places = np.concatenate([kept, *rows]), np.concatenate([kept, *columns])
        return sparse.csr_array((np.concatenate([np.ones(len(kept)), *entries]), places), (len(own),) * 2)


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([part.ravel() for part in parts])


def _by_component(space: Space, unknowns: np.ndarray) -> np.ndarray:
    """Renumber unknowns from the order (nodes, components) to (components, nodes)."""
    nodes, components = np.divmod(unknowns, space.components)
    return components * space.nodes + nodes


def _dirichlet(region: LinearisedRegion) -> tuple[np.ndarray, np.ndarray]:
    """Mark the enriched Dirichlet unknowns, and say how far interpolation falls short of their values.

    Both are (components, nodes). Where two conditions meet with different values, the jump is left as it is.
    """
    space = region.space
    body = region.body
    fixed = np.zeros((space.components, space.nodes), dtype=bool)
    shortfall = np.zeros(fixed.shape)
    for placed in body.region.conditions:
        for component, value in placed.condition.values.items():
            nodes = np.unique(space.facet_nodes(placed.facets))
            if len(placed.nodes):
                nodes = np.union1d(nodes, np.flatnonzero(nodes_within(region.embedding, placed.nodes)))
            fixed[component, nodes] = True
            shortfall[component, nodes] = 0
            if value.names.isdisjoint("xyz") or not value.names.isdisjoint(body.region.fields):
                continue
            rows = region.embedding[nodes]
            given = np.unique(rows.indices)
            interpolated = rows[:, given] @ at_nodes(value, body.space, body.named, given)
            shortfall[component, nodes] = at_nodes(value, space, body.named, nodes) - interpolated
    return fixed, shortfall
