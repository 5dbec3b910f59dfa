"""From a case to its specification, and so to its model."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from glpatch.case.equation import Equation, switch_name
from glpatch.case.expressions import Node, named
from glpatch.case.likeness import Likeness
from glpatch.case.quantity_table import QuantityTable
from glpatch.case.reading import Case
from glpatch.case.region import CaseRegion, QuantityShare
from glpatch.case.schema import MAX_VARIABLES
from glpatch.case.sites import Sites, at_nodes, of_place
from glpatch.case.temperature import require_same_laws
from glpatch.chaos.laws import NAMED, Variables
from glpatch.common.errors import InputError, concerning
from glpatch.common.memory import require_mesh_memory
from glpatch.fem.build import build, matrix_holders
from glpatch.fem.from_case.calculix import deck_solver, reported_share
from glpatch.fem.from_case.cells import domain_cells
from glpatch.fem.from_case.checks import remarks, require_supported
from glpatch.fem.from_case.doubtful_quantities import quantity_warnings
from glpatch.fem.from_case.forms import write_forms
from glpatch.fem.from_case.kinked_integrals import read_integral
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.materials import omitted_groups, warn_of_materials
from glpatch.fem.from_case.narrow_loads import mend_narrow_loads
from glpatch.fem.from_case.postprocessors import Reader
from glpatch.fem.from_case.quantities import OUTSIDE, Splitter
from glpatch.fem.from_case.stabilisation import likely_ranges, stabilise
from glpatch.fem.from_case.steps import place_steps
from glpatch.fem.from_case.totals import place_totals
from glpatch.fem.specification import (
    DomainSpecification,
    Factors,
    Fingerprint,
    Forms,
    LoadCaseSpecification,
    NodalLoads,
    PatchSpecification,
    Specification,
    Weights,
    point_weights,
)
from glpatch.linalg.strategy import Strategy
from glpatch.mesh.contents import listed
from glpatch.mesh.elements import lagrange
from glpatch.model.formula import Formula
from glpatch.model.model import Model
from glpatch.model.quantity import QuantityPart


def build_model(
    case: Case, fictitious: bool = False, strategy: Strategy | None = None
) -> tuple[Model, Variables]:
    """Lay out and assemble a case. `fictitious` and `strategy` are as for `build`."""
    return built_case(case, fictitious, strategy)[1:]


def built_case(
    case: Case, fictitious: bool, strategy: Strategy | None
) -> tuple[CaseLayout, Model, Variables]:
    """Like `build_model`, for a caller that needs the layout too."""
    per_cell = lagrange(case.grid.shape, case.degree).dim * case.physics.components
    if matrix_holders(strategy, len(case.grid.cells), per_cell) == 1:  # refuse before the mesh is built
        require_mesh_memory(len(case.grid.cells), per_cell)
    layout = CaseLayout(case)
    specification, variables = specify(layout)
    return layout, build(specification, fictitious, strategy), variables


def specify(layout: CaseLayout) -> tuple[Specification, Variables]:
    """Give the regions their variables and their parts in the quantities, and check them."""
    variables = _variables(layout)
    if layout.case.temperature:
        with concerning("domain: temperature"):
            require_same_laws(layout.case.temperature, variables.basis)
    switches = [switch_name(case.name) for case in layout.case.load_cases]
    basis = _variables(layout, switches).basis if switches else variables.basis
    numbers = {name: i for i, name in enumerate(basis.names)}
    _complete_regions(layout, numbers, basis.median)
    require_supported(layout)
    ranges = likely_ranges(basis)
    for region in [layout.domain, *layout.patches]:
        stabilise(region, ranges)
        mend_narrow_loads(region)
    warn_of_materials(layout, basis)
    reader = Reader(layout)
    splitter = Splitter(layout)
    place_steps(layout)
    place_totals(layout, splitter, dict(zip(numbers, basis.median.tolist(), strict=True)))
    quantities = [
        _quantity(layout, reader, splitter, column, table)
        for column, table in enumerate(layout.case.quantities)
    ]
    _complete_regions(layout, numbers, basis.median)  # the loads and the quantities may name more
    domain = _domain(layout, reader)
    patches = [_patch(layout, reader, number) for number in range(len(layout.patches))]
    notes, warnings = remarks(layout)
    specification = Specification(
        basis=basis,
        domain=domain,
        patches=patches,
        quantities=quantities,
        notes=[*notes, *layout.notes, *variables.notes, *_unused(layout, variables.basis.names, quantities)],
        warnings=[*layout.case.variables.warnings, *warnings, *quantity_warnings(layout, reader, quantities)],
    )
    if switches:
        acting = [
            [
                _acting_in_case(region, switches, switch, numbers)
                for region in [layout.domain, *layout.patches]
            ]
            for switch in switches
        ]
        names = [case.name for case in layout.case.load_cases]
        specification = replace(
            specification, load_cases=LoadCaseSpecification(names, variables.basis, acting)
        )
    return specification, variables


def _acting_in_case(
    region: CaseRegion, switches: list[str], switch: str, numbers: dict[str, int]
) -> list[int]:
    """Return the numbers of the variables that a region depends on while one `switch` is on."""
    names = set(region.nominal)
    if not names.isdisjoint(switches):
        values = {name: Node("number", value=float(name == switch)) for name in switches}
        done: dict[Node, Node] = {}
        names = {name for node in region.nodes() for name in node.replaced(values, done).names}
        names.update(name for field in region.fields.values() for name in field.names)
    return [numbers[name] for name in region.nominal if name in names]


def _domain(layout: CaseLayout, reader: Reader) -> DomainSpecification:
    domain = layout.domain
    with concerning("domain"):
        for failure in domain.guards.failures(domain.named(domain.medians)):
            problem = f"{failure} everywhere" if failure.endswith("not positive") else failure
            raise InputError("; ".join([problem, *omitted_groups(layout, OUTSIDE)]))
        forms = write_forms(domain, layout.function_space, affine=True)
    return DomainSpecification(
        space=domain.space,
        medians=domain.nominal,
        dirichlet=domain.supports.unknowns,
        quantities=_weights(domain),
        loads=_loads(domain),
        fields=reader.fields(0),
        vocabulary=reader.vocabulary(0),
        stated=lambda: domain,
        forms=forms,
        write=partial(write_forms, domain),
        owners=layout.owners,
        dirichlet_values=domain.dirichlet_values,
        dirichlet_variables=domain.supports.names,
        admit=domain.admit,
        cells=partial(domain_cells, domain),
    )


def _patch(layout: CaseLayout, reader: Reader, number: int) -> PatchSpecification:
    patch = layout.case.patches[number]
    region = layout.patches[number]
    automatic = layout.case.automatic
    with concerning(patch.subject):
        solver = deck_solver(layout, number) if patch.table.solver else partial(write_forms, region)
        return PatchSpecification(
            name=patch.table.name,
            space=region.space,
            medians=region.nominal,
            dirichlet=region.supports.unknowns,
            quantities=_weights(region),
            loads=_loads(region),
            fields=reader.fields(number + 1),
            vocabulary=reader.vocabulary(number + 1),
            stated=lambda: region,
            footprint=layout.footprints[number],
            coupling=layout.couplings[number],
            box=np.array(patch.table.mesh.box) if patch.grid is None and patch.table.mesh.box else None,
            solver=solver,
            fingerprint=partial(_fingerprint, region),
            void=region.void(),
            # Where the domain may yield too, the check of its true law takes the place of these.
            alarms={} if automatic and automatic.law.alarms else reader.alarms(number + 1),
            fictitious=partial(_fictitious, layout, number, patch.fictitious) if patch.fictitious else None,
        )


def _weights(region: CaseRegion) -> dict[int, Weights]:
    return {
        column: Weights(share.on_field, share.on_residual, share.on_loads)
        for column, share in region.shares.items()
    }


def _loads(region: CaseRegion) -> NodalLoads | None:
    if not region.loads:
        return None
    positions = {name: named(str(position)) for position, name in enumerate(region.nominal)}
    factors = Factors([load.factor.replaced(positions) for load in region.loads])
    return NodalLoads(factors, sparse.vstack([load.vector for load in region.loads], format="csr"))


def _fingerprint(region: CaseRegion) -> Fingerprint | None:
    if region.grid.deck:
        return None
    likeness = Likeness(region)
    return likeness.key, likeness.arrays


def _fictitious(layout: CaseLayout, number: int, equation: Equation) -> Forms:
    """Write the forms of the fictitious material beneath a patch, at the medians."""
    region = replace(
        layout.domain, equation=equation, cells=np.flatnonzero(layout.owners == number), shares={}, loads=[]
    )
    region.groups = {name: layout.coarse_group(name) for node in region.nodes() for name in node.groups}
    if region.guards.failures(region.nominal):
        raise InputError("fictitious must be positive")
    forms = write_forms(region, layout.function_space)
    forms.assign(region.medians)
    return forms


def _variables(layout: CaseLayout, hidden: Collection[str] = ()) -> Variables:
    """List the case's own variables, the modes of its random fields, and `hidden` ones with a median of 0."""
    laws = layout.case.variables.marginals()
    of_modes = {"normal": NAMED["normal"](0, 1), "uniform": NAMED["uniform"](-np.sqrt(3), np.sqrt(3))}
    for patch, specification in zip(layout.case.patches, layout.patches, strict=True):
        for name, table in patch.table.field.items():
            laws.update(dict.fromkeys(specification.fields[name].names, of_modes[table.law]))
    if len(laws) > MAX_VARIABLES:
        raise InputError(
            f"with its fields the case has {len(laws):,} variables; the limit is {MAX_VARIABLES:,}"
        )
    laws.update(dict.fromkeys(hidden, NAMED["uniform"](-1, 1)))
    regions = [
        (part.equation, part.space.coordinates, part.fields) for part in [layout.domain, *layout.patches]
    ]
    case = layout.case
    for text in (text for table in case.quantities for text in (table.integral, table.average) if text):
        with suppress(InputError):  # this is only to find its comparisons; it is checked later
            case.parser.parse(text)
    return case.variables.joint(laws, regions, case.parser.comparisons)


def _complete_regions(layout: CaseLayout, numbers: dict[str, int], medians: np.ndarray) -> None:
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
    for number, (patch, region) in enumerate(zip(layout.case.patches, layout.patches, strict=True)):
        with concerning(patch.subject):
            layout.mark_groups(number)
        names = region.names()
        idle = names - _acting(region, patch.is_placed)
        idle = idle if patch.is_placed else idle.intersection(domain.nominal)
        region.nominal = with_medians(names - idle)
        region.idle = with_medians(idle)


def _acting(region: CaseRegion, by_place: bool) -> set[str]:
    """Return the names in a patch's expressions, but for those in the entries of groups that it lacks.

    With `by_place`, the same goes for a choice by the coordinates that it never takes.
    """
    names = {name for field in region.fields.values() for name in field.names}
    seen: set[Node] = set()
    left = list(region.nodes())
    while left:
        if (node := left.pop()) in seen:
            continue
        seen.add(node)
        if node.op == "name":
            names.add(node.value)
        elif node.op == "where" and node.args[0].op == "group":
            marked = region.groups[node.args[0].value]
            left += [node.args[1]] * bool(marked.any()) + [node.args[2]] * (not marked.all())
        elif node.op == "where" and by_place and of_place(node.args[0]) and not node.args[0].groups:
            inside = Sites.in_cells(region.space, {}, region.cells, region.equation.quadrature)
            marked = np.r_[
                inside.evaluate(node.args[0], {}).ravel(), at_nodes(node.args[0], region.space, {})
            ]
            left += [node.args[1]] * bool(marked.any()) + [node.args[2]] * (not marked.all())
        else:
            left += node.args
    return names


def _quantity(
    layout: CaseLayout, reader: Reader, splitter: Splitter, column: int, table: QuantityTable
) -> QuantityPart:
    """Give each region its share of a quantity, unless that is an extreme, which is read from the fields."""
    formula = Formula(*layout.case.formulas[column]) if column in layout.case.formulas else None
    with concerning(f"quantity '{table.name}'"):
        is_component = splitter.component_at(table) is not None
        extreme = reader.extreme(table)
        shares, case = ({}, 0) if extreme or formula else splitter.split(table)
        if extreme and is_component:
            (postprocessor,) = extreme.postprocessors
            shares[postprocessor.region - 1 if postprocessor.region else OUTSIDE] = QuantityShare(
                on_field=point_weights(postprocessor)
            )
            extreme = None
            case = max(postprocessor.cases, default=0)
        if integral := read_integral(layout, reader, shares, case):
            extreme = integral
            shares = {}
            case = 0
        elif extreme and (share := reported_share(extreme)):
            (postprocessor,) = extreme.postprocessors
            shares[postprocessor.region - 1] = share
            extreme = None
            case = max(postprocessor.cases, default=0)
        outside = shares.pop(OUTSIDE, QuantityShare())
        for name in outside.integrand.groups if outside.integrand else ():
            layout.coarse_group(name)
    layout.domain.shares[column] = outside
    for number, share in shares.items():
        layout.patches[number].shares[column] = share
    return QuantityPart(
        name=table.name,
        weights=np.empty(0),
        limits=tuple(table.limit),
        lower_limits=tuple(table.lower_limit),
        tolerance=table.tolerance,
        unit=table.unit,
        allowed=table.allowed,
        extreme=extreme,
        formula=formula,
        case=case,
    )


def _unused(layout: CaseLayout, names: Collection[str], quantities: list[QuantityPart]) -> list[str]:
    used = set(layout.domain.nominal).union(*(patch.nominal for patch in layout.patches))
    for extreme in filter(None, (quantity.extreme for quantity in quantities)):
        used.update(name for postprocessor in extreme.postprocessors for name in postprocessor.names)
    used.update(name for node, _ in layout.case.formulas.values() for name in node.names)
    unused = [name for name in names if name not in used]
    return [f"nothing uses the variable{'s' * (len(unused) > 1)} {listed(unused)}"] if unused else []
