"""The Lagrange space of one degree more, on the same cells."""

import numpy as np
from scipy import sparse

from glpatch.mesh.elements import facet_nodes, lagrange, tabulate
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.mortar import Coupling
from glpatch.mesh.space import Space

_DIGITS = 1e6
"""A node's position among its cell's vertices is compared to this many parts."""
_ON_FACET = 1e-10
"""A node that is this near a facet, in reference coordinates, lies on it."""


def enriched(space: Space) -> tuple[Space, sparse.csr_array]:
    """Return the space of the next degree, and the matrix (its nodes, the given nodes) that embeds."""
    shape = space.grid.shape
    reference = lagrange(shape, space.degree + 1).points
    positions = np.rint(_DIGITS * tabulate(shape, 1, reference)[0]).astype(np.uint64)
    # Cells that share a node see it at the same position among the same vertices, however they are turned.
    # A random label of 64 bits for each vertex makes that one number.
    labels = np.random.default_rng(0).integers(2**64, size=space.nodes, dtype=np.uint64)
    keys = labels[space.dofmap[:, : positions.shape[1]]] @ positions.T
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    in_cell_order = np.argsort(first)  # which keeps neighbours close in memory
    renumbered = np.empty(len(first), dtype=np.int64)
    renumbered[in_cell_order] = np.arange(len(first))
    dofmap = renumbered[numbers].reshape(keys.shape)
    cells, local = np.divmod(first[in_cell_order], len(reference))
    shapes = tabulate(shape, space.degree, reference)[0].round(14)
    starts = np.arange(len(first) + 1) * shapes.shape[1]
    arrays = shapes[local].ravel(), space.dofmap[cells].ravel(), starts
    embedding = sparse.csr_array(arrays, (len(first), space.nodes))
    embedding.eliminate_zeros()
    return Space(space.grid, space.degree + 1, space.components, dofmap, len(first)), embedding


def nodes_within(embedding: sparse.csr_array, nodes: np.ndarray) -> np.ndarray:
    """Mark the enriched nodes on the vertices, edges and faces all of whose given nodes are among `nodes`."""
    others = np.ones(embedding.shape[1])
    others[nodes] = 0
    return abs(embedding) @ others == 0


def nested_coupling(coarse: Space, fine: Space, footprint: Footprint) -> Coupling | None:
    """Couple a patch by interpolation if its interface holds the domain's traces, or else return None.

    The mortar projection is then the same, and takes ten times as long.
    """
    pairs = np.unique([footprint.interface.fine, footprint.interface.coarse], axis=1)
    is_nested = pairs.shape[1] == len(np.unique(pairs[0])) > 0
    if not is_nested or fine.grid.shape != coarse.grid.shape or fine.degree < coarse.degree:
        return None
    on_facets = fine.facet_nodes(pairs[0])
    nodes, first = np.unique(on_facets, return_index=True)
    cells, sides = np.divmod(pairs[1, first // on_facets.shape[1]], coarse.grid.facets_per_cell)
    reference = coarse.grid.pull_back(cells, fine.coordinates[nodes])
    if not np.abs(coarse.grid.depths(reference)).max() < _ON_FACET:
        return None
    local = facet_nodes(coarse.grid.shape, coarse.degree)[sides]
    shapes = np.take_along_axis(tabulate(coarse.grid.shape, coarse.degree, reference)[0], local, axis=1)
    shapes[np.abs(shapes) < _ON_FACET] = 0
    sources, columns = np.unique(coarse.dofmap[cells[:, None], local], return_inverse=True)
    rows = np.arange(len(nodes)).repeat(local.shape[1])
    weights = sparse.csr_array(
        ((shapes / shapes.sum(axis=1, keepdims=True)).ravel(), (rows, columns.ravel()))
    )
    weights.eliminate_zeros()
    projection = sparse.kron(weights, sparse.eye_array(fine.components), format="csr")
    return Coupling(coarse.unknowns(sources), fine.unknowns(nodes), projection)
