"""A global matrix that no rank holds whole: each assembles the cells that its own rows need."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from glpatch.mesh.space import Space


class Cells(Protocol):
    """Some cells of a mesh, with all that another rank needs to assemble them."""

    @property
    def space(self) -> Space:
        """On these cells, with the whole mesh's numbers for the nodes."""

    def subset(self, cells: np.ndarray) -> Self: ...

    def matrix(self) -> sparse.csr_array:
        """Assemble them, on all the unknowns of the whole mesh."""


@dataclass(frozen=True, eq=False)
class Unassembled:
    """The matrix of `cells`, plus `added`. Only what is asked of it is assembled.

    Attributes:
        sharers: The number of ranks that are to assemble and hold it.
    """

    cells: Cells
    added: sparse.csr_array
    sharers: int

    def __add__(self, other: sparse.csr_array) -> "Unassembled":
        return replace(self, added=self.added + other)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self.around(np.flatnonzero(vector)) @ vector

    def around(self, unknowns: np.ndarray) -> sparse.csr_array:
        """Assemble a matrix that is right in the rows and the columns of these unknowns."""
        return self._touching(unknowns).matrix() + self.added

    def rows(self, rows: np.ndarray, columns: np.ndarray) -> "UnassembledRows":
        return UnassembledRows(self._touching(rows), rows, columns, self.added[rows][:, columns])

    def effort(self) -> np.ndarray:
        """Return, for each unknown, a number that is roughly proportional to the entries in its row."""
        space = self.cells.space
        by_node = np.bincount(space.dofmap.ravel(), minlength=space.nodes) * space.dofmap.shape[1]
        return DISTINCT * space.components * by_node.repeat(space.components) + np.diff(self.added.indptr)

    def graph(self, unknowns: np.ndarray) -> sparse.csr_array:
        """Link these unknowns as the matrix does, but through a further vertex for each cell."""
        space = self.cells.space
        starts = np.arange(len(space.dofmap) + 1, dtype=np.int32) * space.dofmap.shape[1]
        links = np.ones(space.dofmap.size, dtype=bool), space.dofmap.ravel(), starts
        of_nodes = sparse.csr_array(links, (len(space.dofmap), space.nodes)).T.tocsr()
        to_cells = of_nodes[unknowns // space.components]
        direct = self.added[unknowns][:, unknowns].astype(bool)
        no_links = sparse.csr_array((len(space.dofmap),) * 2, dtype=bool)
        return sparse.block_array([[direct, to_cells], [to_cells.T.tocsr(), no_links]], format="csr")

    def _touching(self, unknowns: np.ndarray) -> Cells:
        space = self.cells.space
        marked = np.zeros(space.nodes, dtype=bool)
        marked[unknowns // space.components] = True
        return self.cells.subset(np.flatnonzero(marked[space.dofmap].any(axis=1)))


@dataclass(frozen=True, eq=False)
class UnassembledRows:
    """Calling it assembles a block of the matrix, on whichever rank it has been sent to."""

    cells: Cells
    rows: np.ndarray
    columns: np.ndarray
    added: sparse.csr_array

    def __call__(self) -> sparse.csr_array:
        return self.cells.matrix()[self.rows][:, self.columns] + self.added


type Matrix = sparse.csr_array | Unassembled

DISTINCT = 0.4
"""The entries of a matrix over those of its cells' own: 0.16 to 0.7, by their shape and degree."""


def columns_of(matrix: Matrix, unknowns: np.ndarray) -> sparse.csr_array:
    return (matrix.around(unknowns) if isinstance(matrix, Unassembled) else matrix)[:, unknowns]


def diagonal(matrix: Matrix) -> np.ndarray:
    """Return the diagonal of a matrix, without ever holding more of it than one of its sharers does."""
    if not isinstance(matrix, Unassembled):
        return matrix.diagonal()
    batches = np.array_split(np.arange(len(matrix.cells.space.dofmap)), matrix.sharers)
    return sum((matrix.cells.subset(cells).matrix().diagonal() for cells in batches), matrix.added.diagonal())


def assembled(matrix: Matrix) -> sparse.csr_array:
    """Return the whole of a matrix, on this rank."""
    return matrix.cells.matrix() + matrix.added if isinstance(matrix, Unassembled) else matrix
