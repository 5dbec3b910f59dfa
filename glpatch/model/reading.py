"""Expressions of the solution, such as a stress, read from a region's unknowns with NumPy alone."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from glpatch.mesh.elements import lagrange, tabulate
from glpatch.mesh.space import Space

if TYPE_CHECKING:  # the parser is slow to import, and most results hold no expression
    from glpatch.case.expressions import Node

type Named = Mapping[str, np.ndarray]
"""The variables' values by name, each (samples,)."""

_AXES = "xyz"
_PROBE = 1 << 14
"""Places in one probe."""
_KEPT = 32
"""Probes that a reading keeps. A larger one builds them at each use, to bound its memory."""
_BLOCK = 1 << 16
"""Places times samples that are evaluated at once, so that the arrays stay in the cache."""
INWARD = 0.1
"""A cell's own side of a jump is found this share of the way to its middle. That is clear of a mesher's
rounding, and of the gap between a curved edge and its chord."""


class NodalField(NamedTuple):
    """mean + (the variables `names`) @ modes (names, nodes). The mean is a number or (nodes,)."""

    names: Sequence[str]
    mean: float | np.ndarray
    modes: np.ndarray


def distinct(roots: Sequence["Node"]) -> list["Node"]:
    """List the operations of some expressions once each, every one after its arguments."""
    seen: dict[Node, None] = {}

    def visit(node: "Node") -> None:
        if node not in seen:
            for argument in node.args:
                visit(argument)
            seen[node] = None

    for root in roots:
        visit(root)
    return list(seen)


def unknown_leaves(space: Space) -> dict[str, tuple[int, int | None]]:
    """Name the unknown and its derivatives, each with its component and the axis of its derivative."""
    axes = range(space.grid.dimension)
    if space.components == 1:
        return {"u": (0, None)} | {f"u{_AXES[j]}": (0, j) for j in axes}
    values: dict[str, tuple[int, int | None]] = {f"u[{i}]": (i, None) for i in range(space.components)}
    return values | {f"grad(u)[{i}][{j}]": (i, j) for i in range(space.components) for j in axes}


@dataclass(frozen=True, eq=False)
class Reading:
    """An expression at some places of one region.

    x, y and z are the coordinates before any motion, and moved[j] those after it. Gradients are
    taken on the moved mesh.

    Attributes:
        region: 0 outside the patches, and i + 1 in patch i.
        cells: The numbers of those that are read.
        reference: A point in each of them, in reference coordinates. By default, all their nodes.
        groups: A value for each cell of the space, for each group in use.
        fields: The random fields in use.
        displacement: Moves the mesh, along each axis.
        pinned: The nodes that do not move.
        hole: A level set. Where it is negative there is nothing to read.
        only: If set, the only nodes that are read.
    """

    region: int
    space: Space
    node: "Node"
    cells: np.ndarray
    reference: np.ndarray | None = None
    groups: Mapping[str, np.ndarray] = field(default_factory=dict)
    fields: Mapping[str, NodalField] = field(default_factory=dict)
    displacement: Sequence["Node"] = ()
    pinned: np.ndarray | None = None
    hole: "Node | None" = None
    only: np.ndarray | None = None

    @cached_property
    def operations(self) -> list["Node"]:
        return distinct([self.node, *self.displacement, *([self.hole] if self.hole else [])])

    @cached_property
    def names(self) -> set[str]:
        """Every name that it needs, with the variables of its random fields."""
        names = {node.value for node in self.operations if node.op == "name"}
        return names.union(*(self.fields[name].names for name in names & set(self.fields)))

    @cached_property
    def has_gradient(self) -> bool:
        leaves = unknown_leaves(self.space)
        return any(leaves[name][1] is not None for name in self.names & set(leaves))

    @cached_property
    def expression(self) -> "Node":
        """`node` as it is evaluated: beside a gradient, each cell takes its own side of a jump."""
        from glpatch.model.jumps import as_read

        return as_read(self.node, self.fields, self.has_gradient, self.reference is None, self.splits)

    @cached_property
    def splits(self) -> "Splits":
        """An extreme replaces this by one for all its readings."""
        return Splits([self])

    def inside(self, node: "Node", cells: np.ndarray, local: np.ndarray, depth: float = INWARD) -> "Probe":
        """Return a probe of an expression that is free of u, a share of the way to the cells' middles."""
        middle = lagrange(self.space.grid.shape, 1).points.mean(axis=0)
        reference = self.points[local] + depth * (middle - self.points[local])
        moves = self.displacement if any(name.startswith("moved[") for name in node.names) else ()
        alone = replace(self, node=node, cells=cells, reference=reference, displacement=moves, hole=None)
        return Probe(alone, np.arange(len(cells)))

    def at_places(self, node: "Node", depth: float) -> Iterator["Probe"]:
        """Cover all places with such probes."""
        for start in range(0, len(self), _PROBE):
            cells, local = (numbers[start : start + _PROBE] for numbers in self.places)
            yield self.inside(node, cells, local, depth)

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each place, and its number among `points`. Nodes come in increasing order."""
        if self.reference is not None:
            return self.cells, np.arange(len(self.cells))
        nodes = self.space.dofmap[self.cells].ravel()
        if self.has_gradient or any(node.op == "group" for node in self.operations):
            chosen = np.argsort(nodes, kind="stable")
        else:  # it is continuous, so one cell at each node is enough
            chosen = np.unique(nodes, return_index=True)[1]
        if self.only is not None:
            chosen = chosen[np.isin(nodes[chosen], self.only)]
        cells, local = np.divmod(chosen, self.space.dofmap.shape[1])
        return self.cells[cells], local

    @property
    def points(self) -> np.ndarray:
        if self.reference is not None:
            return self.reference
        return lagrange(self.space.grid.shape, self.space.degree).points

    def __len__(self) -> int:
        return len(self.places[0])

    @property
    def work(self) -> int:
        """The arithmetic operations for one sample, roughly."""
        return len(self) * len(self.operations)

    def probes(self) -> Iterator["Probe"]:
        """Cover all places, in order."""
        for start in range(0, len(self), _PROBE):
            probe = self._probes.get(start) or Probe(self, np.arange(start, min(start + _PROBE, len(self))))
            if len(self) <= _KEPT * _PROBE:
                self._probes[start] = probe
            yield probe

    @cached_property
    def _probes(self) -> dict[int, "Probe"]:
        return {}

    def read(self, fields: np.ndarray, named: Named) -> Iterator[tuple["Probe", slice, np.ndarray]]:
        """Read fields (samples, unknowns) in blocks: a probe, some samples, and values (places, samples)."""
        for probe in self.probes():
            for samples, values in probe.read(fields[:, probe.unknowns], named):
                yield probe, samples, values


class Splits:
    """Says whether a comparison may hold inside some cells of these readings, and fail inside others."""

    def __init__(self, readings: Sequence[Reading]) -> None:
        self._readings = readings
        self._known: dict[tuple[Any, ...], bool] = {}

    def __call__(self, test: "Node") -> bool:
        if test.groups or not test.names <= set(_AXES):
            return True
        key = tuple((node.op, node.value) for node in test.walk())  # each region parses its own copy
        if key not in self._known:
            probes = (probe for reading in self._readings for probe in reading.at_places(test, INWARD))
            seen = {value for probe in probes for value in np.unique(probe.without_unknowns({}))}
            self._known[key] = len(seen) > 1
        return self._known[key]


class Probe:
    """A reading at some of its places.

    Attributes:
        places: Their numbers in the reading.
        unknowns: Those that it needs.
        coordinates: Of the places before any motion, as (places, dimension).
    """

    def __init__(self, reading: Reading, places: np.ndarray) -> None:
        space, grid = reading.space, reading.space.grid
        self.reading, self.places = reading, places
        self._cells, local = (numbers[places] for numbers in reading.places)
        self._local, self._inside = local, dict["Node", Probe]()
        self._nodes, columns = np.unique(space.dofmap[self._cells], return_inverse=True)
        # Rounding keeps nodes exactly on the vertices, where a comparison may have its edge.
        shapes = tabulate(grid.shape, space.degree, reading.points, 1).round(13)[:, local]
        geometry = tabulate(grid.shape, grid.degree, reading.points, 1).round(13)[:, local]
        corners = grid.points[grid.cells[self._cells]]
        self.coordinates = np.einsum("pn,pnd->pd", geometry[0], corners)

        def operator(entries: np.ndarray) -> sparse.csr_array:
            starts = np.arange(len(places) + 1) * entries.shape[1]
            arrays = entries.ravel(), columns.ravel(), starts
            matrix = sparse.csr_array(arrays, (len(places), len(self._nodes)), copy=True)
            matrix.eliminate_zeros()
            return matrix

        def slopes(table: np.ndarray) -> list[sparse.csr_array]:
            if not reading.has_gradient:
                return []
            inverse = np.linalg.inv(np.einsum("kpn,pnd->pkd", geometry[1:], corners))
            return [operator(entries) for entries in np.einsum("pdk,kpn->dpn", inverse, table)]

        self._value, self._slopes = operator(shapes[0]), slopes(shapes[1:])
        if reading.displacement:  # the mesh's points follow the displacement at the space's nodes
            to_points = tabulate(grid.shape, space.degree, lagrange(grid.shape, grid.degree).points)[0]
            self._shift_value = operator(geometry[0] @ to_points)
            self._shift_slopes = slopes(geometry[1:] @ to_points)
        elif not reading.has_gradient:
            needed = np.unique(self._value.indices)
            self._nodes, self._value = self._nodes[needed], self._value[:, needed]
        self.unknowns = space.unknowns(self._nodes)

    def read(self, unknowns: np.ndarray, named: Named) -> Iterator[tuple[slice, np.ndarray]]:
        """Read `unknowns` (samples, unknowns) in blocks: some samples, and values (places, samples).

        A value in a hole is NaN, and an undefined one is infinite.
        """
        step = max(1, _BLOCK // len(self.places))
        used = [name for name in self.reading.names if name in named]
        for start in range(0, len(unknowns), step):
            samples = slice(start, start + step)
            with np.errstate(all="ignore"):
                values = self._values(unknowns[samples], {name: named[name][samples] for name in used})
            yield samples, values

    def without_unknowns(self, named: Named) -> np.ndarray:
        """Read an expression that is free of u, as (places, samples or 1)."""
        used = {name: named[name] for name in self.reading.names if name in named}
        if not used:
            return self._of_place
        return self._values(np.zeros((max(map(len, used.values())), len(self.unknowns))), used)

    @cached_property
    def _of_place(self) -> np.ndarray:
        return self._values(np.zeros((1, len(self.unknowns))), {})

    def _values(self, unknowns: np.ndarray, named: Named) -> np.ndarray:
        reading, space = self.reading, self.reading.space
        at_nodes = self._nodal_evaluator(named)
        known: dict[str, Any] = dict(named)
        for axis, column in enumerate(self.coordinates.T):
            known[_AXES[axis]] = known[f"moved[{axis}]"] = column[:, None]
        inverse = self._move(at_nodes, known) if reading.displacement else None
        components = [
            np.ascontiguousarray(unknowns[:, i :: space.components].T) for i in range(space.components)
        ]
        gradients = [[slope @ component for slope in self._slopes] for component in components]
        for name, (i, j) in unknown_leaves(space).items():
            if name not in reading.names:
                continue
            if j is None:
                known[name] = self._value @ components[i]
            elif inverse is None:
                known[name] = gradients[i][j]
            else:
                known[name] = sum(slope * inverse[k][j] for k, slope in enumerate(gradients[i]))

        def leaf(node: "Node") -> Any:
            if node.op == "inside":
                if node not in self._inside:
                    self._inside[node] = reading.inside(node.args[0], self._cells, self._local)
                return self._inside[node].without_unknowns(named)
            if node.op == "group":
                return reading.groups[node.value][self._cells, None].astype(float)
            if node.op == "nodal" or node.value in reading.fields:
                return self._value @ at_nodes(node)
            return known[node.value]

        values = _Evaluator(leaf, ("name", "group", "nodal", "inside"))(reading.expression)
        values = np.broadcast_to(values, (len(self.places), len(unknowns)))
        values = np.where(np.isnan(values), np.inf, values)
        if reading.hole:
            values = np.where(self._value @ at_nodes(reading.hole) < 0, np.nan, values)
        return values

    def _nodal_evaluator(self, named: Named) -> Callable[["Node"], np.ndarray]:
        """Return what evaluates an expression that is free of u, as (nodes, samples or 1)."""
        space = self.reading.space

        def leaf(node: "Node") -> np.ndarray:
            if node.value in self.reading.fields:
                names, mean, modes = self.reading.fields[node.value]
                mean = np.broadcast_to(mean, space.nodes)[self._nodes, None]
                return mean + modes[:, self._nodes].T @ [named[name] for name in names] if names else mean
            if node.value in named:
                return named[node.value]
            return space.coordinates[self._nodes, _AXES.index(node.value), None]

        evaluate, ones = _Evaluator(leaf, ("name",)), np.ones((len(self._nodes), 1))
        return lambda node: evaluate(node) * ones

    def _move(
        self, at_nodes: Callable[["Node"], np.ndarray], known: dict[str, Any]
    ) -> list[list[Any]] | None:
        """Put the moved coordinates in `known`, and return the inverse of the motion's gradient."""
        pinned = self.reading.pinned
        moves = 1.0 if pinned is None else ~np.isin(self._nodes, pinned)[:, None]
        shifts = [at_nodes(node) * moves for node in self.reading.displacement]
        for axis, shift in enumerate(shifts):
            known[f"moved[{axis}]"] = self.coordinates[:, axis, None] + self._shift_value @ shift
        if not self.reading.has_gradient:
            return None
        return _inverse(
            [
                [(i == j) + slope @ s for j, slope in enumerate(self._shift_slopes)]
                for i, s in enumerate(shifts)
            ]
        )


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

        self._leaf, self._leaves, self._functions = leaf, leaves, NUMPY
        self._done: dict[Node, Any] = {}

    def __call__(self, node: "Node") -> Any:
        if node.op == "number":
            return node.value
        if node not in self._done:
            if node.op in self._leaves:
                self._done[node] = self._leaf(node)
            else:
                self._done[node] = np.asarray(self._functions[node.op](*map(self, node.args)), dtype=float)
        return self._done[node]


@dataclass(frozen=True, eq=False)
class Extreme:
    """The largest value of some readings or, if `sign` is -1, the smallest. One place gives its value."""

    readings: tuple[Reading, ...]
    sign: int = 1

    def __post_init__(self) -> None:
        splits = Splits(self.readings)  # the edge of a mask may be that of a patch
        for reading in self.readings:
            vars(reading)["splits"] = splits

    def of(self, fields: Sequence[np.ndarray], named: Named) -> np.ndarray:
        """Evaluate for each region's field (samples, unknowns), as (samples,)."""
        best = np.full(len(fields[self.readings[0].region]), -np.inf)
        for reading in self.readings:
            for _, samples, values in reading.read(fields[reading.region], named):
                best[samples] = np.maximum(best[samples], self.ranked(values).max(axis=0))
        return self.sign * best

    def ranked(self, values: np.ndarray) -> np.ndarray:
        """Turn values so that the largest wins. A hole never does, and an undefined value always."""
        ranked = self.sign * values
        if np.isfinite(ranked).all():
            return ranked
        return np.nan_to_num(ranked, nan=-np.inf, posinf=np.inf, neginf=np.inf)


@dataclass(frozen=True)
class Derived:
    """What a physics reads from every solution, unasked.

    Attributes:
        fields: By name, a reading for each region that has the field.
        alarms: By the words for an event, an extreme that is positive when it happens.
    """

    fields: Mapping[str, Sequence[Reading]] = field(default_factory=dict)
    alarms: Mapping[str, Extreme] = field(default_factory=dict)
