"""The same case on finer meshes, with the same patches and the same variables."""

from collections.abc import Sequence
from dataclasses import replace

from glpatch.case.mesh_table import MeshTable
from glpatch.case.reading import Case
from glpatch.common.errors import InputError
from glpatch.fem.build import build
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.model import specify
from glpatch.fem.meshes import cut_patch, refine
from glpatch.model.model import Model


def require_refinable(case: Case) -> None:
    for patch in (patch for patch in case.patches if patch.table.solver):
        raise InputError(f"{patch.subject}: a deck cannot be refined. Run the case again with a finer one")


def refined_model(case: Case, domain_levels: int, patch_levels: int | Sequence[int]) -> Model:
    """Build a case with its edges halved so many times; those of the patches at least as often.

    `patch_levels` may be given for each patch. A negative number undoes some of a patch's `refine`.
    """
    each = [patch_levels] * len(case.patches) if isinstance(patch_levels, int) else patch_levels
    groups = dict(case.grid.cell_groups)
    patches = []
    for number, (patch, levels) in enumerate(zip(case.patches, each, strict=True)):
        if patch.grid is None:  # a box or a distance would choose other cells from a finer domain
            mesh = patch.table.mesh
            name = f"cells of patch {number + 1}"
            groups[name] = cut_patch(mesh.model_copy(update={"refine": 0}), case.grid)[0]
            mesh = MeshTable.model_construct(group=name, refine=mesh.refine + levels - domain_levels)
            patches.append(replace(patch, table=patch.table.model_copy(update={"mesh": mesh})))
        else:
            patches.append(replace(patch, grid=refine(patch.grid, levels)))
    grid = replace(case.grid, cell_groups=groups)
    if domain_levels:
        grid = refine(grid, domain_levels)
    coarser = CaseLayout(case) if any(patch.table.field for patch in case.patches) else None
    return build(specify(CaseLayout(replace(case, grid=grid, patches=patches), coarser))[0])
