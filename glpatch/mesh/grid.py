"""A mesh as arrays: its geometry, its facets and point location."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, permutations, product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from glpatch.common.errors import InputError, place, suggestion
from glpatch.common.memory import require_mesh_memory
from glpatch.mesh.applied import AppliedLoads
from glpatch.mesh.elements import SIMPLICES, entity_nodes, facet_nodes, lagrange, quadrature, tabulate

if TYPE_CHECKING:
    from glpatch.mesh.index import BoxIndex

MAX_CELLS = 10_000_000
_AFFINE = 1e-12
"""A simplex that bulges by no more than this share of its size is straight but for rounding."""
_POINTS_AT_ONCE = 20_000  # bounds the memory of a search, which tries some tens of cells for each point
STRAIGHT = 1e-6
"""A side that bulges by less than this share of its size is straight, up to the rounding of a file."""
SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
VERTEX_GROUPS = ("facet_groups", "edge_groups", "point_groups")
"""The attributes of a grid whose groups are rows of vertices. A vertex that the grid lacks is -1."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of one shape, straight or quadratic.

    A facet is numbered cell * (facets per cell) + (its number in the cell), so an interior facet
    has two numbers.

    Attributes:
        points: (points, dimension).
        cells: (cells, nodes), in Basix's order.
        cell_groups: Cell numbers by name.
        facet_groups: The vertices (facets, vertices) of each named group of facets.
        edge_groups: Likewise (edges, 2), in 3D only.
        point_groups: Likewise (points, 1).
        ambiguous: Why a number, after "cells " or "facets ", names no one group.
        notes: What was converted or ignored in making the grid, for the user.
        warnings: What may be a mistake in it.
        sections: What the types of its 2D elements state: a case's `section`, or "shell".
        thicknesses: Those that its file gives to groups of 2D cells.
        steps: The loads of those of its file's steps that a case uses, by number. They are in the numbering
            of the grid as it was read, and mean nothing on one that is made from it.
        deck: For a patch that CalculiX solves, the text of its deck.
    """

    shape: str
    points: np.ndarray
    cells: np.ndarray
    cell_groups: dict[str, np.ndarray] = field(default_factory=dict)
    facet_groups: dict[str, np.ndarray] = field(default_factory=dict)
    edge_groups: dict[str, np.ndarray] = field(default_factory=dict)
    point_groups: dict[str, np.ndarray] = field(default_factory=dict)
    ambiguous: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sections: tuple[str, ...] = ()
    thicknesses: dict[str, float] = field(default_factory=dict)
    steps: dict[int, AppliedLoads] = field(default_factory=dict)
    deck: str = ""

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def degree(self) -> int:
        return 1 if self.cells.shape[1] == lagrange(self.shape, 1).dim else 2

    @property
    def facets_per_cell(self) -> int:
        return len(facet_nodes(self.shape, 1))

    @cached_property
    def centroids(self) -> np.ndarray:
        return sum(self.points[nodes] for nodes in self.cells.T) / self.cells.shape[1]

    @cached_property
    def boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper corner of each cell's nodes."""
        lower, upper = self.points.take(self.cells[:, 0], axis=0), self.points.take(self.cells[:, 0], axis=0)
        for column in self.cells.T[1:]:
            nodes = self.points.take(column, axis=0)
            np.minimum(lower, nodes, out=lower)
            np.maximum(upper, nodes, out=upper)
        return lower, upper

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.boxes[0].min(axis=0, initial=np.inf), self.boxes[1].max(axis=0, initial=-np.inf)

    @cached_property
    def index(self) -> "BoxIndex":
        from glpatch.mesh.index import BoxIndex  # SciPy's trees are slow to import

        return BoxIndex(*self.wide_boxes())

    def wide_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Widen `boxes` for rounding, and for a curved side that bulges beyond its nodes."""
        lower, upper = self.boxes
        slack = 1e-6 * (upper - lower)
        if self.degree > 1:  # the higher nodes' shape functions add up to less than 2 in size
            slack += np.minimum(2 * self._largest_bulges[:, None], 0.25 * (upper - lower))
        return lower - slack, upper + slack

    @property
    def vertices(self) -> np.ndarray:
        """(cells, vertices)."""
        return self.cells[:, : lagrange(self.shape, 1).dim]

    def bulges(self, cells: np.ndarray) -> np.ndarray:
        """Return how far each node lies from where a first-order cell would have it, as (cells, nodes)."""
        nodes = self._from_first_node(self.cells[cells])
        straight = tabulate(self.shape, 1, lagrange(self.shape, self.degree).points)[0]
        return np.linalg.norm(nodes - straight @ nodes[:, : straight.shape[1]], axis=2)

    @cached_property
    def _largest_bulges(self) -> np.ndarray:
        return self.bulges(np.arange(len(self.cells))).max(axis=1, initial=0)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.linalg.norm(self.boxes[1] - self.boxes[0], axis=1)

    @cached_property
    def curved(self) -> bool:
        """Whether any cell needs its second order."""
        return self.degree > 1 and bool((self._largest_bulges > STRAIGHT * self._sizes).any())

    def subset(self, cells: np.ndarray) -> "Grid":
        """Return some of the cells, on the same points and with no groups."""
        return Grid(self.shape, self.points, self.cells[cells])

    def compacted(self) -> "Grid":
        """Drop the points that no cell uses."""
        if len(self.points) < self.cells.size:
            is_used = np.bincount(self.cells.ravel()) > 0
            used = np.flatnonzero(is_used)
            cells = (np.cumsum(is_used) - 1)[self.cells]
        else:  # a few cells of a large grid must not cost as much as all its points
            used, cells = np.unique(self.cells, return_inverse=True)

        def number(old: np.ndarray) -> np.ndarray:
            new = np.minimum(np.searchsorted(used, old), len(used) - 1)
            return np.where(used[new] == old, new, -1)

        return replace(self.regrouped(number), points=self.points[used], cells=cells)

    def regrouped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Grid":
        """Apply `change` to the rows of every group of facets, edges and points."""
        groups = {
            kind: {name: change(rows) for name, rows in getattr(self, kind).items()} for kind in VERTEX_GROUPS
        }
        return replace(self, **groups)  # type: ignore[arg-type]

    @cached_property
    def _incidence(self) -> sparse.csc_array:
        starts = np.arange(len(self.cells) + 1) * self.cells.shape[1]
        entries = np.ones(self.cells.size, dtype=bool), self.cells.ravel(), starts
        return sparse.csr_array(entries, (len(self.cells), len(self.points))).tocsc()

    def cells_at(self, points: np.ndarray) -> np.ndarray:
        """Return the cells that have any of these points as a node."""
        return np.unique(self._incidence[:, np.unique(points[points >= 0])].indices).astype(np.int64)

    def entity_dimension(self, rows: np.ndarray) -> int:
        """Say whether rows of vertices are points (0), edges (1) or faces (2)."""
        return min(rows.shape[1] - 1, 2)

    def find(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find points, edges or faces by their vertices. Return their cells, and their numbers there."""
        local = entity_nodes(self.shape, 1, self.entity_dimension(rows))
        cells = self.cells_at(rows[:, 0])
        found = rows_in(self.cells[cells][:, local].reshape(-1, rows.shape[1]), rows)
        which, number = np.divmod(np.flatnonzero(found), len(local))
        return cells[which], number

    def distinct_entities(
        self, cells: np.ndarray, local: np.ndarray, dimension: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Keep the first mention of each point or edge in what `find` returns."""
        vertices = self.cells[cells[:, None], entity_nodes(self.shape, 1, dimension)[local]]
        firsts = np.unique(np.sort(vertices, axis=1), axis=0, return_index=True)[1]
        return cells[firsts], local[firsts]

    def facet_vertices(self, facets: np.ndarray) -> np.ndarray:
        cells, local = np.divmod(facets, self.facets_per_cell)
        return self.cells[cells[:, None], facet_nodes(self.shape, 1)[local]]

    def facets_of(self, cells: np.ndarray) -> np.ndarray:
        return (cells[:, None] * self.facets_per_cell + np.arange(self.facets_per_cell)).ravel()

    @cached_property
    def twins(self) -> np.ndarray:
        """For each facet, its other number, or -1 on the boundary."""
        local = facet_nodes(self.shape, 1)
        order, repeated = _sorted_rows(self.cells[:, local].reshape(-1, local.shape[1]))
        same = np.flatnonzero(repeated)
        twins = np.full(len(order), -1)
        twins[order[same]], twins[order[same + 1]] = order[same + 1], order[same]
        return twins

    @cached_property
    def boundary(self) -> np.ndarray:
        return np.flatnonzero(self.twins < 0)

    def named_facets(self, name: str, facets: np.ndarray) -> np.ndarray | None:
        """Mark the `facets` in a group, on a side of the bounding box, or "all". None if no such name."""
        vertices = self.facet_vertices(facets)
        if f"facets {name}" in self.ambiguous:
            raise InputError(self.ambiguous[f"facets {name}"])
        if name in self.facet_groups:
            return rows_in(vertices, self.facet_groups[name])
        if name.lower() == "all":
            return np.ones(len(facets), dtype=bool)
        if name.lower() in SIDES[: 2 * self.dimension]:
            axis, end = divmod(SIDES.index(name.lower()), 2)
            lower, upper = self.bounds
            gap = np.abs(self.points[vertices, axis] - self.bounds[end][axis]).max(axis=1)
            return gap <= 1e-7 * (upper - lower)[axis]
        return None

    def facet_names(self) -> list[str]:
        return ["all", *SIDES[: 2 * self.dimension], *self.facet_groups]

    def cell_group(self, name: str) -> np.ndarray:
        if name not in self.cell_groups:
            missing = f"the mesh has no cell group '{name}'. {suggestion(name, self.cell_groups)}"
            raise InputError(self.ambiguous.get(f"cells {name}", missing))
        return self.cell_groups[name]

    def named_cells(self, name: str) -> np.ndarray:
        """Mark the cells of a group."""
        marked = np.zeros(len(self.cells), dtype=bool)
        marked[self.cell_group(name)] = True
        return marked

    def determinants(self, reference: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """Return each cell's Jacobian determinant at `reference`, as (cells, reference points)."""
        points = self.points if points is None else points
        if self.degree == 1 and self.shape in SIMPLICES.values():
            nodes = points.take(self.cells, axis=0)
            return _determinants(nodes[:, 1:] - nodes[:, :1])[:, None] * np.ones(len(reference))
        slopes = tabulate(self.shape, self.degree, reference, 1)[1:]
        nodes = points.T.take(self.cells.T, axis=1)  # (coordinates, a cell's nodes, cells)
        return np.stack([_determinants((slope @ nodes).T) for slope in slopes.transpose(1, 0, 2)], axis=1)

    @cached_property
    def volumes(self) -> np.ndarray:
        reference, weights = quadrature(self.shape, 2 * self.degree)
        return np.abs(self.determinants(reference)) @ weights

    def check(self) -> "Grid":
        """Refuse coordinates that are not finite, and cells that are flat or twisted."""
        self.orientations()
        return self

    def orientations(self) -> np.ndarray:
        """Return the sign of each cell's map, as (cells, 1), or fail like `check`."""
        if not np.isfinite(self.points).all():
            raise InputError("the mesh has coordinates that are not finite")
        affine = self.degree == 1 and self.shape in SIMPLICES.values()
        determinants = self.determinants(quadrature(self.shape, 0 if affine else 2)[0])
        signs = np.sign(determinants[:, :1])
        bad = (determinants * signs).min(axis=1) <= 1e-14 * self._sizes**self.dimension
        if bad.any():
            raise InputError(f"the mesh has a flat or twisted cell at {place(self.centroids[bad.argmax()])}")
        return signs

    def push_forward(self, cells: np.ndarray, reference: np.ndarray, derivatives: int = 0) -> np.ndarray:
        """Map a reference point in each cell, as (1 + derivatives * dimension, points, dimension)."""
        shapes = tabulate(self.shape, self.degree, reference, derivatives)
        return (shapes.transpose(1, 0, 2) @ self.points[self.cells[cells]]).transpose(1, 0, 2)

    def depths(self, reference: np.ndarray) -> np.ndarray:
        """Return how far inside the reference cell each point is; negative outside."""
        far = reference.sum(axis=1) if self.shape in SIMPLICES.values() else reference.max(axis=1)
        return np.minimum(reference.min(axis=1), 1 - far)

    def pull_back(self, cells: np.ndarray, points: np.ndarray, inside_only: bool = False) -> np.ndarray:
        """Return the reference coordinates of each point in its cell; NaN if there are none.

        With `inside_only`, those of a point that is clearly outside are left rough.
        """
        points = points - self.points[self.cells[cells, 0]]
        affine = np.full(len(cells), self.shape in SIMPLICES.values())
        if self.degree > 1:
            affine &= self._largest_bulges[cells] <= _AFFINE * self._sizes[cells]
        reference = np.empty(points.shape)
        if affine.any():
            edges = self._from_first_node(self.vertices[cells[affine]])[:, 1:]
            reference[affine] = np.linalg.solve(edges.transpose(0, 2, 1), points[affine, :, None])[..., 0]
        if not affine.all():
            reference[~affine] = self._by_newton(cells[~affine], points[~affine], inside_only)
        return reference

    def _from_first_node(self, rows: np.ndarray) -> np.ndarray:
        """Return the positions (rows, nodes, dimension) of rows of nodes, relative to each row's first."""
        nodes = self.points[rows]
        return nodes - nodes[:, :1]

    def _by_newton(self, cells: np.ndarray, points: np.ndarray, inside_only: bool) -> np.ndarray:
        """Pull back points that are given relative to their cells' first nodes."""
        nodes = self._from_first_node(self.cells[cells])
        reference = np.tile(lagrange(self.shape, 1).points.mean(axis=0), (len(cells), 1))
        active = np.arange(len(cells))
        for _ in range(20):
            if not len(active):
                break
            shapes = tabulate(self.shape, self.degree, reference[active], 1)
            mapped = (shapes.transpose(1, 0, 2) @ nodes[active]).transpose(1, 0, 2)
            jacobian = mapped[1:].transpose(1, 2, 0)
            jacobian[_determinants(jacobian) == 0] = np.eye(self.dimension)
            step = np.linalg.solve(jacobian, (points[active] - mapped[0])[..., None])[..., 0]
            moved = np.clip(reference[active] + step, -0.5, 1.5)
            unsettled = np.abs(step).max(axis=1) > 1e-11
            if inside_only:  # Newton's later steps are smaller than this one, and cannot bring it back
                unsettled &= self.depths(moved) > -3 * np.abs(moved - reference[active]).max(axis=1) - 1e-3
            reference[active] = moved
            active = active[unsettled]
        reference[active] = np.nan
        return reference

    def holders(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """List the cells that may hold each point, for some of the points at a time.

        Yields:
            For each pair, the point's number, the cell, the reference coordinates, and the depth: how far
            inside the reference cell the point is. It is negative or NaN for a point outside.
        """
        lower, upper = self.bounds
        near = np.flatnonzero((np.abs(points - (lower + upper) / 2) <= upper - lower).all(axis=1))
        for batch in np.array_split(near, 1 + len(near) // _POINTS_AT_ONCE):
            which, cells = self.index.holding(points[batch])
            reference = self.pull_back(cells, points[batch[which]], inside_only=True)
            yield batch[which], cells, reference, self.depths(reference)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's cell (-1 if none) and its reference coordinates there.

        Of the cells that share a point, the one with the nearest centroid gets it.
        """
        cells = np.full(len(points), -1)
        reference = np.zeros(points.shape)
        if not len(self.cells):
            return cells, reference
        for which, holders, local, depth in self.holders(points):
            hits = np.flatnonzero(depth >= -1e-6)
            distances = np.linalg.norm(points[which[hits]] - self.centroids[holders[hits]], axis=1)
            hits = hits[np.lexsort((holders[hits], distances))]
            found, first = np.unique(which[hits], return_index=True)
            cells[found] = holders[hits[first]]
            reference[found] = local[hits[first]]
        return cells, reference


def _determinants(matrices: np.ndarray) -> np.ndarray:
    """Like NumPy's `det`, and several times as fast on many matrices of size 2 or 3."""
    a = matrices.transpose(1, 2, 0)
    if len(a) == 2:
        return a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    return np.sum([a[0, i] * (a[1, i - 2] * a[2, i - 1] - a[1, i - 1] * a[2, i - 2]) for i in range(3)], 0)


def pairs(neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flatten an array of lists to (number of the list, entry) pairs."""
    counts = np.fromiter(map(len, neighbours), np.int64, len(neighbours))
    entries = np.fromiter(chain.from_iterable(neighbours), np.int64, counts.sum())
    return np.repeat(np.arange(len(neighbours)), counts), entries


def _sorted_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Order rows as sets of integers, by their largest entries first. Mark those equal to the one before."""
    columns = list(np.sort(rows, axis=1).T if rows.shape[1] > 4 else rows.T)
    if len(columns) <= 4:  # on so few columns, exchanging neighbours is several times as fast as NumPy's sort
        for i in (i for end in range(len(columns) - 1, 0, -1) for i in range(end)):
            columns[i], columns[i + 1] = np.minimum(*columns[i : i + 2]), np.maximum(*columns[i : i + 2])
    # As many columns as fit are packed into each key. An entry may be -1.
    bits = (int(rows.max(initial=0)) + 1).bit_length()
    keys = np.zeros((-(-len(columns) // (63 // bits)), len(rows)), dtype=np.int64)
    for i, column in enumerate(columns):
        key, slot = divmod(i, 63 // bits)
        keys[key] |= (column.astype(np.int64) + 1) << (slot * bits)
    order = np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys)
    return order, (np.diff(keys[:, order], axis=1) == 0).all(axis=0)


def row_labels(rows: np.ndarray) -> np.ndarray:
    """Give equal labels to rows that hold the same set of integers."""
    order, repeated = _sorted_rows(rows)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(~repeated)
    return labels


def rows_in(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Mark the rows that hold the same set of integers as one of `others`."""
    labels = row_labels(np.vstack([rows, others]))
    return np.isin(labels[: len(rows)], labels[len(rows) :])


def require_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{count:,} cells are more than the limit of {MAX_CELLS:,}")
    require_mesh_memory(count)


def box_grid(lower: ArrayLike, upper: ArrayLike, counts: list[int], shape: str) -> Grid:
    """Mesh a box. Simplices follow DOLFINx's default diagonal."""
    start = np.asarray(lower, dtype=float)
    stop = np.asarray(upper, dtype=float)
    dimension = len(counts)
    index = np.indices([count + 1 for count in counts]).reshape(dimension, -1).T
    strides = np.r_[np.cumprod(np.add(counts, 1)[:0:-1])[::-1], 1]
    corners = np.indices(counts).reshape(dimension, -1).T @ strides
    if shape in SIMPLICES.values():
        offsets = [np.r_[0, np.cumsum(strides[list(path)])] for path in permutations(range(dimension))]
    else:
        offsets = [np.array(list(product((0, 1), repeat=dimension))) @ strides[::-1]]
    cells = (corners[:, None, None] + np.array(offsets)).reshape(-1, len(offsets[0]))
    return Grid(shape, start + (stop - start) * index / np.array(counts), cells)
