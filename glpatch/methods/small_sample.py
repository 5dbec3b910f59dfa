"""Rough moments from a small quasi-Monte Carlo sample, for a run whose work is on its limits."""

import numpy as np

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
_PROBES = 24
"""So many samples show whether no solution is common."""


def is_often_unsolvable(setting: Setting) -> bool:
    """Try a few samples, since a fit can go on for long before it meets one that has no solution."""
    sequence = SobolSequence(setting.variables, np.random.default_rng([setting.options.seed, 17]))
    return bool(np.isnan(Truth(setting, None).with_solvability(sequence.draw(_PROBES)[0])).any())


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
        assert setting.coupled.nominal is not None
        guesses = np.tile(setting.coupled.nominal, (len(germs), 1))
        setting.scheduler.limited = False  # until there is a result to fall back on
        solutions = setting.coupled.solve(
            setting.model.basis.values(germs),
            guesses,
            SOLVE_SHARE * options.tolerance,
            optional=options.unsolvable == "failure",
        )
        solved = np.flatnonzero(np.isfinite(solutions[:, 0]))
        if len(solved) < REPLICATES:
            raise SolveError(f"only {len(solved)} of {len(germs)} samples have a solution")
        kept = solved[: len(solved) - len(solved) % REPLICATES]
        return outcome_of(setting, germs[kept], solutions[kept])
