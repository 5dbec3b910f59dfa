"""The quadrature of a domain integral around a crack's tip, on the mesh before any motion."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glpatch.mesh.elements import facet_nodes, lagrange, quadrature, tabulate
from glpatch.mesh.grid import Grid

_GRADED_DEGREE = 7
"""Of the rule along each of the two directions of a cell at the tip, and along a facet of the crack."""
_DISC_DEGREE = 5
"""Of the rule in the other cells, where a singular integrand reaches in to the tip."""


class Rule(NamedTuple):
    """Points of quadrature: the cell (places,), reference coordinates (places, 2) and measure (places,)."""

    cells: np.ndarray
    reference: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Ring:
    """The virtual crack extension q: 1 at the vertices within `inner` of the tip, and 0 beyond `outer`.

    Attributes:
        cells: Those of the grid that may be inside the ring.
        tip: The number of that vertex.
    """

    grid: Grid
    cells: np.ndarray
    tip: int
    inner: float
    outer: float

    def at_vertices(self, cells: np.ndarray) -> np.ndarray:
        """Return q as (cells, vertices)."""
        offsets = self.grid.points[self.grid.vertices[cells]] - self.grid.points[self.tip]
        return np.clip((self.outer - np.linalg.norm(offsets, axis=2)) / (self.outer - self.inner), 0, 1)

    def extension(self, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
        """Return q (places,) and its gradient (2, places)."""
        table = np.sum(tabulate(self.grid.shape, 1, rule.reference, 1) * self.at_vertices(rule.cells), axis=2)
        return table[0], np.einsum("mkp,mp->kp", self.inverse_jacobians(rule), table[1:])

    def inverse_jacobians(self, rule: Rule) -> np.ndarray:
        """Return the derivative of each reference coordinate along each axis, as (2, 2, places)."""
        jacobians = self.grid.push_forward(rule.cells, rule.reference, 1)[1:]
        return np.linalg.inv(jacobians.transpose(1, 2, 0)).transpose(1, 2, 0)

    def band(self, degree: int) -> Rule:
        """Cover the cells in which q varies."""
        return self._in_cells(self.cells[np.ptp(self.at_vertices(self.cells), axis=1) > 0], degree)

    def disc(self) -> Rule:
        """Cover all cells in which q is not 0."""
        cells = self.cells[self.at_vertices(self.cells).any(axis=1)]
        at_tip = (self.grid.vertices[cells] == self.tip).any(axis=1)
        rules = [self._in_cells(cells[~at_tip], _DISC_DEGREE), *map(self._at_tip, cells[at_tip])]
        return Rule(*map(np.concatenate, zip(*rules, strict=True)))

    def faces(self, facets: np.ndarray) -> Rule:
        """Cover some facets of the crack, with the points graded towards the end nearer the tip."""
        grid = self.grid
        cells, local = np.divmod(facets, grid.facets_per_cell)
        distances = np.linalg.norm(grid.points[grid.facet_vertices(facets)] - grid.points[self.tip], axis=2)
        ends = np.take_along_axis(facet_nodes(grid.shape, 1)[local], np.argsort(distances, axis=1), axis=1)
        near, far = lagrange(grid.shape, 1).points[ends.T]
        points, weights = quadrature("interval", _GRADED_DEGREE)
        reference = (near[:, None] + points**2 * (far - near)[:, None]).reshape(-1, 2)
        cells = cells.repeat(len(weights))
        jacobians = grid.push_forward(cells, reference, 1)[1:]
        tangents = np.einsum("pm,mpk->pk", (far - near).repeat(len(weights), axis=0), jacobians)
        lengths = np.linalg.norm(tangents, axis=1)
        return Rule(cells, reference, lengths * np.tile(2 * points[:, 0] * weights, len(facets)))

    def _in_cells(self, cells: np.ndarray, degree: int) -> Rule:
        points, weights = quadrature(self.grid.shape, degree)
        reference = np.tile(points, (len(cells), 1))
        return self._mapped(cells.repeat(len(weights)), reference, np.tile(weights, len(cells)))

    def _at_tip(self, cell: int) -> Rule:
        """Use Duffy's rule with the radius squared, which takes away singularities up to r**-1.5."""
        corners = lagrange(self.grid.shape, 1).points
        apex = int(np.argmax(self.grid.vertices[cell] == self.tip))
        points, weights = quadrature("quadrilateral", _GRADED_DEGREE)
        outward, sideways = points.T[:, :, None]
        references = []
        measures = []
        for facet in facet_nodes(self.grid.shape, 1):
            if apex not in facet:
                first, second = corners[facet] - corners[apex]
                references.append(corners[apex] + outward**2 * (first + sideways * (second - first)))
                measures.append(2 * outward[:, 0] ** 3 * weights * abs(np.linalg.det([first, second])))
        reference = np.vstack(references)
        return self._mapped(np.full(len(reference), cell), reference, np.concatenate(measures))

    def _mapped(self, cells: np.ndarray, reference: np.ndarray, weights: np.ndarray) -> Rule:
        jacobians = self.grid.push_forward(cells, reference, 1)[1:].transpose(1, 0, 2)
        return Rule(cells, reference, weights * np.abs(np.linalg.det(jacobians)))
