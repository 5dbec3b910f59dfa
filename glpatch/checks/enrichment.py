"""The Lagrange space of one degree more, on the same cells."""

import numpy as np
from scipy import sparse

from glpatch.mesh.elements import lagrange, tabulate
from glpatch.mesh.space import Space

_DIGITS = 1e6
"""A node's position among its cell's vertices is compared to this many parts."""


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
