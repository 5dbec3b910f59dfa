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


class FieldOfVariables(Protocol):
    """A field at the nodes, which depends on the variables `names`."""

    @property
    def names(self) -> Sequence[str]: ...
    def at(self, values: Mapping[str, Any], nodes: np.ndarray | slice) -> np.ndarray: ...


type Region = tuple[Equation, np.ndarray, Mapping[str, FieldOfVariables]]
"""An equation, the coordinates of its nodes, and its random fields."""

type _Namer = Callable[[Mapping[str, float]], dict[str, Any]]
type _Judge = Callable[[dict[str, Any]], np.ndarray]

_POINTS = 2000
"""About this many of a region's nodes are looked at."""
_STEP = 1e-6
"""Of the differences that give a displacement's gradient, relative to the region's size."""


class Solvable:
    """Says whether every coefficient that is sound at the variables' medians is so at other values.

    Args:
        regions: The domain and the patches.
        medians: By name, in the order of the values.
    """

    def __init__(self, regions: Iterable[Region], medians: Mapping[str, float]) -> None:
        self._names = list(medians)
        self._medians = np.array(list(medians.values()))
        self._tests: dict[str, list[Callable[[Mapping[str, float]], bool]]] = defaultdict(list)
        for equation, coordinates, fields in regions:
            rows = slice(None, None, 1 + len(coordinates) // _POINTS)
            watched: list[tuple[frozenset[str], _Judge]]
            watched = [(node.names, partial(_sound, key, node)) for key, node in _watched(equation)]
            if moves := equation.displacement:
                watched.append(
                    (frozenset().union(*(move.names for move in moves)), partial(_unfolded, moves))
                )
            for used, judge in watched:
                modes = [name for field in used & fields.keys() for name in fields[field].names]
                named = partial(_named, used, coordinates, rows, fields)
                test = partial(_stays, judge, named, cache(partial(_judged, judge, named, medians)))
                for name in [*used & medians.keys(), *modes]:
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


def _judged(judge: _Judge, named: _Namer, values: Mapping[str, float]) -> np.ndarray:
    return judge(named(values))


def _stays(
    judge: _Judge, named: _Namer, nominal: Callable[[], np.ndarray], values: Mapping[str, float]
) -> bool:
    return bool((judge(named(values)) | ~nominal()).all())


def _named(
    used: frozenset[str],
    coordinates: np.ndarray,
    rows: slice,
    fields: Mapping[str, FieldOfVariables],
    values: Mapping[str, float],
) -> dict[str, Any]:
    """Give a value to each name that is `used`, at some `rows` of the nodes."""
    names: dict[str, Any] = dict.fromkeys(used, 1.0)  # 1 stands for u and its gradient
    names |= {name: values[name] for name in used & values.keys()}
    names |= dict(zip(AXES, coordinates[rows].T, strict=False))
    for name in used & fields.keys():
        names[name] = fields[name].at(values, rows)
    return names


def _unfolded(displacement: Sequence[Node], names: dict[str, Any]) -> np.ndarray:
    """Mark the points at which a displacement keeps the orientation."""
    count = len(displacement)
    jacobians = np.tile(np.eye(count), (len(names["x"]), 1, 1))
    for column, axis in enumerate(AXES[:count]):
        step = _STEP * np.ptp(names[axis]) or _STEP
        for row, move in enumerate(displacement):
            ahead = move.evaluate(names | {axis: names[axis] + step})
            jacobians[:, row, column] += (ahead - move.evaluate(names)) / step
    return np.linalg.det(np.nan_to_num(jacobians)) > 0


def _sound(key: str, node: Node, names: dict[str, Any]) -> np.ndarray:
    """Mark where an expression is finite and has the sign that a solution needs, as (groups + 1, points)."""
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
        marks.append(np.broadcast_to(mark, len(names["x"])))
    return np.array(marks)
