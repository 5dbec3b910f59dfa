"""The default method: build a reduced model of the coupled problem, and expand its solution."""

import numpy as np

from glpatch.common.errors import NotReached
from glpatch.methods.aim import NOT_SMOOTH, Aim, stuck
from glpatch.methods.global_local.domain_expansion import DomainExpansion
from glpatch.methods.global_local.reduced_fit import ReducedFit
from glpatch.methods.global_local.reduction import Reduction
from glpatch.methods.global_local.regression import regressed
from glpatch.methods.global_local.substitution import Substitution
from glpatch.methods.global_local.suitability import FEW_VARIABLES, has_cheap_true_solves
from glpatch.methods.outcome import Solution
from glpatch.methods.setting import Setting
from glpatch.methods.validation import Check

_PATCH_GOAL, _EXPANSION_GOAL = 0.35, 0.35
"""The shares of the accuracy for each patch's polynomial, and for expanding the reduced model's solution."""
_CROWD, _LEAST_CAUTION = 32, 0.35
"""Among more patches than the first number, some fit is likely to be far worse than its few samples show,
and the errors that they have in common add up. The patches then aim at their goal times
sqrt(_CROWD / patches), or times the second number. That costs far less than a failed check."""
_NEAR_MISS = 0.6
"""A failed check is blamed on the patches whose regions have this share of the largest error."""
_SCATTER = 1.3
"""A stalled fit goes on after a miss by no more than this factor, which is within the scatter of a check."""
_SECOND_CHANCES = 2
"""So many checks may fail before an expansion that has stalled ends the run."""
_BLAMED_STALL = 0.25
"""It also goes on if its error is under this share of what the check found."""


class GlobalLocal:
    """Implements `loop.Approximation`."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._aim = Aim()
        self._reduction = reduction = Reduction(setting)
        self._caution = float(np.clip(np.sqrt(_CROWD / max(len(reduction.patches), 1)), _LEAST_CAUTION, 1))
        self._tolerance = np.inf
        self._regression = ReducedFit(setting, range(len(setting.variables)))
        self._substitution: Substitution | None = None
        separable = not (reduction.domain and reduction.domain.domain.depends_on_field)
        if separable and len(reduction.patches) > 1 and len(setting.variables) > FEW_VARIABLES:
            domain = DomainExpansion(setting, reduction.modes, reduction.domain) if reduction.domain else None
            self._substitution = Substitution(setting, reduction.patches, domain, self._caution)

    @property
    def samples(self) -> int:
        return int(np.median([len(patch.samples) for patch in self._reduction.patches] or [0]))

    def improve(self, tolerance: float) -> Solution | None:
        self._aim.set(tolerance)
        self._setting.scheduler.limited = True
        if tolerance < self._tolerance:
            self._tolerance = tolerance
            self._reduction.aim(_PATCH_GOAL * self._caution * self._aim.accuracy, tolerance)
        if self._regression.stalled and self._aim.failures and has_cheap_true_solves(self._setting):
            return None
        if not self._reduction.improve():
            return None
        stalls = [patch.polynomial.error for patch in self._reduction.patches if patch.stalled]
        return self._expanded(_EXPANSION_GOAL * max([self._aim.accuracy, *stalls]))

    def learn_from(self, check: Check) -> None:
        patches = self._reduction.patches
        self._require_smooth(check)
        if check.excess <= 1:
            return
        before = self._aim.accuracy
        self._aim.tighten(check, before)
        inside = check.errors[1:]
        located = (
            self._aim.failures <= 1
            and not self._regression.stalled
            and inside.max(initial=0) >= max(check.errors[0], check.tolerance)
        )
        blamed = [
            p
            for p, error in zip(patches, inside, strict=True)
            if not located or error >= _NEAR_MISS * inside.max()
        ]
        self._regression.include(self._reduction.learn_from(check, blamed, self._aim.accuracy / before))

    def unchecked(self) -> Solution:
        self._regression.hurried = True
        history = self._setting.history
        error = self._reduction.error
        reached = max((patch.polynomial.error for patch in self._reduction.patches), default=error)
        if not history.steps:
            history.add(1.0)
        elif reached < history.steps[-1].distance:  # the unfinished round has done some good
            history.add(reached, self._setting.options.relaxation)
        self._setting.scheduler.limited = False  # the limit that has been reached must not end this too
        solution = self._expanded(max(min(error, reached), _EXPANSION_GOAL * self._aim.accuracy))
        self._setting.scheduler.limited = True
        return solution

    def _expanded(self, goal: float) -> Solution:
        """Return the polynomial chaos expansion of the reduced model's solution."""
        reduction = self._reduction
        with self._setting.scheduler.timing("fitting"):
            reduced = reduction.reduced_model(goal)
            shares = [patch.shares() for patch in reduction.patches]
            solution = self._substitution and self._substitution.solution(
                reduced, reduction.means, shares, goal
            )
            if not solution:
                self._substitution = None
                solution = regressed(self._regression, reduced, shares, goal)
        fields = [region.field for region in solution.regions[1:]]
        terms = [field.term_count if field else 1 for field in fields]
        own_terms = [len(patch.polynomial.corrections.terms) for patch in reduction.patches]
        self._setting.history.fitted([len(patch.samples) for patch in reduction.patches], terms, own_terms)
        return solution

    def _require_smooth(self, check: Check) -> None:
        """End the run if a fit has stalled at an error that explains a failed check, or that it missed."""
        stalled = {
            f"patch '{patch.samples.patch.name}' stalls at {patch.polynomial.error:.1e} with "
            f"{len(patch.samples)} samples": patch.polynomial.error
            for patch in self._reduction.patches
            if patch.stalled
        }
        # Better patches usually mend an expansion that stalls, since it cannot follow their errors.
        if self._regression.stalled and check.excess > 1 and self._aim.failures >= _SECOND_CHANCES:
            stalled[f"the expansion stalls at {self._regression.error:.1e}"] = self._regression.error
        if not stalled:
            return
        worst = max(stalled, key=stalled.__getitem__)
        blamed = check.excess > _SCATTER and stalled[worst] > _BLAMED_STALL * check.errors.max()
        if blamed or stalled[worst] > check.tolerance:
            found = f"{stuck(check)}, and " if check.excess > 1 else ""
            raise NotReached(f"{found}{worst}. {NOT_SMOOTH}")
