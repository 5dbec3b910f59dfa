"""From a specification to the model that the solvers see."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from glpatch.common.errors import concerning
from glpatch.common.memory import require_mesh_memory
from glpatch.fem.build_domain import AssembledDomain, assemble_matrix
from glpatch.fem.build_patch import patch_builders
from glpatch.fem.specification import ExternalSolver, PatchSpecification, Specification
from glpatch.linalg.strategy import Strategy
from glpatch.mesh.unassembled import DISTINCT, Matrix, Unassembled
from glpatch.model.cautions import postprocessor_warnings
from glpatch.model.load_cases import with_load_cases
from glpatch.model.model import Model
from glpatch.model.outline import Outline
from glpatch.model.patch import Patch
from glpatch.model.postprocessor import Derived, Extreme, Postprocessor


def build(specification: Specification, fictitious: bool = False, strategy: Strategy | None = None) -> Model:
    """Assemble the domain outside the patches, and say how each patch's solver is built.

    Args:
        specification: The problem.
        fictitious: Include the published method's coarse patches.
        strategy: If it has several ranks hold the global matrix, that is left for them to assemble.
    """
    domain = specification.domain
    space = domain.space
    outside = domain.owners < 0
    numbers = {name: number for number, name in enumerate(specification.basis.names)}
    cell_count = len(space.dofmap)
    per_cell = space.dofmap.shape[1] * space.components
    holders = matrix_holders(strategy, cell_count, per_cell)
    with concerning("domain"):
        assembled = AssembledDomain(domain, len(specification.quantities))
        distributed = holders > 1 and not assembled.matrix_has_variables
        if not distributed:
            require_mesh_memory(cell_count, per_cell)
        nominal, random = assembled.outside(numbers, with_matrix=not distributed)
        filling = (assembled.matrix(~outside), assembled.load(~outside))
    operator: Matrix = nominal.matrix
    if distributed:
        nothing = sparse.csr_array((space.size, space.size))
        operator = Unassembled(domain.cells(np.flatnonzero(outside)), nothing, holders)
    fixed = np.zeros(space.size, dtype=bool)
    fixed[domain.dirichlet] = True
    quantities = [
        replace(part, weights=nominal.weights[:, column], constant=float(nominal.constants[column]))
        for column, part in enumerate(specification.quantities)
    ]
    patches = _patches(specification, numbers)
    if fictitious:
        patches = [
            _with_fictitious(patch, specified, assembled, domain.owners == number)
            for number, (patch, specified) in enumerate(zip(patches, specification.patches, strict=True))
        ]
    derived = _derived(specification)
    model = Model(
        basis=specification.basis,
        space=space.subset(outside),
        operator=operator,
        load=nominal.load,
        fixed=fixed,
        fixed_values=nominal.fixed_values,
        filling=filling,
        patches=patches,
        quantities=quantities,
        notes=list(specification.notes),
        warnings=[*specification.warnings, *postprocessor_warnings(quantities, derived, specification.basis)],
        domain=random,
        derived=derived,
        outline=Outline(
            regions=[region.stated for region in [domain, *specification.patches]],
            footprints=[patch.footprint for patch in specification.patches],
            couplings=[patch.coupling for patch in specification.patches],
            boxes=[patch.box for patch in specification.patches],
        ),
    )
    return with_load_cases(model, *specification.load_cases) if specification.load_cases else model


def matrix_holders(strategy: Strategy | None, cells: int, per_cell: int) -> int:
    """Return how many ranks are to hold the matrix of so many `cells`, with `per_cell` unknowns each."""
    return strategy.holders(DISTINCT * cells * per_cell**2) if strategy else 1


def _patches(specification: Specification, numbers: dict[str, int]) -> list[Patch]:
    patches = []
    for patch, builder in zip(specification.patches, patch_builders(specification.patches), strict=True):
        external = patch.solver if isinstance(patch.solver, ExternalSolver) else None
        patches.append(
            Patch(
                name=patch.name,
                variables=np.array([numbers[name] for name in patch.medians], dtype=int),
                dofs=patch.coupling.coarse,
                space=patch.space,
                quantities=np.array(list(patch.quantities), dtype=int),
                build=builder,
                void=np.zeros(len(patch.space.dofmap), dtype=bool) if patch.void is None else patch.void,
                has_field=external is None or external.has_field,
                has_tangent=external is None or external.has_tangent,
                assembled=external is None,
                rounding=external.rounding if external else 0.0,
                is_costly=external is not None and external.is_costly,
            )
        )
    return patches


def _with_fictitious(
    patch: Patch, specified: PatchSpecification, domain: AssembledDomain, beneath: np.ndarray
) -> Patch:
    """Add the matrix of the coarse cells that are marked as `beneath` a patch."""
    with concerning(f"patch '{patch.name}'"):
        if specified.fictitious is None:
            matrix = domain.matrix(beneath)
        else:
            forms = specified.fictitious()
            matrix = assemble_matrix(forms.residual, forms.u, beneath)
    return replace(patch, fictitious=matrix, multipliers=len(specified.coupling.fine))


def _derived(specification: Specification) -> Derived:
    """Gather the regions' post-processed outputs by name."""
    fields: dict[str, list[Postprocessor]] = {}
    for region in [specification.domain, *specification.patches]:
        for name, postprocessor in region.fields.items():
            if len(postprocessor.cells):
                fields.setdefault(name, []).append(postprocessor)
    alarms: dict[str, list[Postprocessor]] = {}
    for patch in specification.patches:
        for event, postprocessor in patch.alarms.items():
            alarms.setdefault(event, []).append(postprocessor)
    vocabulary = [region.vocabulary for region in [specification.domain, *specification.patches]]
    extremes = {event: Extreme(tuple(postprocessors)) for event, postprocessors in alarms.items()}
    return Derived(fields, extremes, [each for each in vocabulary if each is not None])
