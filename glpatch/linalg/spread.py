"""Rank 0's hold on a system whose rows it has dealt out to one rank or several."""

import weakref
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, pairwise
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from scipy import sparse

from glpatch.common.errors import OutOfMemory
from glpatch.linalg.rigid import Layout, row_sizes
from glpatch.linalg.share import Rows, Share
from glpatch.linalg.strategy import Ranks
from glpatch.linalg.thinning import dense_rows, thinned

_ASYMMETRY = 1e-9
"""The rounding that a stand-in may have, relative to its rows, in a matrix that counts as symmetric."""

_shares: dict[int, Share] = {}
"""This rank's shares, by the number of their system."""
_numbers = count()
_dropped: dict[int, list[int]] = {}
"""By count of ranks, the systems that rank 0 has let go. Those ranks free them at their next command."""


class Spread:
    """Multigrid, or a factorisation by MUMPS, on the first `sharers` ranks.

    Attributes:
        iterations: The most that a system of the last solve took.
    """

    def __init__(
        self, matrix: sparse.csr_array, layout: Layout, direct: bool, ranks: Ranks | None, sharers: int
    ) -> None:
        self._ranks, self._number, self.iterations = ranks, next(_numbers), 0
        # Multigrid coarsens whole nodes, so a node's held components get equations of their own.
        nodes, component = np.divmod(layout.unknowns, layout.components)
        nodes, position = np.unique(nodes, return_inverse=True)
        self._places = position * layout.components + component
        unknowns = (nodes[:, None] * layout.components + np.arange(layout.components)).ravel()
        self._layout, self._direct = Layout(unknowns, layout.points, layout.components), direct
        self.sharers = min(sharers, len(nodes))
        entries = np.cumsum(np.bincount(position, np.diff(matrix.indptr)))
        starts = np.searchsorted(entries, entries[-1] * np.arange(self.sharers) / self.sharers)
        self._runs = [slice(*ends) for ends in pairwise(layout.components * np.r_[starts, len(nodes)])]
        weakref.finalize(self, _drop, self.sharers, self._number).atexit = False
        self.update(matrix)

    def update(self, matrix: sparse.csr_array) -> None:
        """Take a matrix on the same unknowns. Multigrid keeps the levels that it made from the first."""
        symmetric, matrix = _is_symmetric(matrix), self._padded(matrix)
        motions = None if self._direct else np.linalg.qr(self._layout.motions())[0]
        likeness, dense = None, dense_rows(matrix, self._layout.components)
        if len(dense) and not self._direct and self._number not in _shares:
            likeness = thinned(matrix, dense)

        def piece(run: slice) -> Rows:
            own_motions = None if motions is None else motions[run]
            own_likeness = None if likeness is None else _rows(likeness, run)
            return Rows(_rows(matrix, run), symmetric, self._layout.components, own_motions, own_likeness)

        if not all(self._command(Share.take, map(piece, self._runs))):
            raise OutOfMemory("out of memory while factoring the global model. Use more nodes or multigrid")

    def solve(self, right: np.ndarray, transposed: bool, precision: float) -> np.ndarray:
        """Solve for each row of `right` (systems, unknowns). Solves that miss the precision give NaN."""
        size = len(self._layout.unknowns)
        padded = right
        if size > len(self._places):
            padded = np.zeros((len(right), size))
            padded[:, self._places] = right
        solve = partial(Share.solve, transposed=transposed, precision=precision)
        answers = self._command(solve, (padded[:, run] for run in self._runs))
        self.iterations = answers[0][1]
        return np.hstack([solutions for solutions, _ in answers]).take(self._places, axis=1)

    def matrix(self) -> sparse.csr_array:
        """Collect the matrix, of which rank 0 need keep no copy."""
        rows = self._command(Share.give_back, iter([None] * self.sharers))
        matrix = sparse.vstack(rows, format="csr")
        return matrix if matrix.shape[0] == len(self._places) else matrix[self._places][:, self._places]

    def _padded(self, matrix: sparse.csr_array) -> sparse.csr_array:
        size = len(self._layout.unknowns)
        if size > len(self._places):
            embedding = sparse.eye_array(size, format="csr")[self._places]
            diagonal = (embedding.T @ np.abs(matrix.diagonal())).reshape(-1, self._layout.components)
            held = np.where(diagonal == 0, diagonal.max(axis=1, keepdims=True), 0).ravel()
            held[self._places] = 0
            matrix = (embedding.T @ matrix @ embedding + sparse.diags_array(held)).tocsr()
        matrix.sort_indices()
        return matrix

    def _command(self, method: Callable[[Share, Any], Any], pieces: Iterator[Any]) -> list[Any]:
        """Have each rank call `method` on its share and its piece, and return their answers."""
        follow = partial(_follow, self._number, _dropped.pop(self.sharers, []), method)
        if self._ranks is None or self.sharers == 1:
            return follow(MPI.COMM_SELF, pieces)
        return follow(self._ranks.enlist(self.sharers, follow), pieces)


def _follow(
    number: int,
    dropped: list[int],
    method: Callable[[Share, Any], Any],
    comm: MPI.Comm,
    pieces: Iterator[Any] | None = None,
) -> list[Any]:
    """Carry out a command, on every rank of `comm`. Only rank 0 has the pieces, and gets the answers."""
    for old in dropped:
        _shares.pop(old).destroy()
    if number not in _shares:
        _shares[number] = Share(comm)
    messages = pkl5.Intracomm(comm)
    if pieces is None:
        messages.send(method(_shares[number], messages.recv(source=0)), 0)
        return []
    own = next(pieces)
    for rank, piece in enumerate(pieces, 1):  # one at a time, to spare rank 0's memory
        messages.send(piece, rank)
    return [method(_shares[number], own), *(messages.recv(source=rank) for rank in range(1, comm.size))]


def _drop(sharers: int, number: int) -> None:
    if sharers == 1:
        _shares.pop(number, None)
    elif number in _shares:
        _dropped.setdefault(sharers, []).append(number)


def _rows(matrix: sparse.csr_array, run: slice) -> sparse.csr_array:
    pointers = matrix.indptr[run.start : run.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    arrays = matrix.data[entries], matrix.indices[entries], pointers - pointers[0]
    return sparse.csr_array(arrays, (len(pointers) - 1, matrix.shape[1]))


def _is_symmetric(matrix: sparse.csr_array) -> bool:
    """Compare products with a random vector, since the transpose itself would double the memory."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return bool((np.abs(matrix @ probe - probe @ matrix) <= _ASYMMETRY * row_sizes(matrix)).all())
