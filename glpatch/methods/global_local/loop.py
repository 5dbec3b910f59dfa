"""The global-local iteration, for the default method and the published one."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Protocol

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.sampling import SobolSequence
from glpatch.common.errors import InputError, NotReached, SolveError
from glpatch.common.options import Options
from glpatch.methods.global_local.check import Check, check
from glpatch.methods.global_local.local import LocalProblem
from glpatch.methods.global_local.relaxation import Relaxation
from glpatch.methods.global_model import GlobalModel, Iterate
from glpatch.methods.outcome import Outcome, Solution, assemble
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.record import Step

_DIVERGES = (
    "the iteration diverges. Use --relaxation aitken or a smaller factor; with --method paper, "
    "also give the patches a stiffer fictitious diffusion"
)


class LocalStep(Protocol):
    """What differs between the two methods: the stand-ins, and how patches are sampled and fitted."""

    global_model: GlobalModel
    problems: list[LocalProblem]
    remainders: list[Expansion]
    """Each patch's outputs, less trace @ tangent."""

    def start(self) -> Iterate:
        """Return the first iterate."""

    def aim(self, tolerance: float) -> None:
        """Set the tolerance, which only ever tightens."""

    def fit(self, iterate: Iterate, distance: float) -> None:
        """Update `remainders`. `distance` is that of the last proposal."""

    def sizes(self) -> np.ndarray:
        """Return the root mean square of u in each patch."""

    def precision(self) -> float:
        """Return the relative size of the coefficients that are too small to keep."""

    def bounds(self) -> tuple[float, float]:
        """Return the default bounds of Aitken's factor."""

    def noise(self) -> float:
        """Return how far the last fits may have moved the traces just by being better than those before."""

    def weak(self) -> bool:
        """Say whether the remainders are known to depend only weakly on the traces."""

    def settled(self, history: Sequence[Step]) -> bool:
        """Say whether the iterate is ready to be checked."""

    def accept(self, verdict: Check) -> bool:
        """Say whether the run is done; if not, tighten what the check found wanting."""

    def shares(self) -> list[list[Expansion]]:
        """Return the remainder of each patch's share in each of its quantities."""

    def counts(self) -> tuple[list[int], list[int], list[int]]:
        """Return each patch's samples, terms of the field and terms of the flux."""


class GlobalLocal:
    """One run of the iteration. `solve` may be called again with a tighter tolerance."""

    def __init__(
        self,
        local: LocalStep,
        variables: Variables,
        scheduler: Scheduler,
        options: Options,
        report: Callable[[Step], None],
    ) -> None:
        self._local, self._variables, self._scheduler, self._options, self._report = (
            local,
            variables,
            scheduler,
            options,
            report,
        )
        self._global, self._relaxation = local.global_model, Relaxation(options.relaxation)
        rng = np.random.default_rng([options.seed, 1])
        self._fresh = SobolSequence(variables, rng, range(len(variables)))
        self._iterate = local.start()
        self._history: list[Step] = []

    def solve(self, tolerance: float) -> Outcome:
        self._local.aim(tolerance)
        try:
            for solution, verdict in self._iterations():
                if self._options.iterations:
                    return Outcome(solution, verdict.errors, verdict.quantity_errors, self._history)
                try:
                    if self._local.accept(verdict):
                        return Outcome(solution, verdict.errors, verdict.quantity_errors, self._history)
                except NotReached as reason:
                    return Outcome(
                        solution, verdict.errors, verdict.quantity_errors, self._history, str(reason)
                    )
        except NotReached as reason:
            return Outcome(self._solution(), None, None, self._history, str(reason))
        raise AssertionError("the iterations end only by raising")

    def _iterations(self) -> Iterator[tuple[Solution, Check]]:
        """Iterate, and yield each solution that is checked."""
        exactly = self._options.iterations
        if not self._history and self._iterate.loaded:
            self._scheduler.limited = True
            self._local_step()
        for iteration in count(1):
            self._global_step()
            self._scheduler.limited = True
            if not exactly and self._local.settled(self._history):
                yield self._checked()
            if not exactly and self._diverging():
                raise NotReached(_DIVERGES)
            if not exactly and iteration >= self._options.max_iterations:
                raise NotReached(f"it needs more than max_iterations = {self._options.max_iterations}")
            self._local_step()
            if iteration == exactly:
                yield self._checked()

    def _global_step(self) -> None:
        local, patches = self._local, self._global.model.patches
        with self._scheduler.timing("global solves"):
            sizes = local.sizes()
            floors = local.precision() * sizes
            proposal = self._global.step(
                [r[patch.flux] for r, patch in zip(local.remainders, patches, strict=True)], floors
            )
            # The first proposal sets the scale for good, so that a diverging iterate cannot hide its growth.
            if not self._history:
                traces = [np.sqrt(trace.inner(trace) / len(trace.mean)) for trace in proposal.traces]
                self._scale = floored(np.r_[np.maximum(sizes, traces), self._global.size])[:-1]
            bounds = self._options.aitken_bounds or local.bounds()
            self._iterate = self._relaxation.step(
                self._iterate, proposal, self._scale, floors, bounds, local.noise()
            )
        relaxation = self._relaxation
        self._history.append(Step(len(self._history) + 1, relaxation.distance, relaxation.factor))
        self._record()
        self._report(self._history[-1])

    def _local_step(self) -> None:
        try:
            self._local.fit(self._iterate, self._relaxation.distance)
        except (SolveError, InputError):
            distances = [step.distance for step in self._history]
            if len(distances) > 1 and distances[-1] > 2 * min(distances) and distances[-1] > 1:
                raise NotReached(_DIVERGES) from None
            raise
        if self._history:
            self._record()

    def _record(self) -> None:
        step = self._history[-1]
        step.solves, (step.samples, step.terms, step.flux_terms) = (
            int(self._scheduler.solves.sum()),
            self._local.counts(),
        )

    def _diverging(self) -> bool:
        distances = np.array([step.distance for step in self._history])
        growing = len(distances) > 3 and (np.diff(distances[-4:]) > 0).all()
        return bool(
            growing
            and distances[-1] > max(3 * distances[-4], 0.1 * distances[0])
            or not distances[-1] < 1e3 * max(distances[0], 1e-3)
        )

    def _solution(self) -> Solution:
        with self._scheduler.timing("global solves"):
            local = self._local
            return assemble(self._global, self._iterate, local.remainders, local.shares(), local.precision())

    def _checked(self) -> tuple[Solution, Check]:
        solution = self._solution()
        samples = max([24, *(count // 8 for count in self._local.counts()[0])]) if len(self._variables) else 1
        germs, weights = self._fresh.draw(samples)
        verdict = check(
            self._global,
            self._local.problems,
            self._scheduler,
            solution,
            self._iterate,
            germs,
            weights,
            self._local.weak(),
        )
        self._history[-1].error, self._history[-1].solves = (
            float(verdict.errors.max()),
            int(self._scheduler.solves.sum()),
        )
        self._report(self._history[-1])
        return solution, verdict
