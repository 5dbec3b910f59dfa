"""The methods that solve the whole problem at every sample: monolithic regression and Monte Carlo."""

from collections.abc import Callable

import numpy as np

from glpatch.chaos.checked import CheckedFit, floored
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import upper_estimate
from glpatch.chaos.replicates import REPLICATES, as_rows, mean_interval
from glpatch.chaos.sampling import SobolSequence
from glpatch.common.errors import NotReached
from glpatch.common.options import Options
from glpatch.methods.global_local import tuning
from glpatch.methods.nominal import solve_nominal
from glpatch.methods.outcome import Outcome, Solution, regions
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.scheduler import Job, Scheduler
from glpatch.parallel.worker import WHOLE, Request
from glpatch.results.field import Field
from glpatch.results.record import Step

_MAX_ENTRIES = 100_000_000
"""Both methods keep every sample's whole solution, and stop before there are more numbers than this."""


def solve_whole(model: Model, germs: np.ndarray, guesses: np.ndarray) -> Job[np.ndarray]:
    """Return whole solutions (samples, layout), starting from `guesses`."""
    return (yield Request(WHOLE, model.basis.values(germs), np.empty((len(germs), 0)), guesses))


class _Reference:
    """What the two share. `solve` may be called again with a tighter tolerance."""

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
        self._history: list[Step] = []

    def _sample(self, germs: np.ndarray, surrogate: Expansion | None = None) -> Job[np.ndarray]:
        return solve_whole(
            self._model, germs, (surrogate or self._nominal).evaluate(self._model.basis, germs)
        )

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


class Monolithic(_Reference):
    """Fits whole solutions with the adaptive regressor, starting each solve from the fit so far."""

    _fit: CheckedFit | None = None

    def solve(self, tolerance: float) -> Outcome:
        layout = self._layout
        if not len(self._variables):
            whole = Expansion.constant(self._scheduler.run([self._sample(np.empty((1, 0)))])[0][0])
            self._record(0.0, errors := np.zeros(len(layout.regions)), 1, 1)
            quantities = whole[layout.quantities].columns()
            return Outcome(
                self._solution(whole, quantities, tolerance), errors, np.zeros(len(quantities)), self._history
            )
        fit = self._fit = self._fit or CheckedFit(
            self._variables, self._options.seed, layout.size, layout.weighted, self._limit
        )
        learner, shortfall = fit.learner, None

        def progress() -> None:
            self._record(learner.error, fit.errors, len(learner.germs), len(learner.terms))

        try:
            self._scheduler.run(
                [fit.run(lambda germs: self._sample(germs, fit.expansion), tolerance, progress)]
            )
        except NotReached as reason:
            shortfall = str(reason)
        assert fit.expansion is not None
        if fit.errors is not None and fit.errors.max() > tolerance and not shortfall:
            shortfall = f"the error stays near {fit.errors.max():.1e} with {len(learner.germs)} samples"
        quantities = fit.expansion[layout.quantities].columns()
        quantity_errors = (
            None if fit.errors is None else upper_estimate(fit.misfit[:, layout.quantities] ** 2)
        )
        return Outcome(
            self._solution(fit.expansion, quantities, tolerance),
            fit.errors,
            quantity_errors,
            self._history,
            shortfall,
        )

    def _solution(self, whole: Expansion, quantities: list[Expansion], tolerance: float) -> Solution:
        share = tuning.STORED_FIELD * tolerance
        sizes = map(np.linalg.norm, self._layout.weighted(whole.coefficients))
        fields = [
            Field.from_coefficients(whole.terms, whole.coefficients[:, part], share * size)
            for part, size in zip(self._layout.regions, sizes, strict=True)
        ]
        return Solution(regions(self._model, fields), quantities)


class MonteCarlo(_Reference):
    """Doubles several scrambled Sobol' sequences until the mean's 95% interval is within the tolerance."""

    _values: np.ndarray | None = None

    def solve(self, tolerance: float) -> Outcome:
        layout, shortfall = self._layout, None
        if self._values is None:
            rngs = np.random.default_rng(self._options.seed).spawn(REPLICATES)
            self._sequences = [SobolSequence(self._variables, rng) for rng in rngs]
            self._values = self._more(min(8, self._limit // REPLICATES))
        while True:
            rows = as_rows(self._values)
            blocks = layout.weighted(rows)
            sizes = floored(np.array([np.linalg.norm(block) for block in blocks]))
            errors = np.array([np.linalg.norm(mean_interval(block)) for block in blocks]) / sizes
            self._record(float(errors.max()), errors, len(self._values), 0)
            if errors.max() <= tolerance:
                break
            try:
                if 2 * len(self._values) > self._limit:
                    raise NotReached(f"it needs more than the limit of {self._limit} samples")
                self._values = np.vstack([self._values, self._more(len(self._values) // REPLICATES)])
            except NotReached as reason:
                shortfall = str(reason)
                break
        fields = [Field.from_coefficients(None, rows[:, part], 0.0) for part in layout.regions]
        quantities = Expansion([], rows[:, layout.quantities]).columns()
        intervals = mean_interval(rows[:, layout.quantities])
        return Outcome(
            Solution(regions(self._model, fields), quantities), errors, intervals, self._history, shortfall
        )

    def _more(self, each: int) -> np.ndarray:
        germs = np.stack([sequence.draw(each)[0] for sequence in self._sequences], axis=1)
        return self._scheduler.run([self._sample(germs.reshape(each * REPLICATES, -1))])[0]
