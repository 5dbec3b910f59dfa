"""Comparisons of the position, in an expression that is read at the nodes.

A gradient belongs to one cell, so the modulus or the mask that multiplies it must be that cell's too.
On the node itself a comparison such as x < 3 may pick the neighbour's, and err by the whole contrast.
The operation "inside" stands for the value of its argument a little inside the cell.
"""

from collections.abc import Callable, Collection
from functools import cache
from math import inf

from glpatch.case.expressions import AXES, COMPARISONS, UNKNOWN, Node

_JUMPS = ("<", "<=", ">", ">=", "sign")
_LOGIC = (*COMPARISONS.values(), "and", "or", "not")
_FACTORS = ("*", "neg", "abs", "shared")
"""Operations whose value is 0 if that of an argument is."""
_ROUNDING = 1e-5
"""Two things are equal at a node if they differ by under this share of what they do inside the cell."""


def is_placed(node: Node, fields: Collection[str]) -> bool:
    """Say whether an expression depends on the position, given the names of the random fields."""
    return any(name in AXES or name in fields or name.startswith("moved[") for name in node.names)


def is_mask(node: Node) -> bool:
    """Say whether an expression is free of u, and picks out a part of the mesh by being 0 elsewhere."""
    if node.names & UNKNOWN:
        return False
    return node.op in _LOGIC or (node.op == "where" and any(branch.is_zero for branch in node.args[1:]))


def as_read(
    expression: Node,
    fields: Collection[str],
    gradient: bool,
    at_nodes: bool,
    splits_cells: Callable[[Node], bool],
) -> Node:
    """Make `==` allow for rounding and, beside a `gradient`, move the other comparisons inside the cell.

    One exception is made. A comparison in a mask over the whole expression, as in `(y < 1e-9) * stress`,
    stays at the node if it is the same inside all the cells: it can only be meant to pick an edge.

    Args:
        expression: What is read.
        fields: The names of the random fields.
        gradient: Whether it holds one.
        at_nodes: Whether it is read there, and not at given points.
        splits_cells: Says whether a comparison may hold inside some cells and fail inside others.
    """

    @cache
    def anywhere(node: Node, masking: bool = False) -> Node:
        if node.op in ("nodal", "inside") or not is_placed(node, fields):
            return node
        of_place = not node.names & UNKNOWN
        if gradient and of_place and node.op in _JUMPS:
            return _inside(node) if not masking or splits_cells(node) else node
        args = tuple(anywhere(arg, masking and node.op not in ("==", "!=")) for arg in node.args)
        if of_place and node.op in ("==", "!=") and at_nodes:
            return _equality(node, args)
        changed = Node(node.op, args, node.value)
        if node.op == "where" and args[0] is not node.args[0] and any(map(_may_fail, node.args[1:])):
            return _finite_or(changed, node)  # the test may guard a quotient, as in sin(x) / x
        return changed

    @cache
    def outermost(node: Node) -> Node:
        if is_mask(node):
            return anywhere(node, True)
        if node.op in _FACTORS:
            return Node(node.op, tuple(map(outermost, node.args)), node.value)
        if node.op == "/":
            return Node("/", (outermost(node.args[0]), anywhere(node.args[1])))
        if node.op == "where" and _chooses_places(node):
            return Node("where", (anywhere(node.args[0], True), *map(outermost, node.args[1:])))
        return anywhere(node)

    return outermost(expression)


def _shared(node: Node) -> Node:
    """Free an expression of the limits on size, which it has met as the user wrote it."""
    return Node("shared", (node,))


def _inside(node: Node) -> Node:
    return Node("inside", (_shared(node),))


def _gap(left: Node, right: Node) -> Node:
    return Node("abs", (Node("+", (_shared(left), Node("neg", (_shared(right),)))),))


def _equality(test: Node, operands: tuple[Node, ...]) -> Node:
    allowed = Node("*", (Node("number", value=_ROUNDING), _inside(_gap(*test.args))))
    return Node("<=" if test.op == "==" else ">", (_gap(*operands), allowed))


def _may_fail(branch: Node) -> bool:
    return any(part.op in ("/", "log", "**") for part in branch.walk())


def _finite_or(first: Node, second: Node) -> Node:
    first, second = _shared(first), _shared(second)
    finite = Node("<", (Node("abs", (first,)), Node("number", value=inf)))
    return Node("where", (finite, first, second))


def _chooses_places(choice: Node) -> bool:
    """Say whether a `where` puts something that is free of u in the place of the solution."""
    test, yes, no = (bool(arg.names & UNKNOWN) for arg in choice.args)
    return not test and yes != no
