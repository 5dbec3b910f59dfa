"""The mortar projection of the global trace onto a patch's interface."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from glpatch.mesh.elements import facet_nodes, lagrange, quadrature, tabulate
from glpatch.mesh.overlap import Facets, MortarSegments, measure
from glpatch.mesh.space import Space

_SMOOTH = np.cos(np.radians(30))  # neighbouring curved facets that turn by less belong to one face
_EXACT = 1e-10  # a relative residual that is only rounding
_COLUMNS_AT_ONCE = 128  # bounds the dense arrays of the projection


@dataclass(frozen=True)
class Coupling:
    """The patch's unknowns `fine` equal projection @ (the global unknowns `coarse`).

    Fluxes return by the transpose, so no energy is made or lost on the interface.
    """

    coarse: np.ndarray
    fine: np.ndarray
    projection: sparse.csr_array


def mortar(coarse: Space, fine: Space, interface: MortarSegments, fixed: np.ndarray) -> Coupling:
    """Project in L² on each smooth face, integrating on the intersections of the two sides' facets.

    A flux jumps where two faces meet, so the nodes there are interpolated, like those on a Dirichlet
    boundary. A uniform flux then crosses any interface exactly.

    Args:
        coarse: The global space.
        fine: The patch's space.
        interface: The intersections.
        fixed: Marks the global unknowns that have a Dirichlet condition.
    """
    if not len(interface.fine):
        return Coupling(np.empty(0, dtype=int), np.empty(0, dtype=int), sparse.csr_array((0, 0)))
    coarse_nodes, coarse_columns = np.unique(coarse.facet_nodes(interface.coarse), return_inverse=True)
    fine_nodes, fine_columns = np.unique(fine.facet_nodes(interface.fine), return_inverse=True)
    points, weights = _quadrature(coarse, fine, interface)
    phi = _traces(fine, interface.fine, points)
    psi = _traces(coarse, interface.coarse, points)

    # The test functions are the fine shape functions, cut where they pass from one face to another.
    labels = _faces(fine, interface)[:, None] * len(fine_nodes) + fine_columns
    parts, rows = np.unique(labels, return_inverse=True)
    faces, owners = np.divmod(parts, len(fine_nodes))
    weighted = (phi * weights[..., None]).transpose(0, 2, 1)
    with_fine = weighted @ phi
    mass = _assembled(with_fine, rows, rows)
    to_fine = _assembled(with_fine, rows, fine_columns)
    to_coarse = _assembled(weighted @ psi, rows, coarse_columns)
    coordinates = fine.coordinates[fine_nodes]
    where = np.c_[coordinates[owners] / np.ptp(coordinates, axis=0).max(), 4 * faces]

    # The coarse shape functions at each fine node, taken in a coarse facet that holds it.
    values = _traces(coarse, interface.coarse, coordinates[fine_columns]).reshape(fine_columns.size, -1)
    order = np.lexsort((np.abs(values).sum(axis=1), fine_columns.ravel()))
    best = order[np.unique(fine_columns.ravel()[order], return_index=True)[1]]
    columns = coarse_columns[best // fine_columns.shape[1]]
    at_nodes = _assembled(values[best, None], np.arange(len(best))[:, None], columns, len(coarse_nodes))

    projection = sparse.csr_array((len(fine_nodes) * fine.components, len(coarse_nodes) * fine.components))
    for c in range(fine.components):
        pinned = abs(at_nodes) @ ~fixed[coarse_nodes * fine.components + c] < 1e-6
        pinned |= np.bincount(owners) > 1
        tests = _tests(mass, pinned[owners], where)
        block = _project(tests @ to_fine, tests @ to_coarse, at_nodes, pinned)
        select = sparse.coo_array(([1.0], ([c], [c])), shape=(fine.components,) * 2)
        projection += sparse.kron(block, select, format="csr")
    return Coupling(coarse.unknowns(coarse_nodes), fine.unknowns(fine_nodes), projection)


def _quadrature(coarse: Space, fine: Space, interface: MortarSegments) -> tuple[np.ndarray, np.ndarray]:
    """Return points (pieces, points, dimension) and weights, exact for products of traces on flat facets."""

    def degree(space: Space) -> int:
        return space.degree * (2 if space.grid.shape == "hexahedron" else 1)

    def spread(simplices: np.ndarray) -> np.ndarray:
        return simplices[:, :1] + local @ (simplices[:, 1:] - simplices[:, :1])

    grid = coarse.grid
    shape = "interval" if grid.dimension == 2 else "triangle"
    local, weights = quadrature(shape, degree(fine) + max(degree(fine), degree(coarse)))
    points = spread(interface.simplices)
    sizes = np.repeat(measure(interface.simplices)[:, None], len(local), axis=1)
    if interface.curved.any():
        curved = interface[interface.curved]
        cells = np.repeat(curved.coarse // grid.facets_per_cell, len(local))
        mapped = grid.push_forward(cells, spread(curved.reference).reshape(len(cells), -1), 1)
        tangent = np.repeat(curved.reference, len(local), axis=0) @ mapped[1:].transpose(1, 0, 2)
        points[interface.curved] = mapped[0].reshape(-1, *points.shape[1:])
        sizes[interface.curved] = measure(tangent).reshape(-1, len(local))
    return points, sizes / sizes.mean() * weights


def _traces(space: Space, facets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Evaluate facets' shape functions at points (facets, points, dimension), as (facets, points, nodes).

    A point that is a little off the facet, as between two meshes of a curve, is dropped onto it.
    """
    grid = space.grid
    count = points.shape[1]
    cells, local = np.divmod(np.repeat(facets, count), grid.facets_per_cell)
    # A point with no place in the cell is far beyond the facet, and gets values that say so.
    reference = np.nan_to_num(grid.pull_back(cells, points.reshape(len(cells), -1)), nan=2.0)
    values = np.empty((len(cells), facet_nodes(grid.shape, space.degree).shape[1]))
    for number, nodes in enumerate(facet_nodes(grid.shape, space.degree)):
        corners = lagrange(grid.shape, 1).points[nodes[: grid.dimension]]
        edges = corners[1:] - corners[0]
        dropped = corners[0] + (reference[local == number] - corners[0]) @ (np.linalg.pinv(edges) @ edges)
        values[local == number] = tabulate(grid.shape, space.degree, dropped)[0][:, nodes]
    return values.reshape(len(facets), count, -1)


def _assembled(blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, width: int = 0) -> sparse.csr_array:
    """Sum blocks (n, r, c) into a matrix, at their rows (n, r) and columns (n, c)."""
    i, j = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    shape = rows.max() + 1, width or columns.max() + 1
    return sparse.csr_array((blocks.ravel(), (i.ravel(), j.ravel())), shape)


def _faces(space: Space, interface: MortarSegments) -> np.ndarray:
    """Give equal numbers to the pieces whose fine facets face the same way, or form one smooth curve."""
    facets, numbers = np.unique(interface.fine, return_inverse=True)
    normals = Facets(space.grid, facets).facet_normals
    labels = np.unique(np.round(normals * 997).astype(int), axis=0, return_inverse=True)[1]
    if interface.curved.any():
        curved = np.bincount(numbers, interface.curved) > 0
        vertices = space.grid.facet_vertices(facets)
        incidence = _assembled(np.ones(vertices[:, None].shape), np.arange(len(facets))[:, None], vertices)
        one, other = (incidence @ incidence.T).nonzero()
        smooth = curved[one] & (np.sum(normals[one] * normals[other], axis=1) > _SMOOTH)
        links = np.ones(smooth.sum()), (labels[one[smooth]], labels[other[smooth]])
        graph = sparse.coo_array(links, (labels.max() + 1,) * 2)
        labels = connected_components(graph, directed=False)[1][labels].astype(np.int64)
    return labels[numbers]


def _tests(mass: sparse.csr_array, pinned: np.ndarray, where: np.ndarray) -> sparse.csr_array:
    """Share each pinned test function among its free neighbours, so that each face keeps its constant.

    In `where`, points of different faces are more than 2 apart.
    """
    free = np.flatnonzero(~pinned)
    held = np.flatnonzero(pinned)
    identity = sparse.eye_array(len(pinned), format="csr")
    if not len(free) or not len(held):
        return identity[free]
    shares = abs(mass[free][:, held])
    alone = shares.sum(axis=0) < 1e-8 * mass.diagonal()[held]
    distance, nearest = KDTree(where[free]).query(where[held[alone]])
    adopted = sparse.csr_array(((distance < 2).astype(float), (nearest, np.flatnonzero(alone))), shares.shape)
    shares = shares @ sparse.diags_array((~alone).astype(float)) + adopted
    shares = shares @ sparse.diags_array(1 / np.maximum(shares.sum(axis=0), 1e-300))
    return identity[free] + shares @ identity[held]


def _project(
    fine: sparse.csr_array, coarse: sparse.csr_array, at_nodes: sparse.csr_array, pinned: np.ndarray
) -> sparse.csr_array:
    """Solve fine @ projection = coarse, with the `pinned` nodes interpolated.

    Only the coarse functions that the fine space cannot interpolate exactly need a solve.
    """
    projection = at_nodes.copy()
    if not pinned.all():
        residual = (coarse - fine @ at_nodes).tocsc()
        inexact = np.flatnonzero(abs(residual).sum(axis=0) > _EXACT * abs(coarse).sum(axis=0))
        if len(inexact):
            factors = splu(fine[:, ~pinned].tocsc())
            blocks = []
            for start in range(0, len(inexact), _COLUMNS_AT_ONCE):
                block = factors.solve(residual[:, inexact[start : start + _COLUMNS_AT_ONCE]].toarray())
                blocks.append(sparse.csc_array(np.where(np.abs(block) < 1e-13, 0, block)))
            change = sparse.hstack(blocks, format="coo")
            places = np.flatnonzero(~pinned)[change.row], inexact[change.col]
            projection += sparse.csr_array((change.data, places), projection.shape)
    projection.data[np.abs(projection.data) < 1e-13] = 0
    projection.eliminate_zeros()
    # Constants must pass unchanged to the last digit, or a large offset in u would leak as a flux.
    return sparse.diags_array(1 / projection.sum(axis=1)) @ projection
