"""What a physics provides, and how it reads a table of the case file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import pi
from typing import Any, ClassVar, NamedTuple

import numpy as np

from glpatch.case.axis import axis_radius
from glpatch.case.equation import Balance, Condition, Equation, Requirement, Total, switch_name
from glpatch.case.expressions import AXES, RADIUS, UNKNOWN, UNLISTED, Node, Parser, apply, named, shared
from glpatch.case.load_cases import names_cases
from glpatch.case.schema import BoundaryTable, DomainTable, LoadCaseTable, PatchTable
from glpatch.common.errors import InputError, concerning
from glpatch.mesh.grid import Grid

AXISYMMETRIC = "axisymmetric"
_MATERIAL_KEYS = ("diffusion", "young", "poisson")
"""Those that every cell needs, so that a table by group which leaves some out is a slip."""


class Nonlinear(NamedTuple):
    """An expression that makes the equation nonlinear, under its key. In a condition, with its table."""

    key: str
    node: Node
    boundary: BoundaryTable | None


class Given:
    """Parses the values of one table, and notes which of them only a patch may have.

    A value's `order` is the highest power of u with which the equation stays linear.

    Args:
        inherited: The keys among `values` that a patch has from the domain.
        cases: The load cases. What one gives for a key adds to the table's value while it is switched on.
    """

    def __init__(
        self,
        parser: Parser,
        values: Mapping[str, Any],
        inherited: Collection[str] = (),
        cases: Sequence[LoadCaseTable] = (),
    ) -> None:
        self.parser, self._values = parser, values
        self.cases = cases
        self._inherited = inherited
        self.nonlinear: list[Nonlinear] = []
        self.sprung = False
        self.tables: dict[str, list[str]] = {}
        self._boundary: BoundaryTable | None = None

    def __contains__(self, key: str) -> bool:
        return self._values.get(key) is not None

    def scalar(self, key: str, order: int = 0, default: float | None = None) -> Node:
        return self._with_cases(key, order, default, lambda source: [source])[0]

    def vector(self, key: str, order: int = 0) -> list[Node]:
        """Parse one expression for each axis. They are zero by default."""
        size = len(self.parser.gradient[0])
        return self._with_cases(key, order, 0, lambda source: _entries(source, size))

    def listed(self, key: str, size: int, default: float | None = None) -> list[Node]:
        """Parse a list of `size` expressions. A single one stands for all of them."""
        return self._with_cases(key, 0, default, lambda source: _repeated(source, size))

    def rows(self, key: str, count: int, size: int, default: list[list[float]]) -> list[list[Node]]:
        """Parse `count` lists of `size` expressions. `default` is for the groups that a table omits."""
        with concerning(key):
            source = self.source(key)
            rows = _entries({"default": default} | source if isinstance(source, dict) else source, count)
            return [[self._parse(key, entry, 0) for entry in _entries(row, size)] for row in rows]

    def amounts(self, key: str, size: int | None = None) -> list[Node]:
        """Parse a total: one number, or a list of `size`."""
        with concerning(key):
            source = self.source(key)
            return [self.amount(entry) for entry in ([source] if size is None else _entries(source, size))]

    def amount(self, source: Any) -> Node:
        """Parse an expression that may depend on the variables alone."""
        node = self.parser.parse(source)
        if node.groups or not node.names.isdisjoint([*AXES, *UNKNOWN]):
            raise InputError("must be one number, and so cannot depend on the place, on cell groups or on u")
        return shared(node)

    def is_own(self, key: str) -> bool:
        return key in self and key not in self._inherited

    def case_scale(self, case: LoadCaseTable) -> Node:
        """Return a load case's factor while that case is switched on, and 0 otherwise."""
        with concerning("factor"):
            return named(switch_name(case.name)) * self.amount(case.factor)

    def _with_cases(
        self, key: str, order: int, default: float | None, split: Callable[[Any], list[Any]]
    ) -> list[Node]:
        with concerning(key):
            nodes = [self._parse(key, entry, order) for entry in split(self.source(key, default))]
        for case in self.cases if self._boundary is None else ():
            if (source := getattr(case, key, None)) is not None:
                with concerning(case.subject), concerning(key):
                    added = [_free_of_u(self.parser.parse(entry)) for entry in split(source)]
                    scale = self.case_scale(case)
                nodes = [node + scale * shared(more) for node, more in zip(nodes, added, strict=True)]
        return nodes

    def matrix(self, key: str) -> list[list[Node]]:
        """Parse a matrix by rows. A scalar is 1 by 1."""
        size = len(self.parser.gradient[0])
        with concerning(key):
            return [[self._parse(key, entry, 0) for entry in row] for row in _rows(self.source(key), size)]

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

    def source(self, key: str, default: float | None = None) -> Any:
        if key not in self and default is None:
            raise InputError("is required")
        return self._values[key] if key in self else default

    def _parse(self, key: str, source: Any, order: int) -> Node:
        node = source if isinstance(source, Node) else self.parser.parse(source)
        if self.cases and names_cases(node):
            raise InputError("only a quantity can name a load case")
        if key in _MATERIAL_KEYS and (groups := _groups_listed(node)):
            self.tables[key] = groups
        self.sprung |= bool(order and node.order_in_u())
        return self.note(key, node, order)


def _groups_listed(node: Node) -> list[str]:
    """Return the groups of a table that has no default. Anything else has none."""
    groups = []
    while node.op == "where" and node.args[0].op == "group":
        groups.append(node.args[0].value)
        node = node.args[2]
    return groups if node is UNLISTED else []


def _entries(source: Any, size: int) -> list[Any]:
    if isinstance(source, dict):
        by_group = {group: _entries(value, size) for group, value in source.items()}
        return [{group: entries[i] for group, entries in by_group.items()} for i in range(size)]
    if source == 0:
        return [0] * size
    if not isinstance(source, list) or len(source) != size:
        raise InputError(f"must be a list of {size} entries, one for each axis")
    return source


def _repeated(source: Any, size: int) -> list[Any]:
    if isinstance(source, dict):
        return _entries({group: _repeated(value, size) for group, value in source.items()}, size)
    if isinstance(source, list) and len(source) != size:
        raise InputError("must be one value" if size == 1 else f"must be one value, or a list of {size}")
    return source if isinstance(source, list) else [source] * size


def _free_of_u(node: Node) -> Node:
    if node.names & UNKNOWN:
        raise InputError("a load case's load cannot depend on u, since that would change the stiffness")
    return node


def _powers(given: Given, source: Any) -> list[Total]:
    """State the `power` of a table: one for all its cells, or one for each group."""
    by_group = source if isinstance(source, dict) else {"default": source}
    groups = tuple(name for name in by_group if name != "default")
    with concerning("power"):
        amounts = {name: given.amount(value) for name, value in by_group.items()}
    return [
        Total(amounts=[amount], excluded=groups) if name == "default" else Total(amounts=[amount], group=name)
        for name, amount in amounts.items()
        if not (name == "default" and groups and amount.is_zero)
    ]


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


def _in_case(given: Given, case: LoadCaseTable, total: Total) -> Total:
    return replace(total, case=case.name, scale=given.amount(case.factor))


class Physics(ABC):
    """One kind of equation, written in expressions. The forms, and all that follows, are the same for all.

    Attributes:
        domain_table: The keys of [domain].
        patch_table: Those of a [[patch]].
        load_case_table: Those of a [[load_case]].
        plate: The `section` that has a thickness.
        sections: The values that `section` may take in 2D, where None is to leave it out.
        stiffness: The key that `fictitious` replaces.
        resultant: The kind of quantity that integrates flux . n over a boundary.
        on_axis: A radius that counts as zero.
    """

    domain_table: ClassVar[type[DomainTable]]
    patch_table: ClassVar[type[PatchTable]]
    load_case_table: ClassVar[type[LoadCaseTable]]
    plate: ClassVar[str | None]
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

    def free_motions(self, points: np.ndarray, directions: np.ndarray) -> list[str]:
        """Name the ways in which a body can move at no cost, if held in these `directions` at `points`."""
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
        weight = 2 * pi * named(RADIUS) if self.section == AXISYMMETRIC else None
        if "thickness" in given:
            weight = self._thickness(given)
            balance.requirements.append(require(apply(">", weight, 0), "thickness is not positive"))
        conditions = [self._condition(given, table) for table in own]
        of_domain = [self._condition(given, table) for table in inherited]
        is_patch = "name" in given
        totals = _powers(given, given.source("power")) if given.is_own("power") else []
        for case in given.cases:
            with concerning(case.subject):
                (of_domain if is_patch else conditions).extend(self._case_conditions(given, case))
                if not is_patch and (power := getattr(case, "power", None)) is not None:
                    totals += [_in_case(given, case, total) for total in _powers(given, power)]
        return Equation(
            **vars(balance),
            conditions=conditions,
            inherited=of_domain,
            totals=totals + [condition.total for condition in conditions if condition.total],
            displacement=[] if all(node.is_zero for node in displacement) else displacement,
            hole=hole,
            weight=weight,
            # The edge of a hole fades out within one cell, which takes the finer rule.
            quadrature=Physics.quadrature(self, degree) if hole else self.quadrature(degree),
            sprung=given.sprung,
            tables=given.tables,
        )

    def _thickness(self, given: Given) -> Node:
        if self.dimension == 3 or self.section != self.plate:
            plate = f'section = "{self.plate}"' if self.plate else "no section"
            raise InputError(f"thickness: only a 2D mesh with {plate} has one")
        source = given.source("thickness")
        with concerning("thickness"):
            thickness = given.parser.parse({"default": 1} | source if isinstance(source, dict) else source)
            if thickness.names & UNKNOWN:
                raise InputError("cannot depend on u")
        return shared(thickness)

    def _case_conditions(self, given: Given, case: LoadCaseTable) -> Iterator[Condition]:
        scale = given.case_scale(case)
        for table in case.boundary:
            condition = self._condition(given, table)
            with concerning(f"boundary on '{table.on[0]}'"):
                if condition.values or condition.sliding or "transfer" in table.model_fields_set:
                    raise InputError("a load case adds loads, and changes no support. Put this in [domain]")
                inflow = {i: scale * shared(_free_of_u(node)) for i, node in condition.inflow.items()}
            total = condition.total and _in_case(given, case, condition.total)
            # With a channel, it replaces only a load of its own kind in the same load case.
            channel = condition.channel or ("total" if total else "flux")
            yield replace(condition, inflow=inflow, total=total, channel=channel, case=case.name)

    def _condition(self, given: Given, table: BoundaryTable) -> Condition:
        with given.inside(table):
            condition = self.condition(given, table)
            for node in filter(None, [*condition.values.values(), condition.sliding]):
                _at_nodes("value", node)
            return condition
