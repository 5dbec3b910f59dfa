"""Turning a case's expressions into UFL on one mesh."""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from glpatch.case.expressions import AXES, GRADIENT, UNARY, UNKNOWN, Node
from glpatch.common.errors import InputError, place
from glpatch.mesh.space import Space

_COMPARISONS = {"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in UNARY if name not in ("abs", "log")},
    "abs": abs,
    "log": ufl.ln,
    "atan2": ufl.atan2,
    "neg": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_FOLDS = {"+": operator.add, "min": ufl.min_value, "max": ufl.max_value}


def _fold(function: Callable[[Any, Any], Any], items: Sequence[Any]) -> Any:
    """Reduce as a balanced tree, which keeps a long sum within UFL's recursion limit."""
    half = len(items) // 2
    return function(_fold(function, items[:half]), _fold(function, items[half:])) if half else items[0]


class Symbols:
    """The UFL objects behind the names in expressions.

    Numbers and variables become `Constant`s, so that like patches share one compiled form.

    Args:
        function_space: Where u, `nodal()` and random fields live.
        space: The same, as arrays.
        groups: Marks the cells of each group in use.
        fields: The names of the random fields.
        moving: Whether the mesh will move, in which case x, y and z stay those before the move.
    """

    def __init__(
        self,
        function_space: Any,
        space: Space,
        groups: Mapping[str, np.ndarray],
        fields: Collection[str],
        moving: bool,
    ) -> None:
        self.mesh, self._space, self._groups, self._fields = function_space.mesh, space, groups, fields
        self.u = fem.Function(function_space)
        position = ufl.SpatialCoordinate(self.mesh)
        if moving:
            position = fem.Function(
                fem.functionspace(self.mesh, self.mesh.ufl_domain().ufl_coordinate_element())
            )
            position.x.array.reshape(-1, space.grid.dimension)[position.function_space.dofmap.list] = (
                space.grid.points[space.grid.cells]
            )
        self._leaves: dict[Any, Any] = {"u": self.u}
        for axis in range(space.grid.dimension):
            self._leaves |= {AXES[axis]: position[axis], GRADIENT[axis]: self.u.dx(axis)}
        self._constants: dict[str, Any] = {}
        self._functions: dict[Node, Any] = {}
        self._filled: set[Node] = set()
        self._done: dict[Node, Any] = {}
        self._values: dict[str, Any] = {}

    def update(self, values: Mapping[str, Any]) -> None:
        """Take the variables' values, and the random fields' at the nodes."""
        self._values = {**values, **dict(zip(AXES, self._space.coordinates.T, strict=False))}
        for name, constant in self._constants.items():
            constant.value = values[name]
        for node, function in self._functions.items():
            if node not in self._filled or not node.names.isdisjoint(values):
                function.x.array[:] = self.at_nodes(node)
                self._filled.add(node)

    def at_nodes(self, node: Node, nodes: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Evaluate an expression that is free of u at some nodes, with the values of the last update."""
        where = self._space.coordinates[nodes]
        names = {name: value[nodes] if np.ndim(value := self._values[name]) else value for name in node.names}
        values = np.broadcast_to(node.evaluate(names), len(where))
        if not np.isfinite(values).all():
            raise InputError(
                f"an expression is infinite or undefined at {place(where[np.isfinite(values).argmin()])}"
            )
        return values

    def __call__(self, node: Node) -> Any:
        if node not in self._done:
            self._done[node] = self._build(node)
        return self._done[node]

    def _build(self, node: Node) -> Any:
        op, args = node.op, node.args
        if op == "number":
            return fem.Constant(self.mesh, node.value)
        if op in ("name", "group"):
            key = node.value if op == "name" else (node.value,)
            if key not in self._leaves:
                self._leaves[key] = self._leaf(node)
            return self._leaves[key]
        if op == "nodal":
            return self._nodal(args[0])
        if op in _FOLDS:
            return _fold(_FOLDS[op], [self(arg) for arg in args])
        if op == "where":
            return ufl.conditional(self._truth(args[0]), self(args[1]), self(args[2]))
        if op not in _FUNCTIONS:
            return ufl.conditional(self._truth(node), 1.0, 0.0)
        power = args[1].value if op == "**" and args[1].op == "number" else None
        if power is not None and power.is_integer():
            # pow() would take most of the time of an assembly.
            product = _fold(operator.mul, [self(args[0])] * int(abs(power)) or [1.0])
            return product if power >= 0 else 1 / product
        value = _FUNCTIONS[op](*map(self, args))
        if (op == "sqrt" or (power is not None and 0 < power < 1)) and node.names & UNKNOWN:
            # The slope is infinite at 0, as in norm(grad(u)) on a flat field. Newton's method gets 0.
            return ufl.conditional(ufl.eq(self(args[0]), 0), 0.0, value)
        return value

    def _truth(self, node: Node) -> Any:
        if node.op in _COMPARISONS:
            return _COMPARISONS[node.op](*map(self, node.args))
        if node.op == "not":
            return ufl.Not(self._truth(node.args[0]))
        if node.op in ("and", "or"):
            return reduce(ufl.And if node.op == "and" else ufl.Or, map(self._truth, node.args))
        return ufl.ne(self(node), 0)

    def _leaf(self, node: Node) -> Any:
        if node.op == "group":
            indicator = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
            indicator.x.array[indicator.function_space.dofmap.list[:, 0]] = self._groups[node.value]
            return indicator
        if node.value in self._fields:
            return self._nodal(node)
        return self._constants.setdefault(node.value, fem.Constant(self.mesh, 0.0))

    def _nodal(self, node: Node) -> Any:
        return self._functions.setdefault(node, fem.Function(self.u.function_space))
