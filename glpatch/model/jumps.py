"""Coefficients that jump between cells, in an expression that holds a gradient.

A gradient belongs to one cell, so the modulus or conductivity that multiplies it must be that cell's too.
On the node itself a comparison such as x < 3 may pick the neighbour's, and err by the whole contrast.
"""

from functools import cache
from math import inf

from glpatch.case.expressions import AXES, COMPARISONS, UNKNOWN, Node

_JUMPS = ("<", "<=", ">", ">=", "sign")
_LOGIC = (*COMPARISONS.values(), "and", "or", "not")
_FACTORS = ("*", "neg", "abs", "shared")
"""Operations whose value is 0 if that of an argument is."""


def one_sided(expression: Node, fields: frozenset[str]) -> Node:
    """Replace each jump in space by a leaf "inside", whose value is the operation that jumps.

    A mask over the whole expression, as in `(y == 0) * stress`, only picks nodes, and stays as it is.

    Args:
        expression: What is read.
        fields: The names of the random fields.
    """

    def placed(node: Node) -> bool:
        return any(name in AXES or name in fields or name.startswith("moved[") for name in node.names)

    @cache
    def inner(node: Node) -> Node:
        if node.op == "nodal" or not placed(node):
            return node
        if node.op in _JUMPS and not node.names & UNKNOWN:
            return Node("inside", value=node)
        changed = Node(node.op, tuple(map(inner, node.args)), node.value)
        if node.op == "where" and changed.args[0] is not node.args[0] and any(map(_may_fail, node.args[1:])):
            return _finite_or(changed, node)  # the test may guard a quotient, as in sin(x) / x
        return changed

    @cache
    def outer(node: Node) -> Node:
        if _is_mask(node):
            return node
        if node.op in _FACTORS:
            return Node(node.op, tuple(map(outer, node.args)))
        if node.op == "/":
            return Node("/", (outer(node.args[0]), inner(node.args[1])))
        if node.op == "where" and _chooses_places(node):
            return Node("where", (node.args[0], *map(outer, node.args[1:])))
        return inner(node)

    return outer(expression)


def _may_fail(branch: Node) -> bool:
    return any(part.op in ("/", "log", "**") for part in branch.walk())


def _finite_or(first: Node, second: Node) -> Node:
    first, second = Node("shared", (first,)), Node("shared", (second,))  # free of the limits on size
    finite = Node("<", (Node("abs", (first,)), Node("number", value=inf)))
    return Node("where", (finite, first, second))


def _is_mask(node: Node) -> bool:
    if node.names & UNKNOWN:
        return False
    return node.op in _LOGIC or (node.op == "where" and any(branch.is_zero for branch in node.args[1:]))


def _chooses_places(choice: Node) -> bool:
    """Say whether a `where` puts something that is free of u in the place of the solution."""
    test, yes, no = (bool(arg.names & UNKNOWN) for arg in choice.args)
    return not test and yes != no
