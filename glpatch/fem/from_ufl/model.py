"""From a problem that is written in Python to its specification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from glpatch.case.expressions import number as constant_node
from glpatch.case.region import CaseRegion
from glpatch.chaos.basis import Basis
from glpatch.common.errors import concerning
from glpatch.fem.build_patch import interface_nodes
from glpatch.fem.from_ufl.cells import OwnCells
from glpatch.fem.from_ufl.fingerprint import fingerprint
from glpatch.fem.from_ufl.keeping import KeptPatch
from glpatch.fem.from_ufl.quantities import Claim, Definition, combined, point_postprocessor
from glpatch.fem.from_ufl.region import WrittenRegion
from glpatch.fem.from_ufl.stating import stated_region
from glpatch.fem.meshes import space_of
from glpatch.fem.sharing import Couplings
from glpatch.fem.specification import (
    DomainSpecification,
    ExternalSolver,
    PatchSpecification,
    Specification,
    Weights,
    point_weights,
)
from glpatch.mesh.footprint import Footprint, cell_owners, find_footprint
from glpatch.mesh.mortar import Coupling
from glpatch.mesh.space import Space
from glpatch.model.postprocessor import Postprocessor
from glpatch.model.quantity import QuantityPart

_NONE = np.empty(0, dtype=int)


@dataclass(frozen=True)
class AddedPatch:
    """A patch before it is laid on the domain. It keeps no DOLFINx mesh alive but that of its `source`.

    Attributes:
        variables: The names of the random ones that it depends on.
        quantities: Their definitions, whose UFL is left out.
        source: Its UFL, or else the user's own solver.
        dirichlet: Its unknowns with a Dirichlet condition.
        has_postprocessors: Whether it has a field, or a quantity that is no integral.
        random_tangent: Whether its variables may change more than its loads.
    """

    name: str
    space: Space
    variables: list[str]
    quantities: Mapping[str, Definition]
    source: KeptPatch | ExternalSolver
    dirichlet: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    has_postprocessors: bool = False
    random_tangent: bool = True

    @classmethod
    def of(cls, name: str, written: WrittenRegion) -> "AddedPatch":
        """Describe a patch that is written in UFL."""
        kinds = {definition.kind for definition in written.quantities.values()}
        return cls(
            name=name,
            space=space_of(written.u.function_space),
            variables=written.parameters.variables,
            quantities={key: definition.without_ufl() for key, definition in written.quantities.items()},
            source=KeptPatch(written),
            dirichlet=written.dirichlet.unknowns,
            has_postprocessors=bool(written.fields or kinds - {"integral", None}),
            random_tangent=written.in_tangent(),
        )


@dataclass
class _Region:
    """A region while its quantities are joined to those of the others.

    Attributes:
        owner: Names it in a message.
        whole: A postprocessor of all its cells. None if it has no field.
        postprocessors: Of its quantities that are no integrals.
        weighs: Whether its value of u at a point can be given as weights, and so needs no postprocessor.
        points: The weights of those values, by name.
    """

    owner: str
    medians: dict[str, float]
    quantities: Mapping[str, Definition]
    whole: Postprocessor | None
    postprocessors: dict[str, Postprocessor] = field(default_factory=dict)
    fields: dict[str, Postprocessor] = field(default_factory=dict)
    weighs: bool = True
    points: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def nominal(self) -> np.ndarray:
        return np.array(list(self.medians.values()))

    def weights(self, columns: Mapping[str, int]) -> dict[int, Weights]:
        """List the quantities to which it adds: its integrals, and then the values at its points."""
        integrals = [name for name, definition in self.quantities.items() if definition.kind == "integral"]
        return {columns[name]: Weights(self.points.get(name)) for name in [*integrals, *self.points]}

    def stated(
        self,
        written: WrittenRegion,
        space: Space,
        cells: np.ndarray,
        interface: np.ndarray,
        columns: Mapping[str, int],
    ) -> CaseRegion | None:
        """State it for the nominal checks; see `stated_region`."""
        weights = self.weights(columns)
        quantities = {
            name: (column, weights[column]) for name, column in columns.items() if column in weights
        }
        return stated_region(written, space, cells, interface, self.medians, quantities)


def specify(domain: WrittenRegion, patches: Sequence[AddedPatch], basis: Basis) -> Specification:
    """Lay the patches on the domain's mesh, and join the regions' quantities."""
    space = space_of(domain.u.function_space)
    medians = dict(zip(basis.names, basis.median.tolist(), strict=True))
    footprints = {}
    for patch in patches:
        with concerning(f"patch '{patch.name}'"):
            footprints[patch.name] = find_footprint(space.grid, patch.space.grid)
    owners = cell_owners(space.grid, footprints)
    couple = Couplings(space, domain.dirichlet.unknowns)
    couplings = [couple(patch.space, footprints[patch.name]) for patch in patches]
    outside = _outside(domain, space, owners < 0, medians)
    inside = [_inside(patch, i + 1, couplings[i], medians) for i, patch in enumerate(patches)]
    quantities = _joined([outside, *inside])
    columns = {quantity.name: column for column, quantity in enumerate(quantities)}
    write = partial(domain.forms, space, outside.nominal, columns)
    return Specification(
        basis=basis,
        domain=DomainSpecification(
            space=space,
            medians=outside.medians,
            dirichlet=domain.dirichlet.unknowns,
            quantities=outside.weights(columns),
            fields=outside.fields,
            stated=partial(outside.stated, domain, space, np.flatnonzero(owners < 0), _NONE, columns),
            forms=write(),
            write=write,
            owners=owners,
            dirichlet_values=partial(domain.dirichlet.at_samples, domain.parameters.positions),
            dirichlet_variables={domain.parameters.constants.get(c, "") for c in domain.dirichlet.constants},
            admit=lambda _: None,
            cells=lambda cells: OwnCells(space.subset(cells), cells, outside.nominal, domain),
        ),
        patches=[
            _specified(*each, columns)
            for each in zip(patches, inside, footprints.values(), couplings, strict=True)
        ],
        quantities=quantities,
        notes=[*_free_boundaries(domain, space, patches, footprints), *_unused([outside, *inside], basis)],
    )


def _outside(
    domain: WrittenRegion, space: Space, marked: np.ndarray, medians: Mapping[str, float]
) -> _Region:
    whole = Postprocessor(0, space.subset(marked), constant_node(0), np.arange(np.count_nonzero(marked)))
    own = {name: medians[name] for name in domain.parameters.variables}
    region = _Region("the domain", own, domain.quantities, whole)
    region.postprocessors, region.fields = domain.postprocessors(whole, region.nominal, marked)
    return region


def _inside(patch: AddedPatch, number: int, coupling: Coupling, medians: Mapping[str, float]) -> _Region:
    whole = Postprocessor(number, patch.space, constant_node(0), np.arange(len(patch.space.dofmap)))
    own = {name: medians[name] for name in patch.variables}
    owner = f"patch '{patch.name}'"
    if isinstance(patch.source, ExternalSolver):
        return _Region(owner, own, patch.quantities, whole if patch.source.has_field else None, weighs=False)
    region = _Region(owner, own, patch.quantities, whole)
    if patch.has_postprocessors:
        pinned = replace(whole, pinned=interface_nodes(patch.space, coupling))
        with concerning(owner):
            region.postprocessors, region.fields = patch.source.written().postprocessors(
                pinned, region.nominal
            )
    return region


def _joined(regions: Sequence[_Region]) -> list[QuantityPart]:
    """Join the regions' quantities by name. A value of u at a point becomes weights, in their `points`."""
    claims: dict[str, list[Claim]] = {}
    for region in regions:
        for name, definition in region.quantities.items():
            claims.setdefault(name, []).append(
                Claim(region.owner, definition, region.postprocessors.get(name))
            )
    patches = {region.owner: region.whole for region in regions[1:] if region.whole is not None}
    quantities = []
    for name, listed in claims.items():
        read = []
        with concerning(f"quantity '{name}'"):
            for claim in listed:
                postprocessor = (
                    point_postprocessor(claim, patches) if claim.definition.point else claim.postprocessor
                )
                if postprocessor is None:
                    continue
                weights = point_weights(postprocessor) if regions[postprocessor.region].weighs else None
                if weights is None:
                    read.append(postprocessor)
                else:
                    regions[postprocessor.region].points[name] = weights
            quantities.append(combined(name, listed, read))
    return quantities


def _specified(
    patch: AddedPatch, region: _Region, footprint: Footprint, coupling: Coupling, columns: Mapping[str, int]
) -> PatchSpecification:
    source = patch.source
    specified = partial(
        PatchSpecification,
        name=patch.name,
        space=patch.space,
        medians=region.medians,
        dirichlet=patch.dirichlet,
        quantities=region.weights(columns),
        fields=region.fields,
        footprint=footprint,
        coupling=coupling,
    )
    if isinstance(source, ExternalSolver):
        return specified(solver=source)
    return specified(
        solver=lambda: source.written().forms(patch.space, region.nominal, columns),
        stated=lambda: region.stated(
            source.written(),
            patch.space,
            np.arange(len(patch.space.dofmap)),
            interface_nodes(patch.space, coupling),
            columns,
        ),
        fingerprint=lambda: fingerprint(source.written(), region.nominal),
    )


def _free_boundaries(
    domain: WrittenRegion, space: Space, patches: Sequence[AddedPatch], footprints: Mapping[str, Footprint]
) -> list[str]:
    """Return a note on each patch that drops the Dirichlet condition of a boundary that it covers."""
    fixed = np.zeros(space.size, dtype=bool)
    fixed[domain.dirichlet.unknowns] = True
    notes = []
    for patch in patches:
        parents = footprints[patch.name].parents
        covered = fixed.reshape(space.nodes, -1)[space.facet_nodes(parents[parents >= 0])]
        if isinstance(patch.source, KeptPatch) and not len(patch.dirichlet) and covered.all(axis=1).any():
            notes.append(
                f"patch '{patch.name}' covers a Dirichlet boundary and has no bcs, so u is free there"
            )
    return notes


def _unused(regions: Sequence[_Region], basis: Basis) -> list[str]:
    used = {name for region in regions for name in region.medians}
    unused = [name for name in basis.names if name not in used]
    return [f"no parameter takes the variable{'s' * (len(unused) > 1)} {', '.join(unused)}"] if unused else []
