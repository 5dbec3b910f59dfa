"""The monolithic method: one sparse polynomial chaos expansion, fitted to monolithic solves."""

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import Expansion, tamed
from glpatch.chaos.learner import Learner, at_once, finished
from glpatch.chaos.sampling import OptimalSequence
from glpatch.chaos.search import Data
from glpatch.common.errors import NotReached
from glpatch.methods.aim import NOT_SMOOTH, Aim, stuck
from glpatch.methods.inheritance import inherited
from glpatch.methods.outcome import STORED_SHARE, Solution, regions
from glpatch.methods.references import SOLVE_SHARE, sample_limit
from glpatch.methods.setting import Setting
from glpatch.methods.validation import Check
from glpatch.parallel.worker import WHOLE
from glpatch.results.field import Field

_GOAL = 0.5
"""The fit's own estimate of its error aims at this share of the accuracy."""
_STAGE = 10.0
"""It gets there in stages of this factor, each of which gives the next solves a better start."""
_NOISY = 100
"""A sample is refused if it was solved more than this many times too roughly for the tolerance."""
_LOOSEST = 1e-4
"""A looser run solves as finely as for this tolerance, since it is a first look that will be resumed."""


class MonolithicRegression:
    """Implements `loop.Approximation` with one sparse fit of all the fields, in all the variables."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._layout = setting.coupled.layout
        assert setting.coupled.nominal is not None
        self._expansion = Expansion.constant(setting.coupled.nominal)
        self._aim = Aim()
        self._learner: Learner | None = None
        self._roughest = 0.0
        self._rng = np.random.default_rng(setting.options.seed)

    @property
    def samples(self) -> int:
        return len(self._learner.weights) if self._learner else 0

    def improve(self, tolerance: float) -> Solution:
        self._aim.set(tolerance)
        setting = self._setting
        setting.scheduler.limited = True
        if not len(setting.variables):
            self._record(0.0, 1, 1)
            return self.unchecked()
        learner = self._learner_for(tolerance)
        final = _GOAL * self._aim.accuracy
        goal = np.inf
        while True:
            goal = max(final, min(goal, learner.error) / _STAGE)
            try:
                with setting.scheduler.timing("fitting"):
                    finished(learner.learn(at_once(self._solve), self._data, goal, final))
            except NotReached:
                self._adopt(learner)
                raise
            self._adopt(learner)
            if learner.error <= final or learner.stalled:
                return self.unchecked()

    def learn_from(self, check: Check) -> None:
        if not len(self._setting.variables):
            if check.excess > 1:
                raise NotReached(f"{stuck(check)}, which is as far as rounding lets the solver get")
            return
        learner = self._learner_for(check.tolerance)
        stalled = learner.stalled
        for solves in check.solves if self._setting.coupled.monolithic else ():  # the others are too rough
            learner.add(solves.germs, solves.weights, solves.solutions)
        if check.excess > 1 and stalled:
            raise NotReached(f"{stuck(check)} with {self.samples} samples. {NOT_SMOOTH}")
        if check.excess > 1 and learner.fit:
            self._aim.tighten(check, learner.error / _GOAL)

    def unchecked(self) -> Solution:
        model = self._setting.model
        whole = self._expansion
        sizes = map(np.linalg.norm, self._layout.weighted(whole.coefficients))
        allowed = STORED_SHARE * self._aim.accuracy
        fields = [
            Field.from_coefficients(whole.terms, whole.coefficients[:, part], allowed * size)
            for part, size in zip(self._layout.regions, sizes, strict=True)
        ]
        return Solution(regions(model, fields), whole[self._layout.quantities].columns())

    def _learner_for(self, tolerance: float) -> Learner:
        """Set the precision of the solves, and start anew if the samples so far are too rough for it."""
        setting = self._setting
        own = any(part.tolerance for part in setting.model.quantities)  # which may need far more digits
        self._precision = 0.0 if own else SOLVE_SHARE * min(tolerance, _LOOSEST)
        if self._learner is None or self._roughest > 1.01 * _NOISY * self._precision:
            count = len(setting.variables)
            limit = sample_limit(setting.options.max_samples, self._layout.size)
            self._learner = Learner(OptimalSequence(setting.variables, self._rng, range(count)), count, limit)
            self._learner.go_on = self._go_on
            self._roughest = self._precision
            self._inherit(self._learner, limit)
        return self._learner

    def _adopt(self, learner: Learner) -> None:
        """Take the latest fit, if there is one, as the solution."""
        if fit := learner.fit:
            self._expansion = fit.expansion(learner.values[: len(fit.root_weights)])
            self._record(fit.error, self.samples, len(fit.terms))

    def _go_on(self) -> bool:
        self._setting.scheduler.attend()
        return True

    def _inherit(self, learner: Learner, limit: int) -> None:
        basis = self._setting.model.basis
        if old := inherited(self._setting.scheduler.inherited, WHOLE, basis, np.arange(len(basis))):
            rows = np.flatnonzero(old.precisions <= _NOISY * self._precision)
            rows = rows[: limit // 2]  # the new laws may need samples where there are none yet
            self._roughest = old.precisions[rows].max(initial=self._roughest)
            learner.add(old.germs[rows], old.weights[rows], old.outputs[rows])

    def _solve(self, germs: np.ndarray) -> np.ndarray:
        basis = self._setting.model.basis
        guesses = tamed(self._expansion, basis, germs)
        return self._setting.coupled.solve(basis.values(germs), guesses, self._precision)

    def _data(self) -> Data:
        """Scale each region by the size of u there, and each quantity by any tolerance of its own."""
        learner = self._learner
        assert learner is not None
        model = self._setting.model
        blocks = self._layout.weighted(learner.values)
        squares = [np.average(np.sum(block**2, axis=1), weights=learner.weights) for block in blocks]
        scaled = [block / size for block, size in zip(blocks, floored(np.sqrt(squares)), strict=True)]
        for column, part in enumerate(model.quantities, self._layout.quantities.start):
            if part.tolerance and part.is_fitted:  # an extreme is read from the fitted fields
                scaled.append(learner.values[:, [column]] * (self._aim.accuracy / part.tolerance))
        return Data(model.basis, learner.germs, learner.weights, scaled, range(len(model.basis)))

    def _record(self, error: float, samples: int, terms: int) -> None:
        patches = len(self._setting.model.patches)
        self._setting.history.add(error)
        self._setting.history.fitted([samples] * patches, [terms] * patches, [terms] * patches)
