"""Fixed and Aitken relaxation of the global iterate."""

from collections.abc import Sequence

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.methods.global_model import Iterate


class Relaxation:
    """Moves an iterate part of the way to a proposal.

    Attributes:
        factor: The last factor used.
        distance: The last proposal's distance from the iterate, in the worst patch, relative to
            the size of u there. Aitken's factor can decay to 0, so only this shows convergence.
    """

    def __init__(self, fixed: float | None) -> None:
        self._fixed, self._steps = fixed, 0
        self.factor, self.distance = fixed or 1.0, np.inf
        self._previous: list[Expansion] = []

    def step(
        self,
        iterate: Iterate,
        proposal: Iterate,
        sizes: np.ndarray,
        floors: np.ndarray,
        bounds: tuple[float, float],
        noise: float,
    ) -> Iterate:
        """Take a step. Aitken's formula would take `noise` for overshoot, so it waits for a clear signal."""

        def products(left: Sequence[Expansion], right: Sequence[Expansion]) -> np.ndarray:
            return np.array([a.inner(b) / len(a.mean) for a, b in zip(left, right, strict=True)]) / sizes**2

        delta = [new - old for new, old in zip(proposal.traces, iterate.traces, strict=True)]
        self.distance = float(np.sqrt(products(delta, delta).max(initial=0)))
        self._steps += 1
        if self._fixed is None and self._steps > 2 and self.distance > noise:
            change = [new - old for new, old in zip(delta, self._previous, strict=True)]
            if square := products(change, change).sum():
                self.factor *= -products(change, self._previous).sum() / square
            self.factor = float(np.clip(self.factor, *bounds))
        self._previous, rho = delta, self.factor
        if rho == 1:
            return proposal
        return Iterate(
            [
                (old + move * rho).above(floor)
                for old, move, floor in zip(iterate.traces, delta, floors, strict=True)
            ],
            [old * (1 - rho) + new * rho for old, new in zip(iterate.fluxes, proposal.fluxes, strict=True)],
            (1 - rho) * iterate.loaded + rho,
        )
