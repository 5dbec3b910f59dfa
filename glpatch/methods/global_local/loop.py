"""The global-local iteration, for the default method and the published one."""

from collections.abc import Callable
from itertools import count

import numpy as np

from glpatch.common.errors import InputError, NotReached, SolveError
from glpatch.methods.global_local.assembly import assemble
from glpatch.methods.global_local.check import Checker
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.local_step import Check, LocalStep
from glpatch.methods.global_local.relaxation import Relaxation
from glpatch.methods.outcome import Outcome, Solution
from glpatch.results.record import Step

_DIVERGES = (
    "the iteration diverges. Use --relaxation aitken or a smaller factor; with --method paper, "
    "also give the patches a stiffer fictitious diffusion"
)
_GROWING_STEPS, _GROWTH = 3, 3.0
"""The iteration diverges if so many steps in a row have grown, together by this factor."""
_BLOWN_UP = 1e3
"""It also does if a step is this many times the first."""


class GlobalLocal:
    """One run of the iteration. `solve` may be called again with a tighter tolerance."""

    def __init__(self, local: LocalStep, report: Callable[[Step], None]) -> None:
        self._local = local
        self._report = report
        self._scheduler = local.scheduler
        self._options = local.options
        self._relaxation = Relaxation(local.options.relaxation)
        self._checker = Checker(local)
        with self._scheduler.timing("global solves"):  # a large model may be factored here
            self._iterate = local.start()
        self._history: list[Step] = []
        self._checked: Outcome | None = None

    def solve(self, tolerance: float) -> Outcome:
        self._local.aim(tolerance)
        try:
            return self._iterate_until_met()
        except NotReached as reason:
            if known := self._checked:
                return Outcome(
                    known.solution, known.errors, known.quantity_errors, self._history, str(reason)
                )
            return Outcome(self._solution(), None, None, self._history, str(reason))

    def truth(self, germs: np.ndarray) -> np.ndarray:
        """Return the true quantities at `germs`, as (samples, quantities), with the one global operator."""
        return self._checker.true_quantities(germs, self._iterate)

    def _iterate_until_met(self) -> Outcome:
        local, exactly = self._local, self._options.iterations
        if not self._history and self._options.method != "paper":  # which starts from zero instead
            self._scheduler.limited = True
            self._local_step()
        for iteration in count(1):
            self._global_step()
            if not exactly:
                if local.settled(self._history) and (outcome := self._accepted()):
                    return outcome
                self._require_progress(iteration)
            self._local_step()
            if iteration == exactly:
                return self._check()[0]
        raise AssertionError("the iterations end only by returning or raising")

    def _global_step(self) -> None:
        local, relaxation = self._local, self._relaxation
        self._checked = None
        with self._scheduler.timing("global solves"):
            proposal = Iterate.balancing(local.modes, local.fluxes(), local.storage_errors()[0])
            bounds = self._options.aitken_bounds or local.bounds()
            self._iterate = relaxation.step(
                self._iterate, proposal, local.measure.sizes, bounds, local.noise()
            )
        self._history.append(Step(len(self._history) + 1, relaxation.distance, relaxation.factor))
        self._record()
        self._report(self._history[-1])
        self._scheduler.limited = True

    def _local_step(self) -> None:
        try:
            self._local.fit(self._iterate, self._relaxation.distance)
        except (SolveError, InputError):
            distances = [step.distance for step in self._history]
            if len(distances) > 1 and distances[-1] > max(2 * min(distances), 1):
                self._local.give_up(_DIVERGES)
            raise
        if self._history:
            self._record()

    def _accepted(self) -> Outcome | None:
        outcome, check = self._check()
        excess = outcome.excess(self._local.model, self._local.tolerance)
        self._local.learn_from(check, excess)
        return outcome if excess <= 1 else None

    def _check(self) -> tuple[Outcome, Check]:
        solution = self._solution()
        check = self._checker.check(solution, self._iterate)
        self._checked = Outcome(solution, check.errors, check.quantity_errors, self._history)
        self._history[-1].error = float(check.errors.max())
        self._record()
        self._report(self._history[-1])
        return self._checked, check

    def _solution(self) -> Solution:
        with self._scheduler.timing("global solves"):
            return assemble(self._local, self._iterate)

    def _record(self) -> None:
        step = self._history[-1]
        step.solves = int(self._scheduler.solves.sum())
        step.global_solves = self._local.global_model.solves
        step.samples, step.terms, step.flux_terms = self._local.counts()

    def _require_progress(self, iteration: int) -> None:
        distances = np.array([step.distance for step in self._history])
        recent = distances[-_GROWING_STEPS - 1 :]
        growing = len(recent) > _GROWING_STEPS and (np.diff(recent) > 0).all()
        first = distances[np.argmax(distances > 0)]  # a load that sits in the patches moves nothing at first
        far = recent[-1] > max(_GROWTH * recent[0], 0.1 * first)
        if growing and far or not recent[-1] < max(_BLOWN_UP * first, 1):
            self._local.give_up(_DIVERGES)
        if iteration >= self._options.max_iterations:
            raise NotReached(f"it needs more than max_iterations = {self._options.max_iterations}")
