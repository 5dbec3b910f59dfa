"""The global operator: the model outside the patches plus their Schur complements, set up once."""

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np
from scipy import sparse

from glpatch.linalg.complements import Complements
from glpatch.linalg.system import FixedSystem, Strategy
from glpatch.mesh.unassembled import columns_of
from glpatch.methods.measure import ErrorMeasure
from glpatch.model.model import Model
from glpatch.model.patch import Tangent

_ENTRIES = 1 << 24
"""The most entries of global fields that are solved for at once."""
_LEAST_AT_ONCE, _MOST_AT_ONCE = 8, 128
"""Factors serve the first number of right-hand sides in hardly more time than one, and gain nothing beyond
the second."""
_FEW_COPIES = 10
"""A sample that takes the memory of more fields has a matrix of its own, and may have to go alone."""


class GlobalModel:
    """Solves (A + sum of S) U = load - correction.

    A flux correction is a row over all the unknowns: a flux on those that are free and, on those that are
    fixed, how far they fall short of their values.

    Args:
        model: The problem.
        tangents: For each patch, the outputs that a trace is taken to cause. Only the rest is ever fitted.
        strategy: Chooses the solver.
        solves: About how many will follow, which decides between factors and multigrid.

    Attributes:
        interfaces: The unknowns of every patch's interface, one patch after another.
        spans: Where each patch's stand in `interfaces`.
        system: The operator, ready for solves.
        measure: Weighs errors by the change of u that they cause.
    """

    def __init__(
        self, model: Model, tangents: Sequence[Tangent], strategy: Strategy, solves: int = 0
    ) -> None:
        self.model = model
        self._system_load = model.load
        self.interfaces = np.concatenate([np.empty(0, int), *(patch.dofs for patch in model.patches)])
        ends = np.cumsum([0, *(len(patch.dofs) for patch in model.patches)])
        self.spans = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]
        self._scatter = sparse.diags_array(~model.fixed, dtype=float, format="csr")[self.interfaces]
        self._dirichlet = np.flatnonzero(model.fixed)
        self._outside_from_dirichlet = columns_of(model.operator, self._dirichlet)
        self.system = FixedSystem(
            model.operator,
            model.load,
            model.free,
            model.fixed_values,
            strategy,
            model.space.coordinates,
            model.space.components,
            solves,
            self._adopt(tangents),
        )

    @property
    def solves(self) -> int:
        """The right-hand sides so far."""
        return self.system.solves

    def with_loads_of(self, model: Model) -> "GlobalModel":
        """Return that of a model with the same matrix and supports. The two share their `system`."""
        other = copy(self)
        other.model = model
        other.measure = ErrorMeasure(other)
        return other

    def linearise(self, tangents: Sequence[Tangent]) -> None:
        """Change the tangents. A large model keeps its set-up."""
        self.system.update(self.model.operator, self._adopt(tangents))

    def _adopt(self, tangents: Sequence[Tangent]) -> Complements:
        """Take new tangents, and return their Schur complements."""
        self.tangents = tangents
        self.measure = ErrorMeasure(self)
        size = self.model.space.size
        interfaces = [patch.dofs for patch in self.model.patches]
        complements = Complements(size, interfaces, [tangent.stiffness.T for tangent in tangents])
        from_dirichlet = self._outside_from_dirichlet + complements.part(np.arange(size), self._dirichlet)
        self._from_dirichlet = from_dirichlet.T.tocsr()
        return complements

    def batches(self, count: int, copies: int = 1) -> Iterator[slice]:
        """Cut `count` fields into batches of which `copies` fit in memory."""
        least = _LEAST_AT_ONCE if self.system.is_factored and copies <= _FEW_COPIES else 1
        step = int(np.clip(_ENTRIES // (copies * self.model.space.size), least, _MOST_AT_ONCE))
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    def scattered(self, fluxes: Sequence[np.ndarray], samples: int = 1) -> np.ndarray:
        """Add each patch's fluxes (samples, trace) up to corrections (samples, unknowns)."""
        return np.hstack([np.empty((samples, 0)), *fluxes]) @ self._scatter

    def solve(self, corrections: np.ndarray, loaded: float = 1.0) -> np.ndarray:
        """Return the fields for rows of corrections, with a share `loaded` of the load and the data."""
        shortfalls = corrections[:, self._dirichlet]
        if loaded and self.model.load is not self._system_load:
            corrections = corrections - loaded * (self.model.load - self._system_load)
        if not shortfalls.any():
            return self.system.solve(corrections, loaded)
        fields = self.system.solve(corrections - shortfalls @ self._from_dirichlet, loaded)
        fields[:, self._dirichlet] -= shortfalls
        return fields

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        """Return how much each functional of the field falls for a unit correction at each unknown."""
        responses = self.system.adjoint(rows)
        responses[:, self._dirichlet] = rows[:, self._dirichlet] - responses @ self._from_dirichlet.T
        return responses
