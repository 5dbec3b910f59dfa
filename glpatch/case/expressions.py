"""Parsing expressions into small trees. Nothing here runs the user's text as code."""

import ast
import math
import re
import unicodedata
import warnings
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import erf

from glpatch.common.errors import InputError, concerning, suggestion
from glpatch.common.spelling import respelled
from glpatch.common.validation import DECIMAL_COMMA

MAX_DEPTH = 100
MAX_SIZE = 20_000
MAX_EXPONENT = 100
MAX_ARGUMENTS = 100
"""Each argument of min or max is one more level in the compiled form."""
AXES, GRADIENT = ("x", "y", "z"), ("ux", "uy", "uz")
COMPONENTS = tuple(f"u[{i}]" for i in range(3))
JACOBIAN = tuple(tuple(f"grad(u)[{i}][{j}]" for j in range(3)) for i in range(3))
UNKNOWN = frozenset(["u", *GRADIENT, *COMPONENTS, *(name for row in JACOBIAN for name in row)])
RADIUS = "moved[0]"
"""The first coordinate after any displacement of the mesh."""
MEAN_STRESS = "mean stress"
"""As the value of a "shared" operation, it marks the part of a stress that may be under-integrated."""
NORMAL = tuple(f"normal[{i}]" for i in range(3))

UNARY: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in [
        "abs",
        "sign",
        "exp",
        "log",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
    ]
} | {"erf": erf}
COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
NUMPY: dict[str, Callable[..., Any]] = UNARY | {
    "+": lambda *terms: reduce(np.add, terms),
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "atan2": np.atan2,
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": lambda *terms: reduce(np.logical_and, terms),
    "or": lambda *terms: reduce(np.logical_or, terms),
    "not": np.logical_not,
    "where": np.where,
    "nodal": np.asarray,
    "shared": np.asarray,
}
_ARITY = dict.fromkeys([*UNARY, "nodal", "log10"], (1, 1)) | {
    "atan2": (2, 2),
    "pow": (2, 2),
    "where": (3, 3),
    **dict.fromkeys(["min", "max", "hypot"], (2, MAX_ARGUMENTS)),
}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
RESERVED = frozenset([*AXES, *UNKNOWN, "pi"])


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on its arguments. The leaves "number", "name" and "group" carry a value.

    The operation "shared" is the identity. What lies under it is evaluated once, and is free of the limits.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    size: int = field(init=False)
    depth: int = field(init=False)

    def __post_init__(self) -> None:
        counted = () if self.op == "shared" else self.args
        object.__setattr__(self, "size", 1 + sum(arg.size for arg in counted))
        object.__setattr__(self, "depth", 1 + max((arg.depth for arg in counted), default=0))
        if self.depth > MAX_DEPTH:
            raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
        if self.size > MAX_SIZE:
            raise InputError(f"written out, it has more than the limit of {MAX_SIZE:,} operations")

    def walk(self, seen: set["Node"] | None = None) -> Iterator["Node"]:
        """Yield each operation once, after its arguments."""
        seen = set() if seen is None else seen
        if self not in seen:
            seen.add(self)
            for arg in self.args:
                yield from arg.walk(seen)
            yield self

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset([self.value] if self.op == "name" else []).union(*(arg.names for arg in self.args))

    @cached_property
    def groups(self) -> frozenset[str]:
        return frozenset([self.value] if self.op == "group" else []).union(*(arg.groups for arg in self.args))

    @property
    def is_zero(self) -> bool:
        return self.op == "number" and self.value == 0

    @property
    def is_mean_stress(self) -> bool:
        return self.op == "shared" and self.value == MEAN_STRESS

    def order_in_u(self) -> float:
        """Return 0 if this is free of u, 1 if it is affine in u and its gradient, and more otherwise."""
        return self._order

    @cached_property
    def _order(self) -> float:
        if not self.names & UNKNOWN:
            return 0
        orders = [arg.order_in_u() for arg in self.args]
        match self.op:
            case "name":
                return 1
            case "+" | "neg" | "shared" | "case":
                return max(orders)
            case "*":
                return sum(orders)
            case "/" if not orders[1]:
                return orders[0]
            case "where" if not orders[0]:
                return max(orders)
        return math.inf

    def replaced(self, names: Mapping[str, "Node"], done: dict["Node", "Node"] | None = None) -> "Node":
        """Put expressions in the place of some names, and leave out the terms that become zero.

        Calls that are given one dictionary as `done` keep their common parts in common.
        """
        done = {} if done is None else done
        for node in self.walk(set(done)):
            args = [done[arg] for arg in node.args]
            if node.names.isdisjoint(names):
                done[node] = node
            elif node.op == "name":
                done[node] = names[node.value]
            elif node.op in _REBUILT:
                done[node] = _REBUILT[node.op](args)
            else:
                done[node] = (
                    apply(node.op, *args) if node.value is None else Node(node.op, tuple(args), node.value)
                )
        return done[self]

    def evaluate(self, names: Mapping[str, Any], known: dict["Node", Any] | None = None) -> Any:
        """Evaluate with NumPy. Invalid operations give NaN. `known` must hold the value of every group."""
        with np.errstate(all="ignore"):
            return self._evaluate(names, dict(known or {}))

    def _evaluate(self, names: Mapping[str, Any], known: dict["Node", Any]) -> Any:
        if self in known:
            return known[self]
        if self.op == "number":
            return self.value
        if self.op == "name":
            return names[self.value]
        value = np.asarray(NUMPY[self.op](*(arg._evaluate(names, known) for arg in self.args)), dtype=float)
        if self.op == "shared":
            known[self] = value
        return value

    # A physics writes its equations with these. They leave out terms that are zero.

    def __add__(self, other: "Node | float") -> "Node":
        return total([self, _as_node(other)])

    def __sub__(self, other: "Node | float") -> "Node":
        return self + -_as_node(other)

    def __rsub__(self, other: float) -> "Node":
        return -self + other

    def __neg__(self) -> "Node":
        return apply("neg", self)

    def __mul__(self, other: "Node | float") -> "Node":
        other = _as_node(other)
        return number(0) if self.is_zero or other.is_zero else apply("*", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return self if self.is_zero else apply("/", self, _as_node(other))

    def __rtruediv__(self, other: float) -> "Node":
        return number(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


def number(value: float) -> Node:
    if not abs(value) < 1e308:
        raise InputError("it holds a number that is infinite or undefined")
    return Node("number", value=float(value))


UNLISTED = number(0)
"""The value of a table by group in the cells that it leaves out, if it has no default."""


def _as_node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


def named(name: str) -> Node:
    return Node("name", value=name)


def shared(node: Node) -> Node:
    return Node("shared", (node,)) if node.args and node.op != "shared" else node


def total(terms: Iterable[Node]) -> Node:
    kept = [term for term in terms if not term.is_zero] or [number(0)]
    return kept[0] if len(kept) == 1 else apply("+", *kept)


def apply(op: str, *operands: Node | float) -> Node:
    """Build an operation, and work it out at once if its arguments are numbers."""
    args = tuple(map(_as_node, operands))
    if op == "**" and args[1].op == "number":
        if abs(args[1].value) > MAX_EXPONENT and args[0].op != "number":
            raise InputError(f"the exponent {args[1].value:g} is beyond the limit of {MAX_EXPONENT}")
        if args[1].value == 1:
            return args[0]
    node = Node(op, args)
    return number(float(node.evaluate({}))) if all(arg.op == "number" for arg in args) else node


_REBUILT: dict[str, Callable[[list[Node]], Node]] = {
    "+": total,
    "*": lambda args: args[0] * args[1],
    "shared": lambda args: shared(args[0]),
}


def identifier(name: str) -> str:
    """Return the form in which Python's parser reports `name`."""
    return re.sub(r"\blambda\b", "lambda_", unicodedata.normalize("NFKC", name))


type Tensor = Node | Sequence[Tensor]


class Parser:
    """Parses the expressions of one table.

    Args:
        dimension: Of the mesh.
        variables: The names of the variables.
        defines: The table's named expressions, as text.
        components: Of u.
        cases: The names of the load cases, which may stand before a name with a dot.

    Attributes:
        comparisons: Those that it has parsed, with those of the parsers `within` it. `sign` is one too.
        u: Its components.
        gradient: Their derivatives, as (components, axes).
    """

    def __init__(
        self,
        dimension: int,
        variables: Collection[str],
        defines: Mapping[str, Any],
        components: int = 1,
        cases: Sequence[str] = (),
    ) -> None:
        self.cases = {identifier(name): name for name in cases}
        self.comparisons: list[Node] = []
        self._tensors: dict[str, Tensor] = {}
        names = [*AXES[:dimension], *variables]
        if components == 1:
            self.u = [named("u")]
            self.gradient = [list(map(named, GRADIENT[:dimension]))]
            self._tensors["grad(u)"] = self.gradient[0]
            names += ["u", *GRADIENT[:dimension]]
        else:
            self.u = list(map(named, COMPONENTS[:components]))
            self.gradient = [list(map(named, row[:dimension])) for row in JACOBIAN[:components]]
            self._tensors |= {"u": self.u, "grad(u)": self.gradient}
        self._names = ChainMap({identifier(name): name for name in names})
        self._defines: dict[str, Any] = {}
        self._define(defines)

    def within(self, defines: Mapping[str, Any], fields: Collection[str]) -> "Parser":
        """Return the parser of a patch, which has random fields and may replace the definitions."""
        inner = copy(self)
        inner._names = self._names.new_child({identifier(name): name for name in fields})
        inner._tensors = {name: self._tensors[name] for name in ("u", "grad(u)") if name in self._tensors}
        inner._define(defines)
        return inner

    def _define(self, defines: Mapping[str, Any]) -> None:
        self._defines = self._defines | {identifier(name): text for name, text in defines.items()}
        self._done: dict[str, Node | None] = {}
        for name in self._defines:
            if name in self._names:
                raise InputError(f"define.{name}: that name is already in use")

    def learn(self, derived: Mapping[str, Tensor]) -> None:
        """Take the names that a physics derives from u."""
        for name, tensor in derived.items():
            if isinstance(tensor, Node) and (name in self._names or name in self._defines):
                raise InputError(f"the name '{name}' is reserved in this physics")
        self._tensors |= derived

    def offer(self, derived: Mapping[str, Tensor]) -> None:
        """Like `learn`, but a variable or a definition of the same name prevails."""
        self._tensors |= derived

    def vocabulary(self) -> dict[str, Node]:
        """Return the definitions and what the physics derives, by their text, such as "stress[0][1]"."""

        def entries(text: str, tensor: Tensor) -> Iterator[tuple[str, Node]]:
            if isinstance(tensor, Node):
                yield text, tensor
            else:
                for index, entry in enumerate(tensor):
                    yield from entries(f"{text}[{index}]", entry)

        known = {text: node for name, each in self._tensors.items() for text, node in entries(name, each)}
        known = {text: node for text, node in known.items() if text not in self._names}
        return known | {name: self._name(name) for name in self._defines}

    def recall(self, vocabulary: Mapping[str, Node]) -> None:
        """Take the names that another parser's `vocabulary` gave."""
        tensors: dict[str, Any] = {}
        for text, node in vocabulary.items():
            name, *indices = text.replace("]", "").split("[")
            if not indices:
                tensors[name] = node
                continue
            row = tensors.setdefault(name, [])
            if len(indices) == 2:
                if int(indices[0]) == len(row):
                    row.append([])
                row = row[-1]
            row.append(node)
        self._tensors |= tensors

    def check_definitions(self) -> None:
        """Parse the definitions that nothing has used yet."""
        for name in self._defines:
            self._name(name)

    def parse(self, source: Any) -> Node:
        """Parse a number, an expression, or a table of them by cell group."""
        if isinstance(source, dict):
            return self._by_group(source)
        if isinstance(source, int | float) and not isinstance(source, bool):
            return number(source)
        if not isinstance(source, str):
            raise InputError(f"expected a number or an expression in quotes, not {source!r}")
        if len(source) > 10 * MAX_SIZE:
            raise InputError(f"it is longer than the limit of {10 * MAX_SIZE:,} characters")
        text = " ".join(source.split()).replace("^", "**").replace("\u2212", "-").replace("\u00d7", "*")
        shown = source if len(source) < 80 else source[:77] + "..."
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._node(ast.parse(re.sub(r"\blambda\b", "lambda_", text), mode="eval").body)
        except (RecursionError, MemoryError):
            raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH} levels") from None
        except (SyntaxError, ValueError) as error:
            reason = error.msg if isinstance(error, SyntaxError) else str(error)
            if "nested" in reason and isinstance(error, SyntaxError):
                reason = f"it is nested deeper than the limit of {MAX_DEPTH} levels"
            elif re.search(r"\d,\d", text) and "unknown" not in reason:
                reason = f"this {DECIMAL_COMMA}"
            raise InputError(f'in "{shown}": {reason}') from None

    def _by_group(self, table: dict[str, Any]) -> Node:
        node = self.parse(table["default"]) if "default" in table else UNLISTED
        for name, source in table.items():
            if name != "default":
                node = Node("where", (Node("group", value=name), self.parse(source), node))
        return node

    def _name(self, name: str) -> Node:
        if name in self._defines:
            if name not in self._done:
                self._done[name] = None
                with concerning(f"define.{name}"):
                    self._done[name] = self.parse(self._defines[name])
            if (node := self._done[name]) is None:
                raise InputError(f"'{name}' is defined in terms of itself")
            return node
        if name in self._names:
            return Node("name", value=self._names[name])
        if name == "pi":
            return number(math.pi)
        if name in self._tensors:
            return _scalar(name, self._tensors[name])
        known = [*self._defines, *self._names, *self._tensors, "pi"]
        if name in ("t", "time") and not respelled(name, known):
            raise InputError(f"unknown name '{name}'. Time is not supported: problems are steady or static")
        raise InputError(f"unknown name '{name}'. {suggestion(name, known)}")

    def _node(self, tree: ast.expr) -> Node:
        match tree:
            case ast.Constant(value=int() | float() as value):
                return number(value)
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = []
                while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
                    term = self._node(tree.right)
                    terms.append(apply("neg", term) if isinstance(tree.op, ast.Sub) else term)
                    tree = tree.left
                return apply("+", self._node(tree), *reversed(terms))
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() | ast.Pow() as op, right=right):
                symbol = {ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}[type(op)]
                return apply(symbol, self._node(left), self._node(right))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._node(operand)
            case ast.UnaryOp(op=ast.USub() | ast.Not() as op, operand=operand):
                return apply("not" if isinstance(op, ast.Not) else "neg", self._node(operand))
            case ast.BoolOp(op=op, values=values):
                return apply("and" if isinstance(op, ast.And) else "or", *map(self._node, values))
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(
                type(op) in COMPARISONS for op in ops
            ):
                sides = [self._node(side) for side in [left, *rest]]
                tests = [apply(COMPARISONS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops)]
                self.comparisons += tests
                return tests[0] if len(tests) == 1 else apply("and", *tests)
            case ast.IfExp(test=test, body=body, orelse=other):
                return apply("where", *map(self._node, (test, body, other)))
            case ast.Subscript():
                return _scalar(ast.unparse(tree), self._tensor(tree))
            case ast.Attribute(value=ast.Name(id=prefix), attr=name) if self.cases:
                return Node("case", (shared(self._name(name)),), self._case(prefix))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                return self._call(_ALIASES.get(name, name), args)
        raise InputError(f"'{ast.unparse(tree)[:60]}' is not allowed in an expression")

    def _tensor(self, tree: ast.expr) -> Tensor:
        text = ast.unparse(tree)
        match tree:
            case ast.Subscript(value=whole, slice=ast.Constant(value=int() as axis)):
                entries = self._tensor(whole)
                if isinstance(entries, Node):
                    raise InputError(f"'{ast.unparse(whole)}' is a number, and takes no index")
                if axis >= len(entries):
                    raise InputError(f"the mesh has no axis {axis}; indices count from 0")
                return entries[axis]
            case ast.Subscript():
                raise InputError(f"in '{text[:60]}', each index must be 0, 1 or 2, in brackets of its own")
            case (
                ast.Attribute(value=ast.Name(id=prefix))
                | ast.Call(func=ast.Attribute(value=ast.Name(id=prefix)))
            ) if self.cases:
                inner = ast.parse(text.partition(".")[2], mode="eval").body
                return _in_case(self._tensor(inner), self._case(prefix))
        if text not in self._tensors:
            arrays = [name for name, tensor in self._tensors.items() if not isinstance(tensor, Node)]
            raise InputError(f"'{text[:60]}' is not allowed here; only {', '.join(arrays)} can be indexed")
        return self._tensors[text]

    def _case(self, name: str) -> str:
        if name not in self.cases:
            raise InputError(f"there is no load case '{name}'. {suggestion(name, self.cases)}")
        return self.cases[name]

    def _vector(self, tree: ast.expr) -> list[Node]:
        entries = self._tensor(tree)
        if isinstance(entries, Node) or not isinstance(entries[0], Node):
            raise InputError(f"'{ast.unparse(tree)}' is not a vector")
        return [entry for entry in entries if isinstance(entry, Node)]

    def _call(self, name: str, trees: list[ast.expr]) -> Node:
        match name, trees:
            case "group", [ast.Constant(value=str() | int() as group)]:
                return Node("group", value=str(group))
            case "dot", [left, right]:
                sides = zip(self._vector(left), self._vector(right), strict=False)
                return apply("+", *(apply("*", a, b) for a, b in sides))
            case "norm", [vector]:
                return _length(self._vector(vector))
            case "grad" | "group" | "dot" | "norm", _:
                raise InputError("write grad(u)[0], norm(grad(u)), dot(grad(u), grad(u)) or group('name')")
        if name not in _ARITY and hasattr(math, name):
            raise InputError(f"the function '{name}' is not supported. Choose from: {', '.join(_ARITY)}")
        if name not in _ARITY:
            raise InputError(f"unknown function '{name}'. {suggestion(name, _ARITY)}")
        if len(trees) > MAX_ARGUMENTS:
            raise InputError(f"{name}() has {len(trees):,} arguments, more than the limit of {MAX_ARGUMENTS}")
        if not _ARITY[name][0] <= len(trees) <= _ARITY[name][1]:
            raise InputError(f"{name}() cannot take {len(trees)} argument{'s' * (len(trees) != 1)}")
        args = [self._node(tree) for tree in trees]
        if name == "nodal" and (args[0].names & UNKNOWN or args[0].groups):
            raise InputError("nodal() cannot hold u or group()")
        if name == "sign":
            self.comparisons.append(apply(">", args[0], 0))
        if name == "log10":
            return apply("/", apply("log", *args), number(np.log(10)))
        return _length(args) if name == "hypot" else apply("**" if name == "pow" else name, *args)


def _in_case(tensor: Tensor, case: str) -> Tensor:
    if isinstance(tensor, Node):
        return Node("case", (tensor,), case)
    return [_in_case(entry, case) for entry in tensor]


def _scalar(text: str, tensor: Tensor) -> Node:
    if not isinstance(tensor, Node):
        indices = "[0]" if isinstance(tensor[0], Node) else "[0][0]"
        raise InputError(f"'{text}' has several components; choose one, as in {text}{indices}")
    return tensor


def _length(components: list[Node]) -> Node:
    return apply("sqrt", apply("+", *(apply("*", node, node) for node in components)))
