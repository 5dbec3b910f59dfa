"""From a problem that is written in Python to the model that the solvers see."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from glpatch.case.expressions import number as constant_node
from glpatch.chaos.basis import Basis
from glpatch.common.errors import concerning
from glpatch.fem.domain import Assembler
from glpatch.fem.script_domain import WrittenDomain
from glpatch.fem.script_quantities import Claim, Definition, combined, point_reading, point_weights
from glpatch.mesh.footprint import cell_owners, find_footprint
from glpatch.mesh.mortar import Coupling, mortar
from glpatch.mesh.space import Space
from glpatch.model.cautions import reading_warnings
from glpatch.model.domain import Assembled, RandomDomain, Reassembled
from glpatch.model.model import Model
from glpatch.model.patch import Patch, PatchModel
from glpatch.model.quantity import QuantityPart
from glpatch.model.reading import Derived, Reading


@dataclass(frozen=True)
class Part:
    """A patch before it is laid on the domain.

    Attributes:
        quantities: Their definitions, whose UFL is left out.
        build: Makes its solver from its space, its coupling, its variables' medians, and the weights of
            the point values that follow its integrals.
        readings: Gives its quantities that are no integrals, from a reading of all its cells, its
            coupling and those medians.
        fixed: Its unknowns with a Dirichlet condition, or None if only its solver knows them.
        random_tangent: Whether its variables may change more than its loads.
    """

    name: str
    space: Space
    variables: list[str]
    quantities: Mapping[str, Definition]
    build: Callable[[Space, Coupling, np.ndarray, Sequence[np.ndarray]], PatchModel]
    readings: Callable[[Reading, Coupling, np.ndarray], dict[str, Reading]] | None = None
    fixed: np.ndarray | None = None
    has_field: bool = True
    has_tangent: bool = True
    random_tangent: bool = True


@dataclass
class _Laid:
    """A part on the domain.

    Attributes:
        variables: Their numbers.
        whole: A reading of all its cells.
        probes: The weights of the point values in it, by name.
    """

    part: Part
    coupling: Coupling
    variables: np.ndarray
    nominal: np.ndarray
    whole: Reading
    probes: dict[str, np.ndarray] = field(default_factory=dict)

    def claims(self) -> dict[str, Claim]:
        part, readings = self.part, {}
        if part.readings and any(each.kind not in ("integral", None) for each in part.quantities.values()):
            with concerning(f"patch '{part.name}'"):
                readings = part.readings(self.whole, self.coupling, self.nominal)
        return {
            name: Claim(f"patch '{part.name}'", each, readings.get(name))
            for name, each in part.quantities.items()
        }

    def patch(self, columns: Mapping[str, int]) -> Patch:
        part = self.part
        shares = [name for name, each in part.quantities.items() if each.kind == "integral"] + [*self.probes]
        return Patch(
            name=part.name,
            variables=self.variables,
            dofs=self.coupling.coarse,
            space=part.space,
            quantities=np.array([columns[name] for name in shares], dtype=int),
            build=partial(part.build, part.space, self.coupling, self.nominal, list(self.probes.values())),
            void=np.zeros(len(part.space.dofmap), dtype=bool),
            has_field=part.has_field,
            has_tangent=part.has_tangent,
            assembled=part.fixed is not None,
        )


def script_model(domain: WrittenDomain, parts: Sequence[Part], basis: Basis, fictitious: bool) -> Model:
    """Lay the parts on the domain's mesh, and assemble what lies outside them."""
    space, numbers = domain.space, {name: i for i, name in enumerate(basis.names)}
    fixed = np.isin(np.arange(space.size), domain.dirichlet.fixed)
    laid, owners, notes = _lay(space, fixed, parts, numbers, basis.median)
    outside = owners < 0
    own = np.array([numbers[name] for name in domain.parameters.variables], dtype=int)
    domain.parameters.set(basis.median[own])
    quantities = _quantities(domain, outside, laid)
    columns = {part.name: i for i, part in enumerate(quantities)}

    def sampler() -> Reassembled:
        """Add the point values to the domain's integrals."""
        domain.parameters.set(basis.median[own])
        integrals = domain.sampler(outside, list(columns))
        points = [(i, part.weights) for i, part in enumerate(quantities) if part.weights.any()]

        def assemble(values: np.ndarray) -> Assembled:
            assembled = integrals(values)
            for column, weights in points:
                assembled.weights[:, column] = weights
            return assembled

        return Reassembled(assemble)

    nominal, assembler = sampler()(basis.median[own]), Assembler(domain.function_space)
    patches = [each.patch(columns) for each in laid]
    if fictitious:
        patches = [
            replace(
                patch, fictitious=assembler.matrix(domain.a, owners == i), multipliers=len(each.coupling.fine)
            )
            for i, (patch, each) in enumerate(zip(patches, laid, strict=True))
        ]
    used = {*domain.parameters.variables, *(name for part in parts for name in part.variables)}
    if unused := [name for name in basis.names if name not in used]:
        notes.append(f"no parameter takes the variable{'s' * (len(unused) > 1)} {', '.join(unused)}")
    return Model(
        basis,
        space.subset(outside),
        nominal.matrix,
        nominal.load,
        fixed,
        nominal.fixed_values,
        (assembler.matrix(domain.a, ~outside), assembler.vector(domain.load, ~outside)),
        patches,
        [replace(part, weights=weights) for part, weights in zip(quantities, nominal.weights.T, strict=True)],
        notes,
        RandomDomain(own, sampler, domain.random_matrix) if len(own) else None,
        reading_warnings(quantities, Derived(), basis),
    )


def _lay(
    space: Space, fixed: np.ndarray, parts: Sequence[Part], numbers: Mapping[str, int], medians: np.ndarray
) -> tuple[list[_Laid], np.ndarray, list[str]]:
    """Couple the parts. Return them, the number of the one over each cell or -1, and notes for the user."""
    footprints, notes = {}, []
    for part in parts:
        with concerning(f"patch '{part.name}'"):
            footprint = footprints[part.name] = find_footprint(space.grid, part.space.grid)
        along = space.facet_nodes(footprint.parents[footprint.parents >= 0])
        if (
            part.fixed is not None
            and not len(part.fixed)
            and fixed.reshape(space.nodes, -1)[along].all(axis=1).any()
        ):
            notes.append(
                f"patch '{part.name}' covers a Dirichlet boundary and has no bcs, so u is free there"
            )
    owners, laid = cell_owners(space.grid, footprints), []
    for region, part in enumerate(parts, 1):
        variables = np.array([numbers[name] for name in part.variables], dtype=int)
        coupling = mortar(space, part.space, footprints[part.name].interface, fixed)
        whole = Reading(region, part.space, constant_node(0), np.arange(len(part.space.dofmap)))
        laid.append(_Laid(part, coupling, variables, medians[variables], whole))
    return laid, owners, notes


def _quantities(domain: WrittenDomain, outside: np.ndarray, laid: Sequence[_Laid]) -> list[QuantityPart]:
    """Join the regions' claims. A value of u at a point becomes weights, here or in a patch's `probes`."""
    readings = domain.readings(Reading(0, domain.space, constant_node(0), np.flatnonzero(outside)))
    claims = {
        name: [Claim("the domain", each, readings.get(name))] for name, each in domain.quantities.items()
    }
    for each in laid:
        for name, claim in each.claims().items():
            claims.setdefault(name, []).append(claim)
    with_fields = {each.part.name: each.whole for each in laid if each.part.has_field}
    parts, zeros = [], np.zeros(domain.space.size)
    for name, listed in claims.items():
        outer, read = zeros, []
        with concerning(f"quantity '{name}'"):
            for claim in (claim for claim in listed if claim.reading is not None):
                reading = point_reading(claim, with_fields) if claim.definition.point else claim.reading
                assert reading is not None
                weights = point_weights(reading)
                if weights is not None and reading.region == 0:
                    outer = weights
                elif weights is not None and laid[reading.region - 1].part.fixed is not None:
                    laid[reading.region - 1].probes[name] = weights
                else:
                    read.append(reading)
            parts.append(combined(name, listed, outer, read))
    return parts
