"""A mesh as arrays: its geometry, its facets and point location."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations, product

import numpy as np
from numpy.typing import ArrayLike

from glpatch.common.errors import InputError, place, suggestion
from glpatch.mesh.elements import SIMPLICES, facet_nodes, lagrange, quadrature, tabulate

MAX_CELLS = 10_000_000
SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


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
    """

    shape: str
    points: np.ndarray
    cells: np.ndarray
    cell_groups: dict[str, np.ndarray] = field(default_factory=dict)
    facet_groups: dict[str, np.ndarray] = field(default_factory=dict)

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
        nodes = self.points[self.cells.T]
        return nodes.min(axis=0), nodes.max(axis=0)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.boxes[0].min(axis=0), self.boxes[1].max(axis=0)

    def subset(self, cells: np.ndarray) -> "Grid":
        """Return some of the cells, on the same points and with no groups."""
        return Grid(self.shape, self.points, self.cells[cells])

    def compacted(self) -> "Grid":
        """Drop the points that no cell uses."""
        used, cells = np.unique(self.cells, return_inverse=True)
        number = np.full(len(self.points), -1)
        number[used] = np.arange(len(used))
        groups = {name: number[vertices] for name, vertices in self.facet_groups.items()}
        return replace(
            self, points=self.points[used], cells=cells.reshape(self.cells.shape), facet_groups=groups
        )

    def facet_vertices(self, facets: np.ndarray) -> np.ndarray:
        cells, local = np.divmod(facets, self.facets_per_cell)
        return self.cells[cells[:, None], facet_nodes(self.shape, 1)[local]]

    def facets_of(self, cells: np.ndarray) -> np.ndarray:
        return (cells[:, None] * self.facets_per_cell + np.arange(self.facets_per_cell)).ravel()

    @cached_property
    def twins(self) -> np.ndarray:
        """For each facet, its other number, or -1 on the boundary."""
        labels = row_labels(
            self.cells[:, facet_nodes(self.shape, 1)].reshape(len(self.cells) * self.facets_per_cell, -1)
        )
        order = np.argsort(labels, kind="stable")
        same = np.flatnonzero(np.diff(labels[order]) == 0)
        twins = np.full(len(labels), -1)
        twins[order[same]], twins[order[same + 1]] = order[same + 1], order[same]
        return twins

    @cached_property
    def boundary(self) -> np.ndarray:
        return np.flatnonzero(self.twins < 0)

    def named_facets(self, name: str, facets: np.ndarray) -> np.ndarray | None:
        """Mark the `facets` in a group, on a side of the bounding box, or "all". None if no such name."""
        vertices = self.facet_vertices(facets)
        if name in self.facet_groups:
            labels = row_labels(np.vstack([vertices, self.facet_groups[name]]))
            return np.isin(labels[: len(facets)], labels[len(facets) :])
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

    def named_cells(self, name: str) -> np.ndarray:
        """Mark the cells of a group."""
        if name not in self.cell_groups:
            raise InputError(f"the mesh has no cell group '{name}'. {suggestion(name, self.cell_groups)}")
        marked = np.zeros(len(self.cells), dtype=bool)
        marked[self.cell_groups[name]] = True
        return marked

    def determinants(self, reference: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """Return each cell's Jacobian determinant at `reference`, as (cells, reference points)."""
        nodes = (self.points if points is None else points)[self.cells]
        if self.degree == 1 and self.shape in SIMPLICES.values():
            return np.linalg.det(nodes[:, 1:] - nodes[:, :1])[:, None] * np.ones(len(reference))
        slopes = tabulate(self.shape, self.degree, reference, 1)[1:]
        return np.stack([np.linalg.det(slope @ nodes) for slope in slopes.transpose(1, 0, 2)], axis=1)

    @cached_property
    def volumes(self) -> np.ndarray:
        reference, weights = quadrature(self.shape, 2 * self.degree)
        return np.abs(self.determinants(reference)) @ weights

    def check(self) -> "Grid":
        """Refuse coordinates that are not finite, and cells that are flat or twisted."""
        if not np.isfinite(self.points).all():
            raise InputError("the mesh has coordinates that are not finite")
        signs = self.determinants(quadrature(self.shape, 2)[0])
        extent = np.linalg.norm(self.boxes[1] - self.boxes[0], axis=1) ** self.dimension
        bad = (signs * np.sign(signs[:, :1])).min(axis=1) <= 1e-14 * extent
        if bad.any():
            raise InputError(f"the mesh has a flat or twisted cell at {place(self.centroids[bad.argmax()])}")
        return self

    def pull_back(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the reference coordinates of each point in its cell; NaN if there are none."""
        origin = self.points[self.cells[cells, 0]]
        nodes, points = self.points[self.cells[cells]] - origin[:, None], points - origin
        if self.degree == 1 and self.shape in SIMPLICES.values():
            return np.linalg.solve(nodes[:, 1:].transpose(0, 2, 1), points[..., None])[..., 0]
        reference = np.tile(lagrange(self.shape, 1).points.mean(axis=0), (len(cells), 1))
        active = np.arange(len(cells))
        for _ in range(20):
            if not len(active):
                break
            mapped = np.einsum(
                "kpn,pnd->kpd", tabulate(self.shape, self.degree, reference[active], 1), nodes[active]
            )
            jacobian = mapped[1:].transpose(1, 2, 0)
            jacobian[np.linalg.det(jacobian) == 0] = np.eye(self.dimension)
            step = np.linalg.solve(jacobian, (points[active] - mapped[0])[..., None])[..., 0]
            reference[active] = np.clip(reference[active] + step, -0.5, 1.5)
            active = active[np.abs(step).max(axis=1) > 1e-11]
        reference[active] = np.nan
        return reference

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's cell (-1 if none) and its reference coordinates there."""
        from scipy.spatial import KDTree

        cells, reference = np.full(len(points), -1), np.zeros(points.shape)
        slack = (0.25 if self.degree > 1 else 1e-6) * (self.boxes[1] - self.boxes[0])
        lower, upper = self.boxes[0] - slack, self.boxes[1] + slack

        def attempt(which: np.ndarray, candidates: np.ndarray) -> None:
            near = ((points[which] >= lower[candidates]) & (points[which] <= upper[candidates])).all(axis=1)
            which, candidates = which[near], candidates[near]
            local = self.pull_back(candidates, points[which])
            far = local.sum(axis=1) if self.shape in SIMPLICES.values() else local.max(axis=1)
            hit = (local.min(axis=1) >= -1e-6) & (far <= 1 + 1e-6)
            cells[which[hit]], reference[which[hit]] = candidates[hit], local[hit]

        left = np.flatnonzero(((points >= lower.min(axis=0)) & (points <= upper.max(axis=0))).all(axis=1))
        if not len(left):
            return cells, reference
        tree = KDTree(self.centroids, balanced_tree=False)
        nearest = tree.query(points[left], k=list(range(1, min(6, len(self.cells)) + 1)))[1]
        for candidates in nearest.T:
            missing = cells[left] < 0
            attempt(left[missing], candidates[missing])
        # On a graded mesh the right cell need not have one of the nearest centroids.
        left = left[cells[left] < 0]
        if len(left):
            reach = KDTree(points[left]).query_ball_point(
                (lower + upper) / 2, np.linalg.norm(upper - lower, axis=1) / 2
            )
            candidates, which = pairs(reach)
            attempt(left[which], candidates)
        return cells, reference


def pairs(neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flatten an array of lists to (number of the list, entry) pairs."""
    counts = np.fromiter(map(len, neighbours), np.int64, len(neighbours))
    entries = np.fromiter((i for row in neighbours for i in row), np.int64, counts.sum())
    return np.repeat(np.arange(len(neighbours)), counts), entries


def row_labels(rows: np.ndarray) -> np.ndarray:
    """Give equal labels to rows that hold the same set of integers."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum((np.diff(rows[order], axis=0) != 0).any(axis=1))
    return labels


def require_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{count:,} cells are more than the limit of {MAX_CELLS:,}")


def box_grid(lower: ArrayLike, upper: ArrayLike, counts: list[int], shape: str) -> Grid:
    """Mesh a box. Simplices follow DOLFINx's default diagonal."""
    start, stop, dimension = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float), len(counts)
    index = np.indices([count + 1 for count in counts]).reshape(dimension, -1).T
    strides = np.r_[np.cumprod(np.add(counts, 1)[:0:-1])[::-1], 1]
    corners = np.indices(counts).reshape(dimension, -1).T @ strides
    if shape in SIMPLICES.values():
        offsets = [np.r_[0, np.cumsum(strides[list(path)])] for path in permutations(range(dimension))]
    else:
        offsets = [np.array(list(product((0, 1), repeat=dimension))) @ strides[::-1]]
    cells = (corners[:, None, None] + np.array(offsets)).reshape(-1, len(offsets[0]))
    return Grid(shape, start + (stop - start) * index / np.array(counts), cells)
