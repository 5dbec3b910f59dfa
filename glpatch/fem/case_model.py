"""From a case to the model that the solvers see."""

from functools import cache

import numpy as np
import ufl
from scipy import sparse
from scipy.spatial import KDTree

from glpatch.case.boundaries import Boundaries
from glpatch.case.expressions import Node
from glpatch.case.random_field import field_modes
from glpatch.case.reading import Case, PatchCase
from glpatch.case.schema import MAX_VARIABLES
from glpatch.chaos.laws import NAMED, Law, Variables
from glpatch.common.errors import InputError, concerning, place, suggestion
from glpatch.fem.case_patch import RandomField, Specification
from glpatch.fem.case_quantities import Splitter
from glpatch.fem.domain import Assembler
from glpatch.fem.meshes import make_function_space, refined, space_of
from glpatch.fem.weak_form import WeakForm
from glpatch.mesh.footprint import cell_owners, find_footprint
from glpatch.mesh.grid import Grid
from glpatch.mesh.mortar import mortar
from glpatch.mesh.space import Space
from glpatch.model.model import Model
from glpatch.model.patch import Patch
from glpatch.model.quantity import QuantityPart


def build_model(case: Case, fictitious: bool = False) -> tuple[Model, Variables]:
    """Lay out and assemble a case. With `fictitious`, include the published method's coarse patches."""
    function_space = make_function_space(case.grid, case.degree)
    space = space_of(function_space, case.grid)
    coarse, subjects = space.grid, [f"patch '{patch.table.name}'" for patch in case.patches]
    laws = case.variables.marginals()
    with concerning("domain"):
        boundaries = Boundaries(coarse, case.equation)
        for _, node in case.equation.nodes():
            for name in node.groups:
                coarse.named_cells(name)

    footprints, laid = {}, []
    notes: list[str] = []
    for patch, subject in zip(case.patches, subjects, strict=True):
        with concerning(subject):
            cells, grid = None, patch.grid
            if grid is None:
                cells = _cut(coarse, patch)
                grid = refined(coarse, cells, patch.table.mesh.refine or 0)
            fine = space_of(make_function_space(grid, patch.degree), grid)
            footprint = footprints[patch.table.name] = find_footprint(coarse, fine.grid, cells)
            laid.append((grid, fine, boundaries.of_patch(fine.grid, footprint, patch.equation)))
    owners = cell_owners(coarse, footprints)
    outside, conditions = owners < 0, boundaries.of_domain()

    with concerning("domain"):
        groups = {name: coarse.named_cells(name) for name in coarse.cell_groups}
        form, assembler = (
            WeakForm(function_space, space, case.equation, conditions, groups),
            Assembler(function_space),
        )
        residual, negative_volume = form.residual(), form.negative_volume()
        form.symbols.update({})
        if assembler.scalar(negative_volume, outside) > 0:
            raise InputError("the diffusion is not positive everywhere")
        bilinear, linear = ufl.derivative(residual, form.u), -residual
        matrix, load = assembler.matrix(bilinear, outside), assembler.vector(linear, outside)
        filling = assembler.matrix(bilinear, ~outside), assembler.vector(linear, ~outside)
        fixed, values = np.zeros(space.size, dtype=bool), np.zeros(space.size)
        fixed[form.fixed], values[form.fixed] = True, form.fixed_values()

    specifications = []
    for patch, subject, footprint, (grid, fine, placed) in zip(
        case.patches, subjects, footprints.values(), laid, strict=True
    ):
        with concerning(subject):
            fields = _fields(patch, fine, laws, notes)
            specifications.append(
                Specification(
                    grid,
                    fine,
                    patch.equation,
                    placed,
                    mortar(space, fine, footprint.interface, fixed),
                    fields,
                )
            )
    if len(laws) > MAX_VARIABLES:
        raise InputError(
            f"with its fields the case has {len(laws):,} variables; the limit is {MAX_VARIABLES:,}"
        )
    regions = [(part.equation, part.space.coordinates, part.fields) for part in specifications]
    variables = case.variables.joint(laws, [(case.equation, space.coordinates, {}), *regions])
    notes += variables.notes
    medians = dict(zip(laws, variables.basis.median.tolist(), strict=True))

    def choose_variables(specification: Specification) -> None:
        used = {name for node in specification.nodes() for name in node.names}
        used.update(name for field in specification.fields.values() for name in field.names)
        specification.nominal = {name: median for name, median in medians.items() if name in used}

    @cache
    def group_in(number: int, name: str) -> np.ndarray:
        return _group_in(coarse, np.flatnonzero(owners == number), specifications[number].space.grid, name)

    for specification in specifications:
        choose_variables(specification)
    splitter = Splitter(
        case,
        space,
        outside,
        conditions,
        form,
        assembler,
        matrix,
        load,
        [*footprints.values()],
        specifications,
        group_in,
    )
    quantities = []
    for column, table in enumerate(case.quantities):
        with concerning(f"quantity '{table.name}'"):
            weights, constant, shares = splitter.split(table)
        quantities.append(QuantityPart(table.name, weights, constant, tuple(table.limit)))
        for number, share in shares.items():
            specifications[number].shares[column] = share

    patches, numbers = [], {name: i for i, name in enumerate(laws)}
    for number, (patch, subject, specification) in enumerate(
        zip(case.patches, subjects, specifications, strict=True)
    ):
        with concerning(subject):
            choose_variables(specification)
            for name in sorted({name for node in specification.nodes() for name in node.groups}):
                known = [*specification.space.grid.cell_groups, *coarse.cell_groups]
                if name not in known:
                    raise InputError(f"the mesh has no cell group '{name}'. {suggestion(name, known)}")
                specification.groups[name] = group_in(number, name)
            stand_in = None
            if fictitious:
                own = (
                    _fictitious(form, assembler, patch.fictitious, owners == number)
                    if patch.fictitious
                    else None
                )
                stand_in = assembler.matrix(bilinear, owners == number) if own is None else own
        patches.append(
            Patch(
                name=patch.table.name,
                variables=np.array([numbers[name] for name in specification.nominal], dtype=int),
                dofs=specification.coupling.coarse,
                space=specification.space,
                quantities=np.array(list(specification.shares), dtype=int),
                build=specification,
                void=specification.void(),
                fictitious=stand_in,
                multipliers=len(specification.coupling.fine) * fictitious,
            )
        )
    if unused := [
        name for name in laws if not any(name in specification.nominal for specification in specifications)
    ]:
        notes.append(f"no patch uses the variable{'s' * (len(unused) > 1)} {', '.join(unused)}")
    model = Model(
        variables.basis,
        space.subset(outside),
        matrix,
        load,
        fixed,
        values,
        filling,
        patches,
        quantities,
        notes,
    )
    return model, variables


def _cut(coarse: Grid, patch: PatchCase) -> np.ndarray:
    """Return the coarse cells of a patch that is given as a group or a box."""
    mesh = patch.table.mesh
    if mesh.box is None:
        return np.flatnonzero(coarse.named_cells(str(mesh.group)))
    if len(mesh.box[0]) != coarse.dimension:
        raise InputError(f"its box is {len(mesh.box[0])}D, but the domain's mesh is {coarse.dimension}D")
    cells = np.flatnonzero(((coarse.centroids > mesh.box[0]) & (coarse.centroids < mesh.box[1])).all(axis=1))
    if not len(cells):
        raise InputError(
            f"no cell of the domain has its centre between {place(mesh.box[0])} and {place(mesh.box[1])}"
        )
    return cells


def _group_in(coarse: Grid, cells: np.ndarray, fine: Grid, name: str) -> np.ndarray:
    """Mark a group in a patch: from its own mesh, or else from the coarse `cells` beneath it."""
    if name in fine.cell_groups:
        return fine.named_cells(name)
    marked = (
        coarse.named_cells(name)[cells] if name in coarse.cell_groups else np.zeros(len(cells), dtype=bool)
    )
    if marked.all() or not marked.any():
        return np.full(len(fine.cells), marked[0])
    beneath = coarse.subset(cells).locate(fine.centroids)[0]
    beneath[beneath < 0] = KDTree(coarse.centroids[cells]).query(fine.centroids[beneath < 0])[1]
    return marked[beneath]


def _fields(patch: PatchCase, space: Space, laws: dict[str, Law], notes: list[str]) -> dict[str, RandomField]:
    """Expand a patch's random fields, and append their variables to `laws`."""
    fields = {}
    for name, table in patch.table.field.items():
        with concerning(f"field.{name}"):
            modes, share = field_modes(table, space)
        names = [f"{patch.table.name}.{name}.{i + 1}" for i in range(len(modes))]
        law = NAMED["normal"](0, 1) if table.law == "normal" else NAMED["uniform"](-np.sqrt(3), np.sqrt(3))
        laws.update(dict.fromkeys(names, law))
        fields[name] = RandomField(names, table.mean, modes)
        notes.append(
            f"{len(modes)} modes carry {share:.1%} of the variance of the field {patch.table.name}.{name}"
        )
    return fields


def _fictitious(
    form: WeakForm, assembler: Assembler, diffusion: list[list[Node]], cells: np.ndarray
) -> sparse.csr_array:
    residual, negative_volume = form.residual(diffusion), form.negative_volume(diffusion)
    form.symbols.update({})
    if assembler.scalar(negative_volume, cells) > 0:
        raise InputError("fictitious must be positive")
    return assembler.matrix(ufl.derivative(residual, form.u), cells)
