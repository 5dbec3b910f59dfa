"""A region's equation and boundary conditions, in the one form that every physics gives them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from glpatch.case.expressions import Node


@dataclass(frozen=True)
class Condition:
    """What holds on the boundaries that `on` names.

    Attributes:
        values: Of u, by component.
        inflow: flux . n, by component.
        channel: Set where conditions of different channels act together. None stands for all channels.
        wetting: Whether it is a fluid's load, which also acts in any groove that is cut into its surface.
    """

    on: list[str]
    values: Mapping[int, Node] = field(default_factory=dict)
    inflow: Mapping[int, Node] = field(default_factory=dict)
    channel: str | None = None
    wetting: bool = False

    @property
    def is_load(self) -> bool:
        return any(not node.is_zero for node in self.inflow.values())

    @property
    def caption(self) -> str:
        """Names it in a message."""
        kind = "value" if self.values else self.channel or ("transfer" if self.wetting else "flux")
        return f"the {kind} on {', '.join(map(repr, self.on))}"

    def nodes(self) -> list[Node]:
        return [*self.values.values(), *self.inflow.values()]

    def overrides(self, earlier: "Condition") -> bool:
        if self.channel is None or self.channel == earlier.channel:
            return True
        return earlier.channel is None and not self.values


@dataclass(frozen=True)
class Remarks:
    """What the user should know about one region, and what may well be a mistake in it."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Requirement(NamedTuple):
    """`test` is true everywhere, or else `message` says what is wrong."""

    test: Node
    message: str


@dataclass(frozen=True, kw_only=True)
class Balance:
    """-div(flux) + sink = 0, for each component of u.

    Attributes:
        flux: (components, axes).
        requirements: What must hold at every sample.
        cautions: What should hold at the variables' medians, if the cells are of first order.
        fields: What a result shows besides u.
        alarms: By the words for an event, what is positive on the interface when it happens.
    """

    flux: list[list[Node]]
    sink: list[Node]
    requirements: list[Requirement]
    cautions: list[Requirement] = field(default_factory=list)
    fields: dict[str, Node] = field(default_factory=dict)
    alarms: dict[str, Node] = field(default_factory=dict)

    def terms(self) -> list[Node]:
        return [*(node for row in self.flux for node in row), *self.sink]


@dataclass(frozen=True, kw_only=True)
class Equation(Balance):
    """A balance with its conditions and its geometry.

    Attributes:
        inherited: In a patch, the domain's conditions.
        weight: Multiplies every integrand, as 2 pi r does in an axisymmetric section.
        quadrature: The degree of the rule.
        sprung: Whether a load depends on u, and so may hold the body as a support does.
    """

    conditions: list[Condition]
    inherited: list[Condition]
    displacement: list[Node]
    hole: Node | None
    weight: Node | None
    quadrature: int
    sprung: bool

    def geometry(self) -> list[Node]:
        return [*self.displacement, *filter(None, [self.hole, self.weight])]

    def nodes(self) -> Iterator[Node]:
        """Yield every expression but those of the conditions."""
        yield from self.terms()
        yield from self.geometry()
        yield from (requirement.test for requirement in self.requirements)
