"""The true quantities at chosen samples, far out in the laws, for the check of a limit."""

import numpy as np

from glpatch.methods.outcome import Solution
from glpatch.methods.setting import Setting

_STEPS = 6
"""The iteration is taken to solve each patch this often for a sample, until it is seen to do otherwise."""
_PRECISION = 0.01
"""The share of the run's tolerance that a solve may leave."""


class Truth:
    """Solves the coupled problem, starting from a solution's predictions, and counts what that costs.

    Attributes:
        cost: The solves of each patch that a sample is expected to take.
    """

    def __init__(self, setting: Setting, solution: Solution | None) -> None:
        self._setting = setting
        self._solution = solution
        self._samples = 0
        self._before = setting.scheduler.solves.copy()
        self.cost = 1.0 if setting.coupled.monolithic else float(_STEPS)

    @property
    def spent(self) -> int:
        """The solves so far, for each patch."""
        return max(self._samples, int((self._setting.scheduler.solves - self._before).max(initial=0)))

    def __call__(self, germs: np.ndarray, optional: bool = True) -> np.ndarray:
        """Return the quantities (samples, quantities); if `optional`, NaN for a sample with no solution."""
        return self.with_solvability(germs, optional)[:, :-1]

    def with_solvability(self, germs: np.ndarray, optional: bool = True) -> np.ndarray:
        """Return the quantities and one more column, which is 0, or NaN where there is no solution."""
        model = self._setting.model
        coupled = self._setting.coupled
        guesses = self._guesses(germs)
        precision = _PRECISION * self._setting.options.tolerance
        solutions = coupled.solve(model.basis.values(germs), guesses, precision, optional=optional)
        self._samples += len(germs)
        self.cost = self.spent / self._samples + (not coupled.monolithic)  # one step to spare
        return np.column_stack([solutions[:, coupled.layout.quantities], 0 * solutions[:, 0]])

    def _guesses(self, germs: np.ndarray) -> np.ndarray:
        model = self._setting.model
        if self._solution is None or self._solution.germs is not None:  # there is no surrogate
            assert self._setting.coupled.nominal is not None
            return np.tile(self._setting.coupled.nominal, (len(germs), 1))
        fields = [region.realise(model.basis, germs) for region in self._solution.regions]
        return self._solution.tamed(
            model, np.hstack([*fields, np.zeros((len(germs), len(model.quantities)))])
        )
