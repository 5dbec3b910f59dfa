"""Some cells of a domain in UFL, which each rank assembles from its own copy of the forms.

Forms cannot be sent, but every rank has run the user's script. So only the cells' numbers travel.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from glpatch.fem.build_domain import assemble_matrix
from glpatch.fem.from_ufl.region import WrittenRegion
from glpatch.mesh.space import Space
from glpatch.parallel.pool import SerialPool

_being_solved: list[WrittenRegion] = []


class AllRanks(SerialPool):
    """Stands for the master's pool, so that a worker can tell too whether the ranks share the matrix."""

    def __init__(self) -> None:
        super().__init__()
        self.size = MPI.COMM_WORLD.size


@contextmanager
def solving(domain: WrittenRegion) -> Iterator[None]:
    """Say on each rank which domain is meant by the cells that it receives."""
    _being_solved.append(domain)
    try:
        yield
    finally:
        _being_solved.pop()


@dataclass(frozen=True, eq=False)
class OwnCells:
    """Implements `mesh.unassembled.Cells` for a domain whose matrix has no variables.

    Attributes:
        space: On these cells.
        numbers: Theirs, in the domain's mesh.
        nominal: The medians of the domain's variables.
    """

    space: Space
    numbers: np.ndarray
    nominal: np.ndarray
    domain: WrittenRegion

    def subset(self, cells: np.ndarray) -> "OwnCells":
        return OwnCells(self.space.subset(cells), self.numbers[cells], self.nominal, self.domain)

    def matrix(self) -> sparse.csr_array:
        self.domain.parameters.set(self.nominal)  # this rank may not have set the fixed variables yet
        marked = np.zeros(len(self.domain.u.function_space.dofmap.list), dtype=bool)
        marked[self.numbers] = True
        return assemble_matrix(self.domain.residual, self.domain.u, marked)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.space, self.numbers, self.nominal)


def _received(space: Space, numbers: np.ndarray, nominal: np.ndarray) -> OwnCells:
    return OwnCells(space, numbers, nominal, _being_solved[-1])
