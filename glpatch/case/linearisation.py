"""A linear likeness of a domain's nonlinear law, about a uniform state."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from glpatch.case.equation import Equation
from glpatch.case.expressions import (
    AXES,
    GRADIENT,
    JACOBIAN,
    RADIUS,
    UNKNOWN,
    Node,
    Parser,
    named,
    number,
    shared,
    total,
)
from glpatch.case.physics.contract import Given
from glpatch.case.schema import LoadCaseTable

_STEP = 1e-4
"""Of the central differences, relative to the state. The error that they leave is measured with the rest."""
_TRIED = np.sort(np.r_[-np.logspace(-6, 9, 1500), 0, np.logspace(-6, 9, 1500)])
"""The values of u among which a balance is looked for."""


class Uniform(NamedTuple):
    """A value of a scalar u, and a derivative along x, which only a law that vanishes at rest needs."""

    level: float = 0.0
    slope: float = 0.0

    def value_of(self, name: str) -> float:
        return {"u": self.level, GRADIENT[0]: self.slope, JACOBIAN[0][0]: self.slope}.get(name, 0.0)


class Linearising(Given):
    """Reads a table as if it were linear. A solid does not yield, and a coefficient is frozen at `state`."""

    def __init__(
        self, parser: Parser, values: Mapping[str, Any], cases: Sequence[LoadCaseTable], state: Uniform
    ) -> None:
        elastic = {key: value for key, value in values.items() if key not in ("yield_stress", "hardening")}
        super().__init__(parser, elastic, cases=cases)
        self._state = state

    def note(self, key: str, node: Node, order: int) -> Node:
        if node.order_in_u() <= order:
            return node
        return _tangent(node, self._state) if order else _frozen(node, self._state)


def _frozen(node: Node, state: Uniform, **shifts: float) -> Node:
    values = {name: number(state.value_of(name) + shifts.get(name, 0)) for name in node.names & UNKNOWN}
    return shared(node.replaced(values))


def _tangent(node: Node, state: Uniform) -> Node:
    """Return the affine expression that touches another at `state`. Its affine terms stay as they are."""
    if node.order_in_u() <= 1:
        return node
    if node.op == "+":
        return total(_tangent(term, state) for term in node.args)
    terms = [_frozen(node, state)]
    for name in sorted(node.names & UNKNOWN):
        value = state.value_of(name)
        step = _STEP * (abs(value) or 1)
        # At zero the difference looks forward only, since a root or a power may not exist below it.
        low = -step if value else 0.0
        rise = _frozen(node, state, **{name: step}) - _frozen(node, state, **{name: low})
        terms.append(shared(rise / (step - low)) * (named(name) - value))
    return total(terms)


def resting_level(equation: Equation, medians: Mapping[str, float], point: np.ndarray) -> float:
    """Guess a scalar u, from a value on the boundary, or else from where a flux or the sink vanishes.

    The expressions are taken at the variables' `medians` and at one `point`, outside all groups.
    """
    names = dict.fromkeys(UNKNOWN, 0.0) | {
        **medians,
        **dict(zip(AXES, point, strict=False)),
        RADIUS: point[0],
    }

    def values(node: Node) -> np.ndarray:
        known = {part: 0.0 for part in node.walk() if part.op == "group"}
        given = dict.fromkeys(node.names, 0.0) | names | {"u": _TRIED}
        return np.broadcast_to(node.evaluate(given, known), _TRIED.shape)

    dirichlet = [values(node)[0] for condition in equation.conditions for node in condition.values.values()]
    if finite := [value for value in dirichlet if np.isfinite(value)]:
        return float(np.median(finite))
    inflows = [node for condition in equation.conditions for node in condition.inflow.values()]
    for node in [*inflows, *equation.sink]:
        signs = np.sign(values(node))
        if len(roots := np.flatnonzero(signs[1:] * signs[:-1] < (signs[1:] != signs[:-1]))):
            return float(_TRIED[roots[-1]])
    return 1.0
