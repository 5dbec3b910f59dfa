"""Newton's method through SNES, and what to try when it fails."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from glpatch.common.errors import SolveError
from glpatch.linalg.factor import Factor

_PRECISION = 1e-12
"""The estimated error at which to stop, relative to the largest unknown."""
_REUSE_BELOW = 2e-3
"""A factorisation is used again while each step shrinks the residual by this factor."""


def toward(nominal: np.ndarray, wanted: np.ndarray, fraction: float) -> np.ndarray:
    """Return the parameters a fraction of the way along a continuation."""
    return wanted if fraction == 1 else nominal + fraction * (wanted - nominal)


class Newton:
    """Solves residual(x) = 0. Every test is relative, so the units do not matter.

    The last call to `residual` is at the solution that is returned.

    Args:
        pattern: The Jacobian's sparsity.
        residual: Maps the unknowns to the residual.
        jacobian: Returns the Jacobian's entries, at the unknowns last given to `residual`.
    """

    def __init__(
        self,
        pattern: sparse.csr_array,
        residual: Callable[[np.ndarray], np.ndarray],
        jacobian: Callable[[], np.ndarray],
    ) -> None:
        self._residual, self._jacobian = residual, jacobian
        self.factor = Factor(pattern)
        self._x, self._f = self.factor.matrix.createVecs()
        self._snes = PETSc.SNES().create(PETSc.COMM_SELF)
        self._snes.setType("newtonls")
        self._snes.setKSP(self.factor.ksp)
        self._snes.setFunction(self._evaluate, self._f)
        self._snes.setJacobian(self._linearise, self.factor.matrix)
        self._snes.setConvergenceTest(self._test)
        self._snes.setTolerances(rtol=0, atol=0, stol=0)
        self._searching: bool | None = None
        self._offset: np.ndarray | float = 0.0

    def solve(
        self,
        prepare: Callable[[float], None],
        guess: np.ndarray | None,
        cold_start: Callable[[], np.ndarray],
        scale: float,
    ) -> np.ndarray:
        """Try plain steps, then a line search, then continuation from the nominal point.

        Args:
            prepare: Sets the parameters a fraction of the way from nominal (0) to wanted (1).
                They are at 1 on entry and on exit.
            guess: A prediction of the solution, if there is one.
            cold_start: Returns a safe start.
            scale: The size of the boundary data, in case the unknowns are all near zero.
        """
        self._scale, self._offset = scale, 0.0
        found = None if guess is None else self._attempt(guess, searching=False)
        if found is None:
            start = cold_start()
            found = self._attempt(start, searching=True)
            if found is None:
                found = self._continue(prepare, start)
        return found

    def _continue(self, prepare: Callable[[float], None], start: np.ndarray) -> np.ndarray:
        prepare(0.0)
        found = self._attempt(start, searching=True)
        x = start if found is None else found
        # Whatever residual is left at the start fades out along the way.
        unbalanced, done, step = self._residual(x).copy(), 0.0, 0.25
        while done < 1 and step > 1e-4:
            reach = min(1.0, done + step)
            prepare(reach)
            self._offset = (1 - reach) * unbalanced
            if (found := self._attempt(x, searching=True)) is None:
                step /= 3
            else:
                x, done, step = found, reach, 1.5 * step
        if done < 1:
            prepare(1.0)
            raise SolveError(
                "Newton's method failed, with a line search and with continuation from the nominal point "
                f"(which got {done:.0%} of the way). The problem may have no solution there"
            )
        return x

    def _attempt(self, start: np.ndarray, searching: bool) -> np.ndarray | None:
        if searching != self._searching:
            self._searching = searching
            self._snes.getLineSearch().setType("bt" if searching else "basic")
            self._snes.setTolerances(max_it=60 if searching else 12)
        self._x.array[:] = start
        self._rate = self._norm = np.inf
        try:
            with np.errstate(all="ignore"):
                self._snes.solve(None, self._x)
        except PETSc.Error:
            return None
        x, reason = self._x.array.copy(), self._snes.getConvergedReason()
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH:
            # A line search also gives up at the solution, where rounding is all that is left.
            step = self._snes.getSolutionUpdate().array_r
            if np.abs(step).max() <= 1e-9 * max(np.abs(x).max(), self._scale) and step.any():
                self._residual(x)
                return x
        return x if reason > 0 else None

    def _evaluate(self, _: Any, x: Any, f: Any) -> None:
        np.subtract(self._residual(x.array_r), self._offset, out=f.array_w)

    def _linearise(self, *_: Any) -> None:
        if self._searching or self._rate > _REUSE_BELOW:
            self.factor.update(self._jacobian())

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons, norm = PETSc.SNES.ConvergedReason, norms[2]
        if norm == 0:
            return reasons.CONVERGED_FNORM_ABS
        if iteration:
            self._rate = norm / self._norm
            size = max(np.abs(self._x.array_r).max(), self._scale, 1e-300)
            step = np.abs(snes.getSolutionUpdate().array_r).max() / size
            if step * min(self._rate, 1) <= _PRECISION and step < 1 or (step < 1e-9 and self._rate > 0.5):
                return reasons.CONVERGED_SNORM_RELATIVE
            if step < 1e-6 and self._rate < 0.1:
                self._rate = 0  # the Jacobian has barely moved
        self._norm = norm
        return reasons.ITERATING
