"""PETSc's SNES, set up for Newton's method with tests that do not depend on the units.

Progress is measured by the Newton correction, Jacobian⁻¹ @ residual, and not by the residual. So neither
the units nor a contrast between materials matter.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from glpatch.common.errors import InputError
from glpatch.linalg.convergence import Attempt, factorisation_cost, norm
from glpatch.linalg.factor import Factor
from glpatch.linalg.options import SNES_PREFIX, Settings, offered, only_prints
from glpatch.linalg.patterns import row_sums

_ROUNDING = 1e-14
"""A residual below this share of the terms that it sums is rounding, and no step can reduce it."""
_NOISE = 1e-9
"""A step this small that brings no progress is put down to noise, whatever the residual."""
_PROGRESS = 0.5
"""A step makes progress if the next correction is under this share of it."""
_QUADRATIC = 1e-2
"""A step that shrinks by this factor shows that the Jacobian has barely moved."""
_GROWN, _CUT = 30.0, 0.02
"""A hasty attempt ends at a step so many times its first, or at one that has to be cut below this share.
Beyond a limit point the steps grow without bound."""
_MOST_STEPS = 1000
"""Only a backstop: the convergence test counts the factorisations."""
_DECREASE = 0.25
"""A share s of a step must reduce the correction, or the residual, by this times s."""
_HALVING: Settings = {"snes_linesearch_type": "bt", "snes_linesearch_order": 1, "snes_linesearch_alpha": 0}
"""The line search halves the step until `merit` is no larger than at the start."""
_SHORTEST: Settings = {"snes_linesearch_minlambda": 1e-6}
"""The least share of a step that a line search tries."""
_WIDE_REGION: Settings = {"snes_tr_delta0": 1e9}
"""A trust region's first radius is in the unit of u. PETSc's own, 0.2, makes a solve in kelvin crawl."""
_TOLERANCES = ("snes_atol", "snes_rtol", "snes_stol")
_Reason = PETSc.SNES.ConvergedReason
_NO_DECREASE = (_Reason.DIVERGED_LINE_SEARCH, _Reason.DIVERGED_LOCAL_MIN, _Reason.DIVERGED_TR_DELTA)
_REASONS = {code: name for name, code in vars(_Reason).items() if name.startswith(("CONV", "DIV"))}


def reuses_factors(settings: Settings) -> bool:
    """Say whether old factors may serve. Users who tune the iteration get plain Newton steps."""
    return all(only_prints(name) or name.startswith("snes_linesearch_") for name in settings)


class NewtonSolver:
    """A reusable SNES for Jacobians with the sparsity `pattern`. Make and use it inside `offered(settings)`.

    Attributes:
        factor: Holds the last Jacobian, and is the preconditioner unless the settings choose another.
        reason: SNES's name for the end of the last solve, such as DIVERGED_LINE_SEARCH.
    """

    def __init__(self, pattern: sparse.csr_array, settings: Settings) -> None:
        self.factor = Factor(pattern)
        self.reason = ""
        matrix = self.factor.matrix
        arrays = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        jacobian = PETSc.Mat().createAIJWithArrays(matrix.shape, arrays, comm=PETSc.COMM_SELF)
        self._unknowns = jacobian.createVecRight()
        self._callbacks = _NewtonCallbacks(self.factor, settings)
        self._snes = PETSc.SNES().create(PETSc.COMM_SELF)
        self._snes.setOptionsPrefix(SNES_PREFIX)
        self._snes.setFunction(self._callbacks.function, jacobian.createVecLeft())
        self._snes.setJacobian(self._callbacks.jacobian, jacobian)
        self._snes.setTolerances(atol=0, rtol=0, stol=0, max_it=_MOST_STEPS)
        linear = self._snes.getKSP()
        if "pc_type" not in settings:
            linear.setType("preonly")
            linear.getPC().setType("python")
            linear.getPC().setPythonContext(self._callbacks)
        trusting = settings.get("snes_type") == "newtontr"
        halving = not settings.keys() & _HALVING.keys() and not trusting
        with offered(_WIDE_REGION if trusting else _SHORTEST), offered(_HALVING if halving else {}):
            self._snes.setFromOptions()
        self._require_sound()
        self._snes.setConvergenceTest(self._callbacks.test)
        if halving:
            self._snes.setObjective(self._callbacks.merit)

    @property
    def rounding_error(self) -> float:
        """The relative error at which rounding stalled the last solve, if it failed for that; else 0."""
        return self._callbacks.rounding_error

    def solve(self, attempt: Attempt, factorisations: int) -> np.ndarray | None:
        """Return the solution, or None if SNES diverges or needs more than so many factorisations."""
        self._callbacks.begin(attempt, factorisations)
        self._unknowns.array_w[:] = attempt.start
        try:
            self._snes.solve(None, self._unknowns)
            code = self._snes.getConvergedReason()
            if code in _NO_DECREASE:
                self._callbacks.excuse_noise()
        finally:
            del self._callbacks.attempt  # it refers to this solver's owner, which a cycle would keep alive
        self.reason = _REASONS.get(code, str(code))
        return self._callbacks.solution

    def unused(self, settings: Settings) -> list[str]:
        """Return the options that PETSc has not read so far."""
        return [name for name in settings if not PETSc.Options().used(SNES_PREFIX + name)]

    def _require_sound(self) -> None:
        """Refuse the solvers whose steps say nothing about the error."""
        kind = self._snes.getType()
        if kind not in ("newtonls", "newtontr"):
            raise InputError(f"snes_type must be 'newtonls' or 'newtontr', not '{kind}'")
        linear = self._snes.getKSP()
        preconditioner = linear.getPC().getType()
        if linear.getType() in ("preonly", "none") and preconditioner not in (
            "python",
            "lu",
            "cholesky",
            "svd",
        ):
            raise InputError(f"pc_type '{preconditioner}' is no direct solver, so it needs a Krylov ksp_type")


class _NewtonCallbacks:
    """What SNES calls: the function, Jacobian, preconditioner, merit function and convergence test.

    It holds no reference to the SNES, so that both are freed without Python's collector.

    Attributes:
        solution: Set by the convergence test, when it passes.
    """

    def __init__(self, factor: Factor, settings: Settings) -> None:
        self._factor = factor
        self._own_factors = "pc_type" not in settings
        self._may_lag = reuses_factors(settings)
        self._has_tolerances = any(name in settings for name in _TOLERANCES)
        self._cost = factorisation_cost(factor.matrix.nnz)
        self.rounding_error = 0.0

    def begin(self, attempt: Attempt, factorisations: int) -> None:
        self.attempt = attempt
        self.solution: np.ndarray | None = None
        self.rounding_error = 0.0
        self._factorisations_left = factorisations
        self._lagging = False
        self._factored = False
        self._given_up = False
        self._corrected: np.ndarray | None = None

    def function(self, _snes: Any, x: Any, result: Any) -> None:
        result.array_w[:] = self.attempt.residual(x.array_r)

    def jacobian(self, snes: Any, _x: Any, matrix: Any, _preconditioner: Any) -> None:
        """Assemble at the current iterate, unless the test has found that the old factors will do."""
        if self._lagging:
            return
        self._factor.update(self.attempt.jacobian(self._x))
        matrix.stateIncrease()
        self._factorisations_left -= 1
        self._corrected = None
        if not self._own_factors:
            snes.getKSP().setOperators(matrix)
        self._note_step(self._correction(snes, self._residual), fresh=True)
        if not self._factored:
            self._first_length = norm(self._step)
        self._factored = True

    def apply(self, _preconditioner: Any, right: Any, result: Any) -> None:
        """Solve with the factors. For the Newton step itself that has been done."""
        known = right.array_r
        if self._corrected is not None and known.tobytes() == self._corrected.tobytes():
            result.array_w[:] = self._last_correction
        else:
            result.array_w[:] = self._factor.approximate(known[None])[0]

    def merit(self, snes: Any, trial: Any) -> float:
        """Return a trial's correction (Deuflhard's test) or residual, over what it must fall below.

        Whichever has fallen more counts. The first is blind to scaling. The second gets past a kink, such as
        the onset of yield, beyond which the factors misjudge the correction.
        """
        x = trial.array_r
        if x.tobytes() == self._x.tobytes():
            return 1.0
        if self.attempt.hasty and not self._negligible and self._is_hopeless(x):
            self._given_up = True
            return 0.0  # the test will end the solve
        residual = self.attempt.residual(x)
        imbalance = norm(residual) / norm(self._residual)
        if not np.isfinite(imbalance):
            return np.nan
        if self._negligible:
            return 0.0
        length = norm(self._step)
        remaining = min(imbalance, norm(self._correction(snes, residual)) / length)
        merit = remaining / (1 - _DECREASE * norm(x - self._x) / length)
        if merit > 1 and self._fresh and self._is_noise():
            return 0.0  # no shorter step does better, and the test will end the solve
        return merit

    def test(self, snes: Any, steps: int, norms: tuple[float, float, float]) -> int:
        """Judge the new iterate by its correction with the last factors, and decide whether to keep them."""
        if self._given_up:
            return _Reason.DIVERGED_DTOL
        x = snes.getSolution().array_r.copy()
        residual = self.attempt.residual(x)
        if not residual.any():
            return self._converged(x, _Reason.CONVERGED_FNORM_ABS)
        if not steps:
            self._first_norm = norms[2]
        if not self._factored:
            self._x = x
            self._residual = residual
            return _Reason.ITERATING
        all_digits = self._has_tolerances and not self._meets_tolerances(snes, *norms)
        if self._negligible and not all_digits:
            return self._converged(self._x - self._step)
        correction = self._correction(snes, residual)
        rate = norm(correction) / norm(self._step)
        self._lagging = False
        if rate < _PROGRESS:
            allowed = self.attempt.allowed_error(x, all_digits)
            excess = (np.abs(correction) / allowed).max()
            # Fresh factors shrink each later error by about twice the rate of their first step.
            later_rate = 2 * rate if self._fresh else rate
            if excess <= 1 - rate or (self._fresh and rate < _QUADRATIC and later_rate * excess <= 1):
                return self._converged(x - correction)
            self._lagging = self._may_lag and bool(excess * later_rate**self._cost <= 1 - rate)
        elif self._fresh and self._is_noise():
            return self._stalled()
        if not (self._lagging or self._factorisations_left):
            return _Reason.DIVERGED_MAX_IT
        self._x = x
        self._residual = residual
        self._note_step(correction, fresh=False)
        return _Reason.ITERATING

    def excuse_noise(self) -> None:
        """Accept the last iterate if SNES has found no decrease because only rounding is left."""
        if self._factored and self._fresh and np.isfinite(self._step).all() and self._is_noise():
            self._stalled()

    def _stalled(self) -> int:
        """End a solve that noise keeps from progress. It has converged if the error left is small."""
        error = np.abs(self._step).max() / self.attempt.size(self._x)
        if error <= self.attempt.allowed_rounding:
            return self._converged(self._x)
        self.rounding_error = error
        return _Reason.DIVERGED_LOCAL_MIN

    def _note_step(self, step: np.ndarray, fresh: bool) -> None:
        """Record the full step from the current iterate, and whether its Jacobian was taken there."""
        self._step = step
        self._fresh = fresh
        self._negligible = fresh and bool((np.abs(step) <= self.attempt.allowed_error(self._x - step)).all())

    def _converged(self, solution: np.ndarray, reason: int = _Reason.CONVERGED_SNORM_RELATIVE) -> int:
        self.solution = solution
        return reason

    def _correction(self, snes: Any, residual: np.ndarray) -> np.ndarray:
        """Return Jacobian⁻¹ @ residual with the last Jacobian, or NaN if the linear solver fails."""
        if residual is self._corrected:
            return self._last_correction
        if self._own_factors:
            correction = self._factor.approximate(residual[None])[0]
        else:
            correction = _solved(snes.getKSP(), residual)
        self._corrected = residual
        self._last_correction: np.ndarray = correction
        return correction

    def _is_hopeless(self, trial: np.ndarray) -> bool:
        """Say whether the current step has outgrown the first, or a trial is only a sliver of it."""
        length = norm(self._step)
        return bool(length > _GROWN * self._first_length or norm(trial - self._x) < _CUT * length)

    def _is_noise(self) -> bool:
        """Say whether the current step is tiny, or its residual is only rounding."""
        size = self.attempt.size(self._x)
        if np.abs(self._step).max() <= _NOISE * size:
            return True
        return bool((np.abs(self._residual) <= _ROUNDING * size * row_sums(self._factor.matrix)).all())

    def _meets_tolerances(self, snes: Any, x_norm: float, step_norm: float, residual_norm: float) -> bool:
        relative, absolute, by_step, _ = snes.getTolerances()
        return residual_norm <= max(absolute, relative * self._first_norm) or step_norm < by_step * x_norm


def _solved(linear: Any, right: np.ndarray) -> np.ndarray:
    """Return a KSP's solution, or NaN if it fails."""
    known = PETSc.Vec().createWithArray(right, comm=PETSc.COMM_SELF)
    unknown = known.duplicate()
    linear.solve(known, unknown)
    return unknown.array_r.copy() if linear.getConvergedReason() > 0 else np.full(len(right), np.nan)
