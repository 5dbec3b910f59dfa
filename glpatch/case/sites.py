"""Evaluating expressions that are free of u, at nodes and at quadrature points, with NumPy."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from glpatch.case.expressions import AXES, NORMAL, RADIUS, Node
from glpatch.common.errors import InputError, place
from glpatch.mesh.elements import FACET_SHAPES, entity_nodes, lagrange, quadrature, tabulate
from glpatch.mesh.space import Space

type Values = Mapping[str, Any]
"""By name, a number for each variable and an array (nodes,) for each random field."""

_CELLS_AT_ONCE = 20_000
"""Bounds the memory of a pass over a large mesh."""
_ENTRIES_AT_ONCE = 1_000_000
"""Bounds the memory of a pass over many samples, as samples times places."""


def at_nodes(node: Node, space: Space, values: Values, nodes: np.ndarray | slice = slice(None)) -> np.ndarray:
    where = space.coordinates[nodes]
    names = dict(zip(AXES, where.T, strict=False))
    for name in node.names.difference(names):
        names[name] = values[name][nodes] if np.ndim(values[name]) else values[name]
    return finite_at(np.broadcast_to(node.evaluate(names), len(where)), where)


def finite_at(found: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the values `found` (..., points), or raise with a point at which one is not finite."""
    if not np.isfinite(found).all():
        first = np.argwhere(~np.isfinite(found))[0, -1]
        raise InputError(f"an expression is infinite or undefined at {place(points[first])}")
    return found


@dataclass(frozen=True, eq=False)
class Sites:
    """Quadrature points in some cells, or on some facets, edges or points, of a mesh that has not moved.

    Attributes:
        groups: Marks the cells of each group in use.
        reference: (1 or cells, points, dimension).
        tangents: Span the cell or the facet in reference coordinates, as (1 or cells, tangents, dimension).
    """

    space: Space
    groups: Mapping[str, np.ndarray]
    cells: np.ndarray
    reference: np.ndarray
    tangents: np.ndarray
    weights: np.ndarray

    @classmethod
    def in_cells(
        cls, space: Space, groups: Mapping[str, np.ndarray], cells: np.ndarray, degree: int
    ) -> "Sites":
        points, weights = quadrature(space.grid.shape, degree)
        return cls(space, groups, cells, points[None], np.eye(space.grid.dimension)[None], weights)

    @classmethod
    def on_facets(
        cls, space: Space, groups: Mapping[str, np.ndarray], facets: np.ndarray, degree: int
    ) -> "Sites":
        grid = space.grid
        cells, local = np.divmod(facets, grid.facets_per_cell)
        return cls.on_entities(space, groups, cells, local, grid.dimension - 1, degree)

    @classmethod
    def on_entities(
        cls,
        space: Space,
        groups: Mapping[str, np.ndarray],
        cells: np.ndarray,
        local: np.ndarray,
        dimension: int,
        degree: int,
    ) -> "Sites":
        """Take the vertex, edge or face, by `dimension`, that has the number `local` in each of the cells."""
        shape = space.grid.shape
        points = np.empty((1, 0))
        weights = np.ones(1)
        if dimension:
            points, weights = quadrature("interval" if dimension == 1 else FACET_SHAPES[shape], degree)
        corners = lagrange(shape, 1).points[entity_nodes(shape, 1, dimension)[local]]
        tangents = corners[:, 1 : dimension + 1] - corners[:, :1]
        return cls(space, groups, cells, corners[:, :1] + points @ tangents, tangents, weights)

    def _shapes(self, degree: int, derivatives: int = 0) -> np.ndarray:
        """(1 + derivatives * dimension, 1 or cells, points, nodes)."""
        grid = self.space.grid
        table = tabulate(grid.shape, degree, self.reference.reshape(-1, grid.dimension), derivatives)
        return table.reshape(len(table), *self.reference.shape[:2], table.shape[-1])

    @cached_property
    def coordinates(self) -> np.ndarray:
        """(cells, points, dimension)."""
        grid = self.space.grid
        return self._shapes(grid.degree)[0] @ grid.points[grid.cells[self.cells]]

    def evaluate(self, node: Node, values: Values) -> np.ndarray:
        """Return (cells, points)."""
        names = dict(values)
        known = {}
        if not node.names.isdisjoint([*AXES, RADIUS]):
            names |= dict(zip(AXES, np.moveaxis(self.coordinates, 2, 0), strict=False))
            names[RADIUS] = names["x"]
        if not node.names.isdisjoint(NORMAL):
            names |= dict(zip(NORMAL, np.moveaxis(self.normals, 2, 0), strict=False))
        for part in node.walk():
            if part.op == "group":
                known[part] = self.groups[part.value][self.cells, None].astype(float)
            elif part.op == "nodal" or (part.op == "name" and np.ndim(values.get(part.value, 0))):
                nodal = at_nodes(part, self.space, values)[self.space.dofmap[self.cells], None]
                known[part] = (self._shapes(self.space.degree)[0] @ nodal)[..., 0]
        return np.broadcast_to(node.evaluate(names, known), (len(self.cells), len(self.weights)))

    def integral(self, node: Node) -> float:
        """Integrate an expression of the place alone."""
        if not len(self.cells):
            return 0.0
        return float(np.sum(self.evaluate(node, {}) * self.measures))

    @property
    def measures(self) -> np.ndarray:
        """The volume, area or length that each point stands for, as (cells, points)."""
        edges = self.tangents[:, None] @ self._slopes()
        return np.sqrt(np.linalg.det(edges @ edges.swapaxes(2, 3))) * self.weights

    @property
    def normals(self) -> np.ndarray:
        """On facets, the outward unit normals (cells, points, dimension)."""
        across = np.linalg.svd(self.tangents)[2][:, -1]
        middle = lagrange(self.space.grid.shape, 1).points.mean(axis=0)
        across *= np.sign(np.sum(across * (self.reference[:, 0] - middle), axis=1, keepdims=True))
        normals = np.linalg.solve(self._slopes(), across[:, None, :, None])[..., 0]
        return normals / np.linalg.norm(normals, axis=2, keepdims=True)

    def on_nodes(self, forces: np.ndarray) -> sparse.csr_array:
        """Turn forces (cells, points, components) into consistent nodal loads, as (1, unknowns)."""
        space = self.space
        shapes = self._shapes(space.degree)[0]
        loads = (
            np.where(np.abs(shapes) < 1e-13, 0, shapes).swapaxes(1, 2) @ forces
        )  # no rounding off the facet
        unknowns = space.unknowns(space.dofmap[self.cells].ravel())
        vector = sparse.csr_array((loads.ravel(), (np.zeros_like(unknowns), unknowns)), (1, space.size))
        vector.eliminate_zeros()
        return vector

    def _slopes(self) -> np.ndarray:
        """The derivatives of the position, as (cells, points, reference axes, axes)."""
        grid = self.space.grid
        return np.moveaxis(self._shapes(grid.degree, 1)[1:] @ grid.points[grid.cells[self.cells]], 0, 2)


def batches(
    space: Space, groups: Mapping[str, np.ndarray], cells: np.ndarray, degree: int
) -> Iterator[Sites]:
    """Cover the numbered `cells`, some at a time."""
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        yield Sites.in_cells(space, groups, cells[start : start + _CELLS_AT_ONCE], degree)


class Guard:
    """Tests an expression that is free of u at every quadrature point of some cells, sample after sample.

    What depends on the place alone is worked out once, and places that it does not tell apart count as
    one. A coefficient that is constant by parts thus costs the same on any mesh.

    Args:
        test: True where all is well.
        space: With `groups`, `cells` and `degree`, as for `Sites`.
        fields: The names of the random fields.
    """

    def __init__(
        self,
        test: Node,
        space: Space,
        groups: Mapping[str, np.ndarray],
        cells: np.ndarray,
        degree: int,
        fields: Collection[str] = (),
    ) -> None:
        self._test = test
        self._known: list[dict[Node, np.ndarray]] = []
        self._sites: list[Sites] = []
        sites = batches(space, groups, cells, 0 if test.names.isdisjoint([*AXES, *fields]) else degree)
        interpolated = any(part.op == "nodal" and not of_place(part) for part in test.walk())
        if interpolated or not test.names.isdisjoint(fields):
            self._sites = list(sites)
            return
        parts = list(_parts_of_place(test, set()))
        for batch in sites:
            columns = [batch.evaluate(part, {}).ravel() for part in parts]
            chosen = _distinct(columns) if columns else slice(None)
            self._known.append({part: column[chosen] for part, column in zip(parts, columns, strict=True)})

    def holds(self, values: Values) -> bool:
        reduced = all(np.all(self._test.evaluate(values, known)) for known in self._known)
        return reduced and all(sites.evaluate(self._test, values).all() for sites in self._sites)

    def holds_at_all(self, samples: Mapping[str, np.ndarray]) -> bool:
        """Like `holds`, for an array (samples,) of each variable, where there is no random field."""
        count = max((len(samples[name]) for name in self._test.names if name in samples), default=1)
        if self._sites:
            return all(self.holds({name: row[i] for name, row in samples.items()}) for i in range(count))
        places = max((len(column) for known in self._known for column in known.values()), default=1)
        step = max(1, _ENTRIES_AT_ONCE // places)
        return all(
            self.holds({name: row[start : start + step, None] for name, row in samples.items()})
            for start in range(0, count, step)
        )


def of_place(node: Node) -> bool:
    """Say whether an expression depends on nothing but the coordinates and the cell groups."""
    return node.names.issubset(AXES)


def _parts_of_place(node: Node, seen: set[Node]) -> Iterator[Node]:
    """Yield the largest parts of an expression that depend on the place alone."""
    if node in seen or node.op == "number":
        return
    seen.add(node)
    if of_place(node):
        yield node
    else:
        for arg in node.args:
            yield from _parts_of_place(arg, seen)


def _distinct(columns: list[np.ndarray]) -> np.ndarray:
    """Return the number of one row for each combination of values."""
    order = np.lexsort(columns)
    changes = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    return order[np.r_[True, changes]]
