"""Solving with the coupled problem's nominal Jacobian, by the factors that the nominal solve has left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glpatch.mesh.mortar import Coupling
from glpatch.methods.global_model import GlobalModel
from glpatch.parallel.scheduler import Scheduler, ask
from glpatch.parallel.worker import Request


@dataclass(frozen=True)
class NominalJacobian:
    """Implements `two_level.CoarseSolver`, by static condensation of the patches.

    Attributes:
        states: The trace and the field at which each patch is factored.
    """

    global_model: GlobalModel
    scheduler: Scheduler
    states: Sequence[tuple[np.ndarray, np.ndarray] | None]
    couplings: Sequence[Coupling]

    def __call__(self, loads: Sequence[np.ndarray]) -> list[np.ndarray]:
        self.scheduler.attend()
        model = self.global_model.model
        _, *inside = loads
        clamped = self._responses(inside, np.zeros(model.space.size))
        fluxes = [
            (coupling.projection.T @ (response - load)[coupling.fine])[None]
            for coupling, response, load in zip(self.couplings, clamped, inside, strict=True)
        ]
        corrections = self.global_model.scattered(fluxes) - loads[0] * ~model.fixed
        field = self.global_model.solve(corrections, 0.0)[0]
        changes = self._responses(inside, field)
        for coupling, change in zip(self.couplings, changes, strict=True):
            change[coupling.fine] = coupling.projection @ field[coupling.coarse]
        return [field, *changes]

    def _responses(self, loads: Sequence[np.ndarray], field: np.ndarray) -> list[np.ndarray]:
        """Solve inside each patch for its load, and the trace of a change of the global `field`."""
        requests = []
        for number, (coupling, load) in enumerate(zip(self.couplings, loads, strict=True)):
            given = load.copy()
            given[coupling.fine] = coupling.projection @ field[coupling.coarse]
            nothing = np.empty((1, 0))
            requests.append(
                Request(number, nothing, nothing, given[None], kind="respond", nominal=self.states[number])
            )
        return [rows[0] for rows in self.scheduler.run(map(ask, requests))]
