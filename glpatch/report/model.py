"""The report's account of the model, by which a reviewer can check that it is the one that was meant."""

import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from glpatch.report.markup import figure, heading, listing, paragraph, table
from glpatch.report.review_tables import balance_table, cover_table, estimate_table
from glpatch.results.review import Review
from glpatch.results.study import Study

_EQUATIONS = {
    "diffusion": "Steady diffusion: −div(diffusion ∇u) + advection · ∇u + reaction = source. "
    "A boundary with no condition is insulated.",
    "elasticity": "Static equilibrium at small strains: −div(stress) = body_force, for the displacement u. "
    "A boundary with no condition is free.",
}
_NOT_MATERIAL = ("name", "mesh", "boundary", "degree")
"""The keys of a region that other tables show."""
_NOT_DEFINITION = ("name", "unit")


def model(study: Study, text: str | None) -> Iterator[str]:
    """Describe the model. `text` is that of the case file, which a problem in Python lacks."""
    yield heading(2, "The model")
    if text is None:
        yield paragraph("The problem was written in Python, so its equations are not in this result.")
    else:
        yield from _as_stated(tomllib.loads(text))
    yield figure("Meshes", table(_mesh_table(study), words=(0, 1)))
    if review := study.supplement.review:
        yield from _checks(review)
    else:
        yield paragraph("This run did not check the model at the variables' medians.", "note")
    if text is not None:
        yield listing("The case file", text)


def _as_stated(case: Mapping[str, Any]) -> Iterator[str]:
    equation = _EQUATIONS["elasticity" if "young" in case["domain"] else "diffusion"]
    yield paragraph(equation + (f" The section is {case['section']}." if "section" in case else ""))
    regions = [
        ("domain", case["domain"]),
        *((f"patch {each['name']}", each) for each in case.get("patch", [])),
    ]
    regions += [(f"load case {each['name']}", each) for each in case.get("load_case", [])]
    materials = [["region", "as given"]]
    conditions = [["region", "on", "condition"]]
    for name, keys in regions:
        materials.append([name, _entries(keys, _NOT_MATERIAL) or "as the domain"])
        boundary = keys.get("boundary", [])
        for entry in boundary if isinstance(boundary, list) else [boundary]:
            conditions.append([name, _written(entry["on"]).strip("[]"), _entries(entry, ("on",))])
    note = paragraph("A patch takes from the domain what it does not give itself.", "note") * (
        "patch" in case
    )
    yield figure("Materials and sources", table(materials, words=(0, 1), kind="stated") + note)
    if len(conditions) > 1:
        yield figure("Conditions", table(conditions, words=(0, 1, 2), kind="stated"))
    if quantities := case.get("quantity"):
        rows = [[str(each["name"]), _entries(each, _NOT_DEFINITION)] for each in quantities]
        yield figure("Quantities", table([["quantity", "definition"], *rows], words=(0, 1), kind="stated"))


def _entries(keys: Mapping[str, Any], but: tuple[str, ...]) -> str:
    return "; ".join(f"{key} = {_written(value)}" for key, value in keys.items() if key not in but)


def _written(value: Any) -> str:
    """Write a value of a case file, without the quotes."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_written(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _mesh_table(study: Study) -> list[list[str]]:
    rows = [["region", "shape", "degree", "cells", "unknowns", "smallest cell", "largest cell"]]
    for region in study.regions:
        space = region.space
        grid = region.space.grid
        if len(grid.cells):
            sizes = np.linalg.norm(grid.boxes[1] - grid.boxes[0], axis=1)
            unknowns = np.count_nonzero(np.bincount(space.dofmap.ravel())) * space.components
            counts = [str(space.degree), f"{len(grid.cells):,}", f"{unknowns:,}"]
            rows.append([region.name, grid.shape, *counts, f"{sizes.min():.3g}", f"{sizes.max():.3g}"])
    return rows


def _checks(review: Review) -> Iterator[str]:
    if review.resultants:
        note = "What each load and support puts into the part, with every variable at its median."
        yield figure("Balance", table(balance_table(review), kind="summed") + paragraph(note, "note"))
    if review.covers:
        yield figure("What the patches cover", table(cover_table(review), words=(0, 1, 3, 5)))
    if review.estimates:
        note = "The error is the change that cells of one degree more would make, at the medians."
        yield figure(
            "The meshes' error", table(estimate_table(review), words=(0, 4)) + paragraph(note, "note")
        )
    yield from (paragraph(f"Note: {note}.", "note") for note in review.notes)
