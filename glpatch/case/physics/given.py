"""Parsing the values of one table of a case file."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from glpatch.case.equation import switch_name
from glpatch.case.expressions import AXES, UNKNOWN, UNLISTED, Node, Parser, named, shared
from glpatch.case.load_cases import names_cases
from glpatch.case.schema import BoundaryTable, LoadCaseTable
from glpatch.common.errors import InputError, concerning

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
        self.parser = parser
        self._values = values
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
                    added = [free_of_u(self.parser.parse(entry)) for entry in split(source)]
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
        outer = self._values
        self._values = dict(table)
        self._boundary = table
        with concerning(f"boundary on '{table.on[0]}'"):
            yield
        self._values = outer
        self._boundary = None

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


def free_of_u(node: Node) -> Node:
    if node.names & UNKNOWN:
        raise InputError("a load case's load cannot depend on u, since that would change the stiffness")
    return node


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
