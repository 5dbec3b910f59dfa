"""The default method: the global-local iteration, and whole solves where the patches are not local."""

from collections.abc import Callable
from dataclasses import replace

from glpatch.chaos.laws import Variables
from glpatch.common.options import Options
from glpatch.methods.global_local.default_step import DefaultStep
from glpatch.methods.global_local.local_step import Entangled
from glpatch.methods.global_local.loop import GlobalLocal
from glpatch.methods.monolithic import Monolithic
from glpatch.methods.outcome import Outcome
from glpatch.model.model import Model
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.record import Step


class Default:
    """Hands over to the monolithic method when the patches depend on each other as much as on their own.

    Each patch's fit would then need all the variables and would be repeated at every iteration, which
    costs more than solving the patches together.

    Attributes:
        notes: What the user should know of the run.
    """

    def __init__(
        self,
        model: Model,
        variables: Variables,
        scheduler: Scheduler,
        options: Options,
        report: Callable[[Step], None],
    ) -> None:
        self._setting = model, variables, scheduler, options
        self._report = report
        self._history: list[Step] = []
        self.method: GlobalLocal | Monolithic = GlobalLocal(DefaultStep(*self._setting), self._record)
        self.notes: list[str] = []

    def solve(self, tolerance: float) -> Outcome:
        try:
            outcome = self.method.solve(tolerance)
        except Entangled as reason:
            self.notes.append(f"{reason}, so the run went on with solves of the whole problem")
            scheduler = self._setting[2]
            scheduler.limited = False  # until there is a result to fall back on again
            self.method = Monolithic(*self._setting, self._record)
            outcome = self.method.solve(tolerance)
        return replace(outcome, history=self._history)

    def _record(self, step: Step) -> None:
        if not self._history or step is not self._history[-1]:
            self._history.append(step)
            step.iteration = len(self._history)
        self._report(step)
