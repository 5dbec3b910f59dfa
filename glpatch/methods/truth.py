"""The true quantities at chosen samples, far out in the laws, for the check of a limit."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from glpatch.common.errors import InputError, SolveError
from glpatch.methods.references import solve_whole
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.study import Study

_SMALL = 50_000
"""Up to this many unknowns a whole solve is as quick as an iteration, and it solves each patch once."""
_STEPS = 6
"""An iteration is taken to solve each patch this often for a sample, until it is seen to do otherwise."""


class Truth:
    """Solves the whole problem or, if that is large and the method can, iterates on each sample.

    Args:
        study: Predicts the solutions.
        iterated: Maps germs to quantities, with the method's own global operator.

    Attributes:
        cost: The solves of each patch that a sample is expected to take.
    """

    def __init__(
        self,
        model: Model,
        scheduler: Scheduler,
        study: Study,
        iterated: Callable[[np.ndarray], np.ndarray] | None,
    ) -> None:
        self._model, self._scheduler, self._study, self._layout = model, scheduler, study, WholeLayout(model)
        small = self._layout.size <= _SMALL and all(patch.assembled for patch in model.patches)
        self._iterated = None if small else iterated
        self.cost = float(_STEPS if self._iterated else 1)
        self._samples, self._before = 0, scheduler.solves.copy()

    @property
    def spent(self) -> int:
        """The solves so far, for each patch."""
        return max(self._samples, int((self._scheduler.solves - self._before).max(initial=0)))

    def __call__(self, germs: np.ndarray) -> np.ndarray:
        """Return the quantities (samples, quantities); NaN for a sample that has no solution."""
        quantities = self._solve(germs)
        self._samples += len(germs)
        self.cost = self.spent / self._samples + bool(self._iterated)  # one step to spare
        return quantities

    def _solve(self, germs: np.ndarray) -> np.ndarray:
        if self._iterated:
            with suppress(SolveError, InputError):  # which does not say what sample failed
                return self._iterated(germs)
        job = solve_whole(self._model, germs, self._predicted(germs), nominal=self._nominal, optional=True)
        return self._scheduler.run([job])[0][:, self._layout.quantities]

    @cached_property
    def _nominal(self) -> tuple[np.ndarray, np.ndarray]:
        """The state whose factors the whole solves reuse."""
        basis = self._model.basis
        return np.empty(0), self._predicted(basis.germs(basis.median[None]))[0]

    def _predicted(self, germs: np.ndarray) -> np.ndarray:
        fields = [region.realise(self._model.basis, germs) for region in self._study.regions]
        return np.hstack([*fields, np.zeros((len(germs), len(self._model.quantities)))])
