"""The mortar projection of the global trace onto a patch's interface."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from glpatch.mesh.elements import quadrature
from glpatch.mesh.overlap import Pieces, measure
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
    """Project in L², integrating exactly on the intersections of the two sides' facets.

    Args:
        coarse: The global space.
        fine: The patch's space.
        interface: The intersections.
        fixed: Marks the global unknowns that have a Dirichlet condition.
    """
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
    mass, mixed = (phi.T @ (phi * weights)).tocsr(), (phi.T @ (psi * weights)).tocsr()

    # The coarse shape functions at each fine node, taken in a coarse facet that holds it.
    nodes, facets = on_facets.ravel(), np.repeat(interface.coarse, on_facets.shape[1])
    at_nodes = _shapes(coarse, facets, fine.coordinates[nodes])[:, coarse_nodes]
    order = np.lexsort((abs(at_nodes).sum(axis=1), nodes))
    at_nodes = at_nodes[order[np.unique(nodes[order], return_index=True)[1]]]

    projection = sparse.csr_array((len(fine_nodes) * fine.components, len(coarse_nodes) * fine.components))
    for c in range(fine.components):
        pinned = abs(at_nodes) @ ~fixed[coarse_nodes * fine.components + c] < 1e-6
        block = _project(mass, mixed, at_nodes, pinned, fine.coordinates[fine_nodes])
        select = sparse.coo_array(([1.0], ([c], [c])), shape=(fine.components,) * 2)
        projection += sparse.kron(block, select, format="csr")
    return Coupling(coarse.unknowns(coarse_nodes), fine.unknowns(fine_nodes), projection)


def _shapes(space: Space, facets: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    cells = facets // space.grid.facets_per_cell
    return space.shapes(cells, np.nan_to_num(space.grid.pull_back(cells, points), nan=2.0))


def _project(
    mass: sparse.csr_array,
    mixed: sparse.csr_array,
    at_nodes: sparse.csr_array,
    pinned: np.ndarray,
    where: np.ndarray,
) -> sparse.csr_array:
    """Solve for the projection, with the `pinned` nodes of a Dirichlet boundary interpolated instead.

    A pinned node's test function joins those of its free neighbours. Constants then stay in the
    test space, so a uniform flux crosses the interface exactly.
    """
    projection = at_nodes.toarray()
    free, held = np.flatnonzero(~pinned), np.flatnonzero(pinned)
    if len(free):
        tests = sparse.eye_array(len(pinned), format="csr")[free]
        if len(held):
            shares = abs(mass[free][:, held]).toarray()
            alone = np.flatnonzero(shares.sum(axis=0) < 1e-8 * mass.diagonal()[held])
            shares[KDTree(where[free]).query(where[held[alone]])[1], alone] = 1
            tests += (
                sparse.csr_array(shares / shares.sum(axis=0))
                @ sparse.eye_array(len(pinned), format="csr")[held]
            )
        tested = tests @ mass
        right = (tests @ mixed).toarray() - tested[:, held] @ projection[held]
        projection[free] = splu(tested[:, free].tocsc()).solve(right)
    projection[np.abs(projection) < 1e-13] = 0
    # Constants must pass unchanged to the last digit, or a large offset in u would leak as a flux.
    return sparse.csr_array(projection / projection.sum(axis=1, keepdims=True))
