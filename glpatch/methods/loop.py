"""The one loop of a run: improve an approximation, and validate it with true solves."""

from typing import Protocol

import numpy as np

from glpatch.common.errors import NotReached
from glpatch.methods.aim import NOT_SMOOTH
from glpatch.methods.coupled import is_mostly_patches
from glpatch.methods.monolithic import MonolithicRegression
from glpatch.methods.outcome import Outcome, Solution
from glpatch.methods.setting import Setting
from glpatch.methods.validation import Check, Validator

_ON_TRUE_SOLVES = "the patches' own polynomials converge slowly, so the expansion is fitted to true solves"
_ROUGH_QUANTITY = (
    "tighter fits do not lower that quantity's error, as happens at a kink such as first yield. Its limits "
    "do not need that tolerance, since true solves check them"
)


class Approximation(Protocol):
    """A way to a polynomial chaos expansion of the solution. The methods differ in this alone."""

    @property
    def samples(self) -> int:
        """The number of solves that a typical fit rests on."""

    def improve(self, tolerance: float) -> Solution | None:
        """Work until the method's own estimate of its error is within `tolerance`, or no longer falls.

        Returns:
            None if the problem turns out not to suit the method.
        """

    def learn_from(self, check: Check) -> None:
        """Take in a check. After a failed one, aim lower, or raise `NotReached` if that cannot help."""

    def unchecked(self) -> Solution:
        """Return the best that is at hand with no further solve, after a limit has cut the run short."""


class ValidationLoop:
    """Runs a method. `solve` may be called again with a tighter tolerance.

    An approximation that does not suit the problem gives way to the regression on true solves.
    """

    def __init__(self, approximation: Approximation, setting: Setting) -> None:
        self.setting = setting
        self._approximation = approximation
        self._validator = Validator(setting)

    def solve(self, tolerance: float) -> Outcome:
        """Return a solution that true solves show to be within `tolerance`, or the reason why not."""
        history = self.setting.history
        check = None
        sound = None  # the last check in which only a quantity missed its own tolerance
        try:
            while True:
                solution = self._approximation.improve(tolerance)
                if solution is None:
                    self._turn_to_true_solves()
                    continue
                check = self._validator.check(solution, tolerance, self._approximation.samples)
                history.checked(check.errors.max())
                if self.setting.options.iterations:
                    break
                if check.errors.max() <= tolerance and check.excess > 1:
                    sound = check
                self._approximation.learn_from(check)
                if check.excess <= 1:
                    break
        except NotReached as reason:
            if check is None:
                return Outcome(self._approximation.unchecked(), None, None, history.steps, str(reason))
            shortfall = str(reason)
            if sound is not None and self._still_holds(sound, check):
                check = sound
                shortfall = _ROUGH_QUANTITY if NOT_SMOOTH in shortfall else shortfall
            return Outcome(check.solution, check.errors, check.quantity_errors, history.steps, shortfall)
        return Outcome(check.solution, check.errors, check.quantity_errors, history.steps)

    def _turn_to_true_solves(self) -> None:
        setting = self.setting
        setting.scheduler.strategy.say(f"note: {_ON_TRUE_SOLVES}")
        setting.coupled.monolithic |= is_mostly_patches(setting.model) and not setting.options.relaxation
        setting.history.add(1.0)
        self._approximation = MonolithicRegression(setting)

    def _still_holds(self, earlier: Check, later: Check) -> bool:
        """Say whether an earlier solution keeps u within the tolerance at the solves of a later check too."""
        if earlier is later:
            return True
        model = self.setting.model
        squares = np.zeros(len(earlier.errors))
        for solves in later.solves:
            misfits = solves.solutions - earlier.solution.whole(model, solves.germs)
            by_region = self.setting.coupled.layout.weighted(misfits)
            squares += [solves.weights @ np.sum(block**2, axis=1) for block in by_region]
        count = sum(len(solves.weights) for solves in later.solves)
        return bool((np.sqrt(squares / count) <= earlier.tolerance * earlier.solution.sizes(model)).all())
