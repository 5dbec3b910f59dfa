"""Nonlinear solves by PETSc's SNES, and what to try when one fails."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from glpatch.common.errors import InputError, NoSolution, SolveError, concerning
from glpatch.linalg.anderson import AndersonSolver
from glpatch.linalg.continuation import Continuation
from glpatch.linalg.convergence import Attempt, Equations
from glpatch.linalg.factor import Factor
from glpatch.linalg.options import Settings, offered, only_prints, snes_options, using_snes_options
from glpatch.linalg.snes import NewtonSolver, reuses_factors

_FACTORISATIONS = 60
"""The most in a solve from the cold start."""
_FACTORISATIONS_FROM_GUESS = 25
"""A guess that needs more is worse than a cold start."""
_LARGE_BYTES = 10_000_000
"""Smaller factors are not worth freeing."""
_TRIAL_SIZE = 200
"""The unknowns of the system on which options are tried out: enough for multigrid to have levels."""


def toward(nominal: np.ndarray, wanted: np.ndarray, fraction: float) -> np.ndarray:
    """Return the parameters a fraction of the way along a continuation."""
    return wanted if fraction == 1 else nominal + fraction * (wanted - nominal)


class Newton:
    """Solves equations whose Jacobian has the sparsity `pattern`, with SNES objects that it keeps.

    The user's PETSc options are those in force when it is made.

    Args:
        pattern: The Jacobian's sparsity.
        regions: Where each run of unknowns starts whose precision is relative to its own spread.
    """

    def __init__(self, pattern: sparse.csr_array, regions: Sequence[int] = (0,)) -> None:
        self._pattern = pattern
        self._regions = np.unique([start for start in regions if start < pattern.shape[0]])
        self._settings = snes_options()
        self._reuses_factors = reuses_factors(self._settings)

    @property
    def bytes(self) -> int:
        """Roughly the memory that it holds."""
        return self._newton.factor.bytes if "_newton" in vars(self) else 0

    def release(self) -> None:
        """Free the last factors if they are large, since nominal ones will now do most of the work."""
        if self.bytes > _LARGE_BYTES:
            del self._newton

    def solve(
        self,
        equations: Equations,
        guess: np.ndarray | None,
        scale: float,
        precision: float = 0.0,
        nominal: Factor | None = None,
        may_have_none: bool = False,
        validate: Callable[[], object] = lambda: None,
    ) -> np.ndarray:
        """Start from the guess, then from the cold start, then continue from the nominal point.

        Args:
            equations: Prepared for the wanted parameters, as they are again on exit.
            guess: A prediction of the solution (unknowns,), if there is one.
            scale: The size of the boundary data, in case the unknowns are all near zero.
            precision: The error to stop at, relative to the unknowns' standard deviation.
            nominal: The factors of a Jacobian that may be near enough to serve.
            may_have_none: Whether no solution is a common outcome, which is then found with less work.
            validate: Raises an `InputError` if the last state given to `equations.residual` is not physical.
                Such a root, as one with a negative conductivity, does not rule out another.

        Returns:
            The unknowns, at which `equations.residual` was last called.

        Raises:
            SolveError: With SNES's reason, if all three fail.
            InputError: Instead, if they have found only roots that are not physical.
        """
        if not self._pattern.shape[0]:
            equations.residual(np.empty(0))
            validate()
            return np.empty(0)
        refusals: list[InputError] = []

        def is_physical() -> bool:
            try:
                validate()
            except InputError as refusal:
                refusals.append(refusal)
                return False
            return True

        with np.errstate(all="ignore"), offered(self._settings) if self._settings else nullcontext():
            try:
                return self._solve(equations, guess, scale, precision, nominal, may_have_none, is_physical)
            except SolveError:
                if refusals:
                    raise refusals[0] from None
                raise

    def _solve(
        self,
        equations: Equations,
        guess: np.ndarray | None,
        scale: float,
        precision: float,
        nominal: Factor | None,
        may_have_none: bool,
        is_physical: Callable[[], bool],
    ) -> np.ndarray:
        def run(
            start: np.ndarray,
            factorisations: int,
            offset: np.ndarray | None = None,
            hasty: bool = False,
            nominal: Factor | None = None,
        ) -> np.ndarray | None:
            attempt = Attempt(equations, start, scale, precision, self._regions, offset, hasty)
            found = self._run(attempt, factorisations, nominal)
            return found if found is not None and is_physical() else None

        if guess is not None:
            found = run(guess, _FACTORISATIONS_FROM_GUESS, hasty=may_have_none, nominal=nominal)
            if found is not None:
                return found
        start = equations.cold_start()
        found = run(start, _FACTORISATIONS)
        if found is not None:
            return found
        reason = self._newton.reason
        if self._newton.rounding_error:
            raise SolveError(
                "the equations are so ill-conditioned that rounding leaves an error of "
                f"{self._newton.rounding_error:.0e} (SNES: {reason}). "
                "Reduce the contrast between materials, or the cells' aspect ratio"
            )

        reused = nominal if may_have_none else None
        equations.prepare(0.0)
        found = run(start, _FACTORISATIONS, nominal=reused)
        solves_nominal = found is not None
        path = Continuation(start if found is None else found, precision, may_have_none)
        unbalanced = equations.residual(path.unknowns)  # whatever is left at the start fades along the way
        while not path.has_stalled:
            equations.prepare(path.next)
            offset = (1 - path.next) * unbalanced
            factors = None if path.is_steep else reused
            found = run(path.unknowns, _FACTORISATIONS_FROM_GUESS, offset, path.is_hasty, factors)
            if found is None:
                path.shorten()
            elif path.next == 1:
                return found
            else:
                path.advance(found)
        equations.prepare(1.0)
        raise (NoSolution if solves_nominal and path.done else SolveError)(
            f"Newton's method failed (SNES: {reason}), and so did continuation from the nominal point "
            f"(which got {path.done:.0%} of the way). {self._likely_cause(reason)}"
        )

    def _likely_cause(self, reason: str) -> str:
        """Explain a failure for which SNES gave this `reason`."""
        cause = "The problem may have no solution there"
        if reason == "DIVERGED_FUNCTION_NANORINF":
            cause += ", or a law may be undefined, as by a division by zero or the root of a negative number"
        if tuning := [name for name in self._settings if not only_prints(name)]:
            cause += f". Try also without the PETSc options {', '.join(tuning)}"
        return cause

    def _run(self, attempt: Attempt, factorisations: int, nominal: Factor | None) -> np.ndarray | None:
        """Try the nominal factors, and go on from their best iterate by Newton's method."""
        solved = False
        try:
            if nominal is not None and self._reuses_factors:
                attempt.start, solved = self._anderson.solve(attempt, nominal)
            found = attempt.start if solved else self._newton.solve(attempt, factorisations)
        except BaseException as error:
            # A SNES that an exception has passed through keeps its vectors locked.
            vars(self).pop("_newton", None)
            vars(self).pop("_anderson", None)
            if not isinstance(error, PETSc.Error):
                raise
            if error.__cause__:  # petsc4py wraps what a callback raises
                raise error.__cause__ from error.__cause__.__cause__
            raise SolveError(f"SNES stopped with an error: {_cause(error)}") from None
        if found is not None:
            attempt.residual(found)
        return found

    @cached_property
    def _newton(self) -> NewtonSolver:
        return NewtonSolver(self._pattern, self._settings)

    @cached_property
    def _anderson(self) -> AndersonSolver:
        return AndersonSolver(self._pattern.shape[0])


def check_petsc_options(chosen: Settings) -> None:
    """Raise an `InputError` for an option of SNES that PETSc refuses, or has no use for."""
    with using_snes_options(chosen):
        settings = snes_options()
    if not settings:
        return
    trial = _TrialEquations()
    with concerning("petsc_options"), offered(settings):
        try:
            solver = NewtonSolver(trial.matrix, settings)
            if solver.unused(settings):  # a preconditioner reads its options when it is first used
                solver.solve(Attempt(trial, trial.cold_start(), 1.0, 0.0, np.zeros(1, dtype=int)), 1)
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses them: {_cause(error)}") from None
        if unused := solver.unused(settings):
            raise InputError(
                f"PETSc has no use for {', '.join(map(repr, unused))}. "
                "Check the spelling, and that the solver it belongs to is chosen"
            )


def _cause(error: Exception) -> str:
    """Return PETSc's own message, without its call stack."""
    lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()]
    return ". ".join(line.rstrip(".") for line in lines if line and "() at " not in line)


class _TrialEquations:
    """Implements `Equations` for a chain of springs under a uniform load."""

    def __init__(self) -> None:
        shape = (_TRIAL_SIZE, _TRIAL_SIZE)
        self.matrix = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=shape, format="csr")

    def prepare(self, fraction: float) -> None:
        """It has no parameters."""

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        return self.matrix @ unknowns - 1

    def jacobian(self) -> np.ndarray:
        return self.matrix.data

    def cold_start(self) -> np.ndarray:
        return np.zeros(_TRIAL_SIZE)
