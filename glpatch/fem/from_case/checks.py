"""What can be said of a laid-out case before any solve: its loose bodies, and its doubtful meshes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from glpatch.case.axis import unresolved_bore
from glpatch.case.physics.rigid_motions import EXACT
from glpatch.case.quantity_table import CRACKS
from glpatch.case.region import CaseRegion, Guards
from glpatch.common.errors import InputError, place
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.mesh.validity import RIGHT_FOR_A_CRACK

_NAMED = 3
"""A warning that concerns more regions than this names the first few, and counts the rest."""


def require_supported(layout: CaseLayout) -> None:
    """Refuse a body that its supports leave free to move, and name the motion."""
    physics = layout.case.physics
    space = layout.space
    regions = [layout.domain, *layout.patches]
    if not physics.free_motions(np.empty((0, space.grid.dimension)), np.empty((0, space.components))):
        return
    if any(region.equation.sprung for region in regions):  # the solver finds out whether they suffice
        return
    bodies = _bodies(layout)
    active = np.zeros(space.nodes, dtype=bool)
    active[space.dofmap[layout.outside]] = True
    fixed = np.unique(layout.domain.supports.unknowns)
    nodes, components = np.divmod(fixed[active[fixed // space.components]], space.components)
    axes = np.eye(space.components)
    restraints = [(bodies[nodes], space.coordinates[nodes], axes[components])]
    for nodes, normals in _sliding_nodes(layout.domain):
        restraints.append((bodies[nodes], space.coordinates[nodes], normals))
    for patch, footprint in zip(layout.patches, layout.footprints, strict=True):
        nodes, components = np.divmod(patch.supports.unknowns, space.components)
        body = bodies[space.dofmap[footprint.cells[0], 0]]
        restraints.append((np.full(len(nodes), body), patch.space.coordinates[nodes], axes[components]))
        for nodes, normals in _sliding_nodes(patch):
            restraints.append((np.full(len(nodes), body), patch.space.coordinates[nodes], normals))
    owners, points, directions = map(np.concatenate, zip(*restraints, strict=True))
    for body in range(bodies.max() + 1):
        if motions := physics.free_motions(points[owners == body], directions[owners == body]):
            what = (
                f"the part at {place(space.coordinates[np.argmax(bodies == body)])}"
                if bodies.any()
                else "the body"
            )
            doubts = layout.domain.grid.warnings if bodies.any() else ()  # it may be meant to be joined
            raise InputError(
                f"nothing fixes u: the supports leave {what} free to {' and to '.join(motions)}. "
                + "".join(f"In the mesh, {doubt}. " for doubt in doubts)
                + f"{'Or add' if doubts else 'Add'} a boundary with a value that stops this"
            )


def _sliding_nodes(region: CaseRegion) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the nodes of each sliding support and their normals, which are shorter the less sure they are."""
    for slide in region.slides:
        normals = slide.normals.reshape(-1, region.space.components)
        yield region.space.facet_nodes(slide.facets).ravel(), normals * EXACT / max(slide.roughness, EXACT)


def _bodies(layout: CaseLayout) -> np.ndarray:
    """Number the body of each coarse node. All that lies under one patch counts as joined."""
    dofmap = layout.space.dofmap
    hubs = dofmap[:, 0].copy()
    for footprint in layout.footprints:
        hubs[footprint.cells] = hubs[footprint.cells[0]]
    links = np.ones(dofmap.size, dtype=bool), (np.repeat(hubs, dofmap.shape[1]), dofmap.ravel())
    return connected_components(sparse.coo_array(links, (layout.space.nodes,) * 2), directed=False)[1]


def remarks(layout: CaseLayout) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings about the meshes, each once, with the regions that it concerns."""
    case = layout.case
    notes: dict[str, list[str]] = {}
    warnings: dict[str, list[str]] = {}
    cracked = any(table.kind in CRACKS for table in case.quantities)
    subjects = ["domain", *(patch.subject for patch in case.patches)]
    for subject, region in zip(subjects, [layout.domain, *layout.patches], strict=True):
        for note in [*region.grid.notes, *region.remarks.notes]:
            notes.setdefault(note, []).append(subject)
        for warning in [
            *region.grid.warnings,
            *region.remarks.warnings,
            *_bore(layout, region),
            *_cautions(layout, region),
        ]:
            expected = cracked and RIGHT_FOR_A_CRACK in warning
            (notes if expected else warnings).setdefault(warning, []).append(subject)
    return _sentences(notes), _sentences(warnings)


def _bore(layout: CaseLayout, region: CaseRegion) -> list[str]:
    physics = layout.case.physics
    radius = physics.on_the_axis() and unresolved_bore(region.space.grid, region.cells, physics.on_axis)
    if not radius:
        return []
    return [
        f"the mesh stops {radius:.3g} short of the axis, and its cells are too wide for the stress at so "
        "thin a bore. Move those nodes to x = 0 if the part is solid, or else refine the mesh there"
    ]


def _cautions(layout: CaseLayout, region: CaseRegion) -> list[str]:
    if region.space.degree > 1:
        return []
    general = []
    if region is layout.domain and len(region.cells):
        general = layout.case.physics.first_order_cautions(region.space.grid)
    guards = Guards(region, region.equation.cautions, region.cells)
    return general + guards.failures(region.named(region.medians))


def _sentences(remarks: dict[str, list[str]]) -> list[str]:
    sentences = []
    for remark, subjects in remarks.items():
        rest = f" and {len(subjects) - _NAMED:,} more" if len(subjects) > _NAMED else ""
        sentences.append(f"{', '.join(subjects[:_NAMED])}{rest}: {remark}")
    return sentences
