"""Whether a patch ends before its law has come back to the domain's, and what that does to the quantities.

A patch's law is tried on the cells around it that are of the material at its interface. A difference from
the domain's law that dies out, with distance or at another value of u, has been cut off. One that stays is
a second material, and is meant.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from glpatch.case.region import RandomField
from glpatch.checks.linearised import assembled, term_values, volume_terms
from glpatch.checks.points import Body
from glpatch.checks.state import State
from glpatch.checks.two_level import Update
from glpatch.results.review import Review, Truncation

_SAME = 1e-9
"""Laws that differ by a smaller share are the same."""
_ONE_MATERIAL = 0.05
"""Cells in which the domain's law differs by a smaller share are of one material."""
_DIES = 0.1
"""A difference dies out if somewhere it falls to this share of its size at the interface."""
_LEFT = 0.01
"""The box that is advised leaves this share of that size outside."""
_LEVELS = 33
"""The values of u at which a law is tried."""


class _Gaps(NamedTuple):
    """How two laws compare in some cells. Each is (2, cells): for the flux, and then for the sink.

    Attributes:
        sizes: Of the difference. The flux's is relative.
        domain: The domain's own stiffness, and its source.
    """

    sizes: np.ndarray
    domain: np.ndarray


class _Suspect(NamedTuple):
    """A patch's `law` on the domain's mesh, the `ring` of cells around its interface, and their `gaps`."""

    law: Body
    ring: np.ndarray
    gaps: _Gaps


class Surroundings:
    """The patches' laws on the cells outside them.

    Attributes:
        differing: The numbers of the regions whose law differs from the domain's all along the interface.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._domain = state.regions[0].body
        self.differing: set[int] = set()
        self._suspects: dict[int, _Suspect] = {}
        grid = self._domain.space.grid
        for number, footprint in enumerate(state.outline.footprints, 1):
            ring = np.unique(grid.twins[footprint.interface.coarse] // grid.facets_per_cell)
            ring = ring[self._domain.acts[ring]]
            law = self._law_outside(number) if len(ring) else None
            if law is None:
                continue
            gaps = self._gaps(number, law, ring)
            if (gaps.sizes > _SAME).any(axis=0).all():
                self.differing.add(number)
            if gaps.sizes.max() > _SAME:
                self._suspects[number] = _Suspect(law, ring, gaps)

    def check_sizes(self, review: Review) -> None:
        """Fill in the `truncation` of a review, if any patch cuts its law off."""
        state = self._state
        grid = self._domain.space.grid
        residuals = [np.zeros(residual.shape) for residual in state.residuals]
        boxes = {}
        for number, cells in self._nearest_cells():
            reached = self._cut_off(number, cells)
            if len(reached):
                residuals[0] += self._residual(self._suspects[number].law, reached)
                within = np.r_[reached, state.outline.footprints[number - 1].cells]
                corners = grid.boxes[0][within].min(axis=0), grid.boxes[1][within].max(axis=0)
                boxes[state.names[number]] = np.array(corners).tolist()
        if boxes and np.isfinite(residuals[0]).all():
            correction = state.problem.embedded(state.problem.coarse_fields(residuals))
            state.problem.split(correction.response)[0] += residuals[0]
            changes = state.changes(correction) - state.changes(Update.zero(len(correction.change)))
            names = [part.name for part in state.model.quantities]
            review.truncation = Truncation(boxes, dict(zip(names, changes.tolist(), strict=True)))

    def _cut_off(self, number: int, cells: np.ndarray) -> np.ndarray:
        """Return those of some `cells` that a patch's law would reach, or none if it is meant to end."""
        law, ring, at_ring = self._suspects[number]
        centroids = self._domain.space.grid.centroids
        source = KDTree(centroids[ring]).query(centroids[cells])[1]
        gaps = self._gaps(number, law, cells)
        reference = at_ring.domain[:, source]
        is_alike = np.abs(gaps.domain - reference) <= _ONE_MATERIAL * reference
        reached = np.zeros(len(cells), dtype=bool)
        for term, (sizes, at_interface) in enumerate(zip(gaps.sizes, at_ring.sizes, strict=True)):
            acting = is_alike[0] & is_alike[term] & (at_interface[source] > _SAME)
            dying = np.unique(source[acting & (sizes <= _DIES * at_interface[source])])
            tried = np.unique(source[acting & (cells != ring[source])])
            is_cut = 2 * at_interface[dying].sum() > at_interface[tried].sum()
            if is_cut or (term == 0 and acting.any() and self._meets_at_some_level(number)):
                reached |= acting & (sizes > _LEFT * at_interface.max())
        return cells[reached]

    def _meets_at_some_level(self, number: int) -> bool:
        """Say whether a patch's flux is the domain's at a value of u in the model or around it."""
        law, ring, gaps = self._suspects[number]
        if law.space.components > 1 or not any("u" in node.names for node in law.region.equation.flux[0]):
            return False
        worst = gaps.sizes[0].argmax(keepdims=True)
        (points,) = law.in_cells(ring[worst])
        jet = np.ones(points.jet(law.space, self._state.fields[0]).shape)
        known = [*self._state.bounds[:, 0], *self._ambient_levels()]
        ratios = []
        for level in np.linspace(min(known), max(known), _LEVELS):
            jet[:, 0] = level
            own, theirs = (
                term_values(points, volume_terms(b), jet)[:, 1:].sum() for b in (law, self._domain)
            )
            ratios.append(own / theirs - 1)
        return bool(
            np.nanmin(np.abs(ratios)) <= _DIES * gaps.sizes[0].max()
            or np.nanmin(ratios) < 0 < np.nanmax(ratios)
        )

    def _ambient_levels(self) -> Iterator[float]:
        """Yield the values of u at which the domain's films take no heat."""
        domain = self._state.regions[0]
        films = [
            (p.condition.inflow.get(0), b)
            for p, b in zip(domain.body.region.conditions, domain.facets, strict=True)
        ]
        for node, blocks in [*films, (-domain.body.region.equation.sink[0], domain.cells)]:
            if node and blocks and np.all(slope := blocks[0].slopes.get((0, 0, 0, 0), 0)):
                (at_zero,) = blocks[0].points.evaluate([node], np.zeros((1, 1 + domain.space.grid.dimension)))
                yield float(np.min(at_zero / slope))

    def _law_outside(self, number: int) -> Body | None:
        """Put a patch's law on the domain's mesh. None if it has no meaning there, or has an alarm."""
        domain = self._domain.region
        patch = self._state.regions[number].body.region
        grid = domain.space.grid
        if domain.is_linearised:  # the run checks its true law
            return None
        used = set().union(*(node.names for node in patch.equation.terms()))
        fields = {name: field for name, field in patch.fields.items() if name in used}
        if patch.equation.alarms or any(np.ndim(field.mean) for field in fields.values()):
            return None
        groups = {}
        for name in {name for node in patch.equation.terms() for name in node.groups}:
            if name in grid.cell_groups:
                groups[name] = grid.named_cells(name)
            elif np.ptp(patch.groups[name].astype(float)) == 0:
                groups[name] = np.full(len(grid.cells), patch.groups[name][0])
            else:
                return None
        no_modes = np.empty((0, domain.space.nodes))
        law = replace(
            domain,
            equation=replace(domain.equation, flux=patch.equation.flux, sink=patch.equation.sink),
            groups=domain.groups | groups,
            fields=domain.fields | {name: RandomField([], f.mean, no_modes) for name, f in fields.items()},
            nominal=domain.nominal | patch.nominal,
            idle=domain.idle | patch.idle,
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

    def _gaps(self, number: int, law: Body, cells: np.ndarray) -> _Gaps:
        """Compare a patch's law with the domain's in some `cells`, at the solution.

        The sinks are taken at one value of u, since any reaction fades with u.
        """
        patch = self._state.regions[number]
        level = self._state.fields[number][:, patch.body.region.interface].mean(axis=1)
        sizes = []
        of_domain = []
        for points in law.in_cells(cells):
            jet = points.jet(law.space, self._state.fields[0])
            fluxes = [term_values(points, volume_terms(body), jet)[:, 1:] for body in (law, self._domain)]
            jet[:, 0] = level[:, None, None]
            sinks = [term_values(points, volume_terms(body), jet)[:, :1] for body in (law, self._domain)]
            gaps = np.array([np.abs(own - theirs).mean(axis=(0, 1, 2)) for own, theirs in (fluxes, sinks)])
            whole = np.array([np.abs(theirs).mean(axis=(0, 1, 2)) for _, theirs in (fluxes, sinks)])
            gaps[gaps <= _SAME * whole] = 0
            gaps[0] /= whole[0]
            sizes.append(np.nan_to_num(gaps, posinf=0))
            at_rest = term_values(points, volume_terms(self._domain), 0 * jet)
            jet[:] = 1
            unit = term_values(points, volume_terms(self._domain), jet) - at_rest
            of_domain.append(
                [np.abs(unit[:, 1:]).mean(axis=(0, 1, 2)), np.abs(at_rest[:, 0]).mean(axis=(0, 1))]
            )
        return _Gaps(np.hstack(sizes), np.hstack(of_domain))

    def _residual(self, law: Body, cells: np.ndarray) -> np.ndarray:
        """Return what a patch's law, in place of the domain's, adds to the residual in some cells."""
        space = self._state.regions[0].space
        parts = []
        for points in law.in_cells(cells):
            jet = points.jet(law.space, self._state.fields[0])
            own, theirs = (term_values(points, volume_terms(body), jet) for body in (law, self._domain))
            parts.append((points, points.tested(space, own - theirs)))
        return assembled(space, parts)
