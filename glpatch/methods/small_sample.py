"""Rough moments from a small quasi-Monte Carlo sample, for a run whose work is on its limits."""

import numpy as np

from glpatch.chaos.limit_state import LimitState
from glpatch.chaos.reliability import ScoreSpace
from glpatch.chaos.replicates import REPLICATES
from glpatch.chaos.sampling import SobolSequence
from glpatch.common.errors import SolveError
from glpatch.methods.monte_carlo import outcome_of, replicated
from glpatch.methods.outcome import Outcome
from glpatch.methods.references import SOLVE_SHARE, sample_limit
from glpatch.methods.setting import Setting
from glpatch.methods.truth import Truth

FOR_LIMITS, FOR_MOMENTS = 64, 256
"""The sample's size: if only the limits were asked for, and if it stands in for an expansion."""
_PROBES = 4, 20
"""Rounds of so many samples show whether no solution is common. The first spares the second if it is."""
_FIRST_ROUND = 16
"""Where samples may have no solution, each later round is as large as all before it."""


def is_often_unsolvable(setting: Setting) -> bool:
    """Try a few samples, since a fit can go on for long before it meets one that has no solution."""
    sequence = SobolSequence(setting.variables, np.random.default_rng([setting.options.seed, 17]))
    truth = Truth(setting, None)
    rounds = np.split(sequence.draw(sum(_PROBES))[0], np.cumsum(_PROBES)[:-1])
    return any(np.isnan(truth.with_solvability(germs)).any() for germs in rounds)


class SmallSample:
    """Solves `count` samples, whatever the tolerance. It drops those that fail by having no solution."""

    def __init__(self, setting: Setting, count: int = FOR_LIMITS) -> None:
        self.setting = setting
        budget = (setting.options.max_solves or np.inf) / max(len(setting.model.patches), 1) / 2
        self._count = min(
            sample_limit(count, setting.coupled.layout.size), setting.options.max_samples, budget
        )
        self._outcome: Outcome | None = None

    def solve(self, tolerance: float) -> Outcome:
        self._outcome = self._outcome or self._sampled()
        return self._outcome

    def _sampled(self) -> Outcome:
        setting = self.setting
        options = setting.options
        rngs = np.random.default_rng(options.seed).spawn(REPLICATES)
        each = 2 ** int(np.log2(max(self._count // REPLICATES, 1)))
        germs = replicated([SobolSequence(setting.variables, rng) for rng in rngs], each)
        setting.scheduler.limited = False  # until there is a result to fall back on
        solutions = self._solvable_ones(germs) if options.unsolvable == "failure" else self._solved(germs)
        solved = np.flatnonzero(np.isfinite(solutions[:, 0]))
        if len(solved) < REPLICATES:
            raise SolveError(f"only {len(solved)} of {len(germs)} samples have a solution")
        kept = solved[: len(solved) - len(solved) % REPLICATES]
        return outcome_of(setting, germs[kept], solutions[kept])

    def _solved(self, germs: np.ndarray, optional: bool = False) -> np.ndarray:
        setting = self.setting
        assert setting.coupled.nominal is not None
        guesses = np.tile(setting.coupled.nominal, (len(germs), 1))
        precision = SOLVE_SHARE * setting.options.tolerance
        return setting.coupled.solve(setting.model.basis.values(germs), guesses, precision, optional=optional)

    def _solvable_ones(self, germs: np.ndarray) -> np.ndarray:
        """Return whole solutions, or NaN. It skips samples far beyond the boundary of earlier rounds."""
        basis = self.setting.model.basis
        scores = basis.scores(germs)
        boundary = LimitState(np.inf, ScoreSpace.of(basis).features, len(basis))
        solutions = np.full((len(germs), self.setting.coupled.layout.size), np.nan)
        start = 0
        while start < len(germs):
            rows = np.arange(start, min(max(2 * start, _FIRST_ROUND), len(germs)))
            start += len(rows)
            tried = rows[boundary.margins(scores[rows])[0] <= 0]
            if len(tried):
                solutions[tried] = self._solved(germs[tried], optional=True)
                boundary.learn(scores[tried], 0 * solutions[tried, 0])
        return solutions
