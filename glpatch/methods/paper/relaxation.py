"""Fixed and Aitken relaxation of the global iterate."""

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.methods.global_local.iterate import Iterate


class Relaxation:
    """Moves an iterate part of the way to a proposal.

    Args:
        fixed: The factor, or None for Aitken's.
        bounds: Of Aitken's factor.

    Attributes:
        factor: The last factor used.
        distance: The last proposal's distance from the iterate, in the worst patch, relative to
            the size of u there. Aitken's factor can decay to 0, so only this shows convergence.
    """

    def __init__(self, fixed: float | None, bounds: tuple[float, float]) -> None:
        self._fixed = fixed
        self._bounds = bounds
        self._steps = 0
        self._previous = np.empty((0, 0))
        self.factor = fixed or 1.0
        self.distance = np.inf

    def step(self, iterate: Iterate, proposal: Iterate, sizes: np.ndarray) -> Iterate:
        """Take a step. `sizes` are those of u in each region."""
        spans = proposal.modes.global_model.spans
        if not self._steps:  # the scale is set for good, so that a diverging iterate cannot hide its growth
            lengths = np.array([span.stop - span.start for span in spans], dtype=int)
            norms = np.array([np.linalg.norm(proposal.sketch[:, span]) for span in spans])
            traces = norms / np.sqrt(np.maximum(lengths, 1))
            scales = floored(np.maximum(sizes, np.r_[proposal.size, traces]))[1:]
            self._scale = np.repeat(scales * np.sqrt(lengths), lengths)
        delta = (proposal.sketch - iterate.sketch) / self._scale
        self.distance = float(max((np.linalg.norm(delta[:, span]) for span in spans), default=0))
        self._steps += 1
        if self._fixed is None and self._steps > 2 and self.distance > 0:
            change = delta - self._previous
            if square := np.vdot(change, change):
                self.factor *= -np.vdot(change, self._previous) / square
            self.factor = float(np.clip(self.factor, *self._bounds))
        self._previous = delta
        return iterate.toward(proposal, self.factor)
