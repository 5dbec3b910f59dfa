"""A region's equation and boundary conditions, in the one form that every physics gives them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from glpatch.case.expressions import Node, named, number


def switch_name(case: str) -> str:
    """Name the hidden input that is 1 in a load case, and 0 in the others. No variable can have this name."""
    return f"load case '{case}'"


@dataclass(frozen=True, kw_only=True)
class Total:
    """A force, a moment or a power that is given as a whole.

    Attributes:
        amounts: Its components, which depend on the variables alone.
        spread: "even", "bearing" or "moment".
        on: The boundaries that it is spread over. If there are none, it is spread over cells.
        group: Only over the cells of this group,
        excluded: and not over those of these.
        case: The load case that it belongs to, whose factor is `scale`.
    """

    amounts: list[Node]
    spread: str = "even"
    on: list[str] = field(default_factory=list)
    group: str | None = None
    excluded: tuple[str, ...] = ()
    case: str | None = None
    scale: Node = field(default_factory=lambda: number(1))

    @property
    def subject(self) -> str:
        where = f"boundary on '{self.on[0]}'" if self.on else "power"
        return where if self.case is None else f"load case '{self.case}': {where}"

    @property
    def caption(self) -> str:
        """Names it in a message."""
        kind = "moment" if self.spread == "moment" else "force" if len(self.amounts) > 1 else "power"
        if self.on:
            return f"the {kind} on {', '.join(map(repr, self.on))}"
        return f"the power in '{self.group}'" if self.group else "the power"

    @property
    def is_key(self) -> bool:
        """Whether it is the `power` of the domain's or a patch's own table."""
        return not self.on and self.case is None

    def switched(self, factor: Node) -> Node:
        """Make a factor 0 in every load case but its own."""
        return factor if self.case is None else named(switch_name(self.case)) * factor


@dataclass(frozen=True)
class Condition:
    """What holds on the boundaries that `on` names.

    Attributes:
        values: Of u, by component.
        inflow: flux . n, by component.
        channel: Set where conditions of different channels act together. None stands for all channels.
        wetting: Whether it is a fluid's load, which also acts in any groove that is cut into its surface.
        sliding: The value of the outward normal component of u.
        total: A load that adds to any other.
        case: The load case that it belongs to. It then adds to the conditions of the domain.
    """

    on: list[str]
    values: Mapping[int, Node] = field(default_factory=dict)
    inflow: Mapping[int, Node] = field(default_factory=dict)
    channel: str | None = None
    wetting: bool = False
    sliding: Node | None = None
    total: Total | None = None
    case: str | None = None

    @property
    def is_load(self) -> bool:
        return self.total is not None or any(not node.is_zero for node in self.inflow.values())

    @property
    def caption(self) -> str:
        """Names it in a message."""
        kind = "value" if self.values else self.channel or ("transfer" if self.wetting else "flux")
        if self.total:
            kind = "power" if self.channel is None else "total load"
        elif self.sliding:
            kind = "sliding support"
        return f"the {kind} on {', '.join(map(repr, self.on))}"

    def inflows(self, components: int) -> list[Node]:
        """Return the inflow of every component, with 0 where it has none."""
        return [self.inflow.get(i, number(0)) for i in range(components)]

    def nodes(self) -> list[Node]:
        return [*self.values.values(), *self.inflow.values(), *filter(None, [self.sliding])]

    def overrides(self, earlier: "Condition") -> bool:
        if self.case != earlier.case or earlier.total:
            return False
        if self.channel is None or self.channel == earlier.channel:
            return True
        return earlier.channel is None and not self.values and not self.sliding


@dataclass(frozen=True)
class Remarks:
    """What the user should know about one region, and what may well be a mistake in it."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Requirement(NamedTuple):
    """`test` is true everywhere, or else `message` says what is wrong."""

    test: Node
    message: str


class ThermalLoad(NamedTuple):
    """A thermal `strain`, and the `modulus` that turns it into a stress."""

    strain: Node
    modulus: Node


class Transport(NamedTuple):
    """The coefficients that streamline stabilisation needs. A scalar `diffusion` is 1 by 1."""

    velocity: list[Node]
    diffusion: list[list[Node]]

    @property
    def names(self) -> frozenset[str]:
        nodes = [*self.velocity, *(node for row in self.diffusion for node in row)]
        return frozenset().union(*(node.names for node in nodes))


@dataclass(frozen=True, kw_only=True)
class Balance:
    """-div(flux) + sink = 0, for each component of u.

    Attributes:
        flux: (components, axes).
        requirements: What must hold at every sample.
        cautions: What should hold at the variables' medians, if the cells are of first order.
        fields: What a result shows besides u.
        supplies: By key, what each term of the sink puts into a unit of volume, by component.
        alarms: By the words for an event, what is positive on the interface when it happens.
        modulus: For a sliding support, the material's largest stiffness in any direction.
        transport: Set if the sink holds an advection.
        energy: A solid's strain energy per unit volume, whose derivative is its stress.
        plane_moduli: An isotropic solid's shear modulus and Kolosov's constant, for a crack's tip.
        compressible: If set, it is false where the material is so nearly incompressible that cells lock.
        flows_freely: Whether it may yield without hardening and at constant volume, so that cells lock too.
        expansion: An isotropic solid's thermal strain.
        external: The variables that another program takes, if that solves the region.
    """

    flux: list[list[Node]]
    sink: list[Node]
    requirements: list[Requirement]
    cautions: list[Requirement] = field(default_factory=list)
    fields: dict[str, Node] = field(default_factory=dict)
    supplies: dict[str, list[Node]] = field(default_factory=dict)
    alarms: dict[str, Node] = field(default_factory=dict)
    modulus: Node | None = None
    transport: Transport | None = None
    energy: Node | None = None
    plane_moduli: tuple[Node, Node] | None = None
    compressible: Node | None = None
    flows_freely: bool = False
    expansion: ThermalLoad | None = None
    external: list[Node] = field(default_factory=list)

    def terms(self) -> list[Node]:
        return [*(node for row in self.flux for node in row), *self.sink]


@dataclass(frozen=True, kw_only=True)
class Equation(Balance):
    """A balance with its conditions and its geometry.

    Attributes:
        inherited: In a patch, the domain's conditions.
        weight: Multiplies every integrand, as a thickness or an axisymmetric section's 2 pi r does.
        totals: Those that its own table gives. The domain's reach into the patches.
        quadrature: The degree of the rule.
        sprung: Whether a load depends on u, and so may hold the body as a support does.
        tables: By the key of a material, the groups that its table lists, if that has no default.
    """

    conditions: list[Condition]
    inherited: list[Condition]
    displacement: list[Node]
    hole: Node | None
    weight: Node | None
    quadrature: int
    sprung: bool
    tables: Mapping[str, list[str]] = field(default_factory=dict)
    totals: list[Total]

    def geometry(self) -> list[Node]:
        return [*self.displacement, *filter(None, [self.hole, self.weight])]

    def nodes(self) -> Iterator[Node]:
        """Yield every expression but those of the conditions."""
        yield from self.terms()
        yield from self.geometry()
        yield from self.external
        yield from (requirement.test for requirement in self.requirements)
