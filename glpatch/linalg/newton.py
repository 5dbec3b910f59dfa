"""Newton's method that keeps a factorisation for as long as it pays, and what to try when it fails."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dnrm2

from glpatch.common.errors import SolveError
from glpatch.linalg.factor import Factor

_ALL_DIGITS = 1e-12
"""The smallest error that is asked for, relative to the largest unknown."""
_ROUNDING = 1e-14
"""A residual below this share of the terms that it sums is rounding, and no step can reduce it."""
_NOISE = 1e-9
"""A step this small that brings no progress is put down to noise, whatever the residual."""
_WORST = 1e-5
"""The largest relative error that rounding may leave in a solution."""
_STEPS, _STEPS_FROM_GUESS = 60, 25
"""Factorisations in one attempt. A guess that needs more is worse than a cold start."""
_SHORTEST = 1e-6
"""The least share of a step that the line search tries."""
_QUADRATIC = 1e-2
"""A step that shrinks by this factor shows that the Jacobian has barely moved."""
_MEMORY = 8
"""The steps that Anderson's acceleration combines."""
_TRIAL_STEPS = 3
"""The steps that it gets, with the nominal factors, before its rate is judged."""
_LARGE_BYTES = 10_000_000
_SOFTEST = 1e-3
"""The nominal factors are not used where the material has become softer than this share of theirs."""


def toward(nominal: np.ndarray, wanted: np.ndarray, fraction: float) -> np.ndarray:
    """Return the parameters a fraction of the way along a continuation."""
    return wanted if fraction == 1 else nominal + fraction * (wanted - nominal)


class Equations(Protocol):
    """The equations residual(x) = 0 at one sample."""

    def prepare(self, fraction: float) -> None:
        """Set the parameters a fraction of the way from nominal (0) to wanted (1)."""

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        """Return a new array."""

    def jacobian(self) -> np.ndarray:
        """Return the entries, at the unknowns last given to `residual`."""

    def cold_start(self) -> np.ndarray:
        """Return safe unknowns to start from."""


class Newton:
    """Solves equations whose Jacobian has the sparsity `pattern`.

    Progress is measured by the size of a step and not by that of the residual, so neither the units nor
    a contrast between materials matter.

    Args:
        pattern: The Jacobian's sparsity.
        regions: Where each run of unknowns starts whose precision is relative to its own spread.
    """

    def __init__(self, pattern: sparse.csr_array, regions: Sequence[int] = (0,)) -> None:
        self._pattern, size = pattern, pattern.shape[0]
        self._starts = np.unique([start for start in regions if start < size])
        self._lengths = np.diff([*self._starts, size])
        # A factorisation and its Jacobian cost about as much as this many steps with old factors.
        self._patience = 2 + np.sqrt(pattern.nnz) / 30

    @cached_property
    def factor(self) -> Factor:
        return Factor(self._pattern)

    @property
    def bytes(self) -> int:
        return self.factor.bytes if "factor" in vars(self) else 0

    def release(self) -> None:
        """Free the last factors if they are large, since nominal ones will now do most of the work."""
        if self.bytes > _LARGE_BYTES:
            del self.factor

    def solve(
        self,
        equations: Equations,
        guess: np.ndarray | None,
        scale: float,
        precision: float = 0.0,
        nominal: Factor | None = None,
    ) -> np.ndarray:
        """Start from the guess, then from the cold start, then continue from the nominal point.

        The last call to `equations.residual` is at the solution that is returned.

        Args:
            equations: Prepared for the wanted parameters, as they are again on exit.
            guess: A prediction of the solution, if there is one.
            scale: The size of the boundary data, in case the unknowns are all near zero.
            precision: The error to stop at, relative to the unknowns' standard deviation.
            nominal: The factors of a Jacobian that may be near enough to serve.
        """
        if not self._pattern.shape[0]:
            equations.residual(nothing := np.empty(0))
            return nothing
        self._equations, self._scale, self._precision = equations, scale, precision
        self._offset: np.ndarray | None = None
        self._blurred = 0.0
        try:
            with np.errstate(all="ignore"):
                found = None if guess is None else self._attempt(guess, _STEPS_FROM_GUESS, nominal)
                if found is None:
                    start = equations.cold_start()
                    found = self._attempt(start, _STEPS)
                return self._continue(start) if found is None else found
        finally:
            del self._equations  # it refers to this solver's owner, which a cycle would keep alive

    def _continue(self, start: np.ndarray) -> np.ndarray:
        if self._blurred:
            raise SolveError(
                f"the equations are so ill-conditioned that rounding leaves an error of {self._blurred:.0e}. "
                "Reduce the contrast between materials, or the cells' aspect ratio"
            )
        self._equations.prepare(0.0)
        found = self._attempt(start, _STEPS)
        x = start if found is None else found
        # Whatever residual is left at the start fades out along the way.
        unbalanced, done, step = self._equations.residual(x), 0.0, 0.25
        while done < 1 and step > 1e-4:
            reach = min(1.0, done + step)
            self._equations.prepare(reach)
            self._offset = (1 - reach) * unbalanced
            if (found := self._attempt(x, _STEPS_FROM_GUESS)) is None:
                step /= 3
            else:
                x, done, step = found, reach, 1.5 * step
        if done < 1:
            self._equations.prepare(1.0)
            raise SolveError(
                "Newton's method failed, with a line search and with continuation from the nominal point "
                f"(which got {done:.0%} of the way). The problem may have no solution there"
            )
        return x

    def _attempt(self, x: np.ndarray, steps: int, nominal: Factor | None = None) -> np.ndarray | None:
        """Take damped Newton steps. After each full one, go on with its factors while they serve."""
        # A solution of zero can only be measured against the start.
        self._least = max(self._scale, 1e-16 * np.abs(x).max(), 1e-300)
        if nominal is None:
            residual = self._residual(x)
        else:
            residual, softness = self._softness(x, nominal)
            if softness > _SOFTEST:
                x, residual, solved = self._accelerate(
                    nominal, x, residual, _step(nominal, residual), softness
                )
                if solved:
                    return x
        for _ in range(steps):
            if not residual.any():
                return x
            self.factor.update(self._equations.jacobian())
            step = _step(self.factor, residual)
            length, size = np.abs(step).max(), self._size(x)
            if not np.isfinite(length):
                return None
            allowed = self._allowed(x + step)
            if (np.abs(step) <= allowed).all():
                return self._finish(x + step)
            trial = self._residual(x + step)
            following = _step(self.factor, trial)
            rate = _norm(following) / _norm(step)
            if rate < 0.5:
                # Fresh factors shrink each error by about twice the rate of their first step.
                if (2 * rate * np.abs(following) <= allowed).all() and rate < _QUADRATIC:
                    return self._finish(x + step + following)
                x, residual, solved = self._accelerate(self.factor, x + step, trial, following, 1.0, rate)
                if solved:
                    return x
                continue
            rounding = (np.abs(residual) <= _ROUNDING * size * self.factor.row_sums).all()
            if length <= (_WORST if rounding else _NOISE) * size:
                return self._finish(x)
            if rounding:
                self._blurred = length / size
                return None
            if (damped := self._search(x, residual, step, trial, following)) is None:
                return None
            x, residual = damped
        return None

    def _search(
        self, x: np.ndarray, residual: np.ndarray, step: np.ndarray, trial: np.ndarray, following: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Shorten a step until the next one would be shorter (Deuflhard's test), or the residual falls.

        The first test is blind to scaling. The second gets past a kink, such as the onset of yield,
        beyond which the factors misjudge the next step.
        """
        share, length, imbalance = 1.0, _norm(step), _norm(residual)
        while not (
            _norm(following) <= (1 - share / 4) * length or _norm(trial) <= (1 - share / 4) * imbalance
        ):
            share /= 2 if share > 0.1 else 5
            if share < _SHORTEST:
                return None
            trial = self._residual(x + share * step)
            following = _step(self.factor, trial)
        return x + share * step, trial

    def _accelerate(
        self,
        factor: Factor,
        x: np.ndarray,
        residual: np.ndarray,
        step: np.ndarray,
        softness: float,
        rate: float | None = None,
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Step with fixed factors and Anderson's acceleration, until new factors would be the cheaper way.

        Args:
            factor: Gives the steps.
            x: The unknowns.
            residual: The last that was evaluated.
            step: The next one.
            softness: A step may be as little as this share of the error.
            rate: By which the steps have been shrinking, if that is known.

        Returns:
            The last good unknowns, at which the residual was last evaluated; that; whether they are solved.
        """
        reached, steps, candidate = [x + step], [step], x
        trial_steps = _TRIAL_STEPS if rate is None else 1
        first, allowed = _norm(step), softness * self._allowed(x + step)
        while np.isfinite(excess := (np.abs(steps[-1]) / allowed).max()):
            # Until the steps are seen to shrink, a short one proves nothing.
            if excess == 0 or (rate is not None and excess <= 1 - rate):
                return self._finish(reached[-1]), residual, True
            if rate is not None and len(steps) >= trial_steps and excess * rate**self._patience > 1 - rate:
                break
            candidate = _combined(reached[-_MEMORY:], steps[-_MEMORY:])
            trial = self._residual(candidate)
            step = _step(factor, trial)
            # The first step may overshoot, and still teach the acceleration what it needs.
            if not _norm(step) < (min(first, _norm(steps[-1])) if len(steps) > 1 else self._patience * first):
                break
            if _norm(step) < first:
                x, residual = candidate, trial
                rate = (_norm(step) / first) ** (1 / len(steps))
            reached.append(candidate + step)
            steps.append(step)
        return x, residual if candidate is x else self._residual(x), False

    def _softness(self, x: np.ndarray, nominal: Factor) -> tuple[np.ndarray, float]:
        """Return the residual, and the least local ratio of the true stiffness to that of `nominal`.

        Where the material has become soft, the nominal factors take short steps however large the error.
        A rough perturbation shows the stiffness at each node, for the price of one residual.
        """
        rough = 1e-6 * self._size(x) * self._signs
        nudged, residual = self._residual(x + rough), self._residual(x)
        expected = nominal.matrix @ rough
        telling = np.abs(expected) >= 0.3 * np.abs(rough) * nominal.row_sums
        return residual, float(np.min((nudged - residual)[telling] / expected[telling], initial=1.0))

    @cached_property
    def _signs(self) -> np.ndarray:
        return np.random.default_rng(0).choice([-1.0, 1.0], self._pattern.shape[0])

    def _residual(self, x: np.ndarray) -> np.ndarray:
        residual = self._equations.residual(x)
        return residual if self._offset is None else residual - self._offset

    def _finish(self, x: np.ndarray) -> np.ndarray:
        self._residual(x)
        return x

    def _size(self, x: np.ndarray) -> float:
        return max(np.abs(x).max(), self._least)

    def _allowed(self, x: np.ndarray) -> np.ndarray | float:
        """Return the error that each unknown may keep."""
        least = _ALL_DIGITS * self._size(x)
        if not self._precision:
            return least
        if len(self._starts) == 1:
            return max(self._precision * _norm(x - x.sum() / len(x)) / len(x) ** 0.5, least)
        means = np.add.reduceat(x, self._starts) / self._lengths
        squares = np.add.reduceat((x - means.repeat(self._lengths)) ** 2, self._starts)
        return np.maximum(self._precision * np.sqrt(squares / self._lengths), least).repeat(self._lengths)


def _step(factor: Factor, residual: np.ndarray) -> np.ndarray:
    return -factor.approximate(residual[None])[0]


def _norm(vector: np.ndarray) -> float:
    return dnrm2(vector)  # NumPy's would underflow in tiny units


def _combined(reached: Sequence[np.ndarray], steps: Sequence[np.ndarray]) -> np.ndarray:
    """Return the mix of the points reached whose steps cancel best (Anderson's acceleration)."""
    if len(steps) == 1:
        return reached[0]
    changes = np.array(steps[:-1]) - steps[-1]
    scales = np.abs(changes).max(axis=1) + 1e-300
    changes /= scales[:, None]
    weights = np.linalg.lstsq(changes @ changes.T, changes @ steps[-1], rcond=1e-12)[0] / scales
    return reached[-1] - weights @ (np.array(reached[:-1]) - reached[-1])
