"""Turning a case's expressions into UFL on one mesh."""

import operator
from collections.abc import Callable, Collection, Mapping
from copy import copy
from functools import cached_property, reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from glpatch.case.expressions import (
    AXES,
    COMPONENTS,
    GRADIENT,
    JACOBIAN,
    NORMAL,
    RADIUS,
    UNARY,
    UNKNOWN,
    Node,
    named,
)
from glpatch.case.sites import Values, at_nodes, of_place
from glpatch.fem.rewriting import balanced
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


def _of_variables(node: Node, fields: Collection[str]) -> bool:
    """Say whether an expression is the same at every place."""
    return not node.groups and node.names.isdisjoint([*AXES, *fields])


class Symbols:
    """The UFL objects behind the names in expressions.

    Numbers and variables become `Constant`s, so that like patches share one compiled form.

    Args:
        function_space: Where u, `nodal()` and random fields live.
        space: The same, as arrays.
        groups: Marks the cells of each group in use.
        fields: The names of the random fields.
        moving: Whether the mesh will move, in which case x, y and z stay those before the move.

    Attributes:
        constants: Those that `update` sets, by the name of the variable.
        functions: Those that `update` sets, by the expression that they interpolate.
    """

    def __init__(
        self,
        function_space: Any,
        space: Space,
        groups: Mapping[str, np.ndarray],
        fields: Collection[str],
        moving: bool,
    ) -> None:
        self.mesh = function_space.mesh
        self._space = space
        self._groups = groups
        self._fields = fields
        self.u = fem.Function(function_space)
        position = moved = ufl.SpatialCoordinate(self.mesh)
        if moving:
            position = fem.Function(
                fem.functionspace(self.mesh, self.mesh.ufl_domain().ufl_coordinate_element())
            )
            position.x.array.reshape(-1, space.grid.dimension)[position.function_space.dofmap.list] = (
                space.grid.points[space.grid.cells]
            )
        axes = range(space.grid.dimension)
        normal = ufl.FacetNormal(self.mesh)
        self._leaves: dict[Any, Any] = {RADIUS: moved[0]}
        for axis in axes:
            self._leaves |= {AXES[axis]: position[axis], NORMAL[axis]: normal[axis]}
        if space.components == 1:
            self._leaves |= {"u": self.u} | {GRADIENT[axis]: self.u.dx(axis) for axis in axes}
        else:
            gradient = ufl.grad(self.u)
            self._leaves |= {COMPONENTS[i]: self.u[i] for i in axes}
            self._leaves |= {JACOBIAN[i][j]: gradient[i, j] for i in axes for j in axes}
        self.constants: dict[str, Any] = {}
        self._values: dict[str, np.ndarray] = {}
        """The constants' own memory, which is far quicker to set than they are."""
        self.functions: dict[Node, Any] = {}
        self._indicators: dict[str, Any] = {}
        self._done: dict[Node, Any] = {}

    def update(self, values: Values) -> None:
        """Take the variables' values, and the random fields' at the nodes."""
        for name, value in self._values.items():
            value[...] = values[name]
        for node, function in self.functions.items():
            function.x.array[:] = at_nodes(node, self._space, values)

    def without(self, node: Node) -> "Symbols":
        """Return a view of these symbols in which one operation is zero."""
        view = copy(self)
        view._done = {node: ufl.zero()}
        return view

    def expand(self, name: str, mean: np.ndarray, modes: np.ndarray) -> list[Any]:
        """Let a field stand for its mean plus constants times its modes, and return those constants."""
        amplitudes = [fem.Constant(self.mesh, 0.0) for _ in modes]
        terms = [
            amplitude * self.nodal_function(mode) for amplitude, mode in zip(amplitudes, modes, strict=True)
        ]
        self._leaves[name] = balanced(operator.add, [self.nodal_function(mean), *terms])
        return amplitudes

    def __call__(self, node: Node) -> Any:
        if node not in self._done:
            self._done[node] = self._build(node)
        return self._done[node]

    def _build(self, node: Node) -> Any:
        op = node.op
        args = node.args
        if op == "number":
            return fem.Constant(self.mesh, node.value)
        if op == "name":
            return self._leaf(node.value)
        if op == "shared":
            return self(args[0])
        if op == "nodal":
            return self._nodal(args[0])
        if op in _FOLDS:
            return balanced(_FOLDS[op], [self(arg) for arg in args])
        if op == "where":
            test = self.truth(args[0])
            yes = self(args[1])
            no = self(args[2])
            if args[1].order_in_u() and args[2].order_in_u():
                # FFCx fails on one conditional whose branches hold different derivatives of u.
                return ufl.conditional(test, yes, 0.0) + ufl.conditional(test, 0.0, no)
            return ufl.conditional(test, yes, no)
        if op not in _FUNCTIONS:
            return ufl.conditional(self.truth(node), 1.0, 0.0)
        power = args[1].value if op == "**" and args[1].op == "number" else None
        if power is not None and power.is_integer():
            # pow() would take most of the time of an assembly.
            product = balanced(operator.mul, [self(args[0])] * int(abs(power)) or [1.0])
            return product if power >= 0 else 1 / product
        value = _FUNCTIONS[op](*map(self, args))
        if (op == "sqrt" or (power is not None and 0 < power < 1)) and node.names & UNKNOWN:
            # The slope is infinite at 0, as in norm(grad(u)) on a flat field. Newton's method gets 0.
            return ufl.conditional(ufl.eq(self(args[0]), 0), 0.0, value)
        return value

    def truth(self, node: Node) -> Any:
        if node.op in _COMPARISONS:
            return _COMPARISONS[node.op](*map(self, node.args))
        if node.op == "group":
            return ufl.ne(self._indicator(node.value), 0)
        if node.op == "not":
            return ufl.Not(self.truth(node.args[0]))
        if node.op in ("and", "or"):
            return reduce(ufl.And if node.op == "and" else ufl.Or, map(self.truth, node.args))
        return ufl.ne(self(node), 0)

    def _indicator(self, group: str) -> Any:
        """Return the function that is 1 in the cells of a group, and 0 elsewhere."""
        if group not in self._indicators:
            indicator = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
            indicator.x.array[indicator.function_space.dofmap.list[:, 0]] = self._groups[group]
            self._indicators[group] = indicator
        return self._indicators[group]

    def _leaf(self, name: str) -> Any:
        if name in self._leaves:
            return self._leaves[name]
        if name in self._fields:
            self._leaves[name] = self.interpolant(named(name))
        else:
            self._leaves[name] = self.constants[name] = fem.Constant(self.mesh, 0.0)
            self._values[name] = self.constants[name].value
        return self._leaves[name]

    def _nodal(self, node: Node) -> Any:
        """Interpolate an expression. The variables stay outside where they can, for the affine split."""
        if node.names and of_place(node):
            return self.interpolant(node)
        if _of_variables(node, self._fields):
            return self(node)
        if node.op in ("+", "shared"):
            return balanced(operator.add, [self._nodal(arg) for arg in node.args])
        if node.op == "neg":
            return -self._nodal(node.args[0])
        scales = {"*": node.args, "/": node.args[1:]}.get(node.op, ())
        if any(_of_variables(scale, self._fields) for scale in scales):
            return _FUNCTIONS[node.op](*map(self._nodal, node.args))
        return self.interpolant(node)

    def interpolant(self, node: Node) -> Any:
        """Return the function that has an expression's values at the nodes."""
        if node in self.functions:
            return self.functions[node]
        if of_place(node):
            return self.nodal_function(at_nodes(node, self._space, {}))
        self.functions[node] = fem.Function(self._scalars)
        return self.functions[node]

    def nodal_function(self, values: np.ndarray) -> Any:
        """Return a function that keeps these values (nodes,)."""
        function = fem.Function(self._scalars)
        function.x.array[:] = values
        return function

    @cached_property
    def _scalars(self) -> Any:
        """A scalar space whose unknowns are the nodes, in their order."""
        if self._space.components == 1:
            return self.u.function_space
        scalars = fem.functionspace(self.mesh, ("Lagrange", self._space.degree))
        assert np.array_equal(scalars.dofmap.list, self._space.dofmap)
        return scalars
