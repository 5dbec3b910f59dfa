"""The same case on finer meshes, with the same patches and the same variables."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from glpatch.case.mesh_table import MeshTable
from glpatch.case.problem import RandomField
from glpatch.case.reading import Case, PatchCase
from glpatch.fem.case_model import build_model
from glpatch.fem.case_patch import Specification
from glpatch.fem.meshes import cut_patch, refine
from glpatch.model.model import Model
from glpatch.model.patch import Patch


def refined_model(case: Case, model: Model, domain_levels: int, patch_levels: int) -> Model:
    """Halve the edges of a case's `model` so many times; those of the patches at least as often."""
    groups, patches = dict(case.grid.cell_groups), []
    for number, (patch, original) in enumerate(zip(case.patches, model.patches, strict=True)):
        patch = _with_same_modes(patch, original)
        if patch.grid is None:  # a box or a distance would choose other cells from a finer domain
            mesh, name = patch.table.mesh, f"cells of patch {number + 1}"
            groups[name] = cut_patch(mesh.model_copy(update={"refine": 0}), case.grid)[0]
            mesh = MeshTable.model_construct(group=name, refine=mesh.refine + patch_levels - domain_levels)
            patches.append(replace(patch, table=patch.table.model_copy(update={"mesh": mesh})))
        else:
            patches.append(replace(patch, grid=refine(patch.grid, patch_levels)))
    grid = replace(case.grid, cell_groups=groups)
    grid = refine(grid, domain_levels) if domain_levels else grid
    finer = build_model(replace(case, grid=grid, patches=patches))[0]
    for original, built in zip(model.patches, finer.patches, strict=True):
        _carry_modes(original, built)
    return finer


def _fields(patch: Patch) -> dict[str, RandomField]:
    return cast(Specification, patch.build).fields


def _with_same_modes(patch: PatchCase, original: Patch) -> PatchCase:
    fields = {
        name: table.model_copy(update={"modes": len(_fields(original)[name].names), "share": None})
        for name, table in patch.table.field.items()
    }
    return replace(patch, table=patch.table.model_copy(update={"field": fields}))


def _carry_modes(original: Patch, finer: Patch) -> None:
    """Interpolate the random fields' modes, since those of another mesh may differ in sign or order."""
    if not _fields(original):
        return
    space, points = original.space, finer.space.coordinates
    cells, reference = space.grid.locate(points)
    found, nearest = cells >= 0, KDTree(space.coordinates).query(points)[1]
    shapes = space.shapes(cells[found], reference[found])
    for name, field in _fields(original).items():
        modes = np.array(field.modes[:, nearest])
        modes[:, found] = field.modes @ shapes.T
        _fields(finer)[name].modes[:] = modes
