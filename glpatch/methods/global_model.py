"""The global operator: the model outside the patches plus their stand-ins, set up once."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from glpatch.linalg.system import FixedSystem, Strategy
from glpatch.mesh.unassembled import Matrix, columns_of
from glpatch.model.model import Model
from glpatch.model.patch import Tangent

_ENTRIES = 1 << 24
"""The most entries of global fields that are solved for at once."""
_MOST_AT_ONCE = 128
"""More right-hand sides in one block gain nothing."""


class GlobalModel:
    """Solves (A + sum of S) U = load - remainder.

    A remainder is a row over all the unknowns: a flux on those that are free and, on those that are
    fixed, how far they fall short of their values.

    Args:
        model: The problem.
        tangents: For each patch, the outputs that a trace is taken to cause. Only the rest is ever fitted.
        strategy: Chooses the solver.

    Attributes:
        interfaces: The unknowns of every patch's interface, one patch after another.
        spans: Where each patch's stand in `interfaces`.
        system: The operator, ready for solves.
    """

    def __init__(self, model: Model, tangents: Sequence[Tangent], strategy: Strategy) -> None:
        self.model = model
        self.interfaces = np.concatenate([np.empty(0, int), *(patch.dofs for patch in model.patches)])
        ends = np.cumsum([0, *(len(patch.dofs) for patch in model.patches)])
        self.spans = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]
        self._gather = sparse.eye_array(model.space.size, format="csr")[self.interfaces]
        self._scatter = (self._gather * ~model.fixed).tocsr()
        self._held = np.flatnonzero(model.fixed)
        self._outside_from_held = columns_of(model.operator, self._held)
        layout = model.space.coordinates, model.space.components
        matrix = self._adopt(tangents)
        self.system = FixedSystem(matrix, model.load, model.free, model.fixed_values, strategy, *layout)

    @property
    def solves(self) -> int:
        """The right-hand sides so far."""
        return self.system.solves

    def linearise(self, tangents: Sequence[Tangent]) -> None:
        """Change the stand-ins. A large model keeps its set-up."""
        self.system.update(self._adopt(tangents))

    def _adopt(self, tangents: Sequence[Tangent]) -> Matrix:
        """Take new tangents, and return the matrix with their stand-ins."""
        self.tangents = tangents
        matrix, from_held = self.model.operator, self._outside_from_held
        if len(self.interfaces):
            stand_ins = self._gather.T.tocsr() @ self._stand_ins()
            matrix, from_held = matrix + stand_ins, from_held + stand_ins[:, self._held]
        self._from_held = from_held.T.tocsr()
        return matrix

    def _stand_ins(self) -> sparse.csr_array:
        """Return the fluxes that a field causes, as (interfaces, unknowns), in the least memory."""
        sides = [len(patch.dofs) for patch in self.model.patches]
        index = sparse.get_index_dtype(maxval=max(np.square(sides).sum(), self.model.space.size))
        values = np.concatenate([tangent.stiffness.T.ravel() for tangent in self.tangents])
        columns = np.concatenate([np.tile(p.dofs.astype(index), len(p.dofs)) for p in self.model.patches])
        starts = np.cumsum([0, *np.repeat(sides, sides)], dtype=index)
        return sparse.csr_array((values, columns, starts), self._gather.shape)

    def batches(self, count: int, copies: int = 1) -> Iterator[slice]:
        """Cut `count` fields into batches of which `copies` fit in memory."""
        step = int(np.clip(_ENTRIES // (copies * self.model.space.size), 1, _MOST_AT_ONCE))
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    def scattered(self, fluxes: Sequence[np.ndarray], samples: int = 1) -> np.ndarray:
        """Add each patch's fluxes (samples, trace) up to remainders (samples, unknowns)."""
        return np.hstack([np.empty((samples, 0)), *fluxes]) @ self._scatter

    def solve(self, remainders: np.ndarray, loaded: float = 1.0) -> np.ndarray:
        """Return the fields for rows of remainders, with a share `loaded` of the load and the data."""
        shortfalls = remainders[:, self._held]
        if not shortfalls.any():
            return self.system.solve(remainders, loaded)
        fields = self.system.solve(remainders - shortfalls @ self._from_held, loaded)
        fields[:, self._held] -= shortfalls
        return fields

    def adjoint(self, rows: np.ndarray, rough: bool = False) -> np.ndarray:
        """Return how much each functional of the field falls for a unit remainder at each unknown.

        With `rough`, a few digits are enough.
        """
        responses = self.system.adjoint(rows, rough)
        responses[:, self._held] = rows[:, self._held] - responses @ self._from_held.T
        return responses

    def compliance(self, number: int) -> np.ndarray:
        """Return the trace of a patch that a unit load on each unknown of its interface causes."""
        loads, dofs = self._scatter[self.spans[number]], self.model.patches[number].dofs
        return np.vstack(
            [self.solve(-loads[some].toarray(), 0.0)[:, dofs] for some in self.batches(len(dofs))]
        )
