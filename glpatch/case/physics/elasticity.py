"""-div(stress) = body_force, for a solid at small strains: isotropic, which may yield, or orthotropic.

Plasticity is von Mises' with linear hardening, in one step from the unloaded state. The stress is then a
function of the strain: the trial stress returns to the yield surface.
"""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from glpatch.case.equation import Balance, Condition, Requirement, ThermalLoad, Total
from glpatch.case.expressions import (
    AXES,
    MEAN_STRESS,
    NORMAL,
    RADIUS,
    Node,
    Parser,
    apply,
    named,
    number,
    shared,
    total,
)
from glpatch.case.kinds import as_list, keyword
from glpatch.case.physics import orthotropy
from glpatch.case.physics.contract import AXISYMMETRIC, Given, Physics, require
from glpatch.case.physics.rigid_motions import free_axes, free_slides
from glpatch.case.schema import BoundaryTable, DomainTable, LoadCaseTable, PatchTable, TemperatureTable
from glpatch.common.errors import InputError
from glpatch.mesh.grid import Grid

PLANE_STRESS, PLANE_STRAIN = "plane stress", "plane strain"
_LOCKING_POISSON = 0.45
"""From here on the bulk modulus is over nine times the shear modulus, and first-order cells stiffen."""
_THIN = 0.5
"""The share of cells at the surface from which a part is about four cells thick, or less."""
_RETURN_STEPS = 4
"""Newton steps of the return in plane stress. They reach rounding for any Poisson's ratio over -0.5."""
_REMEDY = "Set degree = 2"

type Matrix = list[list[Node]]


class _Boundary(BoundaryTable):
    component: Annotated[Literal["x", "y", "z", "normal"], BeforeValidator(keyword)] | None = None
    traction: Any = None
    pressure: Any = None
    force: Any = None
    spread: Annotated[Literal["even", "bearing"], BeforeValidator(keyword)] = "even"
    moment: Any = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.model_fields_set - {"on"} not in [
            {"value"},
            {"component", "value"},
            {"traction"},
            {"pressure"},
            {"force"},
            {"force", "spread"},
            {"moment"},
        ]:
            raise ValueError(
                "give value, or component and value, or traction, or pressure, or force, or moment"
            )
        return self


class _Domain(DomainTable):
    young: Any = None
    poisson: Any = None
    shear: Any = None
    angle: Any = None
    axes: Any = None
    body_force: Any = None
    thermal_strain: Any = None
    temperature: TemperatureTable | None = None
    yield_stress: Any = None
    hardening: Any = None
    boundary: Annotated[list[_Boundary], BeforeValidator(as_list)] = []


class _Patch(_Domain, PatchTable):
    @model_validator(mode="after")
    def _inherits_temperature(self) -> Self:
        if self.temperature:
            raise ValueError("temperature goes in [domain], and every patch has it from there")
        return self


class _LoadCase(LoadCaseTable):
    body_force: Any = None
    thermal_strain: Any = None
    boundary: Annotated[list[_Boundary], BeforeValidator(as_list)] = []


class _Material(NamedTuple):
    """`strength` is the first yield stress, or None if it never yields."""

    young: Node
    poisson: Node
    strength: Node | None
    hardening: Node

    @property
    def shear(self) -> Node:
        return shared(self.young / (2 * (1 + self.poisson)))


class _State(NamedTuple):
    """`trial` is the von Mises stress that the strain would cause without yield."""

    stress: Matrix
    plastic_strain: Node
    trial: Node


class Elasticity(Physics):
    domain_table = _Domain
    patch_table = _Patch
    load_case_table = _LoadCase
    plate = PLANE_STRESS
    sections = (PLANE_STRESS, PLANE_STRAIN, AXISYMMETRIC)
    stiffness = "young"
    resultant = "force"

    @property
    def components(self) -> int:
        return self.dimension

    def quadrature(self, degree: int) -> int:
        """This is exact for the stiffness of a straight cell, and has under half the default's points."""
        return 2 * degree

    def balance(self, given: Given) -> Balance:
        if orthotropy.is_listed(given.source("young", 0)):
            return self._orthotropic(given)
        material = _material(given)
        requirements = self._requirements(material)
        thermal = shared(given.scalar("thermal_strain", default=0))
        strain = self._strain(given.parser)
        mechanical = _plus_identity(strain, -thermal)
        if self.section == PLANE_STRESS:
            state = _plane_stress(material, mechanical)
            # Only the elastic strain changes the volume, and that decides the change of thickness.
            swelling = (1 - 2 * material.poisson) / material.young * _trace(state.stress) + 3 * thermal
            strain[2][2] = shared(swelling - strain[0][0] - strain[1][1])
        else:
            state = _solid(material, mechanical)
        stress = state.stress
        fields = {"von_mises": state.trial}
        alarms = {}
        if material.strength:
            given.note("yield_stress", state.plastic_strain, order=1)
            hardened = material.strength + material.hardening * state.plastic_strain
            fields = {"von_mises": shared(apply("min", state.trial, hardened))}
            fields["plastic_strain"] = state.plastic_strain
            alarms["the plastic zone reaches the interface"] = state.trial - material.strength
        _teach(given.parser, strain, stress, {"plastic_strain": state.plastic_strain, **fields})
        given.parser.offer({"material_stress": stress, "material_strain": strain})
        force = [shared(part) for part in given.vector("body_force", order=1)]
        return Balance(
            flux=self._flux(stress),
            sink=self._sink(force, stress),
            supplies={"body_force": force},
            modulus=self._modulus(material),
            requirements=requirements,
            cautions=self._cautions(material),
            compressible=None if self.section == PLANE_STRESS else _compressible(material),
            fields=fields,
            alarms=alarms,
            expansion=ThermalLoad(thermal, material.young),
            energy=_energy(material, state, mechanical),
            plane_moduli=(material.shear, self._kolosov(material.poisson)),
        )

    def _orthotropic(self, given: Given) -> Balance:
        material = orthotropy.Orthotropic.read(given, self.section == PLANE_STRESS)
        strain = self._strain(given.parser)
        stress = material.stress(strain)
        fields = {"von_mises": _root(_mises_squared(_deviator(stress)))}
        _teach(given.parser, strain, stress, {"plastic_strain": number(0), **fields})
        # The energy lacks a part that is free of u, on which no domain integral depends.
        restrained = material.stress([[number(0)] * 3 for _ in range(3)])
        work = [(stress[i][j] + restrained[i][j]) * strain[i][j] for i in range(3) for j in range(3)]
        own_axes = {"material_stress": stress, "material_strain": strain}
        given.parser.offer({name: material.in_own_axes(tensor) for name, tensor in own_axes.items()})
        force = [shared(part) for part in given.vector("body_force", order=1)]
        return Balance(
            flux=self._flux(stress),
            sink=self._sink(force, stress),
            supplies={"body_force": force},
            modulus=material.modulus,
            energy=shared(total(work) / 2),
            requirements=material.requirements,
            fields=fields,
        )

    def teach_reported(self, parser: Parser, strain: Matrix, stress: Matrix, plastic_strain: Node) -> None:
        """Give expressions the names of the stresses, for a state that another program finds."""
        von_mises = _root(_mises_squared(_deviator(stress)))
        _teach(parser, strain, stress, {"plastic_strain": plastic_strain, "von_mises": von_mises})

    def _flux(self, stress: Matrix) -> Matrix:
        return [row[: self.dimension] for row in stress[: self.dimension]]

    def _sink(self, force: list[Node], stress: Matrix) -> list[Node]:
        sink = [-part for part in force]
        if self.section == AXISYMMETRIC:
            sink[0] += stress[2][2] / named(RADIUS)
        return sink

    def _modulus(self, material: _Material) -> Node:
        """Return the stiffness under a strain along one axis."""
        if self.section == PLANE_STRESS:
            return shared(2 * material.shear / (1 - material.poisson))
        return shared(2 * material.shear * (1 - material.poisson) / (1 - 2 * material.poisson))

    def _total(self, given: Given, table: _Boundary) -> Total:
        spread = "moment" if "moment" in given else table.spread
        if self.section == AXISYMMETRIC and spread != "even":
            raise InputError(f"a {spread.replace('bearing', 'bearing load')} is not axisymmetric")
        if "force" in given:
            return Total(amounts=given.amounts("force", self.dimension), spread=spread, on=table.on)
        if self.dimension == 2 and isinstance(table.moment, list):
            raise InputError("moment: in 2D it is one number, positive anticlockwise")
        amounts = given.amounts("moment", 3 if self.dimension == 3 else None)
        return Total(amounts=amounts, spread=spread, on=table.on)

    def condition(self, given: Given, table: _Boundary) -> Condition:
        if "force" in given or "moment" in given:
            return Condition(table.on, total=self._total(given, table), channel="total")
        if table.component == "normal":
            return Condition(table.on, sliding=given.scalar("value"), channel="normal")
        if table.component:
            axis = AXES.index(table.component)
            if axis >= self.dimension:
                raise InputError(f"component: a 2D mesh has no axis {table.component}")
            return Condition(table.on, values={axis: given.scalar("value")}, channel=table.component)
        if "value" in given:
            return Condition(table.on, values=dict(enumerate(given.vector("value"))))
        if "traction" in given:
            traction = given.vector("traction", order=1)
            return Condition(table.on, inflow=dict(enumerate(traction)), channel="traction")
        pull = shared(-given.scalar("pressure", order=1))
        traction = [pull * named(name) for name in NORMAL[: self.dimension]]
        return Condition(table.on, inflow=dict(enumerate(traction)), channel="pressure", wetting=True)

    def free_motions(self, points: np.ndarray, directions: np.ndarray) -> list[str]:
        if self.section == AXISYMMETRIC:  # the hoop stress resists every other motion
            return ["slide along y"] if free_slides(directions[:, 1:]) else []
        slides = [f"slide along {axis}" for axis in free_slides(directions)]
        return slides + [f"rotate about {axis}" for axis in free_axes(points, directions)]

    def on_the_axis(self) -> Condition | None:
        if self.section != AXISYMMETRIC:
            return None
        return Condition(["the axis"], values={0: number(0)}, channel="x")

    def first_order_cautions(self, grid: Grid) -> list[str]:
        at_surface = np.unique(grid.cells_at(grid.facet_vertices(grid.boundary)))
        if len(at_surface) <= _THIN * len(grid.cells):
            return []
        risk = "They lock in bending, though not in pure tension"
        return [f"the part is only a few first-order cells thick. {risk}. {_REMEDY}"]

    def _kolosov(self, poisson: Node) -> Node:
        return (3 - poisson) / (1 + poisson) if self.section == PLANE_STRESS else 3 - 4 * poisson

    def _strain(self, parser: Parser) -> Matrix:
        slopes = parser.gradient
        strain = [[number(0)] * 3 for _ in range(3)]
        for i in range(self.dimension):
            strain[i][i] = slopes[i][i]
            for j in range(i):
                strain[i][j] = strain[j][i] = shared((slopes[i][j] + slopes[j][i]) * 0.5)
        if self.section == AXISYMMETRIC:
            radius = named(RADIUS)
            # Not as radius > on_axis, which a reading would take for a jump and test inside the cell.
            off_axis = apply("!=", apply("max", radius, self.on_axis), self.on_axis)
            strain[2][2] = shared(apply("where", off_axis, parser.u[0] / radius, slopes[0][0]))
        return strain

    def _requirements(self, material: _Material) -> list[Requirement]:
        under_half = apply("<=" if self.section == PLANE_STRESS else "<", material.poisson, 0.5)
        possible = apply("and", apply(">", material.poisson, -1), under_half)
        requirements = [
            require(apply(">", material.young, 0), "young is not positive"),
            require(possible, "poisson is not between -1 and 0.5"),
            require(apply(">=", material.hardening, 0), "hardening is negative"),
        ]
        if material.strength:
            message = "yield_stress is not positive (a table by group needs a large default for the others)"
            requirements.append(require(apply(">", material.strength, 0), message))
        return requirements

    def _cautions(self, material: _Material) -> list[Requirement]:
        if self.section == PLANE_STRESS:  # the thickness takes up any change of volume
            return []
        message = f"first-order cells lock when poisson is {_LOCKING_POISSON} or more. {_REMEDY}"
        cautions = [Requirement(_compressible(material), message)]
        if material.strength:
            message = f"first-order cells lock in plastic flow, and carry too much load. {_REMEDY}"
            cautions.append(Requirement(number(0), message))
        return cautions


def _teach(parser: Parser, strain: Matrix, stress: Matrix, scalars: dict[str, Node]) -> None:
    """Give expressions the names of the stresses."""
    largest, least = _principal_range(stress)
    parser.learn({"strain": strain, "stress": stress, "max_principal": largest, **scalars})
    parser.offer({"min_principal": least, "tresca": shared(largest - least)})


def _material(given: Given) -> _Material:
    for key in filter(given.is_own, orthotropy.KEYS):
        raise InputError(f"{key}: needs an orthotropic material, whose young has a value for each axis")
    if "hardening" in given and "yield_stress" not in given:
        raise InputError("hardening: needs a yield_stress")
    return _Material(
        shared(given.scalar("young")),
        shared(given.scalar("poisson")),
        shared(given.scalar("yield_stress")) if "yield_stress" in given else None,
        shared(given.scalar("hardening", default=0)),
    )


def _energy(material: _Material, state: _State, strain: Matrix) -> Node:
    """Return the work done on a unit volume, elastic and plastic, by a `strain` less the thermal one."""
    work = total(state.stress[i][j] * strain[i][j] for i in range(3) for j in range(3))
    return shared((work + (material.strength or number(0)) * state.plastic_strain) / 2)


def _compressible(material: _Material) -> Node:
    return apply("<", material.poisson, _LOCKING_POISSON)


def _trace(tensor: Matrix) -> Node:
    return shared(total(tensor[i][i] for i in range(3)))


def _plus_identity(tensor: Matrix, amount: Node) -> Matrix:
    amount = shared(amount)
    return [[shared(t + amount) if i == j else t for j, t in enumerate(row)] for i, row in enumerate(tensor)]


def _scaled(tensor: Matrix, factor: Node) -> Matrix:
    """Scale a symmetric tensor, whose two halves stay the same expressions."""
    factor = shared(factor)
    lower = {(i, j): shared(factor * tensor[i][j]) for i in range(3) for j in range(i + 1)}
    return [[lower[max(i, j), min(i, j)] for j in range(3)] for i in range(3)]


def _deviator(tensor: Matrix) -> Matrix:
    return _plus_identity(tensor, -_trace(tensor) / 3)


def _mises_squared(deviator: Matrix) -> Node:
    normal = total(deviator[i][i] * deviator[i][i] for i in range(3))
    shear = total(deviator[i][j] * deviator[i][j] for i in range(3) for j in range(i))
    return shared(1.5 * normal + 3 * shear)


def _root(square: Node) -> Node:
    return shared(apply("sqrt", square))


def _solid(material: _Material, strain: Matrix) -> _State:
    """Return the state for a strain whose every component is known. The return is along the deviator."""
    young, poisson, strength, hardening = material
    shear = material.shear
    deviator = _scaled(_deviator(strain), 2 * shear)
    square, plastic = _mises_squared(deviator), number(0)
    if strength:
        # Taking the larger before the root keeps every slope finite in an unstrained cell.
        beyond = _root(apply("max", square, strength * strength))
        plastic = shared((beyond - strength) / (3 * shear + hardening))
        deviator = _scaled(deviator, (strength + hardening * plastic) / beyond)
    bulk = shared(young / (3 * (1 - 2 * poisson)))
    mean = Node("shared", (bulk * _trace(strain),), MEAN_STRESS)
    return _State(_plus_identity(deviator, mean), plastic, _root(square))


def _plane_stress(material: _Material, strain: Matrix) -> _State:
    """Return the state for the strain in the plane, with no stress across it.

    The mean stress in the plane and the shear about it return at different rates. With flow = plastic
    strain / strength, each is its trial value times (1 + hardening flow) / (1 + (rate + hardening) flow).
    """
    young, poisson, strength, hardening = material
    shear, areal = material.shear, shared(young / (2 * (1 - poisson)))
    mean = shared(areal * (strain[0][0] + strain[1][1]))
    half_difference = shared(shear * (strain[0][0] - strain[1][1]))
    across = shared(2 * shear * strain[0][1])
    squares = shared(mean * mean), shared(3 * (half_difference * half_difference + across * across))
    square, plastic = shared(total(squares)), number(0)
    if strength:
        rates = shared(areal + hardening), shared(3 * shear + hardening)
        flow = _flow([shared(part / (strength * strength)) for part in squares], rates)
        plastic = shared(strength * flow)
        on_mean, on_shear = (shared((1 + hardening * flow) / (1 + rate * flow)) for rate in rates)
        mean = shared(on_mean * mean)
        half_difference, across = shared(on_shear * half_difference), shared(on_shear * across)
    zero = number(0)
    stress = [
        [shared(mean + half_difference), across, zero],
        [across, shared(mean - half_difference), zero],
        [zero, zero, zero],
    ]
    return _State(stress, plastic, _root(square))


def _flow(squares: list[Node], rates: tuple[Node, Node]) -> Node:
    """Solve sum(squares / (1 + rates flow)**2) = 1, or return 0 where the sum starts under 1.

    The inverse root of that sum is concave and nearly straight, so Newton's method climbs to the answer.
    """
    yields = apply(">", total(squares), 1)
    squares = [squares[0], shared(apply("max", squares[1], 1 - squares[0]))]
    flow = shared((_root(total(squares)) - 1) / rates[1])
    for _ in range(_RETURN_STEPS):
        factors = [shared(1 / (1 + rate * flow)) for rate in rates]
        parts = [shared(square * factor * factor) for square, factor in zip(squares, factors, strict=True)]
        whole = shared(total(parts))
        slope = total(part * factor * rate for part, factor, rate in zip(parts, factors, rates, strict=True))
        flow = shared(flow + whole * (_root(whole) - 1) / slope)
    return shared(apply("where", yields, flow, 0))


def _principal_range(stress: Matrix) -> tuple[Node, Node]:
    """Return the largest principal stress, and the least."""
    if stress[0][2].is_zero and stress[1][2].is_zero:  # by Mohr's circle
        half = shared((stress[0][0] - stress[1][1]) / 2)
        centre = shared((stress[0][0] + stress[1][1]) / 2)
        radius = _root(half * half + stress[0][1] * stress[0][1])
        largest = apply("max", centre + radius, stress[2][2])
        return shared(largest), shared(apply("min", centre - radius, stress[2][2]))
    deviator = _deviator(stress)
    mises = _root(_mises_squared(deviator))
    unit = _scaled(deviator, apply("where", apply(">", mises, 0), 1 / mises, 0))
    determinant = total(
        unit[0][j] * (unit[1][j - 2] * unit[2][j - 1] - unit[1][j - 1] * unit[2][j - 2]) for j in range(3)
    )
    lode = shared(apply("acos", apply("max", -1, apply("min", 1, 13.5 * determinant))) / 3)

    def principal(angle: Node) -> Node:
        return shared(_trace(stress) / 3 + 2 / 3 * mises * apply("cos", angle))

    return principal(lode), principal(lode + 2 * np.pi / 3)
