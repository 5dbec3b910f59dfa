"""Whether a patch ends before its law has come back to the domain's, and what that does to the quantities.

A patch's law is tried on the cells around it. A difference from the domain's law that dies out there, as
that of k(u) does towards a cold edge, has been cut off. One that stays is a second material, and is meant.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from glpatch.case.region import CaseRegion, RandomField
from glpatch.checks.linearised import assembled, term_values, volume_terms
from glpatch.checks.points import Body, Points
from glpatch.checks.state import State
from glpatch.checks.two_level import Correction
from glpatch.results.review import Review, Truncation

_SAME = 1e-9
"""Laws that differ by a smaller share are the same."""
_DIES = 0.1
"""A difference dies out if somewhere it falls to this share of its size at the interface."""
_LEFT = 0.01
"""The box that is advised leaves this share of that size outside."""


class Surroundings:
    """The patches' laws on the cells outside them.

    Attributes:
        differing: The numbers of the regions whose law differs from the domain's all along the interface.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._domain = state.regions[0].body
        self.differing: set[int] = set()
        self._suspects: dict[int, tuple[Body, np.ndarray]] = {}
        grid = self._domain.space.grid
        for number, footprint in enumerate(state.outline.footprints, 1):
            ring = np.unique(grid.twins[footprint.interface.coarse] // grid.facets_per_cell)
            ring = ring[self._domain.acts[ring]]
            law = self._law_outside(number) if len(ring) else None
            if law is None:
                continue
            sizes = self._differences(number, law, ring)
            if (sizes > _SAME).any(axis=0).all():
                self.differing.add(number)
            if sizes.max() > _SAME:
                self._suspects[number] = law, sizes.max(axis=1)

    def check_sizes(self, review: Review) -> None:
        """Fill in the `truncation` of a review, if any patch cuts its law off."""
        state = self._state
        residuals = [np.zeros(residual.shape) for residual in state.residuals]
        boxes = {}
        for number, cells in self._nearest_cells():
            law, at_interface = self._suspects[number]
            acting = at_interface > _SAME
            shares = self._differences(number, law, cells)[acting] / at_interface[acting, None]
            if (shares.min(axis=1) > _DIES).any() or not shares.any():
                continue
            residuals[0] += self._residual(law, cells)
            grid = self._domain.space.grid
            within = np.r_[cells[(shares > _LEFT).any(axis=0)], state.outline.footprints[number - 1].cells]
            corners = grid.boxes[0][within].min(axis=0), grid.boxes[1][within].max(axis=0)
            boxes[state.names[number]] = np.array(corners).tolist()
        if boxes and np.isfinite(residuals[0]).all():
            correction = state.problem.embedded(state.problem.coarse_fields(residuals))
            state.problem.split(correction.response)[0] += residuals[0]
            changes = state.changes(correction) - state.changes(Correction.zero(len(correction.change)))
            names = [part.name for part in state.model.quantities]
            review.truncation = Truncation(boxes, dict(zip(names, changes.tolist(), strict=True)))

    def _law_outside(self, number: int) -> Body | None:
        """Put a patch's law on the domain's mesh. None if it has no meaning there, or has an alarm."""
        domain, patch = self._domain.region, self._state.regions[number].body.region
        grid = domain.space.grid
        if domain.is_linearised:  # the run checks its true law
            return None
        if patch.equation.alarms or any(np.ndim(field.mean) for field in patch.fields.values()):
            return None
        groups = {}
        for name in {name for node in patch.equation.terms() for name in node.groups}:
            if name in grid.cell_groups:
                groups[name] = grid.named_cells(name)
            elif np.ptp(patch.groups[name].astype(float)) == 0:
                groups[name] = np.full(len(grid.cells), patch.groups[name][0])
            else:
                return None
        fields = {
            n: RandomField([], f.mean, np.empty((0, domain.space.nodes))) for n, f in patch.fields.items()
        }
        law: CaseRegion = replace(
            domain,
            equation=replace(domain.equation, flux=patch.equation.flux, sink=patch.equation.sink),
            groups=domain.groups | groups,
            fields=domain.fields | fields,
            nominal=domain.nominal | patch.nominal,
            idle=patch.idle,
        )
        return Body(law)

    def _nearest_cells(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each suspect patch's number, and the cells outside to which it is the nearest patch."""
        if not self._suspects:
            return
        footprints = self._state.outline.footprints
        centroids = self._domain.space.grid.centroids
        owners = np.concatenate([np.full(len(each.cells), i) for i, each in enumerate(footprints, 1)])
        tree = KDTree(centroids[np.concatenate([each.cells for each in footprints])])
        outside = self._domain.region.cells
        nearest = owners[tree.query(centroids[outside])[1]]
        for number in self._suspects:
            if (nearest == number).any():
                yield number, outside[nearest == number]

    def _both_laws(self, law: Body, cells: np.ndarray) -> Iterator[tuple[Points, np.ndarray]]:
        """Yield blocks of points that serve for the domain's law and a patch's, with the jet of u."""
        for points in law.in_cells(cells):
            yield points, points.jet(law.space, self._state.fields[0])

    def _differences(self, number: int, law: Body, cells: np.ndarray) -> np.ndarray:
        """Measure how the laws differ in each cell, as (2, cells): in the flux, and then in the sink.

        The flux's is relative. The sink's is taken at one value of u, since a reaction fades with u alone.
        """
        patch = self._state.regions[number].body.region
        level = self._state.fields[number][:, patch.interface].mean(axis=1)
        sizes = []
        for points, jet in self._both_laws(law, cells):
            own, theirs = (term_values(points, volume_terms(b), jet)[:, 1:] for b in (law, self._domain))
            gap, size = (np.abs(flux).sum(axis=(0, 1, 2)) for flux in (own - theirs, theirs))
            jet[:, 0] = level[:, None, None]
            own, theirs = (term_values(points, volume_terms(b), jet)[:, 0] for b in (law, self._domain))
            sinks = np.abs(own - theirs)
            sinks[sinks <= _SAME * np.abs(theirs)] = 0
            sizes.append([gap / np.maximum(size, 1e-300), sinks.max(axis=(0, 1))])
        return np.nan_to_num(np.hstack(sizes))

    def _residual(self, law: Body, cells: np.ndarray) -> np.ndarray:
        """Return what a patch's law, in place of the domain's, adds to the residual in some cells."""
        space = self._state.regions[0].space
        parts = []
        for points, jet in self._both_laws(law, cells):
            own, theirs = (term_values(points, volume_terms(body), jet) for body in (law, self._domain))
            parts.append((points, points.tested(space, own - theirs)))
        return assembled(space, parts)
