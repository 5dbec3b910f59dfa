"""A region's equation and boundary conditions, as parsed expressions."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from glpatch.case.expressions import AXES, UNKNOWN, Node, Parser
from glpatch.case.schema import BoundaryTable, DomainTable
from glpatch.common.errors import InputError, concerning


@dataclass(frozen=True)
class Condition:
    """Either u = value, or diffusion grad(u) . n = flux, on the facets that `on` names."""

    on: list[str]
    value: Node | None
    flux: Node | None


@dataclass(frozen=True)
class Equation:
    """-div(diffusion grad u) + advection . grad u + reaction = source.

    `diffusion` is a matrix by rows; a scalar is 1 by 1. In a patch, `inherited` holds the domain's
    conditions, and `displacement` and `hole` may change the geometry.
    """

    diffusion: list[list[Node]]
    advection: list[Node]
    reaction: Node
    source: Node
    conditions: list[Condition]
    inherited: list[Condition]
    displacement: list[Node]
    hole: Node | None

    def nodes(self) -> Iterator[tuple[str, Node]]:
        """Yield every expression, with its key."""
        yield from (("diffusion", node) for row in self.diffusion for node in row)
        yield from (("advection", node) for node in self.advection)
        yield from (("displacement", node) for node in self.displacement)
        yield from [("reaction", self.reaction), ("source", self.source)]
        yield from (("boundary", n) for c in self.conditions + self.inherited for n in (c.value, c.flux) if n)
        if self.hole:
            yield "hole", self.hole


def parse_matrix(parser: Parser, source: Any, dimension: int) -> list[list[Node]]:
    if isinstance(source, dict) and any(isinstance(value, list) for value in source.values()):
        axes = range(dimension)
        for value in source.values():
            parse_matrix(parser, value, dimension)
        source = [
            [
                {g: v[i][j] if isinstance(v, list) else (v if i == j else 0) for g, v in source.items()}
                for j in axes
            ]
            for i in axes
        ]
    if not isinstance(source, list):
        return [[parser.parse(source)]]
    if len(source) != dimension or any(not isinstance(row, list) or len(row) != dimension for row in source):
        raise InputError(f"a matrix must have {dimension} rows of {dimension} entries")
    return [[parser.parse(entry) for entry in row] for row in source]


def _vector(parser: Parser, source: Any, dimension: int) -> list[Node]:
    if source is None or source == 0:
        return []
    if not isinstance(source, list) or len(source) != dimension:
        raise InputError(f"must be a list of {dimension} entries, one for each axis")
    return [parser.parse(entry) for entry in source]


def _at_nodes(node: Node) -> Node:
    if node.names & UNKNOWN or node.groups:
        raise InputError("cannot depend on u or on cell groups")
    return node


def _condition(parser: Parser, table: BoundaryTable) -> Condition:
    with concerning(f"boundary on '{table.on[0]}'"):
        if table.value is not None:
            return Condition(table.on, _at_nodes(parser.parse(table.value)), None)
        if table.flux is not None:
            return Condition(table.on, None, parser.parse(table.flux))
        transfer = parser.parse(table.transfer)
        if transfer.op == "number" and transfer.value < 0:
            raise InputError("transfer cannot be negative")
        excess = Node("+", (parser.parse(table.ambient), Node("neg", (Node("name", value="u"),))))
        return Condition(table.on, None, Node("*", (transfer, excess)))


def parse_equation(parser: Parser, table: DomainTable, domain: DomainTable, dimension: int) -> Equation:
    """Parse `table`, which takes what it leaves out from `domain`."""

    def given(key: str, default: Any = None) -> Any:
        return next(
            (v for v in (getattr(table, key, None), getattr(domain, key, None)) if v is not None), default
        )

    if given("diffusion") is None:
        raise InputError("diffusion: is required")
    with concerning("diffusion"):
        diffusion = parse_matrix(parser, given("diffusion"), dimension)
    with concerning("advection"):
        advection = _vector(parser, given("advection"), dimension)
    with concerning("reaction"):
        reaction = parser.parse(given("reaction", 0))
    with concerning("source"):
        source = parser.parse(given("source", 0))
    with concerning("displacement"):
        displacement = [_at_nodes(node) for node in _vector(parser, given("displacement"), dimension)]
    with concerning("hole"):
        hole = None if given("hole") is None else _at_nodes(parser.parse(given("hole")))
        if hole and not hole.names & set(AXES):
            raise InputError("must be a function of the coordinates that is negative in the hole")
    conditions = [_condition(parser, entry) for entry in table.boundary]
    inherited = [] if table is domain else [_condition(parser, entry) for entry in domain.boundary]
    return Equation(diffusion, advection, reaction, source, conditions, inherited, displacement, hole)


def require_linear(key: str, node: Node, variables: Collection[str]) -> None:
    """Refuse an expression that would make the global model random or nonlinear."""
    if random := sorted(node.names.intersection(variables)):
        raise InputError(
            f"{key} depends on the random variable '{random[0]}', but the domain must be deterministic. "
            "Put a patch where it acts"
        )
    if node.order_in_u() > (0 if key in ("diffusion", "advection", "fictitious") else 1):
        raise InputError(f"{key} is nonlinear in u, but the domain must be linear. Put a patch where it acts")
