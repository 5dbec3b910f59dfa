"""Quasi-Monte Carlo on monolithic solves."""

from collections.abc import Sequence
from dataclasses import replace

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
        values = self._start() if self._values is None else self._values
        while True:
            outcome = outcome_of(self.setting, self._germs, values)
            assert outcome.errors is not None
            narrow = outcome.errors.max() <= tolerance and np.all(
                outcome.quantity_errors <= self._own_tolerances
            )
            if narrow and len(values) >= _LEAST_SAMPLES:
                return outcome
            try:
                if 2 * len(values) > self._limit:
                    why = f", since fewer than {_LEAST_SAMPLES} may miss a rare event" if narrow else ""
                    raise NotReached(f"it needs more than the limit of {self._limit} samples{why}")
                values = self._more(len(values) // REPLICATES)
            except NotReached as reason:
                return replace(outcome, shortfall=str(reason))

    def _start(self) -> np.ndarray:
        rngs = np.random.default_rng(self._options.seed).spawn(REPLICATES)
        self._sequences = [SobolSequence(self._variables, rng) for rng in rngs]
        self._germs = np.empty((0, len(self._variables)))
        budget = (self._options.max_solves or np.inf) / max(len(self._model.patches), 1)
        each = max(1, min(_FIRST_SAMPLES, self._limit, budget) // REPLICATES)
        return self._more(2 ** int(np.log2(each)))

    def _more(self, each: int) -> np.ndarray:
        """Extend every replicate by `each` samples, and return all the solutions (samples, layout)."""
        germs = replicated(self._sequences, each)
        nominal = self.setting.coupled.nominal
        assert nominal is not None
        guesses = np.broadcast_to(nominal, (len(germs), len(nominal)))
        precision = min(_COARSEST, SOLVE_SHARE * self._options.tolerance)
        job = solve_whole(self._model, germs, guesses, nominal=(np.empty(0), nominal), precision=precision)
        values = self.setting.scheduler.run([job])[0]
        self._germs = np.vstack([self._germs, germs])
        self._values = values if self._values is None else np.vstack([self._values, values])
        return self._values


def replicated(sequences: Sequence[SobolSequence], each: int) -> np.ndarray:
    """Draw `each` germs from every replicate's sequence, in the order of `chaos.replicates`."""
    return np.stack([sequence.draw(each)[0] for sequence in sequences], axis=1).reshape(each * REPLICATES, -1)


def outcome_of(setting: Setting, germs: np.ndarray, values: np.ndarray) -> Outcome:
    """Summarise whole solutions (samples, layout), as a step. The errors are 95% intervals of the means."""
    layout = setting.coupled.layout
    rows = as_rows(values)
    blocks = layout.weighted(rows)
    sizes = floored(np.array([np.linalg.norm(block) for block in blocks]))
    errors = np.array([np.linalg.norm(mean_interval(block)) for block in blocks]) / sizes
    patches = len(setting.model.patches)
    setting.history.add(errors.max(), error=float(errors.max()))
    setting.history.fitted([len(values)] * patches, [0] * patches, [0] * patches)
    setting.scheduler.limited = True
    fields = [Field.from_coefficients(None, rows[:, part], 0.0) for part in layout.regions]
    quantities = Expansion([], rows[:, layout.quantities]).columns()
    solution = Solution(regions(setting.model, fields), quantities, germs)
    return Outcome(solution, errors, mean_interval(rows[:, layout.quantities]), setting.history.steps)
