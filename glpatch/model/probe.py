"""Evaluating a pointwise expression at some of its places, for many samples at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from glpatch.mesh.elements import lagrange, reduced_points, tabulate
from glpatch.mesh.space import Space
from glpatch.model.mean_stress import recovery
from glpatch.model.pointwise import PointwiseExpression, unknown_leaves

if TYPE_CHECKING:
    from glpatch.case.expressions import Node

type Named = Mapping[str, np.ndarray]
"""The variables' values by name, each (samples,)."""

_AXES = "xyz"
_BLOCK = 1 << 16
"""Places times samples that are evaluated at once, so that the arrays stay in the cache."""


class _ShapeFunctions:
    """The shape functions of a space and of its mesh, at the point `points[local]` of each of some cells.

    Attributes:
        shapes: Values and then derivatives, as (1 + dimension, cells, nodes), like `geometry`.
    """

    def __init__(self, space: Space, cells: np.ndarray, points: np.ndarray, local: np.ndarray) -> None:
        grid = space.grid
        self.cells = cells
        self.reference = points[local]
        self._dofmap = space.dofmap[cells]
        self._corners = grid.points[grid.cells[cells]]
        # Rounding keeps nodes exactly on the vertices, where a comparison may have its edge.
        self.shapes = tabulate(grid.shape, space.degree, points, 1).round(13)[:, local]
        self.geometry = tabulate(grid.shape, grid.degree, points, 1).round(13)[:, local]
        self.coordinates = np.einsum("pn,pnd->pd", self.geometry[0], self._corners)

    def operator(self, entries: np.ndarray, nodes: np.ndarray) -> sparse.csr_array:
        """Turn entries (cells, nodes of a cell) into a matrix on the sorted `nodes`."""
        starts = np.arange(len(entries) + 1) * entries.shape[1]
        arrays = entries.ravel(), np.searchsorted(nodes, self._dofmap.ravel()), starts
        matrix = sparse.csr_array(arrays, (len(entries), len(nodes)), copy=True)
        matrix.eliminate_zeros()
        return matrix

    def slopes(self, table: np.ndarray, nodes: np.ndarray) -> list[sparse.csr_array]:
        """Turn derivatives along the reference axes into an `operator` for each of the mesh's axes."""
        jacobians = np.einsum("kpn,pnd->pkd", self.geometry[1:], self._corners)
        try:
            inverse = np.linalg.inv(jacobians)
        except np.linalg.LinAlgError:  # a quarter-point cell has no gradient at the crack's tip
            inverse = np.linalg.pinv(jacobians)
        return [self.operator(entries, nodes) for entries in np.einsum("pdk,kpn->dpn", inverse, table)]


def _averaged(
    pointwise: PointwiseExpression, cells: np.ndarray, shapes: np.ndarray
) -> tuple[_ShapeFunctions, sparse.csr_array]:
    """Return the cells' nodes whose gradients are averaged for some places, and weights (places, those).

    Args:
        cells: That of each place.
        shapes: The shape functions there, which interpolate the averages.
    """
    space = pointwise.space
    numbers, averages = pointwise.averaging
    rows, columns = np.nonzero(shapes)
    entries = shapes[rows, columns], (rows, numbers[cells[rows], columns])
    weights = sparse.csr_array(entries, (len(cells), averages.shape[0])) @ averages
    used = np.unique(weights.indices)
    sources, local = np.divmod(used, space.dofmap.shape[1])
    return _ShapeFunctions(space, sources, lagrange(space.grid.shape, space.degree).points, local), weights[
        :, used
    ]


class Probe:
    """A pointwise expression at some of its places, with the matrices that interpolate u there.

    Attributes:
        places: Their numbers among all its places.
        unknowns: Those that it needs.
        coordinates: Of the places before any motion, as (places, dimension).
    """

    def __init__(self, pointwise: PointwiseExpression, places: np.ndarray) -> None:
        space = pointwise.space
        grid = pointwise.space.grid
        self.pointwise = pointwise
        self.places = places
        self._cells, local = (numbers[places] for numbers in pointwise.places)
        self._local = local
        self._inside = dict["Node", Probe]()
        own = _ShapeFunctions(space, self._cells, pointwise.points, local)
        self.coordinates = own.coordinates
        sources = own
        blend = None
        if pointwise.materials is not None and pointwise.has_gradient:
            sources, blend = _averaged(pointwise, self._cells, own.shapes[0])
        cells = sources.cells
        self._recovery: list[sparse.csr_array] = []
        if pointwise.mean_stresses:
            cells, matrices = recovery(pointwise, sources.cells, sources.reference)
            self._recovery = matrices if blend is None else [blend @ matrix for matrix in matrices]
        self._at_reduced_points = {
            node: _reduced_probes(pointwise, node, cells) for node in pointwise.mean_stresses
        }
        self._nodes = np.unique(space.dofmap[cells])

        def slopes(table: np.ndarray) -> list[sparse.csr_array]:
            if not pointwise.has_gradient:
                return []
            operators = sources.slopes(table, self._nodes)
            return operators if blend is None else [blend @ operator for operator in operators]

        self._value = own.operator(own.shapes[0], self._nodes)
        self._slopes = slopes(sources.shapes[1:])
        if pointwise.displacement:  # the mesh's points follow the displacement at the space's nodes
            to_points = tabulate(grid.shape, space.degree, lagrange(grid.shape, grid.degree).points)[0]
            self._shift_value = own.operator(own.geometry[0] @ to_points, self._nodes)
            self._shift_slopes = slopes(sources.geometry[1:] @ to_points)
        elif not pointwise.has_gradient:
            needed = np.unique(self._value.indices)
            self._nodes, self._value = self._nodes[needed], self._value[:, needed]
        starts = space.size * np.arange(len(pointwise.cases) or 1)
        self.unknowns = (starts[:, None] + space.unknowns(self._nodes)).ravel()

    def read(self, unknowns: np.ndarray, named: Named) -> Iterator[tuple[slice, np.ndarray]]:
        """Read `unknowns` (samples, unknowns) in blocks: some samples, and values (places, samples).

        A value in a hole is NaN, and an undefined one is infinite.
        """
        step = max(1, self._samples_at_once)
        used = [name for name in self.pointwise.names if name in named]
        for start in range(0, len(unknowns), step):
            samples = slice(start, start + step)
            with np.errstate(all="ignore"):
                values = self._values(unknowns[samples], {name: named[name][samples] for name in used})
            yield samples, values

    @property
    def _samples_at_once(self) -> int:
        return _BLOCK // len(self.places)

    def without_unknowns(self, named: Named) -> np.ndarray:
        """Read an expression that is free of u, as (places, samples or 1)."""
        used = {name: named[name] for name in self.pointwise.names if name in named}
        if not used:
            return self._of_place
        return self._values(np.zeros((max(map(len, used.values())), len(self.unknowns))), used)

    @cached_property
    def _of_place(self) -> np.ndarray:
        return self._values(np.zeros((1, len(self.unknowns))), {})

    @property
    def work(self) -> int:
        """The arithmetic operations for one sample, roughly."""
        return len(self.places) * len(self.pointwise.operations)

    def _values(self, unknowns: np.ndarray, named: Named) -> np.ndarray:
        pointwise = self.pointwise
        values = self.evaluator(unknowns, named)[0](pointwise.expression)
        values = np.broadcast_to(values, (len(self.places), len(unknowns)))
        values = np.where(np.isnan(values), np.inf, values)
        if pointwise.hole:
            values = np.where(self._value @ self._nodal_evaluator(named)(pointwise.hole) < 0, np.nan, values)
        return values

    def evaluator(
        self, unknowns: np.ndarray, named: Named
    ) -> tuple[Callable[["Node"], Any], list[list[Any]] | None]:
        """Return what evaluates parts of the expression, and the inverse of the motion's gradient, if any."""
        pointwise = self.pointwise
        at_nodes = self._nodal_evaluator(named)
        known: dict[str, Any] = dict(named)
        for axis, column in enumerate(self.coordinates.T):
            known[_AXES[axis]] = known[f"moved[{axis}]"] = column[:, None]
        inverse = self._move(at_nodes, known) if pointwise.displacement else None
        by_case = [
            self._unknown_values(part, inverse) for part in np.hsplit(unknowns, len(pointwise.cases) or 1)
        ]
        known |= by_case[0]

        def leaf(node: "Node") -> Any:
            if node.op == "case":
                return by_case[node.value][node.args[0].value]
            if node.op == "inside":
                if node not in self._inside:
                    inward = pointwise.inward(node.args[0], self._cells, self._local)
                    self._inside[node] = Probe(inward, np.arange(len(self._cells)))
                return self._inside[node].without_unknowns(named)
            if node.op == "group":
                return pointwise.groups[node.value][self._cells, None].astype(float)
            if node.op == "nodal" or node.value in pointwise.fields:
                return self._value @ at_nodes(node)
            return known[node.value]

        evaluate = _Evaluator(leaf, ("name", "group", "nodal", "inside", "case"))
        for node, probes in self._at_reduced_points.items():
            parts = zip(self._recovery, probes, strict=True)
            evaluate.done[node] = sum(weights @ probe._values(unknowns, named) for weights, probe in parts)
        return evaluate, inverse

    def _unknown_values(self, unknowns: np.ndarray, inverse: list[list[Any]] | None) -> dict[str, Any]:
        """Return u and its derivatives in one load case, by name. `inverse` is from `_move`."""
        space = self.pointwise.space
        components = [
            np.ascontiguousarray(unknowns[:, i :: space.components].T) for i in range(space.components)
        ]
        gradients = [[slope @ component for slope in self._slopes] for component in components]
        values = {}
        for name, (i, j) in unknown_leaves(space).items():
            if name not in self.pointwise.names:
                continue
            if j is None:
                values[name] = self._value @ components[i]
            elif inverse is None:
                values[name] = gradients[i][j]
            else:
                values[name] = sum(slope * inverse[k][j] for k, slope in enumerate(gradients[i]))
        return values

    def _nodal_evaluator(self, named: Named) -> Callable[["Node"], np.ndarray]:
        """Return what evaluates an expression that is free of u, as (nodes, samples or 1)."""
        space = self.pointwise.space

        def leaf(node: "Node") -> np.ndarray:
            if node.value in self.pointwise.fields:
                names, mean, modes = self.pointwise.fields[node.value]
                mean = np.broadcast_to(mean, space.nodes)[self._nodes, None]
                if expansion := self.pointwise.expansions.get(node.value):
                    amplitudes = expansion({name: named[name] for name in names})
                    return mean + modes[:, self._nodes].T @ (amplitudes if names else amplitudes[:, None])
                return mean + modes[:, self._nodes].T @ [named[name] for name in names] if names else mean
            if node.value in named:
                return named[node.value]
            return space.coordinates[self._nodes, _AXES.index(node.value), None]

        evaluate = _Evaluator(leaf, ("name",))
        ones = np.ones((len(self._nodes), 1))
        return lambda node: evaluate(node) * ones

    def _move(
        self, at_nodes: Callable[["Node"], np.ndarray], known: dict[str, Any]
    ) -> list[list[Any]] | None:
        """Put the moved coordinates in `known`, and return the inverse of the motion's gradient."""
        pinned = self.pointwise.pinned
        moves = 1.0 if pinned is None else ~np.isin(self._nodes, pinned)[:, None]
        shifts = [at_nodes(node) * moves for node in self.pointwise.displacement]
        for axis, shift in enumerate(shifts):
            known[f"moved[{axis}]"] = self.coordinates[:, axis, None] + self._shift_value @ shift
        if not self.pointwise.has_gradient:
            return None
        return _inverse(
            [
                [(i == j) + slope @ s for j, slope in enumerate(self._shift_slopes)]
                for i, s in enumerate(shifts)
            ]
        )


def _reduced_probes(pointwise: PointwiseExpression, node: "Node", cells: np.ndarray) -> list[Probe]:
    """Return a probe of an expression in the numbered `cells`, for each point of the reduced rule."""
    probes = []
    for point in reduced_points(pointwise.space.grid.shape):
        reference = np.tile(point, (len(cells), 1))
        alone = replace(
            pointwise, node=node, cells=cells, reference=reference, hole=None, materials=None, reduced=False
        )
        vars(alone)["expression"] = node  # its comparisons have been dealt with
        probes.append(Probe(alone, np.arange(len(cells))))
    return probes


def _inverse(matrix: list[list[Any]]) -> list[list[Any]]:
    """Invert a 2 x 2 or 3 x 3 matrix of arrays, by its cofactors."""
    if len(matrix) == 2:
        adjugate = [[matrix[1][1], -matrix[0][1]], [-matrix[1][0], matrix[0][0]]]
    else:
        adjugate = [
            [
                matrix[j - 2][i - 2] * matrix[j - 1][i - 1] - matrix[j - 2][i - 1] * matrix[j - 1][i - 2]
                for j in range(3)
            ]
            for i in range(3)
        ]
    determinant = sum(entry * row[0] for entry, row in zip(matrix[0], adjugate, strict=True))
    return [[entry / determinant for entry in row] for row in adjugate]


class _Evaluator:
    """Evaluates expressions, working out a shared part once. `leaf` evaluates the operations `leaves`."""

    def __init__(self, leaf: Callable[["Node"], Any], leaves: Sequence[str]) -> None:
        from glpatch.case.expressions import NUMPY

        self._leaf = leaf
        self._leaves = leaves
        self._functions = NUMPY
        self.done: dict[Node, Any] = {}

    def __call__(self, node: "Node") -> Any:
        if node.op == "number":
            return node.value
        if node not in self.done:
            if node.op in self._leaves:
                self.done[node] = self._leaf(node)
            else:
                self.done[node] = np.asarray(self._functions[node.op](*map(self, node.args)), dtype=float)
        return self.done[node]
