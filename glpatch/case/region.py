"""What a case asks of one region, in arrays and expressions that any rank can be sent."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from glpatch.case.boundaries import Placed
from glpatch.case.equation import Equation, Remarks, Requirement
from glpatch.case.expressions import UNKNOWN, Node, number
from glpatch.case.sites import Guard, Sites, Values, at_nodes
from glpatch.case.sliding import Slide
from glpatch.case.supports import Supports
from glpatch.chaos.borrowed import BorrowedExpansion
from glpatch.common.errors import InputError
from glpatch.mesh.grid import Grid
from glpatch.mesh.space import Space


@dataclass(frozen=True)
class RandomField:
    """mean + amplitudes @ modes, at the nodes. The mean is a number or (nodes,).

    The amplitudes are the variables `names`, or else the values of an `expansion` in them.
    """

    names: list[str]
    mean: Any
    modes: np.ndarray
    expansion: BorrowedExpansion | None = None

    def amplitudes(self, values: Values) -> np.ndarray:
        if self.expansion:
            return self.expansion({name: values[name] for name in self.names})
        return np.array([values[name] for name in self.names])

    def at(self, values: Values, nodes: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return its values at the `nodes`, for one sample."""
        mean = self.mean[nodes] if np.ndim(self.mean) else self.mean
        return mean + self.amplitudes(values) @ self.modes[:, nodes]

    def on(self, nodes: np.ndarray) -> "RandomField":
        """Keep some nodes, in their order."""
        return replace(
            self, mean=self.mean[nodes] if np.ndim(self.mean) else self.mean, modes=self.modes[:, nodes]
        )


@dataclass(frozen=True)
class NodalLoad:
    """A part of a total load: `factor`, an expression of the variables, times a `vector` (1, unknowns).

    Attributes:
        facets: Those that it acts on, if it is on facets.
        group: Its name, if it is on a group of edges or points.
        resultants: For a factor of 1, as (facets or other entities, components).
        caption: Names it in a message.
        sites: Its quadrature points, with the `forces` (entities, points, components) at them.
    """

    factor: Node
    vector: sparse.csr_array
    facets: np.ndarray | None
    group: str | None
    resultants: np.ndarray
    caption: str
    sites: Sites
    forces: np.ndarray

    def resultant(self, component: int, facets: np.ndarray, groups: Collection[str]) -> float:
        """Return what it puts on some `facets` and on the named `groups`, for a factor of 1."""
        if self.facets is not None:
            return float(self.resultants[np.isin(self.facets, facets), component].sum())
        if self.group is None and not self.sites.tangents.shape[1]:  # a deck's forces on single nodes
            space = self.sites.space
            named = [nodes for name in groups if (nodes := space.named_nodes(name)) is not None]
            nodes = np.unique(np.concatenate([space.facet_nodes(facets).ravel(), *named]))
            return float(self.vector.toarray()[0, nodes * space.components + component].sum())
        return float(self.resultants[:, component].sum()) if self.group in groups else 0.0


@dataclass(frozen=True)
class QuantityShare:
    """A region's share of a quantity: the sum of the parts that are set.

    Attributes:
        integrand: Integrated over the `facets` if they are set, and otherwise over the cells.
        divisor: The integral is divided by that of this.
        component: This one of the conditions' inflow is integrated over the `facets`.
        on_field: Weights of the unknowns.
        on_residual: Weights of the assembled residual, which is the flux through a Dirichlet boundary.
        corners: The Dirichlet facets at whose nodes those weights split a reaction between two supports.
        on_loads: Weights of the factors of the region's `loads`.
        reported: In a patch that CalculiX solves, the `Extreme` that reads the integrand in its place.
    """

    integrand: Node | None = None
    divisor: Node | None = None
    facets: np.ndarray | None = None
    component: int | None = None
    on_field: np.ndarray | None = None
    on_residual: np.ndarray | None = None
    corners: np.ndarray | None = None
    on_loads: np.ndarray | None = None
    reported: Any = None

    def nodes(self) -> list[Node]:
        return [node for node in (self.integrand, self.divisor) if node]


@dataclass(kw_only=True, eq=False)
class CaseRegion:
    """The equation on one mesh.

    Attributes:
        grid: As it was read.
        space: On that grid, as DOLFINx renumbers it.
        cells: The numbers of those in which it acts. In the domain, these are outside the patches.
        interface: A patch's nodes on its interface.
        shares: By the number of the quantity.
        groups: Marks the cells of each group in use.
        nominal: The region's variables in order, with their medians.
        idle: The medians of variables that its expressions name, but that act only in other regions.
        remarks: What was found in laying it out.
        loads: Its parts of the total forces, moments and powers.
        slides: Its sliding supports.
        is_linearised: Whether its equation stands for a nonlinear law, as with `patches = "auto"`.
        upwinded: Whether its advection is stabilised, by the streamline upwind Petrov-Galerkin method.
        reduced: Whether its mean stress is integrated by the reduced rule, against volumetric locking.
    """

    grid: Grid
    space: Space
    equation: Equation
    conditions: list[Placed]
    cells: np.ndarray
    interface: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    fields: dict[str, RandomField] = field(default_factory=dict)
    shares: dict[int, QuantityShare] = field(default_factory=dict)
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    nominal: dict[str, float] = field(default_factory=dict)
    idle: dict[str, float] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)
    loads: list[NodalLoad] = field(default_factory=list)
    slides: list[Slide] = field(default_factory=list)
    upwinded: bool = False
    is_linearised: bool = False
    reduced: bool = False

    def nodes(self) -> Iterator[Node]:
        """Yield every expression that the region evaluates."""
        yield from self.equation.nodes()
        yield from (node for placed in self.conditions for node in placed.condition.nodes())
        yield from (node for share in self.shares.values() for node in share.nodes())
        yield from (load.factor for load in self.loads)

    def names(self) -> set[str]:
        """Return every name in its expressions, and the variables of its random fields."""
        return set().union(*(node.names for node in self.nodes()), *(f.names for f in self.fields.values()))

    @cached_property
    def supports(self) -> Supports:
        return Supports(self.space, self.conditions)

    @cached_property
    def guards(self) -> "Guards":
        """Of its requirements. They need its `groups`."""
        return Guards(self, self.equation.requirements, self.cells)

    @property
    def medians(self) -> np.ndarray:
        return np.array(list(self.nominal.values()))

    @property
    def nominal_weight(self) -> Node:
        """The equation's weight with the variables and the random fields at their medians."""
        medians = (
            self.idle | self.nominal | {n: f.mean for n, f in self.fields.items() if not np.ndim(f.mean)}
        )
        return (self.equation.weight or number(1)).replaced({n: number(v) for n, v in medians.items()})

    def named(self, values: np.ndarray) -> Values:
        """Name the variables' values, and add the random fields that they give."""
        names = self.idle | dict(zip(self.nominal, values, strict=True))
        return names | {name: each.at(names) for name, each in self.fields.items()}

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        """Map values (samples, variables) to the amplitudes of its fields, one field after another."""
        named = dict(zip(self.nominal, values.T, strict=True))
        return np.hstack(
            [
                np.broadcast_to(f.amplitudes(named).T, (len(values), len(f.modes)))
                for f in self.fields.values()
            ]
        )

    def void(self) -> np.ndarray:
        """Mark the cells that lie wholly in the level set's hole at the medians."""
        if not self.equation.hole:
            return np.zeros(len(self.space.dofmap), dtype=bool)
        level = at_nodes(self.equation.hole, self.space, self.named(self.medians))
        return (level[self.space.dofmap] < 0).all(axis=1)

    def dirichlet_values(self, values: np.ndarray) -> np.ndarray:
        """Map values (samples, variables) to u at `supports.unknowns`, if no random field enters those."""
        return self.supports.at_samples(dict(zip(self.nominal, values.T, strict=True)), len(values))

    def admit(self, values: np.ndarray) -> None:
        """Raise if any of some values (samples, variables) is not physical."""
        if any(not test.names.isdisjoint(self.fields) for test, _ in self.equation.requirements):
            for row in values:
                self.guards.require(self.named(row))
            return
        self.guards.require_all(dict(zip(self.nominal, values.T, strict=True)))


class Guards:
    """Tests those of a region's `requirements` that are free of u, in the numbered `cells`."""

    def __init__(self, region: CaseRegion, requirements: list[Requirement], cells: np.ndarray) -> None:
        self._guards = [
            (
                Guard(test, region.space, region.groups, cells, region.equation.quadrature, region.fields),
                message,
            )
            for test, message in requirements
            if not test.names & UNKNOWN and not (test.op == "number" and test.value)
        ]

    def failures(self, named: Values) -> list[str]:
        return [message for guard, message in self._guards if not guard.holds(named)]

    def require(self, named: Values) -> None:
        if failures := self.failures(named):
            raise unmet(failures[0])

    def require_all(self, samples: Values) -> None:
        """Like `require`, for an array (samples,) of each variable."""
        for guard, message in self._guards:
            if not guard.holds_at_all(samples):
                raise unmet(message)


def unmet(message: str) -> InputError:
    return InputError(f"{message}. Choose a law or an expression that rules this out")
