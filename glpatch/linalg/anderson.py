"""Solves without a new factorisation: SNES's Anderson mixing, preconditioned by the nominal factors."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from glpatch.linalg.convergence import Attempt, factorisation_cost, norm
from glpatch.linalg.factor import Factor
from glpatch.linalg.options import SNES_PREFIX, offered

_MEMORY = 8
"""The steps that are mixed."""
_TRIAL_STEPS = 3
"""The steps before the rate of convergence is judged."""
_MOST_STEPS = 1000
"""Only a backstop: the convergence test gives up as soon as factoring would be quicker."""
_SOFTEST = 1e-3
"""The nominal factors are not used where the material has become softer than this share of theirs."""
_NUDGE = 1e-6
"""The relative size of the perturbation that measures the stiffness."""
_TELLING = 0.3
"""A row measures the stiffness if the perturbation's terms in it do not cancel below this share."""
_Reason = PETSc.SNES.ConvergedReason


class AndersonSolver:
    """A reusable SNES of type `anderson` for `size` unknowns. It takes the monitors that are `offered`."""

    def __init__(self, size: int) -> None:
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
        self._unknowns = PETSc.Vec().createSeq(size, comm=PETSc.COMM_SELF)
        self._callbacks = _AndersonCallbacks()
        self._snes = PETSc.SNES().create(PETSc.COMM_SELF)
        self._snes.setOptionsPrefix(SNES_PREFIX)
        self._snes.setType("anderson")
        self._snes.setFunction(self._callbacks.function, self._unknowns.duplicate())
        self._snes.setTolerances(max_it=_MOST_STEPS)
        with offered({"snes_anderson_m": _MEMORY}):
            self._snes.setFromOptions()
        self._snes.setConvergenceTest(self._callbacks.test)

    def solve(self, attempt: Attempt, nominal: Factor) -> tuple[np.ndarray, bool]:
        """Iterate until factoring would be quicker. Return the best unknowns, and whether they solve."""
        softness = self._softness(attempt, nominal)
        if not softness > _SOFTEST:
            return attempt.start, False
        try:
            self._callbacks.begin(attempt, nominal, softness)
            self._unknowns.zeroEntries()
            self._snes.solve(None, self._unknowns)
            return self._callbacks.best, self._snes.getConvergedReason() > 0
        finally:
            vars(self._callbacks).clear()

    def _softness(self, attempt: Attempt, nominal: Factor) -> float:
        """Return the least local ratio of the true stiffness to the nominal one.

        Where the material has become soft, the nominal factors take short steps however large the error.
        A rough perturbation shows the stiffness at each node, for the price of one residual.
        """
        rough = _NUDGE * attempt.size(attempt.start) * self._signs
        change = attempt.residual(attempt.start + rough) - attempt.residual(attempt.start)
        expected = nominal.matrix @ rough
        telling = np.abs(expected) >= _TELLING * np.abs(rough) * nominal.row_sums
        return float(np.min(change[telling] / expected[telling], initial=1.0))


class _AndersonCallbacks:
    """What SNES calls. Its function is the correction, nominal Jacobian⁻¹ @ residual.

    SNES sees the corrections and the distance from the start in units of the first correction's norm.

    Attributes:
        best: The solution, or else the last iterate that was better than the start.
    """

    def begin(self, attempt: Attempt, nominal: Factor, softness: float) -> None:
        self._attempt = attempt
        self._nominal = nominal
        self._cost = factorisation_cost(nominal.matrix.nnz)
        self.best = attempt.start
        self._evaluate(attempt.start)
        self._unit = norm(self._correction) or 1.0
        self._allowed = softness * attempt.allowed_error(attempt.start - self._correction)
        self._rate: float | None = None
        self._previous = 1.0
        self._started = False

    def function(self, _snes: Any, distance: Any, result: Any) -> None:
        if self._started:
            self._evaluate(self._attempt.start + self._unit * distance.array_r)
        self._started = True
        scaled = self._correction / self._unit
        # NaN would be an error in SNES's least squares. The test sees it instead.
        result.array_w[:] = scaled if np.isfinite(norm(scaled)) else 0

    def test(self, _snes: Any, steps: int, _norms: tuple[float, float, float]) -> int:
        length = norm(self._correction) / self._unit
        if not np.isfinite(length):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        # The first step may overshoot, and still teach the mixing what it needs.
        if steps and not length < (self._cost if steps == 1 else min(1.0, self._previous)):
            return _Reason.DIVERGED_DTOL
        self._previous = length
        if steps and length < 1:
            self.best = self._x
            self._rate = length ** (1 / steps)
        excess = (np.abs(self._correction) / self._allowed).max()
        # Until the corrections are seen to shrink, a short one proves nothing.
        if excess == 0 or (self._rate is not None and excess <= 1 - self._rate):
            self.best = self._x - self._correction
            return _Reason.CONVERGED_SNORM_RELATIVE
        if self._rate is None or steps + 1 < _TRIAL_STEPS:
            return _Reason.ITERATING
        too_slow = excess * self._rate**self._cost > 1 - self._rate
        return _Reason.DIVERGED_MAX_IT if too_slow else _Reason.ITERATING

    def _evaluate(self, x: np.ndarray) -> None:
        self._x = x
        self._correction = self._nominal.approximate(self._attempt.residual(x)[None])[0]
