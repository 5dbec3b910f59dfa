"""The equations of one nonlinear solve, and the error at which it may stop."""

from typing import Protocol

import numpy as np
from scipy.linalg.blas import dnrm2

_ALL_DIGITS = 1e-12
"""The smallest error that is asked for, relative to the largest unknown."""
_ROUNDING_SLACK = 1e3
"""Rounding may leave this many times the precision, which is about the run's tolerance."""
_ROUNDING_BOUNDS = 1e-5, 1e-4
"""The least and the most that it may leave, relative to the largest unknown."""
_LEVELS = np.outer([1, -1], 10.0 ** np.arange(-9, 12.5, 0.5)).ravel()
"""The uniform values of u that are tried as a start, which cover any usual units."""


class Equations(Protocol):
    """The equations residual(x) = 0 at one sample."""

    def prepare(self, fraction: float) -> None:
        """Set the parameters a fraction of the way from nominal (0) to wanted (1)."""

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        """Return a new array (unknowns,). It holds NaN if the state is outside a law's domain."""

    def jacobian(self) -> np.ndarray:
        """Return the entries, at the unknowns last given to `residual`."""

    def cold_start(self) -> np.ndarray:
        """Return safe unknowns to start from."""


class Attempt:
    """One run of a SNES from one starting point.

    It remembers the last residual, since SNES and its line search ask for the same one several times.

    Args:
        equations: Prepared for the parameters of this run.
        start: The first unknowns.
        scale: The size of the boundary data, in the unknowns' unit.
        precision: The error to stop at, relative to the standard deviation of a region's unknowns.
        regions: The first unknown of each region, ascending from 0.
        offset: The residual to be reached, if it is not zero.
        hasty: Give up as soon as Newton's steps grow far beyond the first, or have to be cut very short.
    """

    def __init__(
        self,
        equations: Equations,
        start: np.ndarray,
        scale: float,
        precision: float,
        regions: np.ndarray,
        offset: np.ndarray | None = None,
        hasty: bool = False,
    ) -> None:
        self.start = start
        self.hasty = hasty
        self._equations = equations
        self._precision = precision
        self._regions = regions
        self._offset = offset
        # A solution of zero can only be measured against the start.
        self._least_size = max(scale, 1e-16 * np.abs(start).max(), 1e-300)
        self._evaluated_at = b""

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Return the residual at x. It is the same array for as long as x stays the same."""
        key = x.tobytes()
        if key != self._evaluated_at:
            self._residual = self._equations.residual(x)
            if self._offset is not None:
                self._residual = self._residual - self._offset
            self._evaluated_at = key
        return self._residual

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the Jacobian's entries at x."""
        self.residual(x)
        return self._equations.jacobian()

    def size(self, x: np.ndarray) -> float:
        """Return the magnitude of the unknowns, which is never zero."""
        return max(np.abs(x).max(), self._least_size)

    @property
    def allowed_rounding(self) -> float:
        """The relative error with which a solve that rounding has stalled still counts as converged."""
        return float(np.clip(_ROUNDING_SLACK * self._precision, *_ROUNDING_BOUNDS))

    def allowed_error(self, x: np.ndarray, all_digits: bool = False) -> np.ndarray | float:
        """Return the error that each unknown may keep, in the unknowns' unit."""
        least = _ALL_DIGITS * self.size(x)
        if all_digits or not self._precision:
            return least
        if len(self._regions) == 1:
            deviation = norm(x - x.sum() / len(x)) / len(x) ** 0.5
            return max(self._precision * deviation, least)
        lengths = np.diff(self._regions, append=len(x))
        means = np.add.reduceat(x, self._regions) / lengths
        variances = np.add.reduceat((x - means.repeat(lengths)) ** 2, self._regions) / lengths
        return np.maximum(self._precision * np.sqrt(variances), least).repeat(lengths)


def admissible_start(equations: Equations, guess: np.ndarray) -> np.ndarray:
    """Return the guess, or the best uniform field if the guess lies outside a law's domain."""
    if np.isfinite(equations.residual(guess)).all():
        return guess
    return best_uniform_field(equations, len(guess))


def best_uniform_field(equations: Equations, size: int) -> np.ndarray:
    """Return the equal unknowns (size,) that leave the least residual, to within a factor of 3."""
    uniform = np.ones(size)
    imbalances = np.array([norm(equations.residual(level * uniform)) for level in _LEVELS])
    return _LEVELS[np.argmin(np.where(np.isnan(imbalances), np.inf, imbalances))] * uniform


def norm(vector: np.ndarray) -> np.float64:
    """Return the Euclidean norm. NumPy's would underflow in tiny units."""
    return np.float64(dnrm2(vector))


def factorisation_cost(entries: int) -> float:
    """Return the number of steps with old factors that cost as much as a new Jacobian and its factors."""
    return 2 + entries**0.5 / 30
