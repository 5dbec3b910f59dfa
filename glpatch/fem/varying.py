"""Finding the cells of a form that are affine in u and free of the variables, from its UFL expression.

Each subexpression is described by three conditions on the position: where it may be other than zero,
where it may depend on u, and where it may depend on the variables or be nonlinear in u. They only ever
err towards "may". So `1 + k * chi` varies just where `chi` is not zero, whatever value `k` takes.
"""

from collections.abc import Collection, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import unique_post_traversal

from glpatch.fem.compiling import compiled

type Where = Any
"""True, False or a UFL condition."""

_LINEAR = (
    classes.Sum,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Conj,
    classes.Real,
    classes.Variable,
    classes.Grad,
)
"""Operators that are linear in all their operands together. Only terminals are differentiated."""


class _Support(NamedTuple):
    nonzero: Where
    unknown: Where
    varying: Where

    @property
    def fixed(self) -> bool:
        return self.unknown is False and self.varying is False


def varying_cells(form: Any, u: Any, changing: Collection[Any]) -> np.ndarray | None:
    """Mark the cells whose integral may depend on `changing` or be nonlinear in `u`. None marks them all.

    The answer holds at the form's own quadrature points, so its cell integrals must name their degree.
    """
    integrals = form.integrals_by_type("cell")
    if any(i.subdomain_id() != "everywhere" or "quadrature_degree" not in i.metadata() for i in integrals):
        return None
    changed = {id(terminal) for terminal in changing}
    conditions = [_support(integral.integrand(), u, changed).varying for integral in integrals]
    if any(condition is True for condition in conditions):
        return None
    mesh = u.function_space.mesh
    if all(condition is False for condition in conditions):
        return np.zeros(len(u.function_space.dofmap.list), dtype=bool)
    by_cell = fem.functionspace(mesh, ("DG", 0))
    volumes = [
        integral.reconstruct(integrand=ufl.conditional(condition, 1.0, 0.0) * ufl.TestFunction(by_cell))
        for integral, condition in zip(integrals, conditions, strict=True)
        if condition is not False
    ]
    return fem.assemble_vector(compiled(ufl.Form(volumes))).array[by_cell.dofmap.list[:, 0]] != 0


def is_linear(form: Any, u: Any) -> bool:
    """Say whether a form is affine in `u` everywhere, whatever its other coefficients are."""
    return all(_support(integral.integrand(), u, ()).varying is False for integral in form.integrals())


def _support(integrand: Any, u: Any, changed: Collection[int]) -> _Support:
    expression = apply_derivatives(apply_algebra_lowering(integrand))
    known: dict[Any, _Support] = {}
    for node in unique_post_traversal(expression):
        if isinstance(node, (classes.Zero, classes.MultiIndex, classes.Label)):
            known[node] = _Support(False, False, False)
        elif node._ufl_is_terminal_:
            known[node] = _Support(True, node is u, id(node) in changed)
        else:
            known[node] = _operator(node, [known[operand] for operand in node.ufl_operands])
    return known[expression]


def _operator(node: Any, operands: Sequence[_Support]) -> _Support:
    if isinstance(node, _LINEAR):
        return _Support(*(_any(*conditions) for conditions in zip(*operands, strict=True)))
    if isinstance(node, classes.Product):
        left, right = operands
        nonzero = _both(*map(_nonzero, node.ufl_operands, operands))
        varying = _any(left.varying, right.varying, _both(left.unknown, right.unknown))
        return _Support(nonzero, _both(nonzero, _any(left.unknown, right.unknown)), _both(nonzero, varying))
    if isinstance(node, classes.Division):
        above, below = operands
        nonzero = _nonzero(node.ufl_operands[0], above)
        return _Support(
            nonzero, above.unknown, _both(nonzero, _any(above.varying, below.varying, below.unknown))
        )
    if isinstance(node, classes.Conditional) and operands[0].fixed and _is_plain(node.ufl_operands[0]):
        test, (_, yes, no) = node.ufl_operands[0], operands
        return _Support(*(_choice(test, *branches) for branches in zip(yes, no, strict=True)))
    return _Support(
        True, False, _any(*(c for operand in operands for c in (operand.unknown, operand.varying)))
    )


def _nonzero(node: Any, support: _Support) -> Where:
    """Sharpen where a factor is not zero, by its own value if that never changes."""
    if support.fixed and _is_plain(node) and not node.ufl_shape and not node.ufl_free_indices:
        return ufl.ne(node, 0)
    return support.nonzero


def _is_plain(node: Any) -> bool:
    """Say whether an expression differs from place to place, and can be evaluated with no test function."""
    terminals = [part for part in unique_post_traversal(node) if part._ufl_is_terminal_]
    placed = any(isinstance(part, (classes.Coefficient, classes.GeometricQuantity)) for part in terminals)
    return placed and not any(isinstance(part, classes.Argument) for part in terminals)


def _any(*conditions: Where) -> Where:
    if any(condition is True for condition in conditions):
        return True
    open_ones = list({id(c): c for c in conditions if c is not False}.values())
    return reduce(ufl.Or, open_ones) if open_ones else False


def _both(first: Where, second: Where) -> Where:
    if first is False or second is False:
        return False
    if first is True or first is second:
        return second
    return first if second is True else ufl.And(first, second)


def _choice(test: Any, yes: Where, no: Where) -> Where:
    return yes if yes is no else _any(_both(test, yes), _both(ufl.Not(test), no))
