"""Quasi-Monte Carlo on solves of the whole problem."""

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.replicates import REPLICATES, as_rows, mean_interval
from glpatch.chaos.sampling import SobolSequence
from glpatch.common.errors import NotReached
from glpatch.methods.outcome import Outcome, Solution, regions
from glpatch.methods.references import SOLVE_SHARE, sample_limit, solve_whole
from glpatch.methods.setting import Setting
from glpatch.results.field import Field

_FIRST_SAMPLES = 128
_LEAST_SAMPLES = 512
"""An interval says nothing of an event that no sample has met. This many independent samples miss an
event of 1% once in 170 times, and stratified ones less often."""
_COARSEST = 1e-9
"""The most that a solve leaves, since the tolerance does not say what will be asked of the samples."""


class MonteCarlo:
    """Doubles several scrambled Sobol' sequences until the mean's 95% interval is within the tolerance."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self._model = setting.model
        self._variables = setting.variables
        self._options = setting.options
        self._layout = setting.coupled.layout
        self._limit = sample_limit(setting.options.max_samples, self._layout.size)
        self._own_tolerances = np.array([part.tolerance or np.inf for part in setting.model.quantities])
        self._values: np.ndarray | None = None

    def solve(self, tolerance: float) -> Outcome:
        layout, shortfall = self._layout, None
        values = self._start() if self._values is None else self._values
        while True:
            rows = as_rows(values)
            blocks = layout.weighted(rows)
            sizes = floored(np.array([np.linalg.norm(block) for block in blocks]))
            errors = np.array([np.linalg.norm(mean_interval(block)) for block in blocks]) / sizes
            intervals = mean_interval(rows[:, layout.quantities])
            self._record(float(errors.max()), len(values))
            narrow = errors.max() <= tolerance and (intervals <= self._own_tolerances).all()
            if narrow and len(values) >= _LEAST_SAMPLES:
                break
            try:
                if 2 * len(values) > self._limit:
                    why = f", since fewer than {_LEAST_SAMPLES} may miss a rare event" if narrow else ""
                    raise NotReached(f"it needs more than the limit of {self._limit} samples{why}")
                values = self._more(len(values) // REPLICATES)
            except NotReached as reason:
                shortfall = str(reason)
                break
        fields = [Field.from_coefficients(None, rows[:, part], 0.0) for part in layout.regions]
        quantities = Expansion([], rows[:, layout.quantities]).columns()
        solution = Solution(regions(self._model, fields), quantities, self._germs)
        return Outcome(solution, errors, intervals, self.setting.history.steps, shortfall)

    def _start(self) -> np.ndarray:
        rngs = np.random.default_rng(self._options.seed).spawn(REPLICATES)
        self._sequences = [SobolSequence(self._variables, rng) for rng in rngs]
        self._germs = np.empty((0, len(self._variables)))
        budget = (self._options.max_solves or np.inf) / max(len(self._model.patches), 1)
        each = max(1, min(_FIRST_SAMPLES, self._limit, budget) // REPLICATES)
        return self._more(2 ** int(np.log2(each)))

    def _more(self, each: int) -> np.ndarray:
        """Extend every replicate by `each` samples, and return all the solutions (samples, layout)."""
        germs = np.stack([sequence.draw(each)[0] for sequence in self._sequences], axis=1)
        germs = germs.reshape(each * REPLICATES, -1)
        nominal = self.setting.coupled.nominal
        assert nominal is not None
        guesses = np.broadcast_to(nominal, (len(germs), len(nominal)))
        precision = min(_COARSEST, SOLVE_SHARE * self._options.tolerance)
        job = solve_whole(self._model, germs, guesses, nominal=(np.empty(0), nominal), precision=precision)
        values = self.setting.scheduler.run([job])[0]
        self._germs = np.vstack([self._germs, germs])
        self._values = values if self._values is None else np.vstack([self._values, values])
        return self._values

    def _record(self, error: float, samples: int) -> None:
        patches = len(self._model.patches)
        self.setting.history.add(error, error=error)
        self.setting.history.fitted([samples] * patches, [0] * patches, [0] * patches)
        self.setting.scheduler.limited = True
