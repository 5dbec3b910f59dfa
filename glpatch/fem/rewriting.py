"""Rewriting UFL forms operator by operator."""

from collections.abc import Callable, Sequence
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_post_traversal


def lowered(thing: Any) -> Any:
    """Write a form or an expression with scalar operations and indices, and derivatives of terminals only."""
    return apply_derivatives(apply_algebra_lowering(thing))


def zero_like(expression: Any) -> Any:
    """Return zero with the shape and the free indices of an expression."""
    return classes.Zero(expression.ufl_shape, expression.ufl_free_indices, expression.ufl_index_dimensions)


def rebuilt(node: Any, operands: Sequence[Any]) -> Any:
    """Return an operator with other `operands`. UFL then drops most terms that are zero."""
    if all(new is old for new, old in zip(operands, node.ufl_operands, strict=True)):
        return node
    if isinstance(node, classes.Variable):
        return operands[0]
    if isinstance(node, classes.Grad) and isinstance(operands[0], classes.Zero):
        return zero_like(node)
    if isinstance(node, classes.Conditional) and all(isinstance(o, classes.Zero) for o in operands[1:]):
        return zero_like(node)
    return node._ufl_expr_reconstruct_(*operands)


def rewritten(expression: Any, rule: Callable[[Any, list[Any]], Any]) -> Any:
    """Rebuild an expression from its terminals up. `rule` maps a node and its new operands to a new node."""
    new: dict[Any, Any] = {}
    for node in unique_post_traversal(expression):
        new[node] = rule(node, [new[operand] for operand in node.ufl_operands])
    return new[expression]


def at_zero(form: Any, u: Any) -> Any:
    """Return a lowered form with zero in place of the function `u`, or None if nothing is left."""

    def rule(node: Any, operands: list[Any]) -> Any:
        return zero_like(u) if node is u else rebuilt(node, operands)

    integrals = [i.reconstruct(integrand=rewritten(i.integrand(), rule)) for i in form.integrals()]
    left = [integral for integral in integrals if not isinstance(integral.integrand(), classes.Zero)]
    return ufl.Form(left) if left else None


def balanced(operation: Callable[[Any, Any], Any], items: Sequence[Any]) -> Any:
    """Reduce as a balanced tree, which keeps a long sum within UFL's recursion limit."""
    half = len(items) // 2
    if not half:
        return items[0]
    return operation(balanced(operation, items[:half]), balanced(operation, items[half:]))
