"""From a UFL expression to the operations that a result evaluates with NumPy alone."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from ufl import classes

from glpatch.case.expressions import AXES, NORMAL, NUMPY, Node, apply, number
from glpatch.common.errors import InputError
from glpatch.fem.rewriting import lowered
from glpatch.model.pointwise import NodalField

type Indices = frozenset[tuple[int, int]]
"""The value of each free index, by its count."""

_OPERATIONS = {
    classes.Division: "/",
    classes.Power: "**",
    classes.Atan2: "atan2",
    classes.MinValue: "min",
    classes.MaxValue: "max",
    classes.Ln: "log",
    classes.LT: "<",
    classes.LE: "<=",
    classes.GT: ">",
    classes.GE: ">=",
    classes.EQ: "==",
    classes.NE: "!=",
    classes.AndCondition: "and",
    classes.OrCondition: "or",
    classes.NotCondition: "not",
}


def variable_leaf(name: str) -> Node:
    if name in (*AXES, "u", "ux", "uy", "uz"):
        raise InputError(f"it holds the variable '{name}', whose name is reserved here; rename it")
    return Node("name", value=name)


class Watch:
    """Refuses a change that the user's functions make to arrays that are taken to be fixed."""

    def __init__(self, arrays: Sequence[np.ndarray], complaint: str) -> None:
        self._pairs = [(array, array.copy()) for array in arrays]
        self._complaint = complaint

    def __call__(self) -> None:
        if not all(np.array_equal(array, copy) for array, copy in self._pairs):
            raise InputError(self._complaint)


class Translator:
    """Translates the expressions of one mesh.

    Args:
        u: The unknown function.
        variables: The names of those that constants take, by the constants' C++ objects.

    Attributes:
        fields, groups: The values at the nodes and in the cells of the functions met so far.
    """

    def __init__(self, u: Any, variables: Mapping[Any, str]) -> None:
        self._u = u
        self._space = u.function_space
        self._variables = variables
        self.fields: dict[str, NodalField] = {}
        self.groups: dict[str, np.ndarray] = {}
        self._copied: list[np.ndarray] = []
        self._reads_mesh = False
        self._done: dict[tuple[Any, tuple[int, ...], Indices], Node] = {}
        self._in_form = False
        self._tested: tuple[tuple[int, ...], int | None] | None = None
        """The component of the test function and the axis of its derivative that stand for 1."""

    def watch(self, moving: bool) -> Watch:
        """Guard the values that were taken as they are now. With `moving`, the mesh's motion is known."""
        mesh = [self._space.mesh.geometry.x] if self._reads_mesh and not moving else []
        return Watch(
            self._copied + mesh,
            "a function in parameters changes the mesh or a coefficient that a point value, an extreme or "
            "the displacement holds. Write these with the parameter's Constant, "
            "and move the mesh by displacement",
        )

    def quantity(self, expression: Any) -> Node:
        """Translate a scalar, in which the coordinates are those of the moved mesh, as in a form."""
        return self._translated(expression, (), motion=False)[0]

    def integrand(self, expression: Any) -> Node:
        """Like `quantity`, for the integrand of a functional, which may hold the facets' normal."""
        self._in_form = True
        return self.quantity(expression)

    def factors(self, integrand: Any) -> list[list[Node]]:
        """Return what multiplies each component of the test function, and then each of its derivatives."""
        scalars = lowered(integrand)
        self._in_form = True
        self._motion = False
        rows: list[list[Node]] = []
        for component in product(*map(range, self._u.ufl_shape)):
            rows.append([])
            for axis in [None, *range(self._space.mesh.geometry.dim)]:
                self._tested = component, axis
                self._done = {}
                rows[-1].append(self._entry(scalars, (), frozenset()))
        return rows

    def displacement(self, expression: Any) -> list[Node]:
        """Translate a vector that is free of u, in the coordinates before the motion."""
        return self._translated(expression, (self._space.mesh.geometry.dim,), motion=True)

    def _translated(self, expression: Any, shape: tuple[int, ...], motion: bool) -> list[Node]:
        if (
            not isinstance(expression, classes.Expr)
            or isinstance(expression, classes.Condition)
            or expression.ufl_shape != shape
            or expression.ufl_free_indices
        ):
            kind = f"a UFL vector of {shape[0]} components" if shape else "a scalar UFL expression"
            raise InputError(f"it must be {kind}, with no measure such as dx")
        self._motion = motion
        self._done = {}
        scalars = lowered(expression)
        return [self._entry(scalars, component, frozenset()) for component in product(*map(range, shape))]

    def _entry(self, expression: Any, component: tuple[int, ...], indices: Indices) -> Node:
        """Translate one component of a tensor, once."""
        free = frozenset(pair for pair in indices if pair[0] in _free_indices(expression))
        if (key := (expression, component, free)) not in self._done:
            self._done[key] = self._operation(expression, component, free)
        return self._done[key]

    def _operation(self, expression: Any, component: tuple[int, ...], indices: Indices) -> Node:
        operands = expression.ufl_operands

        def entry(operand: Any, at: tuple[int, ...] = component, more: Any = ()) -> Node:
            return self._entry(operand, at, frozenset((dict(indices) | dict(more)).items()))

        match expression:
            case classes.Indexed():
                values = dict(indices)
                at = (int(i) if isinstance(i, classes.FixedIndex) else values[i.count()] for i in operands[1])
                return entry(operands[0], tuple(at))
            case classes.ComponentTensor():
                return entry(operands[0], (), zip((i.count() for i in operands[1]), component, strict=True))
            case classes.IndexSum():
                index = expression.index().count()
                return _sum([entry(operands[0], more=[(index, i)]) for i in range(expression.dimension())])
            case classes.ListTensor():
                return entry(operands[component[0]], component[1:])
            case classes.Variable() | classes.Conj() | classes.Real():
                return entry(operands[0])
            case classes.Sum():
                return _sum(list(map(entry, operands)))
            case classes.Product():
                factors = list(map(entry, operands))
                return number(0) if any(factor.is_zero for factor in factors) else apply("*", *factors)
            case classes.Division() if entry(operands[0]).is_zero:
                return number(0)
            case classes.Abs():
                return apply("abs", entry(operands[0]))
            case classes.Conditional():
                return apply("where", entry(operands[0], ()), entry(operands[1]), entry(operands[2]))
            case classes.Grad() if operands[0] is self._u:
                *of, axis = component
                self._reads_mesh = True
                return self._unknown(f"grad(u)[{of[0]}][{axis}]" if self._is_vector else f"u{AXES[axis]}")
            case classes.Grad() if self._in_form and isinstance(operands[0], classes.Argument):
                return number(self._tested == (component[:-1], component[-1]))
            case classes.Argument() if self._in_form:
                return number(self._tested == (component, None))
            case classes.FacetNormal() if self._in_form:
                return Node("name", value=NORMAL[component[0]])
            case classes.Grad():
                raise InputError("the only derivative that it may hold is the first one of u")
            case classes.Terminal():
                return self._terminal(expression, component)
        name = _OPERATIONS.get(type(expression), type(expression).__name__.lower())
        if name not in NUMPY:
            raise InputError(f"it cannot hold {type(expression).__name__}")
        return apply(name, *map(entry, operands))

    def _terminal(self, terminal: Any, component: tuple[int, ...]) -> Node:
        if terminal is self._u:
            return self._unknown(f"u[{component[0]}]" if self._is_vector else "u")
        match terminal:
            case classes.Zero():
                return number(0)
            case classes.RealValue():
                return number(float(terminal))
            case classes.Identity():
                return number(component[0] == component[1])
            case classes.SpatialCoordinate():
                self._reads_mesh = True
                return Node("name", value=AXES[component[0]] if self._motion else f"moved[{component[0]}]")
            case classes.Constant() if terminal._cpp_object in self._variables:
                return variable_leaf(self._variables[terminal._cpp_object])
            case classes.Constant():
                self._copied.append(terminal.value)
                return number(terminal.value[component])
            case classes.Coefficient():
                return self._function(terminal, component)
        raise InputError(f"it cannot hold {type(terminal).__name__}")

    @property
    def _is_vector(self) -> bool:
        return self._space.dofmap.index_map_bs > 1

    def _unknown(self, name: str) -> Node:
        if self._motion:
            raise InputError("it cannot depend on u")
        return Node("name", value=name)

    def _function(self, function: Any, component: tuple[int, ...]) -> Node:
        """A result knows values in cells, and at the unknown's nodes."""
        space = function.function_space
        element = function.ufl_element()
        own = self._space.ufl_element()
        name = f"function {function.count()} {list(component)}"
        by_cell = element.degree == 0 and not self._motion
        by_node = not element.discontinuous and 0 < element.degree <= own.degree
        if space.mesh is not self._space.mesh or element.family_name != "P" or not (by_cell or by_node):
            raise InputError(
                f"a Function in it must be on the unknown's mesh, and Lagrange of degree {own.degree} at most"
                + " or constant in each cell" * (not self._motion)
            )
        self._copied.append(function.x.array)
        column = np.ravel_multi_index(component, function.ufl_shape) if component else 0
        values = function.x.array.reshape(-1, space.dofmap.index_map_bs)[space.dofmap.list, column]
        if by_cell:
            self.groups[name] = values[:, 0]
            return Node("group", value=name)
        shapes = element.basix_element.tabulate(0, own.basix_element.points)[0, ..., 0]
        at_nodes = np.zeros(self._space.dofmap.index_map.size_local)
        at_nodes[self._space.dofmap.list] = values @ shapes.T
        self.fields[name] = NodalField([], at_nodes, np.empty((0, len(at_nodes))))
        return Node("name", value=name)


def _free_indices(expression: Any) -> tuple[int, ...]:
    return () if isinstance(expression, classes.Condition) else expression.ufl_free_indices


def _sum(terms: list[Node]) -> Node:
    terms = [term for term in terms if not term.is_zero] or [number(0)]
    return terms[0] if len(terms) == 1 else apply("+", *terms)
