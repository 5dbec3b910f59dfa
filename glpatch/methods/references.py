"""What monolithic regression and Monte Carlo share: both solve the whole problem at every sample."""

from collections.abc import Callable
from typing import Any

import numpy as np

from glpatch.chaos.expansion import Expansion, tamed
from glpatch.chaos.laws import Variables
from glpatch.common.options import Options
from glpatch.methods.nominal import solve_nominal
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.scheduler import Job, Scheduler
from glpatch.parallel.worker import WHOLE, Request
from glpatch.results.record import Step

_MAX_ENTRIES = 100_000_000
"""Both methods keep every sample's whole solution, and stop before there are more numbers than this."""
SOLVE_SHARE = 1e-3
"""A whole solve leaves this share of the tolerance."""
_COARSEST = 1e-9
"""The most that it leaves where the tolerance does not say what will be asked of the samples."""


def solve_whole(model: Model, germs: np.ndarray, guesses: np.ndarray, **settings: Any) -> Job[np.ndarray]:
    """Return whole solutions (samples, layout), starting from `guesses`. `settings` are a `Request`'s."""
    return (yield Request(WHOLE, model.basis.values(germs), np.empty((len(germs), 0)), guesses, **settings))


class Reference:
    """The base of both methods. `solve` may be called again with a tighter tolerance."""

    def __init__(
        self,
        model: Model,
        variables: Variables,
        scheduler: Scheduler,
        options: Options,
        report: Callable[[Step], None],
    ) -> None:
        self._model, self._variables, self._scheduler, self._options, self._report = (
            model,
            variables,
            scheduler,
            options,
            report,
        )
        self._layout = WholeLayout(model)
        nominal = solve_nominal(model, scheduler, 1e-3)
        self._nominal = Expansion.constant(
            self._layout.join(nominal.field, nominal.outputs, model.basis.median)
        )
        self._limit = min(options.max_samples, max(64, _MAX_ENTRIES // self._layout.size))
        self._own_tolerances = np.array([part.tolerance or np.inf for part in model.quantities])
        self._history: list[Step] = []
        self._precision = min(_COARSEST, SOLVE_SHARE * options.tolerance) if len(variables) else 0.0

    def _sample(self, germs: np.ndarray, surrogate: Expansion | None = None) -> Job[np.ndarray]:
        guesses = tamed(surrogate or self._nominal, self._model.basis, germs)
        nominal = np.empty(0), self._nominal.mean
        return solve_whole(self._model, germs, guesses, nominal=nominal, precision=self._precision)

    def _record(self, estimate: float, errors: np.ndarray | None, samples: int, terms: int) -> None:
        by_patch, terms_by_patch = ([count] * len(self._model.patches) for count in (samples, terms))
        error = None if errors is None else float(errors.max())
        self._history.append(
            Step(
                len(self._history) + 1,
                estimate,
                None,
                error,
                int(self._scheduler.solves.sum()),
                by_patch,
                terms_by_patch,
                terms_by_patch,
            )
        )
        self._report(self._history[-1])
        self._scheduler.limited = True
