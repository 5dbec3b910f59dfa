"""Choosing the domain's cells for a patch that is cut from it."""

import basix
import numpy as np
from scipy.spatial import KDTree

from glpatch.common.errors import InputError, place, suggestion
from glpatch.mesh.elements import entity_nodes, lagrange, tabulate
from glpatch.mesh.grid import VERTEX_GROUPS, Grid, row_labels
from glpatch.mesh.overlap import Facets

_SAMPLES_PER_MARGIN = 4  # a distance near the margin is then too large by under 2%
_MOST_SAMPLES_PER_EDGE = 16
_KINK_ANGLES = np.radians([0.5, 55])  # Gmsh's coarsest circle turns by 51 degrees; more is a true corner
_POLYGON_SIDES = 4  # a chamfer has three directions


def cells_in_box(grid: Grid, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the cells whose centres are in the box."""
    if len(lower) != grid.dimension:
        raise InputError(f"its box is {len(lower)}D, but the domain's mesh is {grid.dimension}D")
    near = grid.index.meeting(np.maximum(lower, grid.bounds[0]), np.minimum(upper, grid.bounds[1]))
    cells = near[((grid.centroids[near] > lower) & (grid.centroids[near] < upper)).all(axis=1)]
    if not len(cells):
        raise InputError(f"no cell of the domain has its centre between {place(lower)} and {place(upper)}")
    return cells


def cells_around(grid: Grid, name: str, margin: float) -> np.ndarray:
    """Return the cells that touch a group, or have a node nearer to it than `margin`."""
    own, outlines = _outlines(grid, name)
    touching = grid.cells_at(np.concatenate([rows.ravel() for rows in outlines]))
    if not len(touching):
        raise InputError(f"no part of the mesh lies on '{name}'")
    cells = np.union1d(own, touching)
    if margin == 0:
        return cells
    samples = np.vstack([_samples(grid, rows, margin / _SAMPLES_PER_MARGIN) for rows in outlines])
    near = grid.index.meeting(samples.min(axis=0) - margin, samples.max(axis=0) + margin)
    nodes, numbers = np.unique(grid.cells[near], return_inverse=True)
    distances = KDTree(samples).query(grid.points[nodes], distance_upper_bound=margin * (1 - 1e-6))[0]
    return np.union1d(cells, near[np.isfinite(distances)[numbers].any(axis=1)])


def _outlines(grid: Grid, name: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the cells that have the name, and the rows of vertices from which distances are taken."""
    cells = grid.cell_groups.get(name, np.empty(0, dtype=int))
    outlines = [getattr(grid, kind)[name] for kind in VERTEX_GROUPS if name in getattr(grid, kind)]
    if len(cells) and outlines and name.isdigit():
        raise InputError(
            f"around: {name} is the number of both a group of cells and another group; name them"
        )
    if len(cells):
        part = grid.subset(cells)
        outlines.append(part.facet_vertices(part.boundary))
    if outlines:
        return cells, outlines
    side = grid.named_facets(name, grid.boundary)
    if side is None:
        known = [*grid.cell_groups, *grid.facet_names(), *grid.edge_groups, *grid.point_groups]
        raise InputError(f"the mesh has no group '{name}'. {suggestion(name, known)}")
    return cells, [grid.facet_vertices(grid.boundary[side])]


def _samples(grid: Grid, rows: np.ndarray, spacing: float) -> np.ndarray:
    """Spread points over vertices, edges or faces, along their curves."""
    cells, local = grid.find(rows)
    if rows.shape[1] == 1 or not len(cells):
        return grid.points[rows[rows >= 0]]
    longest = np.linalg.norm(np.ptp(grid.points[rows], axis=1), axis=1).max()
    shape = {2: "interval", 3: "triangle", 4: "quadrilateral"}[rows.shape[1]]
    count = int(np.ceil(min(longest / spacing, _MOST_SAMPLES_PER_EDGE)))
    lattice = basix.create_lattice(basix.CellType[shape], count, basix.LatticeType.equispaced, True)
    corners = lagrange(grid.shape, 1).points[entity_nodes(grid.shape, 1, grid.entity_dimension(rows))]
    reference = tabulate(shape, 1, lattice)[0] @ corners[local]
    return grid.push_forward(np.repeat(cells, len(lattice)), reference.reshape(-1, grid.dimension))[0]


def polygon_notes(grid: Grid, cells: np.ndarray) -> tuple[str, ...]:
    """Tell of a boundary among `cells` that looks like a curve drawn with flat facets."""
    numbers = grid.facets_of(cells)
    numbers = numbers[grid.twins[numbers] < 0]
    if grid.subset(cells).curved or not len(numbers):
        return ()
    normals = Facets(grid, numbers).facet_normals
    vertices = grid.facet_vertices(numbers)
    sides = {2: [[0], [1]], 3: [[0, 1], [0, 2], [1, 2]], 4: [[0, 1], [0, 2], [1, 3], [2, 3]]}[
        vertices.shape[1]
    ]
    ridges = vertices[:, sides].reshape(-1, grid.dimension - 1)
    labels = row_labels(ridges)
    order = np.argsort(labels, kind="stable")
    shared = np.flatnonzero(np.diff(labels[order]) == 0)
    one = normals[order[shared] // len(sides)]
    other = normals[order[shared + 1] // len(sides)]
    angles = np.arccos(np.clip(np.sum(one * other, axis=1), -1, 1))
    kinks = (angles > _KINK_ANGLES[0]) & (angles < _KINK_ANGLES[1])
    directions = np.unique(np.round(np.vstack([one[kinks], other[kinks]]) * 997).astype(int), axis=0)
    if len(directions) < _POLYGON_SIDES:
        return ()
    sharpest = np.argmax(angles * kinks)
    where = place(grid.points[ridges[order[shared[sharpest]]]].mean(axis=0))
    return (
        f"the boundary near {where} is a polygon, with corners of up to {np.degrees(angles[sharpest]):.0f} "
        "degrees, and refining keeps them. If it stands for a curve, the polygon limits the accuracy, and a "
        "peak gradient or stress there grows with refine. Use a second-order mesh",
    )
