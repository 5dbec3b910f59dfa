"""What can be said of a laid-out case before any solve: its loose bodies, and its doubtful meshes."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from glpatch.case.problem import Guards, Problem
from glpatch.common.errors import InputError, place
from glpatch.fem.case_layout import Layout

_NAMED = 3
"""A warning that concerns more regions than this names the first few, and counts the rest."""


def require_supported(layout: Layout) -> None:
    """Refuse a body that its supports leave free to move, and name the motion."""
    physics, space = layout.case.physics, layout.space
    problems = [layout.domain, *layout.patches]
    if not physics.free_motions(np.empty((0, space.grid.dimension)), np.empty(0, dtype=int)):
        return
    if any(problem.equation.sprung for problem in problems):  # the solver finds out whether they suffice
        return
    bodies = _bodies(layout)
    active = np.zeros(space.nodes, dtype=bool)
    active[space.dofmap[layout.outside]] = True
    nodes, components = np.divmod(
        np.flatnonzero(layout.fixed & np.repeat(active, space.components)), space.components
    )
    held = [(bodies[nodes], space.coordinates[nodes], components)]
    for patch, footprint in zip(layout.patches, layout.footprints, strict=True):
        nodes, components = np.divmod(patch.supports.unknowns, space.components)
        body = bodies[space.dofmap[footprint.cells[0], 0]]
        held.append((np.full(len(nodes), body), patch.space.coordinates[nodes], components))
    owners, points, components = map(np.concatenate, zip(*held, strict=True))
    for body in range(bodies.max() + 1):
        if motions := physics.free_motions(points[owners == body], components[owners == body]):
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


def _bodies(layout: Layout) -> np.ndarray:
    """Number the body of each coarse node. All that lies under one patch counts as joined."""
    dofmap = layout.space.dofmap
    hubs = dofmap[:, 0].copy()
    for footprint in layout.footprints:
        hubs[footprint.cells] = hubs[footprint.cells[0]]
    links = np.ones(dofmap.size, dtype=bool), (np.repeat(hubs, dofmap.shape[1]), dofmap.ravel())
    return connected_components(sparse.coo_array(links, (layout.space.nodes,) * 2), directed=False)[1]


def remarks(layout: Layout) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings about the meshes, each once, with the regions that it concerns."""
    case = layout.case
    notes: dict[str, list[str]] = {}
    warnings: dict[str, list[str]] = {}
    subjects = ["domain", *(patch.subject for patch in case.patches)]
    for subject, problem in zip(subjects, [layout.domain, *layout.patches], strict=True):
        for note in problem.grid.notes:
            notes.setdefault(note, []).append(subject)
        for warning in [*problem.grid.warnings, *_cautions(layout, problem)]:
            warnings.setdefault(warning, []).append(subject)
    return _sentences(notes), _sentences(warnings)


def _cautions(layout: Layout, problem: Problem) -> list[str]:
    if problem.space.degree > 1:
        return []
    cells, general = np.arange(len(problem.space.dofmap)), []
    if problem is layout.domain:
        cells = cells[layout.outside]
        general = layout.case.physics.first_order_cautions(problem.space.grid) if len(cells) else []
    return general + Guards(problem, problem.equation.cautions, cells).failures(
        problem.named(problem.medians)
    )


def _sentences(remarks: dict[str, list[str]]) -> list[str]:
    sentences = []
    for remark, subjects in remarks.items():
        rest = f" and {len(subjects) - _NAMED:,} more" if len(subjects) > _NAMED else ""
        sentences.append(f"{', '.join(subjects[:_NAMED])}{rest}: {remark}")
    return sentences
