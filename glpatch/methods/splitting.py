"""A law that switches split: each stratum is solved apart, on the one global operator."""

from collections.abc import Callable

import numpy as np

from glpatch.chaos.strata import strata_of
from glpatch.methods.joining import Joiner
from glpatch.methods.loop import ValidationLoop
from glpatch.methods.outcome import Outcome
from glpatch.methods.setting import Setting
from glpatch.parallel.journal import Journal


class SplitLaw:
    """Meets the tolerance in every stratum, however rare, so that a rare one's tails are as good as any.

    Args:
        method: Makes the solver of one stratum.
    """

    def __init__(self, setting: Setting, method: Callable[[Setting], ValidationLoop]) -> None:
        self.setting = setting
        self._strata = strata_of(setting.variables.basis.breaks)
        self._settings = [setting.under(setting.variables.within(stratum)) for stratum in self._strata]
        self._method = method
        self._solvers: list[ValidationLoop] = []
        setting.scheduler.inherited = Journal()  # those solves are weighted for the whole law

    def solve(self, tolerance: float) -> Outcome:
        outcomes = []
        for number, setting in enumerate(self._settings):
            if number == len(self._solvers):
                setting.scheduler.limited = False  # until this stratum has a result to fall back on
                self._solvers.append(self._method(setting))
            outcomes.append(self._solvers[number].solve(tolerance))
        model = self.setting.model
        solution = Joiner(model.basis, self._strata).solution([outcome.solution for outcome in outcomes])
        shortfall = next((outcome.shortfall for outcome in outcomes if outcome.shortfall), None)
        steps = self.setting.history.steps
        if any(outcome.errors is None for outcome in outcomes):
            return Outcome(solution, None, None, steps, shortfall)
        weights = np.array([stratum.probability for stratum in self._strata])
        squares = np.array([outcome.solution.sizes(model) for outcome in outcomes]) ** 2
        by_region = np.array([outcome.errors for outcome in outcomes]) ** 2
        by_quantity = np.array([outcome.quantity_errors for outcome in outcomes]) ** 2
        errors = np.sqrt(weights @ (by_region * squares) / (weights @ squares))
        return Outcome(solution, errors, np.sqrt(weights @ by_quantity), steps, shortfall)
