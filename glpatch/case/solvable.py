"""Telling from the expressions alone where a case stops having a solution.

A normal diffusion is negative far out in its tail. `Variables` asks here, and cuts the law short of that.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from glpatch.case.equation import Equation
from glpatch.case.expressions import AXES, Node


class RandomField(Protocol):
    """A field is its mean, plus its variables' values times its modes (variables, nodes)."""

    @property
    def names(self) -> Sequence[str]: ...
    @property
    def mean(self) -> Any: ...
    @property
    def modes(self) -> np.ndarray: ...


type Region = tuple[Equation, np.ndarray, Mapping[str, RandomField]]
"""An equation, the coordinates of its nodes, and its random fields."""

_POINTS = 2000
"""About this many of a region's nodes are looked at."""


class Solvable:
    """Says whether every coefficient that is sound at the variables' medians is so at other values.

    Args:
        regions: The domain and the patches.
        medians: By name, in the order of the values.
    """

    def __init__(self, regions: Iterable[Region], medians: Mapping[str, float]) -> None:
        self._names, self._medians = list(medians), np.array(list(medians.values()))
        self._tests: dict[str, list[Callable[[Mapping[str, float]], bool]]] = defaultdict(list)
        for equation, coordinates, fields in regions:
            rows = slice(None, None, 1 + len(coordinates) // _POINTS)
            for key, node in _watched(equation):
                modes = [name for field in node.names & fields.keys() for name in fields[field].names]
                sound = partial(_sound, key, node, coordinates, rows, fields)
                test = partial(_stays, sound, cache(partial(sound, medians)))
                for name in [*node.names & medians.keys(), *modes]:
                    self._tests[name].append(test)

    def __call__(self, values: np.ndarray) -> bool:
        moved = [self._names[i] for i in np.flatnonzero(values != self._medians)]
        named = dict(zip(self._names, values.tolist(), strict=True))
        return all(test(named) for name in moved for test in self._tests[name])


def _watched(equation: Equation) -> list[tuple[str, Node]]:
    """List the expressions that can go wrong, each with its role."""
    conditions = equation.conditions + equation.inherited
    roles = {
        "test": [test for test, _ in equation.requirements],
        "sink": equation.sink,
        "inflow": [node for condition in conditions for node in condition.inflow.values()],
        "value": equation.geometry()
        + [node for condition in conditions for node in condition.values.values()],
    }
    return [(role, node) for role, nodes in roles.items() for node in nodes]


def _stays(
    sound: Callable[..., np.ndarray], nominal: Callable[[], np.ndarray], values: Mapping[str, float]
) -> bool:
    return bool((sound(values) | ~nominal()).all())


def _sound(
    key: str,
    node: Node,
    coordinates: np.ndarray,
    rows: slice,
    fields: Mapping[str, RandomField],
    values: Mapping[str, float],
) -> np.ndarray:
    """Mark where an expression is finite and has the sign that a solution needs, as (groups + 1, points)."""
    names: dict[str, Any] = dict.fromkeys(node.names, 1.0)  # 1 stands for u and its gradient
    names |= {name: values[name] for name in node.names & values.keys()}
    names |= dict(zip(AXES, coordinates[rows].T, strict=False))
    for name in node.names & fields.keys():
        field = fields[name]
        names[name] = field.mean + np.array([values[mode] for mode in field.names]) @ field.modes[:, rows]
    marks = []
    for group in [None, *sorted(node.groups)]:
        known = {part: float(part.value == group) for part in node.walk() if part.op == "group"}
        value = node.evaluate(names, known)
        rise = value - node.evaluate(names | {"u": 0.0}, known)
        if key == "test":
            mark = value > 0
        elif key == "inflow":  # a film coefficient
            mark = rise <= 0
        elif key == "sink" and node.order_in_u() > 1:
            mark = rise >= 0
        else:
            mark = np.isfinite(value)
        marks.append(np.broadcast_to(mark, len(coordinates[rows])))
    return np.array(marks)
