"""Rank 0's hold on a system whose rows it has dealt out to one rank or several."""

import weakref
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, pairwise, repeat
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from scipy import sparse

from glpatch.common.errors import GlpatchError, OutOfMemory
from glpatch.linalg.block import Block, RowFacts, UnassembledBlock
from glpatch.linalg.rigid import Layout
from glpatch.linalg.share import Coarsening, Rows, Share
from glpatch.linalg.strategy import Ranks
from glpatch.linalg.thinning import dense_rows

_ENTRIES_AT_ONCE = 1_000_000
"""Multigrid gains nothing from a block of right-hand sides, so it gets few, which spares their copies."""

_shares: dict[int, Share] = {}
"""This rank's shares, by the number of their system."""
_numbers = count()
_dropped: dict[int, list[int]] = {}
"""By count of ranks, the systems that rank 0 has let go. Those ranks free them at their next command."""


class Spread:
    """A block on the first `sharers` ranks, which can give it multigrid or factor it with MUMPS.

    Attributes:
        facts: Of the block's rows.
        iterations: The most that a system of the last solve took.
    """

    def __init__(
        self, block: Block | UnassembledBlock, layout: Layout, ranks: Ranks | None, sharers: int
    ) -> None:
        self._ranks = ranks
        self._number = next(_numbers)
        self.iterations = 0
        nodes, component = np.divmod(layout.unknowns, layout.components)
        nodes, position = np.unique(nodes, return_inverse=True)
        self._places = position * layout.components + component
        unknowns = (nodes[:, None] * layout.components + np.arange(layout.components)).ravel()
        self._layout = Layout(unknowns, layout.points, layout.components)
        effort = np.cumsum(np.bincount(position, block.effort()))
        sharers = min(sharers, ranks.size if ranks else 1)
        starts = np.unique(np.searchsorted(effort, effort[-1] * np.arange(sharers) / sharers))
        self._runs = [slice(*ends) for ends in pairwise(layout.components * np.r_[starts, len(nodes)])]
        self.sharers = len(self._runs)
        weakref.finalize(self, _drop, self.sharers, self._number).atexit = False
        self.update(block)

    def update(self, block: Block | UnassembledBlock) -> None:
        """Take a block on the same unknowns. Multigrid keeps its levels, and factors are dropped."""
        size = len(self._layout.unknowns)
        places = self._places if size > len(self._places) else None

        def piece(run: slice) -> Rows:
            free = slice(*np.searchsorted(self._places, [run.start, run.stop]))
            return Rows(block.rows(free), run, size, places, self._layout.components)

        answers = self._command(Share.assemble, map(piece, self._runs))
        self.facts = RowFacts(*(np.concatenate(parts)[self._places] for parts in zip(*answers, strict=True)))
        self._command(Share.take, repeat(None, self.sharers))

    def factor(self) -> None:
        self._direct = True
        if not all(self._command(Share.factor, repeat(None, self.sharers))):
            raise OutOfMemory("out of memory while factoring the global model. Use more nodes or multigrid")

    def coarsen(self) -> None:
        self._direct = False
        motions = np.linalg.qr(self._layout.motions())[0]
        dense = dense_rows(self.facts.lengths, self._layout.components)
        diagonal = self.facts.diagonal[dense]
        self._command(Share.coarsen, (Coarsening(motions[run], dense, diagonal) for run in self._runs))

    def solve(self, right: np.ndarray, transposed: bool, precision: float, alike: bool = False) -> np.ndarray:
        """Solve for each row of `right` (systems, unknowns). Solves that miss the precision give NaN.

        Systems that are `alike` have nearly the same solution as the last that was called so.
        """
        solve = partial(Share.solve, transposed=transposed, precision=precision, alike=alike)
        solutions = np.empty(right.shape)
        self.iterations = 0
        step = len(right) if self._direct else max(1, _ENTRIES_AT_ONCE // right.shape[1])
        for start in range(0, len(right), step):
            answers = self._command(solve, self._dealt(right[start : start + step]))
            solutions[start : start + step] = self._joined([rows for rows, _ in answers])
            self.iterations = max(self.iterations, answers[0][1])
            if np.isnan(solutions[start, 0]):  # the rest would fail too, and slowly
                return np.full(right.shape, np.nan)
        return solutions

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        products = self._command(Share.multiply, self._dealt(np.atleast_2d(columns.T)))
        return self._joined(products).T.reshape(columns.shape)

    def gathered(self) -> Block:
        """Collect the block, of which rank 0 need keep no copy."""
        matrix = sparse.vstack(self._command(Share.give_back, repeat(None, self.sharers)), format="csr")
        return Block(matrix) if matrix.shape[0] == len(self._places) else Block.of(matrix, self._places)

    def _dealt(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        padded = rows
        size = len(self._layout.unknowns)
        if size > len(self._places):
            padded = np.zeros((len(rows), size))
            padded[:, self._places] = rows
        return (padded[:, run] for run in self._runs)

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        rows = parts[0] if len(parts) == 1 else np.hstack(parts)
        return rows if rows.shape[1] == len(self._places) else rows.take(self._places, axis=1)

    def _command(self, method: Callable[[Share, Any], Any], pieces: Iterator[Any]) -> list[Any]:
        """Have each rank call `method` on its share and its piece, and return or raise their answers."""
        follow = partial(_follow, self._number, _dropped.pop(self.sharers, []), method)
        if self._ranks is None or self.sharers == 1:
            answers = follow(MPI.COMM_SELF, pieces)
        else:
            answers = follow(self._ranks.enlist(self.sharers, follow), pieces)
        for answer in answers:
            if isinstance(answer, GlpatchError):
                raise answer
        return answers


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
