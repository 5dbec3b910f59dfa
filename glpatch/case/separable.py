"""Writing a load as a sum of functions of the variables times functions of the place."""

from collections.abc import Collection
from operator import is_

from glpatch.case.expressions import AXES, NORMAL, RADIUS, Node, apply, number

type Products = list[tuple[Node, Node]]
"""Pairs of a function of the variables and a function of the place."""

_PLACE = frozenset([*AXES, *NORMAL, RADIUS])
_SUMS = ("+", "neg", "shared")
_MOST = 64
"""A load that multiplies out to more products counts as inseparable."""


def products(node: Node, variables: Collection[str]) -> Products | None:
    """Separate an expression, or return None if it holds anything else or is not separable."""
    if node.is_zero:
        return []
    if node.names <= _PLACE:
        return [(number(1), node)]
    if not node.groups and all(name in variables for name in node.names):
        return [(node, number(1))]
    if node.op == "/":
        inverse = products(1 / node.args[1], variables) if node.args[0].op != "number" else None
        return _multiplied(products(node.args[0], variables), inverse)
    if node.op == "where" and node.args[0].names <= _PLACE:
        test, yes, no = node.args
        chosen = [products(branch, variables) for branch in (yes, no)]
        if chosen[0] is None or chosen[1] is None:
            return None
        inside = [(factor, apply("where", test, shape, 0)) for factor, shape in chosen[0]]
        return inside + [(factor, apply("where", test, 0, shape)) for factor, shape in chosen[1]]
    if node.op not in ("*", *_SUMS):
        return None
    parts = [part for arg in node.args if (part := products(arg, variables)) is not None]
    if len(parts) < len(node.args):
        return None
    if node.op == "*":
        return _multiplied(*parts)
    sign = -1 if node.op == "neg" else 1
    return [(factor, sign * shape) for part in parts for factor, shape in part]


def _multiplied(first: Products | None, second: Products | None) -> Products | None:
    if first is None or second is None or len(first) * len(second) > _MOST:
        return None
    return [(a * b, f * g) for a, f in first for b, g in second]


def summands(node: Node, sign: int = 1) -> list[tuple[int, Node]]:
    """Return the terms of a sum, each with its sign."""
    if node.op not in _SUMS:
        return [(sign, node)]
    return [term for arg in node.args for term in summands(arg, -sign if node.op == "neg" else sign)]


def without(node: Node, terms: Collection[Node]) -> Node:
    """Return a sum less some of its `summands`."""
    if node.op not in _SUMS:
        return number(0) if node in terms else node
    args = [without(arg, terms) for arg in node.args]
    return node if all(map(is_, args, node.args)) else apply(node.op, *args)
