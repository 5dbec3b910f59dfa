"""Where a patch sits in the coarse mesh: the cells it replaces, and the facets it meets."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from glpatch.common.errors import InputError, place
from glpatch.mesh.grid import Grid
from glpatch.mesh.overlap import Facets, MortarSegments, measure, overlap


@dataclass(frozen=True)
class Footprint:
    """How a fine grid lies on the coarse one.

    Attributes:
        cells: The coarse cells that the patch replaces.
        interface: The intersections of the two sides, which here carry facet numbers.
        exposed: The fine boundary facets that are not on the interface.
        parents: For each exposed facet, the coarse boundary facet that it lies along, or -1.
    """

    cells: np.ndarray
    interface: MortarSegments
    exposed: np.ndarray
    parents: np.ndarray


def find_footprint(coarse: Grid, fine: Grid, cells: np.ndarray | None = None) -> Footprint:
    """Lay `fine` on `coarse`. The `cells` beneath it are found, unless they are known."""
    if fine.dimension != coarse.dimension:
        raise InputError(f"its mesh is {fine.dimension}D, but the domain's is {coarse.dimension}D")
    lower, upper = fine.bounds
    near = cells
    if near is None:
        near = coarse.index.meeting(lower, upper)
        near = near[((coarse.boxes[1][near] > lower) & (coarse.boxes[0][near] < upper)).all(axis=1)]
    if not len(near):
        raise InputError(f"its mesh, from {place(lower)} to {place(upper)}, lies outside the domain")
    edge = Facets(fine, fine.boundary)
    candidates = coarse.facets_of(near)
    if cells is not None:  # then only their outline can meet the patch's
        candidates = candidates[~np.isin(coarse.twins[candidates] // coarse.facets_per_cell, cells)]
    facets = Facets(coarse, candidates)
    pieces = overlap(edge, facets)
    # Two meshes of a curved interface end at slightly different places.
    enough = np.where(np.bincount(facets.owner, facets.bulges) > 0, 0.95, 0.999) * facets.measures
    covered = np.bincount(pieces.coarse, measure(pieces.simplices), len(facets.numbers)) > enough
    if cells is None:
        cells = _enclosed(coarse, fine, near, facets.numbers[covered], edge, pieces[covered[pieces.coarse]])

    twins = coarse.twins[facets.numbers]
    own = np.isin(facets.numbers // coarse.facets_per_cell, cells)
    rim = own & (twins >= 0) & ~np.isin(twins // coarse.facets_per_cell, cells)
    if (rim & ~covered).any():
        where = coarse.points[coarse.facet_vertices(facets.numbers[rim & ~covered][:1])].mean(axis=(0, 1))
        raise InputError(f"its edge does not follow a facet of the domain's mesh near {place(where)}")
    pieces = pieces[rim[pieces.coarse]]
    exposed = np.delete(fine.boundary, pieces.fine)
    parents = _parents(Facets(fine, exposed), Facets(coarse, facets.numbers[own & (twins < 0)]))
    interface = replace(pieces, fine=fine.boundary[pieces.fine], coarse=facets.numbers[pieces.coarse])
    return Footprint(cells, interface, exposed, parents)


def _enclosed(
    coarse: Grid, fine: Grid, near: np.ndarray, walls: np.ndarray, edge: Facets, on_walls: MortarSegments
) -> np.ndarray:
    """Return the coarse cells that the `walls` cut off within the patch's bounding box.

    Cells that are cut off but hold none of the patch are its holes and notches.
    """
    facets = coarse.facets_of(near)
    twins = coarse.twins[facets]
    is_open = (twins >= 0) & ~np.isin(facets, walls) & ~np.isin(twins, walls)
    # One extra vertex of the graph stands for everything beyond the bounding box.
    beyond = len(near)

    def number(facets: np.ndarray) -> np.ndarray:
        cells = facets // coarse.facets_per_cell
        return np.where(np.isin(cells, near), np.searchsorted(near, cells), beyond)

    low, high = coarse.boxes[0][near], coarse.boxes[1][near]
    slack = 0.05 * (high - low)
    sticking_out = np.flatnonzero(
        ((low + slack < fine.bounds[0]) | (high - slack > fine.bounds[1])).any(axis=1)
    )
    source = np.r_[number(facets[is_open]), sticking_out]
    target = np.r_[number(twins[is_open]), np.full(len(sticking_out), beyond)]
    graph = sparse.coo_array((np.ones(len(source)), (source, target)), shape=(beyond + 1, beyond + 1))
    labels = connected_components(graph, directed=False)[1]
    enclosed = labels[:-1] != labels[-1]

    loose = ~np.isin(edge.owner, on_walls.fine)
    inner_walls = walls[coarse.twins[walls] >= 0]
    if enclosed.all() and len(near) == len(coarse.cells) and len(inner_walls):
        # The patch surrounds the rest of the domain.
        enclosed = np.isin(labels[:-1], labels[number(walls)])
    if not loose.any() and enclosed.any():
        return near[enclosed]
    beneath = coarse.subset(near).locate(edge.just_inside(3e-3))[0]
    on_curve = np.isin(edge.owner, on_walls.fine[on_walls.curved])  # these may lie a little to either side
    astray = (beneath >= 0) & ~enclosed[beneath] & ~on_curve
    if astray.any() or not enclosed.any():
        # Holes are loose too, so point at the loose facet that is farthest from the middle.
        distance = np.linalg.norm(edge.centres - edge.centres.mean(axis=0), axis=1)
        where = edge.centres[np.argmax(distance * (1 + 1e3 * loose) * (1 + 1e3 * astray))]
        raise InputError(
            f"its edge does not follow the facets of the domain's mesh near {place(where)}. Move it "
            "onto those facets, or cut the patch from the domain with mesh = { box = ..., refine = ... }"
        )
    # A finer outline of a curved boundary strays a little from the domain; a patch must not overhang it.
    stray = edge.centres[beneath < 0]
    margin = 0.25 * np.linalg.norm(high - low, axis=1)[enclosed].max()
    overhang = (
        (stray < low[enclosed].min(axis=0) - margin) | (stray > high[enclosed].max(axis=0) + margin)
    ).any(axis=1)
    if overhang.any():
        raise InputError(f"it reaches outside the domain's mesh at {place(stray[overhang][0])}")
    return near[enclosed]


def _parents(exposed: Facets, outer: Facets) -> np.ndarray:
    """Match fine facets to the coarse boundary, loosely enough to follow a curve."""
    pieces = overlap(exposed, outer, gap=0.3, cosine=0.85)
    sizes = measure(pieces.simplices)
    parents = np.full(len(exposed.numbers), -1)
    ascending = np.argsort(sizes, kind="stable")
    parents[pieces.fine[ascending]] = outer.numbers[pieces.coarse[ascending]]
    parents[np.bincount(pieces.fine, sizes, len(parents)) < 0.5 * exposed.measures] = -1
    return parents


def cell_owners(coarse: Grid, footprints: dict[str, Footprint]) -> np.ndarray:
    """Return the number of the patch over each coarse cell, or -1, and refuse overlaps."""
    owners = np.full(len(coarse.cells), -1)
    names = list(footprints)
    for number, (name, footprint) in enumerate(footprints.items()):
        taken = footprint.cells[owners[footprint.cells] >= 0]
        if len(taken):
            other = names[owners[taken[0]]]
            raise InputError(
                f"the patches '{other}' and '{name}' overlap near {place(coarse.centroids[taken[0]])}"
            )
        owners[footprint.cells] = number
    return owners
