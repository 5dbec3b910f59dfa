"""What a physics provides, and how it reads a table of the case file."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import pi
from typing import Any, ClassVar, NamedTuple

import numpy as np

from glpatch.case.axis import axis_radius
from glpatch.case.equation import Balance, Condition, Equation, Requirement
from glpatch.case.expressions import AXES, RADIUS, UNKNOWN, Node, Parser, named
from glpatch.case.schema import BoundaryTable, DomainTable, PatchTable
from glpatch.common.errors import InputError, concerning
from glpatch.mesh.grid import Grid

AXISYMMETRIC = "axisymmetric"


class Nonlinear(NamedTuple):
    """An expression that makes the equation nonlinear, under its key. In a condition, with its table."""

    key: str
    node: Node
    boundary: BoundaryTable | None


class Given:
    """Parses the values of one table, and notes which of them only a patch may have.

    A value's `order` is the highest power of u with which the equation stays linear.
    """

    def __init__(self, parser: Parser, values: Mapping[str, Any]) -> None:
        self.parser, self._values = parser, values
        self.nonlinear: list[Nonlinear] = []
        self.sprung = False
        self._boundary: BoundaryTable | None = None

    def __contains__(self, key: str) -> bool:
        return self._values.get(key) is not None

    def scalar(self, key: str, order: int = 0, default: float | None = None) -> Node:
        with concerning(key):
            return self._parse(key, self._source(key, default), order)

    def vector(self, key: str, order: int = 0) -> list[Node]:
        """Parse one expression for each axis. They are zero by default."""
        size = len(self.parser.gradient[0])
        with concerning(key):
            return [self._parse(key, entry, order) for entry in _entries(self._source(key, 0), size)]

    def matrix(self, key: str) -> list[list[Node]]:
        """Parse a matrix by rows. A scalar is 1 by 1."""
        size = len(self.parser.gradient[0])
        with concerning(key):
            return [[self._parse(key, entry, 0) for entry in row] for row in _rows(self._source(key), size)]

    def note(self, key: str, node: Node, order: int) -> Node:
        if node.order_in_u() > order:
            self.nonlinear.append(Nonlinear(key, node, self._boundary))
        return node

    @contextmanager
    def inside(self, table: BoundaryTable) -> Iterator[None]:
        """Read the keys of a condition in place of the table's."""
        outer, self._values, self._boundary = self._values, dict(table), table
        with concerning(f"boundary on '{table.on[0]}'"):
            yield
        self._values, self._boundary = outer, None

    def _source(self, key: str, default: float | None = None) -> Any:
        if key not in self and default is None:
            raise InputError("is required")
        return self._values[key] if key in self else default

    def _parse(self, key: str, source: Any, order: int) -> Node:
        node = source if isinstance(source, Node) else self.parser.parse(source)
        self.sprung |= bool(order and node.order_in_u())
        return self.note(key, node, order)


def _entries(source: Any, size: int) -> list[Any]:
    if isinstance(source, dict):
        by_group = {group: _entries(value, size) for group, value in source.items()}
        return [{group: entries[i] for group, entries in by_group.items()} for i in range(size)]
    if source == 0:
        return [0] * size
    if not isinstance(source, list) or len(source) != size:
        raise InputError(f"must be a list of {size} entries, one for each axis")
    return source


def _rows(source: Any, size: int) -> list[list[Any]]:
    if isinstance(source, dict) and any(isinstance(value, list) for value in source.values()):
        axes = range(size)
        by_group = {
            group: _rows(v, size)
            if isinstance(v, list)
            else [[v if i == j else 0 for j in axes] for i in axes]
            for group, v in source.items()
        }
        return [[{group: rows[i][j] for group, rows in by_group.items()} for j in axes] for i in axes]
    if not isinstance(source, list):
        return [[source]]
    if len(source) != size or any(not isinstance(row, list) or len(row) != size for row in source):
        raise InputError(f"a matrix must have {size} rows of {size} entries")
    return source


def require(test: Node, message: str) -> Requirement:
    """Make a requirement, and refuse at once one that numbers alone already fail."""
    if test.is_zero:
        raise InputError(message)
    return Requirement(test, message)


def _at_nodes(key: str, node: Node) -> Node:
    if node.names & UNKNOWN or node.groups:
        raise InputError(f"{key}: cannot depend on u or on cell groups")
    return node


class Physics(ABC):
    """One kind of equation, written in expressions. The forms, and all that follows, are the same for all.

    Attributes:
        domain_table: The keys of [domain].
        patch_table: Those of a [[patch]].
        sections: The values that `section` may take in 2D, where None is to leave it out.
        stiffness: The key that `fictitious` replaces.
        resultant: The kind of quantity that integrates flux . n over a boundary.
        on_axis: A radius that counts as zero.
    """

    domain_table: ClassVar[type[DomainTable]]
    patch_table: ClassVar[type[PatchTable]]
    sections: ClassVar[tuple[str | None, ...]]
    stiffness: ClassVar[str]
    resultant: ClassVar[str]

    def __init__(self, grid: Grid, section: str | None) -> None:
        self.dimension, self.section = grid.dimension, section
        if self.dimension == 3 and section:
            raise InputError("section: only a 2D mesh has one")
        if self.dimension == 2 and section not in self.sections:
            choices = " or ".join(f'"{name}"' for name in self.sections if name)
            problem = f'"{section}" is not one of this physics' if section else "is required in 2D"
            raise InputError(f"section: {problem}. Give {choices}")
        self.on_axis = axis_radius(grid) if section == AXISYMMETRIC else 0.0
        if section == AXISYMMETRIC and grid.bounds[0][0] < -self.on_axis:
            raise InputError(
                f"section: x is the radius of an axisymmetric section, but reaches {grid.bounds[0][0]:.6g}"
            )

    @property
    @abstractmethod
    def components(self) -> int:
        """Of u."""

    @abstractmethod
    def balance(self, given: Given) -> Balance:
        """State the equation, and teach the parser any names that it derives from u."""

    @abstractmethod
    def condition(self, given: Given, table: Any) -> Condition:
        """State one entry of `boundary`, whose keys `given` then reads."""

    def quadrature(self, degree: int) -> int:
        """Return the degree of the rule for cells of this degree."""
        return 2 * degree + 2

    def free_motions(self, points: np.ndarray, components: np.ndarray) -> list[str]:
        """Name the ways in which a body can move at no cost, with these `components` held at `points`."""
        return []

    def on_the_axis(self) -> Condition | None:
        """Return the Dirichlet condition that symmetry puts on the axis of the section, if there is one."""
        return None

    def first_order_cautions(self, grid: Grid) -> list[str]:
        """Say what first-order cells will get wrong on the domain's mesh, whatever the coefficients."""
        return []

    def equation(self, given: Given, degree: int, own: list[Any], inherited: list[Any]) -> Equation:
        """State a region's whole equation, with its `own` conditions and those `inherited`."""
        balance = self.balance(given)
        given.parser.check_definitions()
        displacement = [_at_nodes("displacement", node) for node in given.vector("displacement")]
        hole = _at_nodes("hole", given.scalar("hole")) if "hole" in given else None
        if hole and not hole.names & set(AXES):
            raise InputError("hole: must be a function of the coordinates that is negative in the hole")
        return Equation(
            **vars(balance),
            conditions=[self._condition(given, table) for table in own],
            inherited=[self._condition(given, table) for table in inherited],
            displacement=[] if all(node.is_zero for node in displacement) else displacement,
            hole=hole,
            weight=2 * pi * named(RADIUS) if self.section == AXISYMMETRIC else None,
            # The edge of a hole fades out within one cell, which takes the finer rule.
            quadrature=Physics.quadrature(self, degree) if hole else self.quadrature(degree),
            sprung=given.sprung,
        )

    def _condition(self, given: Given, table: BoundaryTable) -> Condition:
        with given.inside(table):
            condition = self.condition(given, table)
            for node in condition.values.values():
                _at_nodes("value", node)
            return condition
