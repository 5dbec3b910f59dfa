"""Expanding each load case in the same variables, and joining the results."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.learner import upper_estimate
from glpatch.chaos.sampling import SobolSequence
from glpatch.common.errors import NotReached
from glpatch.methods.case_solvers import CaseSolvers
from glpatch.methods.loop import ValidationLoop
from glpatch.methods.outcome import Outcome, Solution
from glpatch.methods.setting import Setting
from glpatch.methods.truth import Truth
from glpatch.model.load_cases import is_joint
from glpatch.results.stacking import stacked

_JOINT_POINTS = 12
"""At so many common points every load case is solved, for the errors of the quantities that join them."""
_TIGHTENINGS = 4
"""The most times that the tolerance is tightened for such a quantity's own."""
_MARGIN = 0.5
"""It then aims at this share of what would just do."""


class LoadCaseLoop:
    """Runs a method on each load case in turn. Every one meets the tolerance relative to its own size.

    Args:
        setting: Of the whole model.
        coupled: Its solvers.
        loop_of: Makes the method's loop for a load case, by its number.
    """

    def __init__(
        self, setting: Setting, coupled: CaseSolvers, loop_of: Callable[[int], ValidationLoop]
    ) -> None:
        self.setting = setting
        self._coupled = coupled
        self._loop_of = loop_of
        self._loops: dict[int, ValidationLoop] = {}
        variables = setting.variables
        self._sequence = SobolSequence(
            variables, np.random.default_rng([setting.options.seed, 11]), range(len(variables))
        )

    def solve(self, tolerance: float) -> Outcome:
        """As `ValidationLoop.solve`."""
        parts = self._coupled.model.quantities
        allowed = np.array(
            [part.tolerance if part.tolerance and is_joint(part) else np.inf for part in parts]
        )
        for _ in range(1 + _TIGHTENINGS):
            outcome = self._joined(
                [self._solved(number, tolerance) for number in range(len(self._coupled.names))]
            )
            if outcome.shortfall or outcome.errors is None or outcome.quantity_errors is None:
                return outcome
            excess = outcome.quantity_errors / allowed
            if excess.max(initial=0) <= 1 or self.setting.options.iterations:
                return outcome
            tolerance = min(tolerance, outcome.errors.max()) * _MARGIN / excess.max()
        name = parts[excess.argmax()].name
        return replace(outcome, shortfall=f"the error of quantity '{name}' stays above its own tolerance")

    def _solved(self, number: int, tolerance: float) -> Outcome:
        self.setting.scheduler.strategy.say(f"load case '{self._coupled.names[number]}':")
        with self._coupled.concerning(number):
            if number not in self._loops:
                self._loops[number] = self._loop_of(number)
            return self._loops[number].solve(tolerance)

    def _joined(self, outcomes: Sequence[Outcome]) -> Outcome:
        """A region's error, and that of an envelope, is the largest among the load cases."""
        by_case = dict(zip(self._coupled.names, outcomes, strict=True))
        parts = self._coupled.model.quantities
        quantities = [
            outcomes[part.case].solution.quantities[column]
            if part.is_fitted
            else Expansion.constant(np.zeros(1))
            for column, part in enumerate(parts)
        ]
        solution = Solution(
            stacked({name: each.solution.regions for name, each in by_case.items()}), quantities
        )
        steps = [step for each in outcomes for step in each.history]
        history = [replace(step, iteration=number) for number, step in enumerate(steps, 1)]
        shortfalls = (
            f"in load case '{name}', {each.shortfall}" for name, each in by_case.items() if each.shortfall
        )
        shortfall = next(shortfalls, None)
        if any(each.errors is None for each in outcomes):
            return Outcome(solution, None, None, history, shortfall)
        errors = np.array([each.errors for each in outcomes]).max(axis=0)
        checked = np.array([each.quantity_errors for each in outcomes])
        for row, solver in zip(checked, self._coupled.solvers, strict=True):
            row[[part.case < 0 for part in solver.global_model.model.quantities]] = 0
        quantity_errors = checked.max(axis=0)
        if joint := [column for column, part in enumerate(parts) if is_joint(part)]:
            try:
                quantity_errors[joint] = self._errors_at_common_points(solution)[joint]
            except NotReached as reason:
                return Outcome(solution, errors, None, history, shortfall or str(reason))
        return Outcome(solution, errors, quantity_errors, history, shortfall)

    def _errors_at_common_points(self, solution: Solution) -> np.ndarray:
        """Return an upper estimate of each quantity's root-mean-square error."""
        model = self._coupled.model
        self._sequence.follow(solution.terms)
        germs, weights = self._sequence.draw(_JOINT_POINTS if len(model.basis) else 1)
        predicted = solution.whole(model, germs)[:, self._coupled.layout.quantities]
        misfits = Truth(self.setting, solution)(germs, optional=False) - predicted
        return upper_estimate(weights[:, None] * misfits**2)
