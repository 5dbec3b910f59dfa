"""The steps of a run, as they are shown and stored."""

from collections.abc import Callable, Sequence

from glpatch.methods.global_model import GlobalModel
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.record import Step


class History:
    """Collects a run's steps, and passes each to `report`."""

    def __init__(
        self, scheduler: Scheduler, global_model: GlobalModel, report: Callable[[Step], None]
    ) -> None:
        self.steps: list[Step] = []
        self._scheduler = scheduler
        self._global = global_model
        self._report = report

    def add(self, distance: float, relaxation: float | None = None, error: float | None = None) -> None:
        """Begin a step. `distance` is its change or its estimated error, and `error` a checked one."""
        step = Step(len(self.steps) + 1, float(distance), relaxation, error)
        if self.steps:
            step.samples = self.steps[-1].samples
            step.terms = self.steps[-1].terms
            step.flux_terms = self.steps[-1].flux_terms
        self.steps.append(step)
        self._count_solves()
        self._report(step)

    def fitted(self, samples: Sequence[int], terms: Sequence[int], flux_terms: Sequence[int]) -> None:
        """Give the last step each patch's numbers of samples, of terms, and of terms of its flux."""
        if not self.steps:  # a limit has cut the first one short
            self.add(1.0)
        step = self.steps[-1]
        step.samples = list(samples)
        step.terms = list(terms)
        step.flux_terms = list(flux_terms)
        self._count_solves()

    def checked(self, error: float) -> None:
        """Give the last step its checked error."""
        self.steps[-1].error = float(error)
        self._count_solves()
        self._report(self.steps[-1])

    def _count_solves(self) -> None:
        self.steps[-1].solves = int(self._scheduler.solves.sum())
        self.steps[-1].global_solves = self._global.solves
