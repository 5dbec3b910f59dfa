"""The mortar projection of the global trace onto a patch's interface."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from glpatch.mesh.elements import quadrature
from glpatch.mesh.overlap import Facets, Pieces, measure
from glpatch.mesh.space import Space


@dataclass(frozen=True)
class Coupling:
    """The patch's unknowns `fine` equal projection @ (the global unknowns `coarse`).

    Fluxes return by the transpose, so no energy is made or lost on the interface.
    """

    coarse: np.ndarray
    fine: np.ndarray
    projection: sparse.csr_array


def mortar(coarse: Space, fine: Space, interface: Pieces, fixed: np.ndarray) -> Coupling:
    """Project in L² on each flat face, integrating exactly on the intersections of the two sides' facets.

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
    coarse_nodes = np.unique(coarse.facet_nodes(interface.coarse))
    on_facets = fine.facet_nodes(interface.fine)
    fine_nodes = np.unique(on_facets)

    def degree(space: Space) -> int:
        return space.degree * (2 if space.grid.shape == "hexahedron" else 1)

    shape = "interval" if fine.grid.dimension == 2 else "triangle"
    reference, weights = quadrature(shape, degree(fine) + max(degree(fine), degree(coarse)))
    simplices = interface.simplices
    points = (simplices[:, :1] + reference @ (simplices[:, 1:] - simplices[:, :1])).reshape(
        -1, simplices.shape[2]
    )
    sizes = measure(simplices)
    weights = np.outer(sizes / sizes.mean(), weights).reshape(-1, 1)
    phi = _shapes(fine, np.repeat(interface.fine, len(reference)), points)[:, fine_nodes]
    psi = _shapes(coarse, np.repeat(interface.coarse, len(reference)), points)[:, coarse_nodes]

    # The test functions are the fine shape functions, cut where they pass from one face to another.
    labels = _faces(fine, interface.fine)[:, None] * len(fine_nodes) + np.searchsorted(fine_nodes, on_facets)
    parts, columns = np.unique(labels, return_inverse=True)
    rows, columns = (
        np.indices((len(points), on_facets.shape[1]))[0],
        np.repeat(columns, len(reference), axis=0),
    )
    faces, owners = np.divmod(parts, len(fine_nodes))
    cut = sparse.csr_array((phi[rows.ravel(), owners[columns].ravel()], (rows.ravel(), columns.ravel())))
    mass, to_fine, to_coarse = ((cut.T @ (shapes * weights)).tocsr() for shapes in (cut, phi, psi))
    where = fine.coordinates[fine_nodes[owners]]
    where = np.c_[where / np.ptp(where, axis=0).max(), 4 * faces]

    # The coarse shape functions at each fine node, taken in a coarse facet that holds it.
    nodes, facets = on_facets.ravel(), np.repeat(interface.coarse, on_facets.shape[1])
    at_nodes = _shapes(coarse, facets, fine.coordinates[nodes])[:, coarse_nodes]
    order = np.lexsort((abs(at_nodes).sum(axis=1), nodes))
    at_nodes = at_nodes[order[np.unique(nodes[order], return_index=True)[1]]]

    projection = sparse.csr_array((len(fine_nodes) * fine.components, len(coarse_nodes) * fine.components))
    for c in range(fine.components):
        pinned = abs(at_nodes) @ ~fixed[coarse_nodes * fine.components + c] < 1e-6
        pinned |= np.bincount(owners) > 1
        tests = _tests(mass, pinned[owners], where)
        block = _project(tests @ to_fine, tests @ to_coarse, at_nodes, pinned)
        select = sparse.coo_array(([1.0], ([c], [c])), shape=(fine.components,) * 2)
        projection += sparse.kron(block, select, format="csr")
    return Coupling(coarse.unknowns(coarse_nodes), fine.unknowns(fine_nodes), projection)


def _shapes(space: Space, facets: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    cells = facets // space.grid.facets_per_cell
    return space.shapes(cells, np.nan_to_num(space.grid.pull_back(cells, points), nan=2.0))


def _faces(space: Space, facets: np.ndarray) -> np.ndarray:
    """Give equal numbers to facets that face the same way."""
    flat = Facets(space.grid, facets)
    normals = flat.normals[np.unique(flat.owner, return_index=True)[1]]
    return np.unique(np.round(normals * 997).astype(int), axis=0, return_inverse=True)[1]


def _tests(mass: sparse.csr_array, pinned: np.ndarray, where: np.ndarray) -> sparse.csr_array:
    """Share each pinned test function among its free neighbours, so that each face keeps its constant.

    In `where`, points of different faces are more than 2 apart.
    """
    free, held = np.flatnonzero(~pinned), np.flatnonzero(pinned)
    identity = sparse.eye_array(len(pinned), format="csr")
    if not len(free) or not len(held):
        return identity[free]
    shares = abs(mass[free][:, held]).toarray()
    alone = np.flatnonzero(shares.sum(axis=0) < 1e-8 * mass.diagonal()[held])
    distance, nearest = KDTree(where[free]).query(where[held[alone]])
    shares[:, alone] = 0
    shares[nearest, alone] = distance < 2
    return identity[free] + sparse.csr_array(shares / np.maximum(shares.sum(axis=0), 1e-300)) @ identity[held]


def _project(
    fine: sparse.csr_array, coarse: sparse.csr_array, at_nodes: sparse.csr_array, pinned: np.ndarray
) -> sparse.csr_array:
    """Solve fine @ projection = coarse, with the `pinned` nodes interpolated."""
    projection = at_nodes.toarray()
    if not pinned.all():
        right = coarse.toarray() - fine[:, pinned] @ projection[pinned]
        projection[~pinned] = splu(fine[:, ~pinned].tocsc()).solve(right)
    projection[np.abs(projection) < 1e-13] = 0
    # Constants must pass unchanged to the last digit, or a large offset in u would leak as a flux.
    return sparse.csr_array(projection / projection.sum(axis=1, keepdims=True))
