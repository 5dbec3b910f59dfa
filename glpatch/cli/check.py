"""`glpatch check`: validate a case without solving it."""

from pathlib import Path

from glpatch.case.reading import read_case
from glpatch.common.errors import concerning
from glpatch.fem.case_model import build_model
from glpatch.methods.nominal import require_anchored
from glpatch.report.summary import aligned, extent


def check(path: Path) -> int:

    case = read_case(path)
    with concerning(str(path)):
        model, variables = build_model(case, fictitious=any(patch.fictitious for patch in case.patches))
        require_anchored(model)
    sizes = [["region", "cells", "unknowns", "on interface", "variables"]]
    sizes.append(["outside", str(len(model.space.dofmap)), str(len(model.free)), "", ""])
    for patch in model.patches:
        sizes.append(
            [
                patch.name,
                *map(str, (len(patch.space.dofmap), patch.space.size, len(patch.dofs), len(patch.variables))),
            ]
        )
    laws = [["variable", "law", "mean", "std"]] + [
        [name, case.laws.get(name, ["field mode"])[0], *(f"{moment:.6g}" for moment in law.moments())]
        for name, law in zip(model.basis.names, variables.laws, strict=True)
    ]
    print(
        case.title or path,
        "",
        *aligned(sizes),
        "",
        *aligned(laws),
        "",
        *(f"note: {n}" for n in model.notes),
        sep="\n",
    )
    print(f"The case is valid: {extent(len(model.patches), len(variables))}.")
    return 0
