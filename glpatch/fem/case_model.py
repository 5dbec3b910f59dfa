"""From a case to the model that the solvers see."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from glpatch.case.expressions import Node
from glpatch.case.problem import Guards, Problem, Share
from glpatch.case.reading import Case
from glpatch.case.schema import MAX_VARIABLES
from glpatch.chaos.laws import NAMED, Variables
from glpatch.common.errors import InputError, concerning
from glpatch.common.memory import require_mesh_memory
from glpatch.fem.case_cells import DomainCells, restricted
from glpatch.fem.case_checks import remarks, require_supported
from glpatch.fem.case_domain import Forms, assemble_domain, is_certain
from glpatch.fem.case_layout import Layout
from glpatch.fem.case_quantities import OUTSIDE, Splitter
from glpatch.fem.case_readings import Reader
from glpatch.linalg.strategy import Strategy
from glpatch.mesh.elements import lagrange
from glpatch.mesh.space import Space
from glpatch.mesh.unassembled import DISTINCT, Unassembled
from glpatch.model.cautions import reading_warnings
from glpatch.model.domain import RandomDomain
from glpatch.model.model import Model
from glpatch.model.patch import Patch
from glpatch.model.quantity import QuantityPart
from glpatch.model.reading import Derived, Extreme


def build_model(
    case: Case, fictitious: bool = False, strategy: Strategy | None = None
) -> tuple[Model, Variables]:
    """Lay out and assemble a case.

    Args:
        fictitious: Include the published method's coarse patches.
        strategy: If it has several ranks hold the global matrix, that is left for them to assemble.
    """
    per_cell = lagrange(case.grid.shape, case.degree).dim * case.physics.components
    sharers = strategy.holders(DISTINCT * len(case.grid.cells) * per_cell**2) if strategy else 1
    if sharers == 1:
        require_mesh_memory(len(case.grid.cells), per_cell)
    layout = Layout(case)
    variables = _variables(layout)
    numbers = {name: i for i, name in enumerate(variables.basis.names)}
    _complete_regions(layout, numbers, variables.basis.median)
    require_supported(layout)
    reader = Reader(case, layout.space, layout.outside, layout.patches, layout.group_in)
    extremes = _split_quantities(layout, reader)
    _complete_regions(layout, numbers, variables.basis.median)  # the quantities may name more
    shared = sharers > 1 and is_certain(layout.domain)
    if sharers > 1 and not shared:
        require_mesh_memory(len(case.grid.cells), per_cell)
    space = layout.space.subset(layout.outside)
    with concerning("domain"):
        nominal, forms, outside = assemble_domain(
            layout.function_space, layout.domain, layout.outside, with_matrix=not shared
        )
        filling = forms.matrix(~layout.outside), forms.load(~layout.outside)
    patches = _patches(layout, numbers, forms if fictitious else None)
    quantities = [
        QuantityPart(
            name=table.name,
            weights=weights,
            constant=float(constant),
            limits=tuple(table.limit),
            lower_limits=tuple(table.lower_limit),
            tolerance=table.tolerance,
            unit=table.unit,
            extreme=extreme,
        )
        for table, weights, constant, extreme in zip(
            case.quantities, nominal.weights.T, nominal.constants, extremes, strict=True
        )
    ]
    domain = None
    if outside:
        domain = RandomDomain(
            _numbered(outside.problem.nominal, numbers), outside, outside.source.random_matrix
        )
    notes, warnings = remarks(layout)
    derived = _derived(layout, reader)
    model = Model(
        basis=variables.basis,
        space=space,
        operator=_unassembled(layout, space, sharers) if shared else nominal.matrix,
        load=nominal.load,
        fixed=layout.fixed,
        fixed_values=nominal.fixed_values,
        filling=filling,
        patches=patches,
        quantities=quantities,
        notes=[*notes, *layout.notes, *variables.notes, *_unused(layout, numbers, extremes)],
        warnings=[*warnings, *reading_warnings(quantities, derived, variables.basis)],
        domain=domain,
        derived=derived,
    )
    return model, variables


def _unassembled(layout: Layout, space: Space, sharers: int) -> Unassembled:
    """Return the matrix of the cells outside the patches, which are those of `space`."""
    cells = DomainCells(restricted(layout.domain, np.flatnonzero(layout.outside), space))
    return Unassembled(cells, sparse.csr_array((space.size,) * 2), sharers)


def _variables(layout: Layout) -> Variables:
    """List the case's own variables, then the modes of its random fields."""
    laws = layout.case.variables.marginals()
    of_modes = {"normal": NAMED["normal"](0, 1), "uniform": NAMED["uniform"](-np.sqrt(3), np.sqrt(3))}
    for patch, specification in zip(layout.case.patches, layout.patches, strict=True):
        for name, field in specification.fields.items():
            laws.update(dict.fromkeys(field.names, of_modes[patch.table.field[name].law]))
    if len(laws) > MAX_VARIABLES:
        raise InputError(
            f"with its fields the case has {len(laws):,} variables; the limit is {MAX_VARIABLES:,}"
        )
    regions = [
        (part.equation, part.space.coordinates, part.fields) for part in [layout.domain, *layout.patches]
    ]
    return layout.case.variables.joint(laws, regions)


def _complete_regions(layout: Layout, numbers: dict[str, int], medians: np.ndarray) -> None:
    """Give each region the cell groups and the variables that its expressions name."""

    def with_medians(names: Iterable[str]) -> dict[str, float]:
        known = sorted((name for name in names if name in numbers), key=numbers.__getitem__)
        return {name: float(medians[numbers[name]]) for name in known}

    domain = layout.domain
    with concerning("domain"):
        domain.groups = {
            name: layout.coarse_group(name) for node in domain.nodes() for name in sorted(node.groups)
        }
    domain.nominal = with_medians(domain.names())
    for number, (patch, problem) in enumerate(zip(layout.case.patches, layout.patches, strict=True)):
        with concerning(patch.subject):
            layout.mark_groups(number)
        names = problem.names()
        idle = {name for name in names - _acting(problem) if name in domain.nominal}
        problem.nominal, problem.idle = with_medians(names - idle), with_medians(idle)


def _acting(problem: Problem) -> set[str]:
    """Return the names in a patch's expressions, but for those in the entries of groups that it lacks."""
    names, seen, left = set[str](), set[Node](), list(problem.nodes())
    while left:
        if (node := left.pop()) in seen:
            continue
        seen.add(node)
        if node.op == "name":
            names.add(node.value)
        elif node.op == "where" and node.args[0].op == "group":
            marked = problem.groups[node.args[0].value]
            left += [node.args[1]] * bool(marked.any()) + [node.args[2]] * (not marked.all())
        else:
            left += node.args
    return names


def _split_quantities(layout: Layout, reader: Reader) -> list[Extreme | None]:
    """Give each region its shares of the quantities. Return how to read those that are not shared out."""
    splitter, extremes = Splitter(layout), []
    for column, table in enumerate(layout.case.quantities):
        with concerning(f"quantity '{table.name}'"):
            extreme = None if splitter.component_at(table) is not None else reader.extreme(table, force=True)
            shares = {} if extreme else splitter.split(table)
            layout.domain.shares[column] = outside = shares.pop(OUTSIDE, Share())
            for name in outside.integrand.groups if outside.integrand else ():
                layout.coarse_group(name)
        for number, share in shares.items():
            layout.patches[number].shares[column] = share
        extremes.append(extreme)
    return extremes


def _numbered(names: Iterable[str], numbers: dict[str, int]) -> np.ndarray:
    return np.array([numbers[name] for name in names], dtype=int)


def _patches(layout: Layout, numbers: dict[str, int], beneath: Forms | None) -> list[Patch]:
    """`beneath` is given if the published method needs its stand-ins."""
    patches = []
    for number, (patch, own, original) in enumerate(
        zip(layout.case.patches, layout.patches, layout.originals(), strict=True)
    ):
        with concerning(patch.subject):
            patches.append(
                Patch(
                    name=patch.table.name,
                    variables=_numbered(own.nominal, numbers),
                    dofs=own.coupling.coarse,
                    space=own.space,
                    quantities=np.array(list(own.shares), dtype=int),
                    build=original,
                    void=own.void(),
                    fictitious=_stand_in(layout, number, beneath) if beneath else None,
                    multipliers=len(own.coupling.fine) if beneath else 0,
                )
            )
    return patches


def _stand_in(layout: Layout, number: int, forms: Forms) -> sparse.csr_array:
    """Assemble the coarse cells beneath a patch, with its fictitious stiffness or else the domain's."""
    cells = layout.owners == number
    if equation := layout.case.patches[number].fictitious:
        problem = replace(layout.domain, equation=equation, shares={})
        problem.groups = {name: layout.coarse_group(name) for node in problem.nodes() for name in node.groups}
        if Guards(problem, equation.requirements, np.flatnonzero(cells)).failures(problem.nominal):
            raise InputError("fictitious must be positive")
        forms = Forms(layout.function_space, problem)
        forms.take(problem.nominal)
    return forms.matrix(cells)


def _derived(layout: Layout, reader: Reader) -> Derived:
    equations = [problem.equation for problem in [layout.domain, *layout.patches]]

    def by_region(tables: list[dict[str, Node]]) -> dict[str, list[Node | None]]:
        names = dict.fromkeys(name for table in tables for name in table)
        return {name: [table.get(name) for table in tables] for name in names}

    return reader.derived(by_region([e.fields for e in equations]), by_region([e.alarms for e in equations]))


def _unused(layout: Layout, names: Collection[str], extremes: list[Extreme | None]) -> list[str]:
    used = set(layout.domain.nominal).union(*(patch.nominal for patch in layout.patches))
    used.update(name for extreme in filter(None, extremes) for r in extreme.readings for name in r.names)
    unused = [name for name in names if name not in used]
    return [f"nothing uses the variable{'s' * (len(unused) > 1)} {', '.join(unused)}"] if unused else []
