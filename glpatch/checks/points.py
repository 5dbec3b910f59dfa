"""Quadrature points of a region, at which its expressions are evaluated with NumPy.

Arrays over the points are (points in a cell, cells), or whatever broadcasts to that. A *jet* holds a field
and its gradient there, as (components, 1 + dimension, points in a cell, cells).
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import basix
import numpy as np
from scipy.special import erf

from glpatch.case.expressions import AXES, NORMAL, NUMPY, UNKNOWN, Node
from glpatch.case.region import CaseRegion
from glpatch.case.sites import Values, at_nodes
from glpatch.fem.from_case.weak_form import GHOST
from glpatch.fem.quadrature import rule
from glpatch.mesh.elements import FACET_SHAPES, SIMPLICES, facet_nodes, lagrange, tabulate
from glpatch.mesh.space import Space
from glpatch.model.pointwise import unknown_leaves

type Jet = np.ndarray | Sequence[Sequence[Any]]

_POINTS_AT_ONCE = 16_384
"""A block of so many points keeps its arrays in the processor's cache."""
_AFFINE = 1e-10
"""A cell whose Jacobian varies by a smaller share of itself is straight."""


@cache
def _reference(shape: str, degree: int, side: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights of the solver's rule in the reference cell, or on one of its sides."""
    entity = shape if side is None else FACET_SHAPES[shape]
    kind = basix.QuadratureType[rule(entity, degree)]
    points, weights = basix.make_quadrature(basix.CellType[entity], degree, kind)
    if side is None:
        return points, weights
    corners = lagrange(shape, 1).points[facet_nodes(shape, 1)[side]]
    edges = corners[1 : corners.shape[1]] - corners[0]
    return corners[0] + points @ edges, weights * np.sqrt(np.linalg.det(edges @ edges.T))


@cache
def _table(shape: str, degree: int, side: int | None, element_degree: int) -> np.ndarray:
    """Tabulate an element at the points of `_reference`, as (1 + dimension, points, nodes)."""
    return np.ascontiguousarray(tabulate(shape, element_degree, _reference(shape, degree, side)[0], 1))


class Body:
    """A region with its variables at given values, and its mesh moved accordingly.

    Attributes:
        named: The variables' values, and the random fields' at the nodes.
        shift: The mesh's displacement (nodes, dimension), or None.
        degree: Of the quadrature rule: the solver's, unless the space of the next degree needs more.
    """

    def __init__(self, region: CaseRegion, values: np.ndarray | None = None) -> None:
        self.region = region
        self.space = space = region.space
        self.named: Values = region.named(region.medians if values is None else values)
        self.shift: np.ndarray | None = None
        if region.equation.displacement:
            self.shift = np.stack([self.at_nodes(node) for node in region.equation.displacement], axis=1)
            self.shift[region.interface] = 0
        gradient_degree = space.degree + (space.grid.shape not in SIMPLICES.values())
        self.degree = max(region.equation.quadrature, 2 * gradient_degree)

    def at_nodes(self, node: Node) -> np.ndarray:
        """Evaluate an expression that is free of u at the region's nodes."""
        return at_nodes(node, self.space, self.named)

    def in_cells(self, cells: np.ndarray) -> list["QuadraturePoints"]:
        """Cover the numbered `cells` with blocks of points."""
        return list(self._blocks(cells, None))

    def on_facets(self, facets: np.ndarray) -> list["QuadraturePoints"]:
        """Cover the numbered `facets`, less those of cells in which the region does not act."""
        cells, sides = np.divmod(facets, self.space.grid.facets_per_cell)
        sides = np.where(self.acts[cells], sides, -1)
        present = np.unique(sides[sides >= 0]).tolist()
        return [block for side in present for block in self._blocks(cells[sides == side], side)]

    @cached_property
    def acts(self) -> np.ndarray:
        """Marks the cells in which the region's equation holds."""
        marked = np.zeros(len(self.space.dofmap), dtype=bool)
        marked[self.region.cells] = True
        return marked

    def _blocks(self, cells: np.ndarray, side: int | None) -> Iterator["QuadraturePoints"]:
        step = _POINTS_AT_ONCE // len(_reference(self.space.grid.shape, self.degree, side)[1])
        return (
            QuadraturePoints(self, cells[start : start + step], side) for start in range(0, len(cells), step)
        )


class QuadraturePoints:
    """The points in some `cells` of a body, or on one `side` of each, by its rule or that of a `degree`.

    Attributes:
        inverse: Of the cells' Jacobians, as (reference axes, axes, points or 1, cells).
        measure: The volume or area that each point stands for, with the section's weight, less any hole.
    """

    def __init__(self, body: Body, cells: np.ndarray, side: int | None, degree: int | None = None) -> None:
        self.body = body
        self._degree = degree or body.degree
        self.cells = cells
        self.side = side
        self._known: dict[Node, Any] = {}
        space = body.space
        grid = space.grid
        self._unmoved = self._corners = grid.points[grid.cells[cells].T].transpose(2, 0, 1)
        if body.shift is not None:
            to_corners = tabulate(grid.shape, space.degree, lagrange(grid.shape, grid.degree).points)[0]
            self._corners = self._unmoved + to_corners @ body.shift.T[:, space.dofmap[cells].T]
        jacobian = self.table(grid.degree)[None, 1:] @ (self._corners - self._corners[:, :1])[:, None]
        if (np.ptp(jacobian, axis=2) <= _AFFINE * np.abs(jacobian[:, :, 0]).max(axis=(0, 1))).all():
            jacobian = jacobian[:, :, :1]
        self.inverse, determinant = _inverted(jacobian)
        self.measure = np.abs(determinant) * _reference(grid.shape, self._degree, side)[1][:, None]
        if side is not None:
            outward = basix.cell.facet_outward_normals(basix.CellType[grid.shape])[side]
            normal = np.einsum("k,kjqc->jqc", outward, self.inverse)
            stretch = np.linalg.norm(normal, axis=0)
            self.normal = normal / stretch
            self.measure = self.measure * stretch
        equation = body.region.equation
        if equation.weight:
            self.measure = self.measure * self.evaluate([equation.weight])[0]
        if equation.hole:
            self.measure = self.measure * self._present(equation.hole)

    def table(self, degree: int) -> np.ndarray:
        """Tabulate the element of a degree, as (1 + dimension, points, nodes)."""
        return _table(self.body.space.grid.shape, self._degree, self.side, degree)

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Before any motion, as (dimension, points, cells)."""
        return self.table(self.body.space.grid.degree)[0] @ self._unmoved

    def jet(self, space: Space, field: np.ndarray) -> np.ndarray:
        """Evaluate a `field` (components, nodes) of a `space` on the body's cells."""
        table = self.table(space.degree)
        local = field.take(space.dofmap[self.cells].T, axis=1)
        reference = (table.reshape(-1, table.shape[2]) @ local).reshape(len(field), *table.shape[:2], -1)
        jet = np.empty(reference.shape)
        jet[:, 0] = reference[:, 0]
        np.einsum("kjqc,ikqc->ijqc", self.inverse, reference[:, 1:], out=jet[:, 1:])
        return jet

    def tested(self, space: Space, terms: np.ndarray) -> np.ndarray:
        """Integrate `terms`, shaped like a jet, against each shape function's: (components, nodes, cells)."""
        table = self.table(space.degree)
        reference = np.empty(terms.shape)
        reference[:, 0] = terms[:, 0]
        np.einsum("kjqc,ijqc->ikqc", self.inverse, terms[:, 1:], out=reference[:, 1:])
        reference *= self.measure
        return table.reshape(-1, table.shape[2]).T @ reference.reshape(len(terms), -1, len(self.cells))

    def define(self, values: Mapping[Node, Any]) -> None:
        """Give the values at these points of some names that the region does not know."""
        self._known |= values

    def integral(self, values: Any) -> float:
        return float((self.measure * values).sum())

    def evaluate(self, nodes: Sequence[Node], jet: Jet | None = None) -> list[Any]:
        """Evaluate expressions for the `jet` of u. What is free of u is kept for the next call."""
        leaves = unknown_leaves(self.body.space)
        varying: dict[Node, Any] = {}

        def value(node: Node) -> Any:
            if node.op == "number":
                return node.value
            known = varying if node.names & UNKNOWN else self._known
            if node not in known:
                if node.op == "name" and node.value in leaves:
                    assert jet is not None
                    component, axis = leaves[node.value]
                    known[node] = jet[component][0 if axis is None else 1 + axis]
                elif node.op in ("name", "group", "nodal"):
                    known[node] = self._leaf(node)
                else:
                    known[node] = np.asarray(NUMPY[node.op](*map(value, node.args)), dtype=float)
            return known[node]

        with np.errstate(all="ignore"):
            found = [value(node) for node in nodes]
        varying.clear()  # the recursive function would keep it until the next collection
        return found

    def _leaf(self, node: Node) -> Any:
        body = self.body
        if node.op == "group":
            return body.region.groups[node.value][self.cells].astype(float)
        if node.op == "nodal" or np.ndim(body.named.get(node.value, 0)):
            return self.table(body.space.degree)[0] @ body.at_nodes(node)[body.space.dofmap[self.cells].T]
        if node.value in body.named:
            return body.named[node.value]
        if node.value in AXES:
            return self.coordinates[AXES.index(node.value)]
        if node.value in NORMAL:
            return self.normal[NORMAL.index(node.value)]
        axis = [f"moved[{axis}]" for axis in range(3)].index(node.value)
        return self.table(body.space.grid.degree)[0] @ self._corners[axis]

    def _present(self, hole: Node) -> np.ndarray:
        """Return the share of material at the points, which fades out over part of a cell as in the forms."""
        space = self.body.space
        level, *slopes = self.jet(space, self.body.at_nodes(hole)[None])[0]
        vertices = self._corners[:, : lagrange(space.grid.shape, 1).dim]
        diameter = np.linalg.norm(vertices[:, :, None] - vertices[:, None], axis=0).max(axis=(0, 1))
        width = diameter / (2 * space.degree) * np.linalg.norm(slopes, axis=0)
        with np.errstate(over="ignore"):
            return 0.5 + 0.5 * erf(level / np.maximum(width, 1e-300)) + GHOST


def _inverted(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and the determinants of matrices (2 or 3, the same, ...), by their cofactors."""
    if len(matrix) == 2:
        adjugate = np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])
    else:
        adjugate = np.array([np.cross(matrix[:, k - 2], matrix[:, k - 1], axis=0) for k in range(3)])
    determinant = (adjugate[0] * matrix[:, 0]).sum(axis=0)
    return adjugate / determinant, determinant
