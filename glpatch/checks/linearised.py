"""A region's residual at a solution, and its derivative, in the space of the next degree.

No matrix is assembled. Vectors are (components, enriched nodes).
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glpatch.case.expressions import Node, number
from glpatch.checks.enrichment import enriched
from glpatch.checks.incompressible import MeanStress
from glpatch.checks.points import Body, QuadraturePoints
from glpatch.checks.sliding import sliding_supports
from glpatch.checks.upwinding import upwinded
from glpatch.mesh.space import Space
from glpatch.model.pointwise import unknown_leaves

type Terms = Sequence[Sequence[Node]]
"""For each component, what multiplies the test function, and then each of its derivatives."""

_STEP = 1e-7
"""Of a finite difference, relative to the largest value or gradient in a block."""
_HUGE = 2.0**300
"""The step for a term that is affine in u. Its constant part then vanishes in the rounding."""


def volume_terms(body: Body) -> Terms:
    equation = body.region.equation
    return [[sink, *row] for sink, row in zip(equation.sink, equation.flux, strict=True)]


def term_values(points: QuadraturePoints, terms: Terms, jet: np.ndarray) -> np.ndarray:
    """Evaluate `terms` for the `jet` of u, in the shape of a jet."""
    values = np.zeros(jet.shape)
    slots = [(i, a) for i, row in enumerate(terms) for a in range(len(row))]
    for slot, value in zip(slots, points.evaluate([terms[i][a] for i, a in slots], jet), strict=True):
        values[slot] = value
    return values


def assembled(space: Space, parts: Iterable[tuple[QuadraturePoints, np.ndarray]]) -> np.ndarray:
    """Sum the cells' vectors (components, nodes, cells) of some blocks to (components, nodes)."""
    total = np.zeros((space.components, space.nodes))
    for points, local in parts:
        nodes = space.dofmap[points.cells].T.ravel()
        for row, entries in zip(total, local, strict=True):
            np.add.at(row, nodes, entries.ravel())
    return total


class LinearisedTerms:
    """The terms of the weak form at some points, linearised about a `jet` of u.

    Attributes:
        slopes: The derivatives that are not zero, by the positions in a jet of the term and of its cause.
    """

    def __init__(self, points: QuadraturePoints, terms: Terms, jet: np.ndarray) -> None:
        self.points = points
        self.slopes: dict[tuple[int, int, int, int], Any] = {}
        slots = [(i, a) for i, row in enumerate(terms) for a, node in enumerate(row) if node.order_in_u()]
        nodes = [terms[i][a] for i, a in slots]
        affine = all(node.order_in_u() == 1 for node in nodes)
        about: list[list[Any]] = np.zeros(jet.shape[:2]).tolist() if affine else [list(row) for row in jet]
        base = points.evaluate(nodes, about)
        for name, (j, axis) in unknown_leaves(points.body.space).items():
            if not any(name in node.names for node in nodes):
                continue
            b = 0 if axis is None else 1 + axis
            step = _HUGE if affine else _STEP * (np.abs(jet[:, 1:] if b else jet[:, 0]).max() or 1)
            nudged = [list(row) for row in about]
            nudged[j][b] = about[j][b] + step
            for slot, before, after in zip(slots, base, points.evaluate(nodes, nudged), strict=True):
                slope = np.nan_to_num((after - before) / step, posinf=0, neginf=0)
                if slope.any():
                    self.slopes[*slot, j, b] = slope

    def response(self, jet: np.ndarray) -> np.ndarray:
        """Return the change of the terms for a change of the jet."""
        change = np.zeros(jet.shape)
        for (i, a, j, b), slope in self.slopes.items():
            change[i, a] += slope * jet[j, b]
        return change

    def diagonal(self, space: Space) -> np.ndarray:
        """Return the cells' diagonal entries (components, nodes, cells), less those of any advection."""
        points = self.points
        table = points.table(space.degree)
        products = np.einsum("kqn,lqn->nklq", table[1:], table[1:]).reshape(table.shape[2], -1)
        entries = np.zeros((space.components, table.shape[2], len(points.cells)))
        for component, own in enumerate(entries):
            stiffness = np.zeros((len(table) - 1, *points.inverse.shape[:1], *points.measure.shape))
            for (i, a, j, b), slope in self.slopes.items():
                if i == j == component and a and b:
                    stiffness += (points.inverse[:, a - 1] * slope)[:, None] * points.inverse[:, b - 1]
                elif i == j == component and a == b:
                    own += table[0].T ** 2 @ np.abs(slope * points.measure)
            own += products @ (stiffness * points.measure).reshape(-1, len(points.cells))
        return entries


class LinearisedRegion:
    """A body's weak form about a `field` (unknowns,) of its own space.

    Attributes:
        space: That of the next degree.
        embedding: Takes a field into it, as (its nodes, the body's nodes).
        field: The same field, as (components, the body's nodes).
        cells: Blocks that cover the cells.
        facets: For each of the region's conditions, blocks that cover the facets that it loads.
        slides: Its sliding supports.
        residual: Of the enriched test functions.
    """

    def __init__(self, body: Body, field: np.ndarray) -> None:
        self.body = body
        self.space, self.embedding = enriched(body.space)
        self.field = np.ascontiguousarray(field.reshape(-1, body.space.components).T)
        self.residual = np.zeros((self.space.components, self.space.nodes))
        covering = body.in_cells(body.region.cells)
        terms = upwinded(volume_terms(body), covering, self.field)
        volumetric = []
        if body.region.reduced:
            mean = MeanStress(body, covering, self.field)
            terms = mean.frozen(terms)
            volumetric = [
                LinearisedTerms(points, mean.terms, points.jet(body.space, self.field))
                for points in mean.points
            ]
        self.cells = self._blocks(covering, terms)
        self.facets = []
        for placed in body.region.conditions:
            inflow = placed.condition.inflow
            terms = [[-inflow.get(i, number(0))] for i in range(self.space.components)]
            self.facets.append(self._blocks(body.on_facets(placed.facets), terms) if inflow else [])
        self.slides = list(sliding_supports(body))
        sliding = [self._blocks(slide.points, slide.terms) for slide in self.slides]
        self._acting = [
            b for some in [self.cells, volumetric, *self.facets, *sliding] for b in some if b.slopes
        ]
        for load in body.region.loads:
            vector = replace(load.sites, space=self.space).on_nodes(load.forces).toarray()
            self.residual -= load.factor.evaluate(body.named) * vector.reshape(self.space.nodes, -1).T

    def __call__(self, change: np.ndarray) -> np.ndarray:
        """Return the change of the residual for a change of u."""
        space = self.space
        responses = ((b.points, b.response(b.points.jet(space, change))) for b in self._acting)
        return assembled(space, ((points, points.tested(space, terms)) for points, terms in responses))

    def diagonal(self) -> np.ndarray:
        return assembled(self.space, ((block.points, block.diagonal(self.space)) for block in self._acting))

    def embedded(self, field: np.ndarray) -> np.ndarray:
        """Take a field (components, the body's nodes) into the enriched space."""
        return np.array([self.embedding @ row for row in field])

    def _blocks(self, covering: list[QuadraturePoints], terms: Terms) -> list[LinearisedTerms]:
        blocks = []
        parts = []
        for points in covering:
            jet = points.jet(self.body.space, self.field)
            blocks.append(LinearisedTerms(points, terms, jet))
            parts.append((points, points.tested(self.space, term_values(points, terms, jet))))
        if parts:
            self.residual += assembled(self.space, parts)
        return blocks
