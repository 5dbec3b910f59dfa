"""The monolithic method: regression on solves of the whole problem."""

from functools import cached_property

import numpy as np

from glpatch.chaos.checked import CheckedFit, Readings
from glpatch.chaos.expansion import Expansion
from glpatch.common.errors import NotReached
from glpatch.methods.global_local import tuning
from glpatch.methods.inheritance import inherited
from glpatch.methods.outcome import Outcome, Solution, regions
from glpatch.methods.references import SOLVE_SHARE, Reference
from glpatch.parallel.worker import WHOLE
from glpatch.results.field import Field

_NOISY = 100
"""A sample is refused if it was solved more than this many times too roughly for the tolerance."""
_LOOSEST = 1e-4
"""A looser run solves as finely as for this tolerance, since it is a first look that will be resumed."""


class Monolithic(Reference):
    """Fits whole solutions with the adaptive regressor, starting each solve from the fit so far."""

    _roughest = 0.0
    """The precision of the fit's roughest sample."""

    def solve(self, tolerance: float) -> Outcome:
        if not len(self._variables):
            return self._deterministic(tolerance)
        self._set_precision(tolerance)
        fit, shortfall = self._fit, None
        learner = fit.learner

        def progress() -> None:
            self._record(learner.error, fit.errors, len(learner.germs), len(learner.terms))

        try:
            self._scheduler.run(
                [fit.run(lambda germs: self._sample(germs, fit.expansion), tolerance, progress)]
            )
        except NotReached as reason:
            shortfall = str(reason)
            fit.catch_up()
        assert fit.expansion is not None
        if not shortfall and fit.excess(tolerance) > 1:
            assert fit.errors is not None and fit.reading_errors is not None
            worst = self._worst(fit.errors, fit.reading_errors, tolerance)
            shortfall = (
                f"{worst} with {len(learner.germs)} samples. The response may not be smooth. "
                "Loosen the tolerance, raise max_samples, or use --method monte-carlo"
            )
        solution = self._solution(fit.expansion, tolerance)
        return Outcome(solution, fit.errors, fit.reading_errors, self._history, shortfall)

    def _set_precision(self, tolerance: float) -> None:
        """Solve as finely as the default method does, and start anew if the samples so far are too rough."""
        if np.isfinite(self._own_tolerances).any():  # which may need far more than the run's
            return
        self._precision = SOLVE_SHARE * min(tolerance, _LOOSEST)
        if self._roughest > 1.01 * _NOISY * self._precision:
            del self._fit
            self._roughest = 0.0
        self._roughest = max(self._roughest, self._precision)

    @cached_property
    def _fit(self) -> CheckedFit:
        layout = self._layout
        # An extreme is read from the fitted fields, and has no fit of its own.
        columns = {
            column: part.tolerance
            for column, part in enumerate(self._model.quantities, layout.quantities.start)
            if part.tolerance and not part.extreme
        }
        readings = Readings(self._own_tolerances, columns, self._misfits)
        fit = CheckedFit(
            self._variables, self._options.seed, layout.size, layout.weighted, self._limit, readings
        )
        basis = self._model.basis
        if old := inherited(self._scheduler.inherited, WHOLE, basis, np.arange(len(basis))):
            room = np.flatnonzero(old.precisions <= _NOISY * self._precision)
            room = room[: self._limit // 2]  # the new laws may need samples where there are none yet
            self._roughest = old.precisions[room].max(initial=self._roughest)
            if len(room):
                fit.learner.add(old.germs[room], old.weights[room], old.outputs[room])
        return fit

    def _misfits(self, germs: np.ndarray, exact: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        model, layout = self._model, self._layout
        fields = [predicted[:, part] for part in layout.regions]
        read = model.with_extremes(predicted[:, layout.quantities], model.basis.values(germs), fields)
        return exact[:, layout.quantities] - read

    def _deterministic(self, tolerance: float) -> Outcome:
        whole = Expansion.constant(self._scheduler.run([self._sample(np.empty((1, 0)))])[0][0])
        errors, quantity_errors = np.zeros(len(self._layout.regions)), np.zeros(len(self._model.quantities))
        self._record(0.0, errors, 1, 1)
        return Outcome(self._solution(whole, tolerance), errors, quantity_errors, self._history)

    def _solution(self, whole: Expansion, tolerance: float) -> Solution:
        # An extreme with a tolerance of its own may have driven the fit far beyond the run's.
        reached = (
            self._fit.learner.error if np.isfinite(self._own_tolerances).any() and len(self._variables) else 1
        )
        share = tuning.STORED_FIELD * min(tolerance, reached)
        sizes = map(np.linalg.norm, self._layout.weighted(whole.coefficients))
        fields = [
            Field.from_coefficients(whole.terms, whole.coefficients[:, part], share * size)
            for part, size in zip(self._layout.regions, sizes, strict=True)
        ]
        return Solution(regions(self._model, fields), whole[self._layout.quantities].columns())

    def _worst(self, errors: np.ndarray, quantity_errors: np.ndarray, tolerance: float) -> str:
        """Say which error is beyond its tolerance."""
        if errors.max() > tolerance:
            return f"the error stays near {errors.max():.1e}"
        worst = int(np.argmax(quantity_errors / self._own_tolerances))
        name = self._model.quantities[worst].name
        return f"the error of quantity '{name}' stays near {quantity_errors[worst]:.1e}"
