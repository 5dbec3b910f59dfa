"""Which solver suits a global matrix, and on how many ranks. No choice rests on a timing."""

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from math import log
from typing import Any, Literal, Protocol, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from glpatch.common.options import Options
from glpatch.linalg.rigid import Layout
from glpatch.linalg.thinning import dense_rows

_FLAT_FLOPS, _SOLID_FLOPS = 25, 7
_FLAT_ENTRIES, _SOLID_ENTRIES = 10, 11
"""The constants of nested dissection's laws in `Size.of`, measured with MUMPS and METIS on grids."""
_BYTES_PER_ENTRY = 10
_MULTIGRID_FLOPS = 400
"""One multigrid solve takes as long as this many flops of a factorisation, for each entry and component."""
_THINNED = 0.8
"""The share of an iteration's products that leave a dense row's entries out."""
_SET_UP_SOLVES = 12
"""Setting multigrid up, testing it and finding the nominal point cost about this many of its solves."""
_TRIVIAL_FLOPS = 2e9
"""A factorisation under this takes a fraction of a second."""
_LARGEST_FACTORS, _DISK_MARGIN = 4e9, 3
"""Factors of more bytes are kept on disk, if that has so many times their estimate free. If it has not, they
are made only on request, or when multigrid fails."""
_SPREAD_FLOPS, _FLOPS_PER_RANK = 4e11, 5e10
_SPREAD_ENTRIES, _ENTRIES_PER_RANK = 8e6, 2e6
"""From what size several ranks share a factorisation or multigrid, and the least that is worth one more."""
_MARGIN = 1e-5
"""Multigrid's precision over the tolerance: far enough below for the fits to see no noise."""
_PRECISIONS = 1e-14, 1e-8


class Ranks(Protocol):
    """Other processes that rank 0 can call on."""

    size: int

    def enlist(self, count: int, operation: Callable[[Any], object]) -> Any:
        """Return the communicator of the first `count` ranks, with which the others call `operation`."""


@dataclass(frozen=True)
class Size:
    """What a matrix costs, to within a small factor.

    Attributes:
        entries: Its own.
        flops: To factor it.
        memory: The bytes of its factors.
        break_even: The number of multigrid solves that take as long as factoring it.
    """

    entries: int
    flops: float
    memory: float
    break_even: float

    @property
    def trivial(self) -> bool:
        return self.flops < _TRIVIAL_FLOPS

    @property
    def belongs_on_disk(self) -> bool:
        """Whether its factors are too large for memory, and the folder for temporary files has room."""
        if self.memory < _LARGEST_FACTORS:
            return False
        return _DISK_MARGIN * self.memory < shutil.disk_usage(tempfile.gettempdir()).free

    @classmethod
    def of(cls, graph: sparse.csr_array, lengths: np.ndarray, parts: np.ndarray, layout: Layout) -> Self:
        """Estimate from the width of its graph.

        Args:
            graph: Links the unknowns, maybe through further vertices that come after them.
            lengths: The entries in each row.
            parts: Labels each unknown's connected part.
        """
        count = len(parts)
        width = _width(graph, parts)
        flat = layout.points is not None and layout.points.shape[1] < 3
        flops = count * (_FLAT_FLOPS * width if flat else _SOLID_FLOPS * width**1.5)
        entries = count * (_FLAT_ENTRIES * log(width + 1) if flat else _SOLID_ENTRIES * width**0.5)
        own = int(lengths.sum())
        dense = lengths[dense_rows(lengths, layout.components)].sum()
        solve = _MULTIGRID_FLOPS * max(own - _THINNED * dense, 1) * layout.components
        return cls(own, flops, _BYTES_PER_ENTRY * entries, flops / solve)


def _width(graph: sparse.csr_array, parts: np.ndarray) -> float:
    """Return the mean number of unknowns in a front that sweeps the largest part from end to end."""
    start = np.argmax(parts == np.bincount(parts).argmax())
    order = csgraph.breadth_first_order(graph, start, return_predecessors=False)
    start = order[order < len(parts)][-1]
    order, earlier = csgraph.breadth_first_order(graph, start)
    order = order[order < len(parts)]
    fronts = 1
    vertex = order[-1]
    while vertex != start:
        fronts += int(vertex < len(parts))
        vertex = earlier[vertex]
    return len(order) / fronts


@dataclass(frozen=True)
class Strategy:
    """A run's settings for its global systems.

    Attributes:
        solver: The setting `global_solver`.
        tolerance: The run's.
        ranks: Those that may share the work.
        rank_count: The setting `global_ranks`.
        say: Is told of every choice but the plain one, a factorisation on one rank.
    """

    solver: Literal["auto", "direct", "multigrid"] = "auto"
    tolerance: float = 1e-4
    ranks: Ranks | None = None
    rank_count: int | None = None
    say: Callable[[str], None] = lambda _: None

    @classmethod
    def of(cls, options: Options, ranks: Ranks) -> Self:
        return cls(options.global_solver, options.tolerance, ranks, options.global_ranks)

    @property
    def precision(self) -> float:
        return float(np.clip(_MARGIN * self.tolerance, *_PRECISIONS))

    def prefers_factors(self, size: Size, solves: int) -> bool:
        """Say whether to factor a matrix for this many solves. The ranks play no part in that."""
        if self.solver != "auto":
            return self.solver == "direct"
        repaid = size.trivial or size.break_even < max(solves, _SET_UP_SOLVES)
        return repaid and (size.memory < _LARGEST_FACTORS or size.belongs_on_disk)

    def sharers(self, size: Size, direct: bool) -> int:
        """Return the number of ranks that are to hold the factors, or the multigrid levels."""
        if not direct:
            return self.holders(size.entries)
        return self._granted(int(size.flops / _FLOPS_PER_RANK) if size.flops > _SPREAD_FLOPS else 1)

    def holders(self, entries: float) -> int:
        """Return the number of ranks that are to hold a matrix with so many entries."""
        return self._granted(int(entries / _ENTRIES_PER_RANK) if entries > _SPREAD_ENTRIES else 1)

    def _granted(self, wanted: int) -> int:
        return min(self.rank_count or wanted, self.ranks.size) if self.ranks else 1
