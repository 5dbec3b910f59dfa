"""Reading a case file and its meshes."""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from keyword import iskeyword
from math import factorial, prod
from pathlib import Path
from typing import Any, cast

from glpatch.case.automatic import Automatic, first_placement
from glpatch.case.equation import Equation
from glpatch.case.expressions import AXES, RESERVED, UNKNOWN, Node, Parser, identifier
from glpatch.case.formulas import parse_formulas
from glpatch.case.linearisation import Linearising, Uniform
from glpatch.case.measurements import DataFiles, Measurements, StoredData
from glpatch.case.mesh_remarks import compared
from glpatch.case.mesh_table import DECK, MeshTable, read_source
from glpatch.case.nonlinear import refusal
from glpatch.case.physics import PHYSICS
from glpatch.case.physics.contract import Given, Physics
from glpatch.case.physics.reported import ReportedSolid, with_cautions
from glpatch.case.placement import Placement
from glpatch.case.quantity_table import QuantityTable
from glpatch.case.refined import refined_patches
from glpatch.case.schema import (
    MAX_LOAD_CASES,
    MAX_PATCHES,
    MAX_VARIABLES,
    CaseTable,
    LoadCaseTable,
    PatchTable,
    TemperatureTable,
)
from glpatch.case.steps import StepLoad, step_loads
from glpatch.case.temperature import TEMPERATURE, TemperatureMesh, share_variables
from glpatch.case.variables import CaseVariables, read_variables
from glpatch.common.errors import InputError, concerning, suggestion
from glpatch.common.files import read_limited
from glpatch.common.options import Options
from glpatch.common.text import decode
from glpatch.common.validation import DECIMAL_COMMA
from glpatch.mesh.elements import SIMPLICES
from glpatch.mesh.formats import format_name
from glpatch.mesh.grid import Grid, box_grid, require_cells

_MAX_BYTES = 20_000_000


@dataclass(frozen=True)
class PatchCase:
    """One [[patch]]. It has no grid yet if it is to be cut from the domain's.

    `fictitious` is the domain's equation with the patch's fictitious stiffness, if it gives one.
    One that `is_placed` by the run takes only the cells that the drawn patches leave.
    The mesh `is_left_to_run` if the patch can yield, is cut from the domain and states no `refine`.
    """

    table: PatchTable
    grid: Grid | None
    degree: int
    parser: Parser
    equation: Equation
    fictitious: Equation | None
    is_placed: bool = False
    is_left_to_run: bool = False

    @property
    def can_yield(self) -> bool:
        return "plastic_strain" in self.equation.fields

    @property
    def subject(self) -> str:
        return f"patch '{self.table.name}'"


@dataclass(frozen=True)
class Case:
    """A whole case file. `text` and `files`, its meshes by name, are enough to read it again."""

    text: str
    files: dict[str, Grid]
    title: str
    laws: dict[str, tuple[str, dict[str, float]]]
    grid: Grid
    degree: int
    parser: Parser
    equation: Equation
    patches: list[PatchCase]
    quantities: list[QuantityTable]
    solver: dict[str, Any]
    variables: CaseVariables
    physics: Physics
    load_cases: list[LoadCaseTable]
    steps: list[StepLoad]
    temperature: TemperatureMesh | None
    formulas: dict[int, tuple[Node, dict[str, int]]]
    automatic: Automatic | None = None


type TemperatureReader = Callable[[Path, str | None], Grid]
"""Reads the temperature from a result, or from one of its load cases."""


def read_case(
    path: Path, read_temperature: TemperatureReader | None = None, edit: Callable[[str], str] = str
) -> Case:
    """Read a case file, and parse what `edit` makes of its text."""

    def load_temperature(table: TemperatureTable) -> Grid:
        if read_temperature is None:
            raise InputError("this command cannot take it from another run")
        return read_temperature(_beside(path, table.result), table.case)

    with concerning(str(path)):
        if kind := format_name(path):
            other = f", or let `glpatch import {path.name}` write one" * (kind == "Abaqus")
            raise InputError(
                f"running a mesh file or a deck ({kind}) is not supported. "
                f'Write a case in TOML, with mesh = {{ file = "{path.name}" }} in its [domain]{other}'
            )
        if path.suffix.lower() == ".h5":
            raise InputError("it is named like a result, and this command takes a case file in TOML")
        return parse_case(
            edit(decode(read_limited(path, _MAX_BYTES, "case file"))),
            lambda source: read_source(source, lambda name: _beside(path, name)),
            DataFiles(lambda name: _beside(path, name)),
            load_temperature,
        )


def _beside(case: Path, name: str) -> Path:
    """Find a file that the case names, with either separator and either form of accents."""
    spellings = (name, name.replace("\\", "/"), unicodedata.normalize("NFD", name.replace("\\", "/")))
    paths = [case.parent / Path(spelling).expanduser() for spelling in spellings]
    return next((path for path in paths if path.exists()), paths[0])


def parse_case(
    text: str,
    load_grid: Callable[[str], Grid],
    measurements: Measurements | None = None,
    load_temperature: Callable[[TemperatureTable], Grid] | None = None,
) -> Case:
    """Parse a case. Without `load_temperature`, a temperature is found as a mesh is, by its name."""
    case = CaseTable.checked(_toml(text))
    is_automatic = Options.checked(case.solver, "solver").patches == "auto"
    load_grid = cache(load_grid) if is_automatic else load_grid  # each placement reads the case again
    for key, limit in (("variables", MAX_VARIABLES), ("patch", MAX_PATCHES), ("load_case", MAX_LOAD_CASES)):
        if (count := len(getattr(case, key))) > limit:
            raise InputError(f"{key}: {count:,} are more than the limit of {limit:,}")
    _require_identifiers("variables", case.variables)
    variables = read_variables(case.variables, case.correlation, measurements or StoredData({}))
    variables.warnings.extend(_misplaced_settings(case, variables.fixed))
    laws = variables.laws
    kind = _physics(case)
    domain = kind.domain_table.checked(case.domain, "domain")
    patches = _tables(kind.patch_table, "patch", case.patch)
    quantities = _tables(QuantityTable, "quantity", case.quantity)
    has_formulas = any(table.kind == "formula" for table in quantities)
    load_cases = _tables(kind.load_case_table, "load_case", case.load_case)
    require_cells(sum(_box_cells(table.mesh) for table in [domain, *patches]))
    files: dict[str, Grid] = {}

    heat: TemperatureMesh | None = None
    if source := getattr(domain, "temperature", None):
        with concerning("domain"), concerning("temperature"):
            found = load_temperature(source) if load_temperature else load_grid(source.result)
            assert isinstance(found, TemperatureMesh)
            heat = files[source.result] = found
            share_variables(variables, heat)
            if TEMPERATURE in [*laws, *variables.fixed, *(name for patch in patches for name in patch.field)]:
                raise InputError(f"it defines {TEMPERATURE}, which is the name of a variable too")

    def grid_of(mesh: MeshTable, steps: Sequence[int] = ()) -> Grid:
        if mesh.file is not None or steps:
            source = mesh.source_with(steps)
            if source not in files:
                has_thickness = any("thickness" in table for table in [case.domain, *case.patch])
                grid = load_grid(source)
                files[source] = compared(grid, case.physics, case.section, has_thickness)
            return files[source]
        if not (mesh.box and mesh.cells):
            raise InputError("mesh: give { box, cells } or { file }")
        return box_grid(*mesh.box, mesh.cells, mesh.shape or SIMPLICES[len(mesh.cells)])

    with concerning("domain"):
        grid = grid_of(domain.mesh, [table.step for table in load_cases if table.step])
    physics = kind(grid, case.section)
    degree = domain.degree or case.degree
    with concerning("domain"):
        _require_identifiers("define", domain.define)
        parser = Parser(
            grid.dimension,
            [*laws, *[TEMPERATURE] * bool(heat)],
            variables.defining(domain.define),
            physics.components,
            [table.name for table in load_cases],
        )
        given = Given(parser, dict(domain), cases=load_cases)
        equation = physics.equation(given, degree, domain.boundary, [])
        automatic = None
        if given.nonlinear and not is_automatic:
            raise refusal(given.nonlinear[0], domain, grid)
        if given.nonlinear:

            def linearised(state: Uniform) -> tuple[Parser, Equation]:
                linear = Linearising(parser.within({}, []), dict(domain), given.cases, state)
                return linear.parser, physics.equation(linear, degree, domain.boundary, [])

            if case.placed is None:
                placement = first_placement(equation, grid, variables, linearised)
            else:
                placement = Placement.read(case.placed, len(grid.cells))
            same_heat = None if heat is None else cast(Callable[[TemperatureTable], Grid], lambda _: heat)
            automatic = Automatic(
                law=equation,
                only_yields=all(term.key == "yield_stress" for term in given.nonlinear),
                placement=placement,
                text=text,
                parse=lambda text: parse_case(text, load_grid, measurements, same_heat),
            )
            parser, equation = linearised(placement.state)
        if heat:
            _require_temperature_fits(heat, grid, equation)

    def patch_case(table: PatchTable) -> PatchCase:
        if table.name in ("outside", "domain"):
            raise InputError("that name is kept for a region of the domain")
        _require_identifiers("define", table.define)
        _require_identifiers("field", table.field)
        if taken := [name for name in table.field if name in case.variables]:
            raise InputError(f"field.{taken[0]}: a variable has that name")
        inner = parser.within(variables.defining(table.define), table.field)
        stated = {key: value for key, value in table if value is not None}
        own = Given(inner, dict(domain) | stated, dict(domain).keys() - stated.keys(), load_cases)
        fictitious = None
        if "fictitious" in own:
            values = dict(domain) | {physics.stiffness: _fictitious(own)}
            with concerning("fictitious"):
                fictitious = physics.equation(
                    Given(parser.within({}, []), values, values), degree, domain.boundary, []
                )
        if table.solver:
            if case.physics != "elasticity":
                raise InputError('solver: a patch that CalculiX solves needs physics = "elasticity"')
            source = DECK + table.solver.calculix
            deck = files[source] = compared(load_grid(source), case.physics, case.section, True)
            solid = ReportedSolid(grid, case.section, deck.deck, laws)
            local = solid.equation(own, deck.degree, [], domain.boundary)
            return PatchCase(table, with_cautions(deck, own), deck.degree, own.parser, local, fictitious)
        local = physics.equation(own, table.degree or degree, table.boundary, domain.boundary)
        fine = None if table.mesh.from_domain else grid_of(table.mesh)
        patch = PatchCase(table, fine, table.degree or degree, own.parser, local, fictitious)
        if not patch.can_yield:
            return patch
        is_set = fine is not None or "refine" in table.mesh.model_fields_set
        return replace(patch, is_left_to_run=not is_set)

    parts = []
    for table in patches:
        with concerning(f"patch '{table.name}'"):
            parts.append(patch_case(table))
    for name, cells in automatic.placement.groups.items() if automatic else ():
        if any(table.name == name for table in patches):
            raise InputError(f"patch '{name}': that name is kept for the patches that a run places")
        grid = replace(grid, cell_groups=grid.cell_groups | {name: cells})
        table = kind.patch_table.checked({"name": name, "mesh": {"group": name}, "degree": degree})
        parts.append(replace(patch_case(table), is_placed=True))
    return Case(
        text,
        files,
        case.title,
        laws,
        replace(grid, steps={}) if grid.steps else grid,
        degree,
        parser,
        equation,
        refined_patches(parts, case.refined.levels) if case.refined else parts,
        quantities,
        case.solver,
        variables,
        physics,
        load_cases,
        step_loads(grid, load_cases, given, physics),
        heat,
        parse_formulas(quantities, laws, variables.defining(domain.define)) if has_formulas else {},
        automatic,
    )


def _misplaced_settings(case: CaseTable, fixed: Iterable[str]) -> Iterator[str]:
    """Tell of fixed values that no expression names, and whose names are keys of another table."""
    homes = dict.fromkeys(Options.model_fields, "under [solver]")
    for kind in PHYSICS.values():
        homes |= dict.fromkeys(kind.domain_table.model_fields, "under [domain]")
    homes |= dict.fromkeys(CaseTable.model_fields, "above the first table of the file")
    for name in filter(homes.__contains__, fixed):
        if not any(re.search(rf"\b{name}\b", text) for text in _texts(dict(case))):
            yield (
                f"variables.{name}: it is taken for a fixed value, which nothing uses. "
                f"To set {name}, write it {homes[name]}"
            )


def _texts(value: Any) -> Iterator[str]:
    """Yield the strings inside nested tables and lists, but not their keys."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)


def _require_temperature_fits(heat: TemperatureMesh, grid: Grid, equation: Equation) -> None:
    if heat.dimension != grid.dimension:
        raise InputError(f"temperature: that run is {heat.dimension}D, but this mesh is {grid.dimension}D")
    values = [node for condition in equation.conditions for node in condition.values.values()]
    if any(TEMPERATURE in node.names for node in [*values, *equation.geometry()]):
        raise InputError(f"neither a support's value nor the thickness can depend on {TEMPERATURE}")


def _physics(case: CaseTable) -> type[Physics]:
    if case.physics not in PHYSICS:
        raise InputError(f"physics: '{case.physics}' is not supported. {suggestion(case.physics, PHYSICS)}")
    own = PHYSICS[case.physics].domain_table.model_fields
    for name, other in PHYSICS.items():
        if keys := [key for key in case.domain if key not in own and key in other.domain_table.model_fields]:
            raise InputError(f"domain: '{keys[0]}' needs physics = \"{name}\" at the top of the file")
    return PHYSICS[case.physics]


def _fictitious(given: Given) -> Any:
    """Parse a patch's fictitious stiffness, a scalar or a matrix, with the patch's own definitions."""
    matrix = given.matrix("fictitious")
    if names := sorted(name for row in matrix for node in row for name in node.names.difference(AXES)):
        what = "u" if names[0] in UNKNOWN else f"the random variable '{names[0]}'"
        raise InputError(f"fictitious depends on {what}, but must depend on the place alone")
    return matrix if len(matrix) > 1 else matrix[0][0]


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("it is nested too deeply to be a case file") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:160] if found else ""
        hint = ""
        if re.search(r"=\s*[-+]?\d+,\d", line):
            hint = f". This {DECIMAL_COMMA}"
        elif re.search("[\u2018\u2019\u201c\u201d]", line):
            hint = '. It has typographic quotes; use plain ones (")'
        elif "\u00a0" in line:
            hint = ". It has a non-breaking space; use a plain one"
        elif "\\" in line:
            hint = ". Write a path with / or in single quotes"
        elif re.match(r"[^=\"']*[^\x00-\x7f][^=\"']*=", line):
            hint = ". A key with accents needs quotes around it"
        raise InputError(f"not valid TOML: {error}{f' in `{line}`' if line else ''}{hint}") from None


def _tables[T: PatchTable | QuantityTable | LoadCaseTable](
    kind: type[T], key: str, entries: list[dict[str, Any]]
) -> list[T]:
    tables: dict[str, T] = {}
    for position, entry in enumerate(entries, 1):
        with concerning(f"{key} {str(entry['name'])!r}" if "name" in entry else f"{key} number {position}"):
            table = cast(T, kind.checked(entry))
            if tables.setdefault(table.name, table) is not table:
                raise InputError("that name is used twice")
    return list(tables.values())


def _require_identifiers(key: str, names: Iterable[str]) -> None:
    for name in names:
        if name in RESERVED or iskeyword(identifier(name)):
            raise InputError(f"{key}.{name}: that name is reserved")
        if not identifier(name).isidentifier():
            raise InputError(
                f"{key}.{name}: a name in expressions must be letters, digits and _, with no space"
            )


def _box_cells(mesh: MeshTable) -> int:
    if not mesh.cells:
        return 0
    return prod(mesh.cells) * (factorial(len(mesh.cells)) if mesh.shape in (None, *SIMPLICES.values()) else 1)
