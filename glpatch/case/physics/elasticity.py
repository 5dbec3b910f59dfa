"""-div(stress) = body_force, for a solid at small strains: isotropic, which may yield, or orthotropic."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from glpatch.case.equation import Balance, Condition, Requirement, ThermalLoad, Total
from glpatch.case.expressions import (
    AXES,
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
from glpatch.case.physics.isotropy import Isotropic, plane_stress_state, solid_state, strain_energy
from glpatch.case.physics.rigid_motions import free_axes, free_slides
from glpatch.case.physics.tensors import (
    Matrix,
    deviator_of,
    mises_squared,
    plus_identity,
    principal_range,
    root,
    trace,
)
from glpatch.case.schema import BoundaryTable, DomainTable, LoadCaseTable, PatchTable, TemperatureTable
from glpatch.common.errors import InputError
from glpatch.mesh.grid import Grid

PLANE_STRESS, PLANE_STRAIN = "plane stress", "plane strain"
_LOCKING_POISSON = 0.45
"""From here on the bulk modulus is over nine times the shear modulus, and first-order cells stiffen."""
_THIN = 0.5
"""The share of cells at the surface from which a part is about four cells thick, or less."""
_REMEDY = "Set degree = 2"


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
        mechanical = plus_identity(strain, -thermal)
        if self.section == PLANE_STRESS:
            state = plane_stress_state(material, mechanical)
            # Only the elastic strain changes the volume, and that decides the change of thickness.
            swelling = (1 - 2 * material.poisson) / material.young * trace(state.stress) + 3 * thermal
            strain[2][2] = shared(swelling - strain[0][0] - strain[1][1])
        else:
            state = solid_state(material, mechanical)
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
            flows_freely=self.section != PLANE_STRESS
            and bool(material.strength)
            and material.hardening.is_zero,
            fields=fields,
            alarms=alarms,
            expansion=ThermalLoad(thermal, material.young),
            energy=strain_energy(material, state, mechanical),
            plane_moduli=(material.shear, self._kolosov(material.poisson)),
        )

    def _orthotropic(self, given: Given) -> Balance:
        material = orthotropy.Orthotropic.read(given, self.section == PLANE_STRESS)
        strain = self._strain(given.parser)
        stress = material.stress(strain)
        fields = {"von_mises": root(mises_squared(deviator_of(stress)))}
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
        von_mises = root(mises_squared(deviator_of(stress)))
        _teach(parser, strain, stress, {"plastic_strain": plastic_strain, "von_mises": von_mises})

    def _flux(self, stress: Matrix) -> Matrix:
        return [row[: self.dimension] for row in stress[: self.dimension]]

    def _sink(self, force: list[Node], stress: Matrix) -> list[Node]:
        sink = [-part for part in force]
        if self.section == AXISYMMETRIC:
            sink[0] += stress[2][2] / named(RADIUS)
        return sink

    def _modulus(self, material: Isotropic) -> Node:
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

    def _requirements(self, material: Isotropic) -> list[Requirement]:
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

    def _cautions(self, material: Isotropic) -> list[Requirement]:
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
    largest, least = principal_range(stress)
    parser.learn({"strain": strain, "stress": stress, "max_principal": largest, **scalars})
    parser.offer({"min_principal": least, "tresca": shared(largest - least)})


def _material(given: Given) -> Isotropic:
    for key in filter(given.is_own, orthotropy.KEYS):
        raise InputError(f"{key}: needs an orthotropic material, whose young has a value for each axis")
    if "hardening" in given and "yield_stress" not in given:
        raise InputError("hardening: needs a yield_stress")
    return Isotropic(
        shared(given.scalar("young")),
        shared(given.scalar("poisson")),
        shared(given.scalar("yield_stress")) if "yield_stress" in given else None,
        shared(given.scalar("hardening", default=0)),
    )


def _compressible(material: Isotropic) -> Node:
    return apply("<", material.poisson, _LOCKING_POISSON)
