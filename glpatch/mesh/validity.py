"""Checks of how a mesh's cells fit together, and the joining of parts that only touch."""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from glpatch.common.errors import InputError, counted, place
from glpatch.mesh.contents import Contents
from glpatch.mesh.elements import SIMPLICES, facet_nodes, lagrange
from glpatch.mesh.grid import Grid

RIGHT_FOR_A_CRACK = "That is right for a crack"
_OVERLAP_DEPTH = 0.1
"""A probe this share of the way from a cell's boundary to its middle must be in no other cell."""
_CONTACT_GAP = 1e-3
"""Another cell touches a facet if it is within this share of the way to the facet's own cell's middle."""
_MERGE_DISTANCES = 1e-5, 1e-2
"""Nodes coincide within these shares of the mesh's size (a file of six digits) and of its least edge."""


def merge_nodes(contents: Contents) -> None:
    """Join the nodes that coincide, and say how many did."""
    points = contents.points
    shortest = np.inf
    for block in contents.cell_blocks:
        lengths = np.linalg.norm(points[block.vertices] - points[np.roll(block.vertices, 1, axis=1)], axis=2)
        shortest = min(shortest, lengths[lengths > 0].min(initial=np.inf))
    distance = np.multiply(_MERGE_DISTANCES, [np.ptp(points, axis=0).max(), shortest]).min()
    one, other = KDTree(points, balanced_tree=False).query_pairs(distance, output_type="ndarray").T
    graph = sparse.coo_array((np.ones(len(one)), (one, other)), (len(points),) * 2)
    count, labels = connected_components(graph, directed=False)
    contents.renumber(np.unique(labels, return_index=True)[1][labels])
    contents.notes.append(f"merge joined {counted(len(points) - count, 'node')} to others at the same place")


def inspect(grid: Grid, merged: bool = False) -> list[str]:
    """Refuse cells that are folded or overlap. Return warnings of parts that touch, and of poor cells."""
    signs = grid.orientations()
    _require_unfolded(grid, signs)
    return _contacts(grid, merged) + _bad_corners(grid, signs)


def _require_unfolded(grid: Grid, signs: np.ndarray) -> None:
    """Require the two cells of a facet to lie on its two sides. `signs` (cells, 1) are their orientations."""
    local = facet_nodes(grid.shape, 1)
    local = local[:, [0, 1, 3, 2]] if local.shape[1] == 4 else local  # in order round the facet
    corners = lagrange(grid.shape, 1).points
    outward = np.sign(np.linalg.det(corners[local[:, : grid.dimension]] - corners.mean(axis=0)))
    ring = [grid.cells.T[corner] for corner in local.T]
    if grid.dimension == 2:
        ascending = ring[0] < ring[1]
    elif len(ring) == 3:
        ascending = (ring[0] < ring[1]) ^ (ring[1] < ring[2]) ^ (ring[2] < ring[0])
    else:  # the way round from the least vertex to its lesser neighbour, wherever the ring starts
        even = np.minimum(ring[0], ring[2]) < np.minimum(ring[1], ring[3])
        ascending = (ring[0] < ring[2]) ^ (ring[1] < ring[3]) ^ even
    sides = ((signs * outward > 0) == ascending.T).ravel()
    twins = grid.twins
    for bad, fault in [
        (twins[twins] != np.arange(len(twins)), "overlapping cells: three or more share the facet"),
        (sides == sides[twins], "folded cells: two overlap on one side of the facet"),
    ]:
        if len(facets := np.flatnonzero(bad & (twins >= 0))):
            where = grid.points[grid.facet_vertices(facets[:1])].mean(axis=(0, 1))
            raise InputError(f"the mesh has {fault} at {place(where)}")


def _contacts(grid: Grid, merged: bool) -> list[str]:
    """Probe both sides of the boundary. With no fold, cells can overlap only where it runs through some."""
    cells, local = np.divmod(grid.boundary, grid.facets_per_cell)
    corners = lagrange(grid.shape, 1).points
    on_facet = facet_nodes(grid.shape, 1)[local]
    middles = corners[on_facet].mean(axis=1)
    first = np.unique(grid.facet_vertices(grid.boundary), return_index=True)[1]
    owners = np.r_[cells, cells[first // on_facet.shape[1]], cells]
    starts = np.vstack([middles, corners[on_facet.ravel()[first]], middles])
    depths = np.repeat([_OVERLAP_DEPTH, -_CONTACT_GAP], [len(cells) + len(first), len(cells)])
    probes = grid.push_forward(owners, starts + depths[:, None] * (corners.mean(axis=0) - starts))[0]
    covered = np.zeros(len(probes), dtype=bool)
    near = _near(grid, probes)
    for which, holders, _, depth in grid.subset(near).holders(probes):
        covered[which[(depth >= -1e-9) & (near[holders] != owners[which])]] = True
    if (overlapping := covered & (depths > 0)).any():
        raise InputError(
            f"the mesh has overlapping cells at {place(probes[overlapping][0])}. If one part is drawn on "
            "another, cut it out of that one, as with Gmsh's BooleanFragments"
        )
    if not covered.any():
        return []
    touching = covered[-len(cells) :]
    places = grid.push_forward(cells[touching], middles[touching])[0]
    where = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
    advice = "their nodes do not match, so remesh them together" if merged else "join them with merge = true"
    return [
        f"cells touch but share no nodes at {place(where)}, along {counted(len(places), 'facet')} in all, so "
        f"nothing passes between them. {RIGHT_FOR_A_CRACK}; otherwise {advice}"
    ]


def _near(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Return the cells that may hold one of the points. A lattice of bins rules out most of a large mesh."""
    count = int(2 * len(grid.cells) ** (1 / grid.dimension))
    start = points.min(axis=0)
    extent = np.ptp(points, axis=0)

    def bins(places: np.ndarray) -> np.ndarray:
        return np.clip(((places - start) * (count / extent)).astype(np.int32), 0, count - 1).T

    # Each entry counts the occupied bins below it on every axis, so a box's corners give its count.
    below = np.zeros((count + 1,) * grid.dimension, dtype=np.int32)
    below[tuple(bins(points) + 1)] = 1
    for axis in range(grid.dimension):
        np.cumsum(below, axis=axis, out=below)
    lower, upper = grid.wide_boxes()
    strides = np.array(below.strides, dtype=np.int32)[:, None] // below.itemsize
    ends = (strides * bins(lower), strides * (bins(upper) + 1))
    inside = np.zeros(len(grid.cells), dtype=int)
    for corner in product((0, 1), repeat=grid.dimension):
        inside += (-1) ** sum(corner) * below.take(sum(ends[end][axis] for axis, end in enumerate(corner)))
    return np.flatnonzero(inside)


def _bad_corners(grid: Grid, signs: np.ndarray) -> list[str]:
    """Tell of cells whose map turns over at a vertex, though not at the points where it is integrated."""
    if grid.shape in SIMPLICES.values() and not grid.curved:
        return []
    determinants = grid.determinants(lagrange(grid.shape, 1).points) * signs
    bad = determinants.min(axis=1) < -1e-3 * determinants.max(axis=1)
    if not bad.any():
        return []
    return [
        f"the corners of {counted(int(bad.sum()), 'cell')} are turned inside out, first at "
        f"{place(grid.centroids[bad.argmax()])}. Gradients there are unreliable; improve the mesh"
    ]
