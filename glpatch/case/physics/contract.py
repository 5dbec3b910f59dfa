"""What a physics provides, and the parts of an equation that are the same for all."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from math import pi
from typing import Any, ClassVar

import numpy as np

from glpatch.case.axis import axis_radius
from glpatch.case.equation import Balance, Condition, Equation, Requirement, Total
from glpatch.case.expressions import AXES, RADIUS, UNKNOWN, Node, apply, named, shared
from glpatch.case.physics.given import Given, free_of_u
from glpatch.case.schema import BoundaryTable, DomainTable, LoadCaseTable, PatchTable
from glpatch.common.errors import InputError, concerning
from glpatch.mesh.grid import Grid

AXISYMMETRIC = "axisymmetric"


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
        self.dimension = grid.dimension
        self.section = section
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
                inflow = {i: scale * shared(free_of_u(node)) for i, node in condition.inflow.items()}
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
