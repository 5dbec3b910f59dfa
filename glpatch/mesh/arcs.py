"""Recognising circles in a second-order mesh in 2D, so that refinement follows them.

The parabolas that stand for a circle meet at slight corners. Refinement that kept those would make the
peak gradient at a hole grow slowly for ever.
"""

import numpy as np

from glpatch.mesh.elements import facet_nodes, tabulate
from glpatch.mesh.grid import STRAIGHT, Grid, row_labels

_SAME_CIRCLE = 1e-4  # centres agree within this share of the radius, as from a file of seven digits
_MOST_SHIFT = 0.05  # of a cell's thickness, so that no cell can turn over


def onto_circles(grid: Grid, held: np.ndarray, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the shifts (points, 2) that bend edges into arcs, at a reference point in each of `cells`.

    An edge is an arc if a neighbouring edge has its nodes on the same circle. The facets `held` stay as they
    are, and so does every node of the grid.
    """
    local = facet_nodes(grid.shape, 2)
    nodes = grid.cells[:, local].reshape(-1, 3)
    edges = grid.points[nodes] @ [1, 1j]  # the two ends and the middle, as complex numbers
    centres, round_ = _circles(edges, nodes)
    round_[held] = False
    arcs = np.flatnonzero(round_)
    thickness = grid.volumes[arcs // len(local)] / np.abs(edges[arcs, 1] - edges[arcs, 0])
    thin = arcs[np.abs(_gaps(edges[arcs], centres[arcs], np.full(len(arcs), 0.25))) > _MOST_SHIFT * thickness]
    round_[np.isin(nodes[:, 2], nodes[thin, 2])] = False

    weights = tabulate(grid.shape, 1, reference)[0]
    shifts = np.zeros(len(cells), dtype=complex)
    for number, (start, end, _) in enumerate(local):
        facets = cells * len(local) + number
        nearness = weights[:, start] + weights[:, end]
        moved = round_[facets] & (nearness > 1e-12)
        along = weights[moved, end] / nearness[moved]
        # The gap is nearly cubic along the edge, so the cube carries it smoothly into the cell.
        shifts[moved] += nearness[moved] ** 3 * _gaps(edges[facets[moved]], centres[facets[moved]], along)
    return np.c_[shifts.real, shifts.imag]


def _circles(edges: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre of the circle through each edge, and mark those that share it with a neighbour."""
    chords = edges[:, 1] - edges[:, 0]
    middles = (edges[:, 2] - edges[:, 0]) / chords
    bent = np.abs(middles.imag) > STRAIGHT
    centres = edges[:, 0] + chords * (middles - np.abs(middles) ** 2) / (2j * np.where(bent, middles.imag, 1))
    # Each bent edge stands once at each of its ends. Those at one vertex are then compared in pairs.
    distinct = np.flatnonzero(bent)[np.unique(row_labels(nodes[bent]), return_index=True)[1]]
    order = np.argsort(nodes[distinct, :2].ravel(), kind="stable")
    vertices = nodes[distinct, :2].ravel()[order]
    at = distinct[order // 2]
    matched = [np.empty(0, dtype=int)]
    for step in range(1, np.bincount(vertices).max(initial=0)):
        one = at[:-step]
        other = at[step:]
        same = np.abs(centres[one] - centres[other]) < _SAME_CIRCLE * np.abs(edges[one, 0] - centres[one])
        same &= vertices[:-step] == vertices[step:]
        matched += [one[same], other[same]]
    return centres, np.isin(nodes[:, 2], nodes[np.concatenate(matched), 2])


def _gaps(edges: np.ndarray, centres: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Return the arc less the parabola, at a share `along` each edge."""
    shapes = tabulate("interval", 2, along[:, None])[0]
    spokes = edges - centres[:, None]
    angles = np.angle(spokes / spokes[:, 2:])
    return spokes[:, 2] * np.exp(1j * np.sum(shapes * angles, axis=1)) - np.sum(shapes * spokes, axis=1)
