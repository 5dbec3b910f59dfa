"""`glpatch check`: validate a case, and with --solve check its model by one solve."""

from pathlib import Path

import numpy as np

from glpatch.case.equation import Condition
from glpatch.case.expressions import AXES, Node
from glpatch.case.reading import Case, read_case
from glpatch.checks.review import solve_and_review
from glpatch.common.errors import concerning
from glpatch.common.options import Options
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.model import build_model
from glpatch.linalg.newton import check_petsc_options
from glpatch.methods.nominal import require_anchored
from glpatch.model.model import Model
from glpatch.report.doubts import nominal_doubts, warnings_for
from glpatch.report.review_tables import findings
from glpatch.report.summary import aligned, extent
from glpatch.results.review import Review
from glpatch.results.temperature import read_temperature

_ROWS = 30
"""A table lists so many patches or variables, which keeps the output to about a page."""


def check(path: Path, plot: Path | None = None, solve: bool = False) -> int:
    case = read_case(path, read_temperature)
    if plot:  # first, since the picture may explain why the rest fails
        _draw(case, path, plot)
        print(f"Picture: {plot}")
    with concerning(str(path)):
        model, variables = build_model(case, fictitious=any(patch.fictitious for patch in case.patches))
        for warning in model.warnings:  # first, since one may explain why a part is loose
            print(f"warning: {warning}")
        options = Options.checked(case.solver)
        check_petsc_options(options.petsc_options)
        review = solve_and_review(model, options) if solve else None
        if review is None:
            require_anchored(model)
    print(case.title or path, "", *aligned(_sizes(model)), "", sep="\n")
    print(*aligned(case.variables.report(variables, _ROWS)), "", sep="\n")
    for note in model.notes:
        print(f"note: {note}")
    if model.load_cases:
        print(f"Load cases: {', '.join(model.load_cases.names)}")
    if review:
        _show(model, review)
    print(f"The case is valid: {extent(len(model.patches), len(variables))}.")
    return 0


def _show(model: Model, review: Review) -> None:
    print(*findings(review, _ROWS, estimates=True), sep="\n")
    degrees = {"outside": model.space.degree} | {patch.name: patch.space.degree for patch in model.patches}
    for warning in warnings_for(list(nominal_doubts(review, degrees, {}))):
        print(f"warning: {warning}")


def _sizes(model: Model) -> list[list[str]]:
    rows = [["region", "cells", "unknowns", "on interface", "variables"]]
    outside = str(len(model.domain.variables)) if model.domain else ""
    rows.append(["outside", str(len(model.space.dofmap)), str(len(model.free)), "", outside])
    for patch in model.patches[:_ROWS]:
        counts = len(patch.space.dofmap), patch.space.size, len(patch.dofs), len(patch.variables)
        rows.append([patch.name, *map(str, counts)])
    if len(model.patches) > _ROWS:
        rows.append([f"and {len(model.patches) - _ROWS:,} more", "", "", "", ""])
    return rows


def _draw(case: Case, path: Path, picture: Path) -> None:
    from glpatch.report.layout_plot import Part, draw_layout, require_picture  # Matplotlib is slow to import

    require_picture(picture)
    with concerning(str(path)):
        layout = CaseLayout(case)
    problems = [layout.domain, *layout.patches]
    parts = []
    used = {name for problem in problems for node in problem.nodes() for name in node.groups}
    for number, problem in enumerate(problems, -1):
        grid = problem.space.grid
        if number < 0:
            name = "outside"
            cells = layout.outside
            exposed = grid.boundary[cells[grid.boundary // grid.facets_per_cell]]
            groups = {group: grid.named_cells(group) for group in sorted(used & set(grid.cell_groups))}
        else:
            name = case.patches[number].table.name
            cells = np.ones(len(grid.cells), dtype=bool)
            exposed = layout.footprints[number].exposed
            groups = {group: layout.group_in(number, group) for group in sorted(used)}
        conditions: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for condition, facets, nodes in problem.conditions:
            caption = _caption(condition, problem.space.components)
            while caption in conditions:  # two loads on the same groups
                caption += " (another)"
            conditions[caption] = np.intersect1d(facets, exposed), problem.space.coordinates[nodes]
        parts.append(Part(name, grid, cells, exposed, conditions, groups))
    draw_layout(picture, case.title or path.name, parts)


def _caption(condition: Condition, components: int) -> str:
    def shown(node: Node) -> str:
        return f"= {node.value:g}" if node.op == "number" else "given"

    if components == 1:
        what = [f"u {shown(node)}" for node in condition.values.values()]
        what += [
            "flux depends on u" if "u" in node.names else f"flux {shown(node)}"
            for node in condition.inflow.values()
        ]
    else:
        what = [f"u{AXES[axis]} {shown(node)}" for axis, node in condition.values.items()] or ["load"]
    return f"{', '.join(condition.on)}: {', '.join(what)}"
